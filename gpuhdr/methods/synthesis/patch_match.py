"""PatchMatch (Barnes et al. 2009) on pyramids of cells, and the vote that turns its field into a frame."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...backends import C_TYPES, Backend, Kernel
from ...compute.cells import bin_cells, cells_shape, colour_count
from ...compute.frame_rows import FrameRows
from ...compute.planes import pad, planes_last, shift_view
from ...compute.pyramid import reduce_level
from ...compute.sensor import CLIPPED
from .patch_costs import PATCH, GradientCost, GuessedCost, PatchCost

CELL = 2
"""A cell's side in pixels."""
VOTERS = 3
"""In cells: the side of the block of patches that vote on a pixel."""
RIGHT, DOWN, COST, FIELD_PLANES = range(4)
"""A field holds, for each cell, the offset in cells to its patch in the source, and that patch's cost."""
GOOD_ENOUGH = 5e-4
"""The cost, as a mean squared difference of logarithms, at which a cell stops searching."""
_SMALLEST_SIDE = 24
"""The coarsest level's least side, in cells."""
_RADII = (24, 6, 1)
"""The radii of the random search, in cells."""
_STILL_SHARE = 0.25
"""The factor on the cost of a zero offset, so that only a clearly better patch is taken."""
_TIE = 0.99
"""A candidate has to get under this share of the best cost, so that rounding does not decide."""


def to_log(value: np.ndarray, dark: float) -> np.ndarray:
    """The scale on which patches are compared: logarithmic above `dark`, and linear in the noise below it."""
    return np.log(1 + np.maximum(value, -dark / 2) * np.float32(1 / dark))


