"""Search from coarse to fine, and vote. A field has planes of offsets right and down, and of costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...align.pair import Overviews, Pair
from ...arrays import Array
from ...backends import C_TYPES, Backend, Kernel
from ...compute.bands import Band, one_band
from ...compute.bracket import Bracket
from ...compute.cells import bin_cells, cells_shape, split
from ...compute.frame_rows import FrameRows
from ...compute.planes import padded, planes_last, shifted
from ...compute.pyramid import reduce_level
from ...compute.radiance_data import RadianceData
from ...compute.sensor import CLIPPED

_CELL, _PATCH, _VOTERS = 2, 5, 3
"""A cell's side in pixels, a patch's in cells, and that of the block of patches that vote on a pixel."""
_SMALLEST_SIDE = 24
_RADII = (24, 6, 1)
"""Of the random draws, in cells."""
_STILL_SHARE = 0.25
"""What staying put is charged of its cost, so that only a clearly better patch is taken."""
_GOOD_ENOUGH, _TIE = 5e-4, 0.99
"""The cost at which the search stops, and the share of the best cost that a candidate has to get under."""


def synthesised(
    bracket: Bracket, anchor: int, frame: int, guess: RadianceData, iterations: int, seed: int
) -> np.ndarray:
    """The frame's codes, rebuilt to show what its neighbour `anchor` shows, or where that clips, `guess`."""
    backend, height = bracket.backend, bracket.shape[0]
    pair, rng = Pair(bracket, Overviews(bracket), anchor, frame), np.random.default_rng(seed)
    draws = np.rint(rng.uniform(-1, 1, (len(_RADII), 2, 256)) * np.reshape(_RADII, (-1, 1, 1))).astype(
        np.float32
    )
    with one_band(backend):
        band = bracket.band(Band(0, 0, height, height))
        anchors, sources = (_pyramid(band.frames[index], pair.floor) for index in (anchor, frame))
        guesses = _pyramid(
            FrameRows(
                backend,
                guess.as_frame(is_clipping=guess.layout.is_mosaic),
                0,
                backend.rows_in(guess.data, 0, height),
            ),
            pair.floor,
        )
        ceiling = float(np.log1p(0.9 * pair.ceiling / pair.floor))
        search = _Search(backend, backend.rows_in(draws, 0, len(draws)), ceiling)
        field, given, turn = sources[0], 0, 0
        for own, source, guessed in reversed(list(zip(anchors, sources, guesses, strict=True))):
            rows, _, columns = source.shape
            fields = [backend.scratch((rows, 3, columns)) for _ in range(2)]
            for iteration in range(iterations + 1):  # the first carries the coarser field over
                search.run(own, source, guessed, field, given, turn, fields[iteration % 2])
                field, given, turn = fields[iteration % 2], 1, turn + 1
            given = 2
        sensor, out = bracket.sensor, backend.scratch(bracket.shape, bracket.sensor.dtype)
        clip = float((sensor.black[frame] + CLIPPED * (sensor.clip[frame] - sensor.black[frame])).min())
        _vote(backend, band.frames[frame].codes, field, out, clip if frame < anchor else 1e30)
        return backend.download(out)


