"""The level of the surface that each pixel lies on, by position and by the pixel's own level.

There are two estimates. The median around a pixel follows every step, so it draws no halo, but it takes any
large patch for a surface, and a picture of evened-out patches is flat. A bilateral mean keeps their contrast,
but crosses a small or a soft step. So the median counts unless the two are far apart.
"""

from __future__ import annotations

import math

import numpy as np

from ..compute.planes import ramp
from .statistics import SceneStatistics

STOP = math.log(2)
STEP = STOP / 2
"""The spacing of the grid's levels, in log units."""
_MEDIAN_REACH = 0.5
"""In cells: the sigma over which the medians of a level's pixels are averaged."""
_MEAN_REACH = 1.4
"""In cells: the sigma of the bilateral mean. A narrower one draws rims along strong edges."""
_SPACING = 0.7
"""In cells: how far apart a median's five samples lie. What is narrower than two such steps is detail."""
_MOST_LIGHTER, _MOST_DARKER = 2.5 * STOP, 4 * STOP
"""In log units: a small thing this far from its surroundings is half a surface of its own, as a lamp or the
moon is. The first is lower, or those would burn out."""
_NEXT_LEVEL = 0.3
"""What a level's pixels count for the level beside it, which may have none of its own."""
_APART = (0.8 * STOP, 1.8 * STOP)
"""In log units: the difference of the two estimates over which the mean takes over."""
_SEEN_BELOW, _SEEN_ABOVE = 2.5 * STOP, 5.5 * STOP
"""In log units: the decay lengths of the mean towards darker and lighter levels."""
_GAP = 0.0015
"""A level that has under this share of the nearby pixels is a gap, which the mean does not cross."""
_FEW = 1e-5
"""A level that has under this share of a cell is its own surface."""


def surface_levels(
    statistics: SceneStatistics, levels: np.ndarray, cell: float, goes_all_round: bool
) -> tuple[np.ndarray, np.ndarray]:
    """(levels, rows, columns): the base layer, and each level's share of the pixels."""
    logs = statistics.logs.clip(float(levels[0]), float(levels[-1]))
    detail = logs - _median_around(logs, max(round(_SPACING * cell), 1), goes_all_round)
    most = np.where(detail > 0, np.float32(_MOST_LIGHTER), np.float32(_MOST_DARKER))
    surfaces = logs - detail / (1 + np.square(np.square(detail / most)))

    rows, columns = (((np.arange(size) + 0.5) / cell).astype(np.intp) for size in logs.shape)
    shape = (len(levels), rows[-1] + 1, columns[-1] + 1)
    bins = np.rint((logs - float(levels[0])) * (1 / STEP)).astype(np.intp)
    bins *= shape[1] * shape[2]
    bins += rows[:, None] * shape[2]
    bins += columns
    counted = np.s_[...] if statistics.counts.all() else statistics.counts
    binned = [
        np.bincount(bins[counted].ravel(), each, math.prod(shape))
        for each in (None, surfaces[counted].ravel(), logs[counted].ravel())
    ]
    sums = np.array(binned, np.float32).reshape(3, *shape)
    wide = _across_cells(sums[::2], goes_all_round, _MEAN_REACH)
    near = _across_cells(sums[:2], goes_all_round, _MEDIAN_REACH)
    shares = wide[0] / (wide[0].sum(axis=0) + 1e-9)
    few, own = _FEW * cell * cell, levels.astype(np.float32)[:, None, None]
    median, mean = (
        (totals + np.float32(few) * own) / (counts + np.float32(few))
        for counts, totals in (_across_levels(near), _bilateral_sums(wide, shares))
    )
    return median + (mean - median) * ramp(np.abs(mean - median), *_APART), shares


def _bilateral_sums(sums: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A blur that levels pass on only as far as they occur: a domain transform (Gastal and Oliveira 2011).

    Texture fills the levels between its lights and darks, and so keeps its contrast. A clean edge between two
    even surfaces leaves them empty, so neither side sees the other, however small the step.
    """
    passing = np.sqrt(shares / (shares + _GAP))
    up, down = (passing * math.exp(-STEP / seen) for seen in (_SEEN_BELOW, _SEEN_ABOVE))
    # Weighted by share, so an even surface, such as the sky, is hardly moved by the texture beside it.
    sums = (sums * shares).swapaxes(0, 1)
    upwards, downwards = sums.copy(), sums.copy()
    for level in range(1, len(sums)):
        upwards[level] += upwards[level - 1] * up[level - 1]
        downwards[-level - 1] += downwards[-level] * down[-level]
    return (upwards + downwards - sums).swapaxes(0, 1)


def _median_around(logs: np.ndarray, step: int, goes_all_round: bool) -> np.ndarray:
    """Of five samples down, and then of five across."""
    for wraps in (False, goes_all_round):
        margin = ((2 * step, 2 * step), (0, 0))
        wide = np.pad(logs, margin, "wrap") if wraps else np.pad(logs, margin, "reflect")
        a, b, middle, c, d = (wide[k * step : k * step + len(logs)] for k in range(5))
        low, high = (
            np.maximum(np.minimum(a, b), np.minimum(c, d)),
            np.minimum(np.maximum(a, b), np.maximum(c, d)),
        )
        logs = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), middle)).T
    return logs


def _across_cells(sums: np.ndarray, goes_all_round: bool, reach: float) -> np.ndarray:
    """A Gaussian blur of (sums, levels, rows, columns)."""
    down, across = (
        np.abs(np.subtract.outer(*[np.arange(size, dtype=np.float32)] * 2)) for size in sums.shape[2:]
    )
    across = np.minimum(across, len(across) - across) if goes_all_round else across
    # It ends at 5 sigmas, before products become so small that a CPU is slow on them.
    down, across = (
        np.exp(-0.5 * (each / reach).clip(0, 5) ** 2) * (each < 5 * reach) for each in (down, across)
    )
    return down @ (sums @ across)


def _across_levels(sums: np.ndarray) -> np.ndarray:
    spread = sums.copy()
    for apart in (1, 2):
        spread[:, apart:] += _NEXT_LEVEL**apart * sums[:, :-apart]
        spread[:, :-apart] += _NEXT_LEVEL**apart * sums[:, apart:]
    return spread
