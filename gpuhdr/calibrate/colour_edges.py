"""Pixels that mix two uniform colours, for the response curve of a single picture."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, to_host
from ..compute.bands import Band, for_bands
from ..compute.bracket import Bracket
from ..compute.footprint import Footprint
from ..compute.frame_rows import FrameRows
from ..compute.planes import ramp, shift_view

_NEAR = 3
"""In pixels from an edge: where each side's colour starts. Nearer pixels hold blur and sharpening."""
_FAR = 6
"""In pixels from an edge: where each side's colour ends."""
_ROW_STEP = 2
_BLOCK = 8
"""Only the best edge is taken from this many scored rows and twice as many columns, to spread the samples."""
_DARKEST = 0.02
"""The least level of every colour on both sides of an edge."""
_BRIGHTEST = 0.95
"""The greatest such level."""
_MIXED = (0.15, 0.35)
"""The smaller side's share of the edge pixel, over which the pixel becomes useful."""
_NOISE_FLOOR = 3e-4
"""Added to the sum of squared steps within the two sides: what about one code of noise gives."""
_MIN_SCORE = 0.2
_MAX_EDGES = 1500
_TINY = 1e-9


class Edges(NamedTuple):
    """Stored levels as (edges, 3)."""

    one_side: np.ndarray
    mixed: np.ndarray
    other_side: np.ndarray
    scatter: np.ndarray
    """(edges,): the standard deviation within the sides."""


def find_edges(bracket: Bracket) -> Edges:
    """The cleanest colour edges of an RGB bracket's reference frame."""
    scores = np.pad(edge_scores(bracket), ((0, _BLOCK - 1), (0, 2 * _BLOCK - 1)))
    down, across = scores.shape[0] // _BLOCK, scores.shape[1] // (2 * _BLOCK)
    grid = scores[: down * _BLOCK, : across * 2 * _BLOCK].reshape(down, _BLOCK, across, -1).swapaxes(1, 2)
    blocks = grid.reshape(down * across, -1)
    best = np.abs(blocks).argmax(axis=1)
    peaks = blocks[np.arange(len(blocks)), best]
    chosen = np.argsort(-np.abs(peaks), kind="stable")[:_MAX_EDGES]
    chosen = chosen[np.abs(peaks[chosen]) > _MIN_SCORE]
    y = (chosen // across * _BLOCK + best[chosen] // (2 * _BLOCK)) * _ROW_STEP
    x = chosen % across * 2 * _BLOCK + best[chosen] % (2 * _BLOCK)

    frame, sensor, is_down = bracket.reference, bracket.sensor, peaks[chosen, None] < 0
    away, (height, width) = np.arange(-_FAR, _FAR + 1), bracket.shape[:2]
    rows, columns = (
        (y[:, None] + away * is_down).clip(0, height - 1),
        (x[:, None] + away * ~is_down).clip(0, width - 1),
    )
    black, white = sensor.black[frame].ravel(), sensor.white[frame].ravel()
    profiles = (to_host(bracket.frames[frame].pixels[rows, columns]) - black) / (white - black)
    sides = profiles[:, away <= -_NEAR], profiles[:, away >= _NEAR]
    scatter = np.sqrt(sum(side.var(axis=1).mean(axis=1) for side in sides) / 2)
    return Edges(sides[0].mean(axis=1), profiles[:, _FAR], sides[1].mean(axis=1), scatter)


def edge_scores(bracket: Bracket) -> np.ndarray:
    """For every other row: the change of colour across a pixel, over the variation within its two sides.

    The score is negative where the edge is crossed downwards. Two colours that differ only in brightness
    score 0: they lie on one line under any power law.
    """
    backend, (height, width) = bracket.backend, bracket.shape[:2]
    scores = np.empty((-(-height // _ROW_STEP), width), np.float32)

    def work(band: Band) -> None:
        out = backend.rows_out(scores, band.top // _ROW_STEP, -(-band.bottom // _ROW_STEP))
        _score_rows(bracket.rows(bracket.reference, band.first, band.last), band, out)

    for_bands(backend, (height, width), work, _SCORING)
    return scores


_SCORING = Footprint(halo=_FAR, planes=4, numpy_planes=70, step=_ROW_STEP)


def _score_rows(rows: FrameRows, band: Band, out: Array) -> None:
    if not rows.backend.runs_kernels:
        levels = rows.samples(_FAR).level
        across, down = (_score_numpy(levels, band, *axis) for axis in ((0, 1), (1, 0)))
        out[...] = np.where(down > across, -down, across)
        return
    defines = {
        "NEAR": _NEAR,
        "FAR": _FAR,
        "ROW_STEP": _ROW_STEP,
        "DARKEST": _DARKEST,
        "BRIGHTEST": _BRIGHTEST,
        "MIXED": _MIXED,
        "NOISE_FLOOR": _NOISE_FLOOR,
        "TINY": _TINY,
    }
    arguments = {"codes": rows.codes, "frame": rows.frame, "skip": band.skip, "rows": out.shape[0]}
    rows.run("colour_edges", out.shape[::-1], defines, out=out, **arguments)


def _score_numpy(levels: np.ndarray, band: Band, down: int, right: int) -> np.ndarray:
    def at(away: int) -> np.ndarray:
        return shift_view(levels, _FAR, away * down, away * right)[band.inner][::_ROW_STEP]

    sides = np.array([[at(sign * away) for away in range(_NEAR, _FAR + 1)] for sign in (-1, 1)])
    (one, other), spread = sides.mean(axis=1), np.square(np.diff(sides, axis=1)).sum(axis=(0, 1, 4))
    share = np.vecdot(at(0) - one, other - one) / (np.vecdot(other - one, other - one) + _TINY)
    crossed = np.cross(one, other)
    colour_change = np.vecdot(crossed, crossed) / (np.vecdot(one, one) + np.vecdot(other, other) + _TINY)
    in_range = ((sides > np.float32(_DARKEST)) & (sides < np.float32(_BRIGHTEST))).all(axis=(0, 1, 4))
    return colour_change / (spread + _NOISE_FLOOR) * ramp(np.minimum(share, 1 - share), *_MIXED) * in_range
