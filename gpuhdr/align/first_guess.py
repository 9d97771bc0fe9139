"""A first guess at the camera's motion, from tiles that are matched on a coarse level.

Each tile is correlated with the other picture at every offset in reach. Candidate motions are drawn
from the best matches, and scored by the correlation that they give every tile. So a repeating texture,
which has many good matches, does not mislead, and movers are outvoted.
"""

from __future__ import annotations

from collections.abc import Generator
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..backends import Kernel
from ..compute.bands import one_band
from . import motion as motions
from .geometry import is_plausible, rescale_homography, rotation
from .levels import Level, Pyramid, warp_level
from .motion import Entry, as_motion, homography_of, no_motion
from .pair import Pair

SIDE = 16
"""In pixels: a tile's side, and how far each way it is looked for."""
_TILES = 120
_FLAT = 2e-5
"""The variance of a tile of brightness below which it counts as having no detail."""
_CHANCE = 0.5
"""The correlation that unrelated tiles reach by chance."""
_CONVINCING = 0.5
"""The share of the best possible score at which no wider search is made."""
_TURNS = (0, 15, -15, 30, -30, 45, -45)
"""In degrees. Tiles still match when they are turned by half of the step."""
_DRAWS = np.random.default_rng(0).random((2, 96)).astype(np.float32)


def wider_guess(
    pair: Pair, anchors: Pyramid, moved: Pyramid, levels: range, first: np.ndarray, only_shift: bool
) -> Generator[None, None, np.ndarray | None]:
    """A homography that beats the `first` motion, from coarser levels and turned ones. It yields to wait."""
    backend, fine, best = pair.backend, levels[0], first
    searches = [(1, turn) for turn in _TURNS[: 1 if only_shift else None]] + [(2, 0)]
    for coarser, turn in searches:
        if best[Entry.IS_CONVINCING]:
            break
        with one_band(backend, waits=False):
            level, start = min(fine + coarser, levels[-1]), as_motion(rotation(turn, pair.bracket.shape))
            rough = match_level(pair, anchors[level], moved[level], start, only_shift)
            other = backend.request(match_level(pair, anchors[fine], moved[fine], rough, only_shift))
            rough = backend.request(rough)
        yield
        # A wider search has to win clearly, since small motions are the more likely.
        best = other if rough[Entry.SCORE] > 0 and other[Entry.SCORE] > 1.2 * best[Entry.SCORE] else best
    return None if best is first else homography_of(best)


def match_level(pair: Pair, anchor: Level, moved: Level, start: Array | None, only_shift: bool) -> Array:
    """A motion that is within the reach of `start`, or of none."""
    backend, (height, width), corners = pair.backend, anchor.shape, _corners(anchor.shape)
    moved = moved if start is None else warp_level(backend, moved, start)
    start, count = no_motion() if start is None else start, len(corners)
    # Shifts by exactly half a pixel are common, so rounding changes over a little beside them.
    per_offset, half = 1e-3, 0.501
    if not backend.runs_kernels:
        correlations = _correlations(anchor.picture, moved.picture, corners)
        similarity, score, total = _vote(correlations, corners, per_offset, half, only_shift)
        homography = homography_of(start) @ rescale_homography(similarity, anchor.factor, anchor.shift)
        is_found = total > 0 and is_plausible(homography, pair.bracket.shape)
        out = as_motion(homography if is_found else homography_of(start))
        out[Entry.SCORE], out[Entry.IS_CONVINCING] = score * is_found, score * is_found > _CONVINCING * total
        return out
    correlations, peaks, out = map(
        backend.scratch, ((count, 2 * SIDE, 2 * SIDE), (3, count), no_motion().shape)
    )
    matches = {"corners": backend.constant(corners), "peaks": peaks, "count": count}
    backend.run(
        Kernel.of("match_tiles", per_block=True, SIDE=SIDE, REACH=SIDE, FLAT=_FLAT, PER_OFFSET=per_offset),
        (count, 1),
        anchor=anchor.picture,
        moved=moved.picture,
        out=correlations,
        width=width,
        height=height,
        **matches,
    )
    defines = {"CHANCE": _CHANCE, "CONVINCING": _CONVINCING, "HALF": half, **motions.defines()}
    backend.run(
        Kernel.of("vote_motion", per_block=True, SIDE=SIDE, REACH=SIDE, DRAWS=_DRAWS.shape[1], **defines),
        (1, 1),
        correlations=correlations,
        draws=backend.constant(_DRAWS),
        start=backend.constant(start),
        out=out,
        may_turn=int(not only_shift),
        width=float(pair.bracket.shape[1]),
        height=float(pair.bracket.shape[0]),
        factor=anchor.factor,
        shift=anchor.shift,
        **matches,
    )
    return out


@lru_cache(maxsize=8)
def _corners(shape: tuple[int, int]) -> np.ndarray:
    """(tiles, 2) as x and y."""
    pitch = max(np.sqrt(shape[0] * shape[1] / _TILES), SIDE / 3)
    tops, lefts = (np.linspace(0, size - SIDE, round((size - SIDE) / pitch) + 1).round() for size in shape)
    return np.stack(np.meshgrid(lefts, tops), axis=2).reshape(-1, 2).astype(np.float32)