def _pyramid(rows: FrameRows, dark: float) -> list[Array]:
    backend, (height, planes, width) = rows.backend, cells_shape(rows, _CELL)
    cells = bin_cells(rows, _CELL, backend.scratch((height, planes, width)))
    levels = [backend.scratch((height, planes // 2, width))]
    if backend.runs_kernels:
        kernel = Kernel.of("sen_tone", COLOURS=planes // 2)
        backend.run(
            kernel, (width, height), cells=cells, out=levels[0], width=width, height=height, dark=dark
        )
    else:
        levels[0][...] = planes_last(
            np.log(1 + np.maximum(split(cells)[0], -dark / 2) * np.float32(1 / dark))
        )
    while min(height, width) >= 2 * _SMALLEST_SIDE:
        levels.append(backend.scratch(((height + 1) // 2, planes // 2, (width + 1) // 2)))
        reduce_level(backend, levels[-2], 0, height, 0, levels[-1])
        height, _, width = levels[-1].shape
    return levels


@dataclass(frozen=True)
class _Search:
    backend: Backend
    draws: Array
    ceiling: float

    def run(
        self,
        anchor: Array,
        source: Array,
        guess: Array,
        field: Array,
        given: int,
        turn: int,
        out: Array,
    ) -> None:
        height, colours, width = source.shape
        jump = (4, 2, 1)[turn % 3]
        if not self.backend.runs_kernels:
            self._reference(anchor, source, guess, _offsets(field, given, source.shape), jump, turn, out)
            return
        kernel = Kernel.of(
            "sen_search",
            COLOURS=colours,
            PATCH=_PATCH,
            DRAWS=len(_RADII),
            STILL_SHARE=_STILL_SHARE,
            GOOD_ENOUGH=_GOOD_ENOUGH,
            TIE=_TIE,
        )
        arrays = {
            "anchor": anchor,
            "source": source,
            "guess": guess,
            "field": field,
            "draws": self.draws,
            "out": out,
        }
        self.backend.run(
            kernel,
            (width, height),
            **arrays,
            width=width,
            height=height,
            given=given,
            jump=jump,
            turn=turn,
            ceiling=self.ceiling,
        )

    def _reference(
        self,
        anchor: np.ndarray,
        source: np.ndarray,
        guess: np.ndarray,
        offsets: np.ndarray,
        jump: int,
        turn: int,
        out: np.ndarray,
    ) -> None:
        height, _, width = source.shape
        ceiling, reach, (y, x) = np.float32(self.ceiling), _PATCH // 2, np.indices((height, width))
        below, above = (
            padded(np.minimum(planes_last(anchor), ceiling), reach),
            padded(np.maximum(planes_last(guess), ceiling), reach),
        )
        pixels = np.ascontiguousarray(planes_last(source))

        def cost_of(tried: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            rows, columns, (right, down) = y[chosen], x[chosen], tried[chosen].T
            total = np.zeros((len(rows), pixels.shape[2]), np.float32)
            for j, i in np.ndindex(_PATCH, _PATCH):
                seen = pixels[
                    np.clip(rows + down + j - reach, 0, height - 1),
                    np.clip(columns + right + i - reach, 0, width - 1),
                ]
                total += (np.minimum(seen, ceiling) - below[rows + j, columns + i]) ** 2
                total += (np.maximum(seen, ceiling) - above[rows + j, columns + i]) ** 2
            return total.mean(axis=1) / _PATCH**2

        best = np.zeros_like(offsets)
        least = _STILL_SHARE * cost_of(best, x >= 0).reshape(height, width)
        around = [
            shifted(padded(offsets, jump), jump, *step)
            for step in ((0, 0), (0, -jump), (0, jump), (-jump, 0), (jump, 0))
        ]
        for k in range(len(around) + len(_RADII)):
            drawn = (
                self.draws[k - len(around)].T[(x * 29 + y * 71 + turn * 113) & 255]
                if k >= len(around)
                else None
            )
            tried = around[k] if drawn is None else best + drawn.astype(np.intp)
            wins = (tried != best).any(axis=2) & (least > _GOOD_ENOUGH)
            cost = cost_of(tried, wins)
            is_better = cost < least[wins] * _TIE
            wins[wins] = is_better
            best[wins], least[wins] = tried[wins], cost[is_better]
        out[:, :2], out[:, 2] = planes_last(best), least


def _offsets(field: np.ndarray, given: int, shape: tuple[int, ...]) -> np.ndarray:
    if not given:
        return np.zeros((shape[0], shape[2], 2), np.intp)
    offsets = planes_last(field[:, :2]).astype(np.intp) * given
    return offsets.repeat(given, axis=0).repeat(given, axis=1)[: shape[0], : shape[2]]


def _vote(backend: Backend, source: Array, field: Array, out: Array, clip: float) -> None:
    """Each of the frame's codes becomes the mean of what the patches over it bring."""
    (height, width), is_integer = source.shape[:2], source.dtype.kind == "u"
    if backend.runs_kernels:
        kernel = Kernel.of(
            "sen_vote",
            SAMPLE=C_TYPES[source.dtype.name],
            IS_INTEGER=is_integer,
            CHANNELS=3 if len(source.shape) == 3 else 1,
            CELL=_CELL,
            PATCH=_VOTERS,
            GOOD_ENOUGH=_GOOD_ENOUGH,
        )
        backend.run(
            kernel,
            (width, height),
            source=source,
            field=field,
            out=out,
            width=width,
            height=height,
            clip=clip,
        )
        return
    pixels = source.reshape(height, width, -1)
    (y, x), wide = np.indices((height, width)), padded(planes_last(field), _VOTERS // 2)
    total, weights, peak = (
        np.zeros(pixels.shape, np.float32),
        np.zeros((height, width, 1), np.float32),
        np.full(pixels.shape, -1e30, np.float32),
    )
    for j, i in np.ndindex(_VOTERS, _VOTERS):
        right, down, cost = np.moveaxis(wide[y // _CELL + j, x // _CELL + i], 2, 0)
        u, v = x + _CELL * right.astype(np.intp), y + _CELL * down.astype(np.intp)
        is_inside = (u >= 0) & (u < width) & (v >= 0) & (v < height)
        value, weight = (
            pixels[np.where(is_inside, v, y), np.where(is_inside, u, x)],
            1 / (cost[..., None] + _GOOD_ENOUGH) ** 2,
        )
        total += weight * value
        weights += weight
        np.maximum(peak, value, out=peak)
    voted = np.where(peak >= clip, peak, total / weights + 0.5 * is_integer)
    out[...] = voted.reshape(out.shape)