def log_pyramid(rows: FrameRows, dark: float, *, graded: bool = False) -> list[Array]:
    """A frame's cells on that scale, finest first. `graded` adds a plane per colour of clipped fractions."""
    backend, colours = rows.backend, colour_count(rows.sensor.layout)
    height, _, width = shape = cells_shape(rows, CELL, graded=graded)
    cells, planes = bin_cells(rows, CELL, backend.scratch(shape)), (1 + graded) * colours
    levels = [backend.scratch((height, planes, width))]
    if backend.runs_kernels:
        kernel = Kernel.of("log_cells", COLOURS=colours, GRADED=graded)
        backend.run(
            kernel, (width, height), cells=cells, out=levels[0], width=width, height=height, dark=dark
        )
    else:
        levels[0][:, :colours], levels[0][:, colours:] = (
            to_log(cells[:, :colours], dark),
            cells[:, 2 * colours :],
        )
    while min(height, width) >= 2 * _SMALLEST_SIDE:
        levels.append(backend.scratch(((height + 1) // 2, planes, (width + 1) // 2)))
        reduce_level(backend, levels[-2], 0, height, 0, levels[-1])
        height, _, width = levels[-1].shape
    return levels


class PatchSearch:
    """One nearest-neighbour field, improved from coarse to fine. It lasts as long as its band."""

    def __init__(self, backend: Backend, seed: int) -> None:
        draws = np.random.default_rng(seed).uniform(-1, 1, (len(_RADII), 2, 256))
        draws = np.rint(draws * np.reshape(_RADII, (-1, 1, 1))).astype(np.float32)
        self._backend, self._draws, self._turn = backend, backend.rows_in(draws, 0, len(draws)), 0
        self.field: Array = self._draws  # never read while the scale is 0
        self.field_scale = 0
        """1 for a field of the current level, 2 for that of the next coarser level, and 0 for none."""

    def start_level(self, source: Array) -> None:
        self._source, self.field_scale = source, 2 if self._turn else 0
        self._fields = [
            self._backend.scratch((source.shape[0], FIELD_PLANES, source.shape[2])) for _ in range(2)
        ]

    def improve(self, cost: GuessedCost | GradientCost) -> None:
        """One round: each cell tries no offset, its own, four neighbours' and three random ones."""
        height, colours, width = self._source.shape
        jump, out = (4, 2, 1)[self._turn % 3], self._fields[self._turn % 2]
        if self._backend.runs_kernels:
            kernel = Kernel.of(
                "patch_search",
                HAS_GUESS=isinstance(cost, GuessedCost),
                COLOURS=colours,
                PATCH=PATCH,
                DRAWS=len(_RADII),
                STILL_SHARE=_STILL_SHARE,
                GOOD_ENOUGH=GOOD_ENOUGH,
                TIE=_TIE,
            )
            self._backend.run(
                kernel,
                (width, height),
                **vars(cost),
                source=self._source,
                field=self.field,
                draws=self._draws,
                out=out,
                width=width,
                height=height,
                field_scale=self.field_scale,
                jump=jump,
                turn=self._turn,
            )
        else:
            self._improve_numpy(cost.in_numpy(), jump, out)
        self.field, self.field_scale, self._turn = out, 1, self._turn + 1

    def entries(self) -> np.ndarray:
        """For NumPy: the field on the current level, as (rows, columns, planes)."""
        (height, _, width), scale = self._source.shape, self.field_scale
        if not scale:
            return np.zeros((height, width, FIELD_PLANES), np.float32)
        return (planes_last(self.field) * scale).repeat(scale, axis=0).repeat(scale, axis=1)[:height, :width]

    def _improve_numpy(self, patch_cost: PatchCost, jump: int, out: np.ndarray) -> None:
        height, _, width = self._source.shape
        (y, x), pixels = np.indices((height, width)), np.ascontiguousarray(planes_last(self._source))

        def cost_of(tried: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            rows, columns, (right, down) = y[chosen], x[chosen], tried[chosen].T - PATCH // 2

            def read(j: int, i: int) -> np.ndarray:
                return pixels[
                    np.clip(rows + down + j, 0, height - 1), np.clip(columns + right + i, 0, width - 1)
                ]

            return patch_cost(read, rows, columns).mean(axis=1) / PATCH**2

        offsets = self.entries()[..., :COST].astype(np.intp)
        best = np.zeros_like(offsets)
        min_cost = _STILL_SHARE * cost_of(best, x >= 0).reshape(height, width)
        around = [
            shift_view(pad(offsets, jump), jump, *step)
            for step in ((0, 0), (0, -jump), (0, jump), (-jump, 0), (jump, 0))
        ]
        lots = (x * 29 + y * 71 + self._turn * 113) & 255
        for k in range(-len(around), len(_RADII)):
            tried = around[k] if k < 0 else best + self._draws[k].T[lots].astype(np.intp)
            wins = (tried != best).any(axis=2) & (min_cost > GOOD_ENOUGH)
            cost = cost_of(tried, wins)
            is_better = cost < min_cost[wins] * _TIE
            wins[wins] = is_better
            best[wins], min_cost[wins] = tried[wins], cost[is_better]
        out[:, :COST], out[:, COST] = planes_last(best), min_cost


def vote(frame: FrameRows, field: Array, keeps_clipping: bool) -> Array:
    """A frame's codes, each as the mean of the patches that cover it, weighted by inverse cost squared.

    With `keeps_clipping`, a code that any of them has clipped stays clipped.
    """
    backend, sensor, source = frame.backend, frame.sensor, frame.codes
    black, out = sensor.black[frame.frame], backend.scratch(source.shape, source.dtype)
    clip = float((black + CLIPPED * (sensor.clip[frame.frame] - black)).min()) if keeps_clipping else 1e30
    (height, width), is_integer = source.shape[:2], source.dtype.kind == "u"
    if backend.runs_kernels:
        kernel = Kernel.of(
            "patch_vote",
            SAMPLE=C_TYPES[source.dtype.name],
            IS_INTEGER=is_integer,
            CHANNELS=3 if len(source.shape) == 3 else 1,
            CELL=CELL,
            VOTERS=VOTERS,
            GOOD_ENOUGH=GOOD_ENOUGH,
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
        return out
    pixels = source.reshape(height, width, -1)
    (y, x), wide = np.indices((height, width)), pad(planes_last(field), VOTERS // 2)
    total, weights, peak = (
        np.zeros(pixels.shape, np.float32),
        np.zeros((height, width, 1), np.float32),
        np.full(pixels.shape, -1e30, np.float32),
    )
    for j, i in np.ndindex(VOTERS, VOTERS):
        right, down, cost = np.moveaxis(wide[y // CELL + j, x // CELL + i], 2, 0)
        u, v = x + CELL * right.astype(np.intp), y + CELL * down.astype(np.intp)
        is_inside = (u >= 0) & (u < width) & (v >= 0) & (v < height)
        value, weight = (
            pixels[np.where(is_inside, v, y), np.where(is_inside, u, x)],
            1 / (cost[..., None] + GOOD_ENOUGH) ** 2,
        )
        total += weight * value
        weights += weight
        np.maximum(peak, value, out=peak)
    voted = np.where(peak >= clip, peak, total / weights + 0.5 * is_integer)
    out[...] = voted.reshape(out.shape)
    return out