def _vote(
    correlations: np.ndarray, corners: np.ndarray, per_offset: float, half: float, only_shift: bool
) -> tuple[np.ndarray, float, float]:
    """The best similarity as a homography, its score, and the best score that could be."""
    # Positions are complex numbers, and a motion is a factor and an offset.
    positions = (corners + (SIDE - 1) / 2) @ np.array([1, 1j])
    steps = np.arange(-SIDE, SIDE, dtype=np.float32)
    peaks = (
        (correlations - per_offset * np.hypot(steps, steps[:, None]))
        .reshape(len(positions), -1)
        .argmax(axis=1)
    )
    offsets = steps[peaks % len(steps)] + 1j * steps[peaks // len(steps)]
    merits = (
        np.maximum(correlations.reshape(len(positions), -1)[np.arange(len(positions)), peaks] - _CHANCE, 0)
        ** 2
    )
    if not merits.any():
        return np.eye(3), 0.0, 0.0

    def scores(factors: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        moves = (factors[:, None] - 1) * positions + shifts[:, None] + SIDE * (1 + 1j)
        right, down = np.floor(moves.real + half).astype(np.intp), np.floor(moves.imag + half).astype(np.intp)
        in_reach = (np.minimum(right, down) >= 0) & (np.maximum(right, down) < len(steps))
        found = correlations.take(
            (np.arange(len(positions)) * len(steps) + down) * len(steps) + right, mode="clip"
        )
        # A simpler and a smaller motion win a tie, as on a lone subject or a repeating texture.
        handicap = np.where(factors == 1, 1.0, 0.9) - 1e-2 * np.abs(moves.mean(axis=1) - SIDE * (1 + 1j))
        return (in_reach * np.maximum(found - _CHANCE, 0) ** 2).sum(axis=1) * handicap

    one, other = np.searchsorted(merits.cumsum(), _DRAWS * merits.sum()).clip(0, len(positions) - 1)
    span = positions[one] - positions[other]
    factors = 1 + (offsets[one] - offsets[other]) / np.where(np.abs(span) < 2 * SIDE, np.inf, span)
    factors[: len(factors) // 4 if not only_shift else None] = 1
    shifts = offsets[one] - (factors - 1) * positions[one]
    factors, shifts = np.append(factors, 1), np.append(shifts, 0)
    best = scores(factors, shifts).argmax()
    factor, shift = _fit_similarity(positions, offsets, merits, factors[best], shifts[best], only_shift)
    score = float(scores(np.array([factors[best], factor]), np.array([shifts[best], shift])).max())
    similarity = [[factor.real, -factor.imag, shift.real], [factor.imag, factor.real, shift.imag], [0, 0, 1]]
    return np.array(similarity), score, float(merits.sum())


def _fit_similarity(
    positions: np.ndarray,
    offsets: np.ndarray,
    merits: np.ndarray,
    factor: complex,
    shift: complex,
    only_shift: bool,
) -> tuple[complex, complex]:
    """Least squares on the matches that agree with a motion."""
    for _ in range(3):
        weights = merits * (np.abs((factor - 1) * positions + shift - offsets) < 1.6)
        if not weights.any():
            break
        middle, moved = (np.average(values, weights=weights) for values in (positions, offsets))
        spread = np.average(np.abs(positions - middle) ** 2, weights=weights)
        if spread > SIDE**2 and not only_shift:
            factor = 1 + np.average((offsets - moved) * np.conj(positions - middle), weights=weights) / spread
        shift = moved - (factor - 1) * middle
    return complex(factor), complex(shift)


def _correlations(anchor: np.ndarray, moved: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(tiles, offsets down, offsets right)."""
    count = len(corners)
    windows, (lefts, tops) = np.lib.stride_tricks.sliding_window_view, corners.T.astype(np.intp)
    own = windows(anchor[:, 0], (SIDE, SIDE))[tops, lefts]
    around = windows(np.pad(moved[:, 0], SIDE, mode="edge"), (3 * SIDE - 1,) * 2)[tops, lefts]
    own, around = (part - own[:, SIDE // 2, SIDE // 2, None, None] for part in (own, around))
    used = np.argwhere(np.indices((SIDE, SIDE)).sum(axis=0) % 2 == 0)
    mean, sum_squares, products = np.zeros((3, count, 2 * SIDE, 2 * SIDE), np.float32)
    for j, i in used:
        other = around[:, j : j + 2 * SIDE, i : i + 2 * SIDE]
        mean += other
        sum_squares += other * other
        products += own[:, j, i, None, None] * other
    own = own[:, used[:, 0], used[:, 1], None, None]
    mean /= len(used)
    variances = (own.var(axis=1) + _FLAT) * (np.maximum(sum_squares / len(used) - mean**2, 0) + _FLAT)
    return (products / len(used) - own.mean(axis=1) * mean) / np.sqrt(variances)
