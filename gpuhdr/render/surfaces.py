"""The level of the surface that each pixel lies on, by position and by the pixel's own level.

There are two estimates. The median around a pixel follows every step, so it draws no halo, but it takes any
large area for a surface, and a picture of evened-out areas is flat. A bilateral mean keeps their contrast,
but crosses a small or a soft step. So the median counts unless the two are far apart.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..arrays import matmul
from ..compute.planes import ramp
from .statistics import SceneStatistics

STOP = math.log(2)
STEP = STOP / 2
"""The spacing of the grid's levels, in log units."""
_MEDIAN_REACH = 0.6
"""In cells: the sigma over which the medians of a level's pixels are averaged."""
_MEAN_REACH = 1.7
"""In cells: the sigma of the bilateral mean. A narrower one draws rims along strong edges."""
_SPACING = 0.7
"""In cells: how far apart a median's five samples lie. What is narrower than two such steps is detail."""
_MOST_LIGHTER = 2.2 * STOP
"""In log units: a small thing this far over its surroundings is half a surface of its own. With more, a lamp
or the moon would burn out."""
_MOST_DARKER = 4 * STOP
"""The same for a small thing under its surroundings."""
_NEXT_LEVEL = 0.35
"""What a level's pixels count for the level beside it, which may have none of its own."""
_APART = (0.7 * STOP, 2.1 * STOP)
"""In log units: the difference of the two estimates over which the mean takes over."""
_SEEN_BELOW = 3.5 * STOP
"""In log units: the decay length of the mean towards darker levels."""
_SEEN_ABOVE = 5.5 * STOP
"""The same towards lighter levels."""
_GAP = 0.0006
"""A level that has under this share of the nearby pixels is a gap, which the mean does not cross."""
_HEADROOM = 1.3 * STOP
"""In log units: the soft limit of a level over its surface. More would burn out neon, and sky in foliage."""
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
    bins = bins[counted].ravel()
    counts, *totals = (
        np.bincount(bins, each, math.prod(shape)).astype(np.float32).reshape(shape)
        for each in (None, surfaces[counted].ravel(), logs[counted].ravel())
    )
    near, wide = (
        _across_cells(np.stack([counts, total], axis=1), goes_all_round, reach)
        for total, reach in zip(totals, (_MEDIAN_REACH, _MEAN_REACH), strict=True)
    )
    shares = wide[:, 0] * (1 / (wide[:, 0].sum(axis=0) + 1e-9))
    few, own = np.float32(_FEW * cell * cell), levels.astype(np.float32)[:, None, None]
    median, mean = (
        (sums[:, 1] + few * own) / (sums[:, 0] + few)
        for sums in (_across_levels(near), _bilateral_sums(wide, shares))
    )
    detail = own - median - (mean - median) * ramp(np.abs(mean - median), *_APART)
    excess = np.square(np.square(np.maximum(detail, 0) * np.float32(1 / _HEADROOM)))
    return own - detail / np.sqrt(np.sqrt(1 + excess)), shares


def _bilateral_sums(sums: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A blur that levels pass on only as far as they occur: a domain transform (Gastal and Oliveira 2011).

    Texture fills the levels between its lights and darks, and so keeps its contrast. A clean edge between two
    even surfaces leaves them empty, so neither side sees the other, however small the step.
    """
    passing = np.sqrt(shares / (shares + _GAP))
    up, down = (passing * math.exp(-STEP / seen) for seen in (_SEEN_BELOW, _SEEN_ABOVE))
    # Weighted by share, so an even surface, such as the sky, is hardly moved by the texture beside it.
    own = sums * shares[:, None]
    below = np.zeros_like(own[0])
    total = own.copy()
    for level in range(len(sums) - 1, 0, -1):
        total[level - 1] += total[level] * down[level]
    for level in range(1, len(sums)):
        below += own[level - 1]
        below *= up[level - 1]
        total[level] += below
    return total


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
    """A Gaussian blur of (levels, sums, rows, columns)."""
    down, across = _gaussian(sums.shape[2], reach, False), _gaussian(sums.shape[3], reach, goes_all_round)
    return down @ matmul(sums.reshape(-1, len(across)), across).reshape(sums.shape)


@lru_cache(maxsize=16)
def _gaussian(size: int, reach: float, goes_all_round: bool) -> np.ndarray:
    apart = np.abs(np.subtract.outer(*[np.arange(size, dtype=np.float32)] * 2))
    apart = np.minimum(apart, size - apart) if goes_all_round else apart
    # It ends at 5 sigmas, before products become so small that a CPU is slow on them.
    return np.exp(-0.5 * (apart / reach).clip(0, 5) ** 2) * (apart < 5 * reach)


def _across_levels(sums: np.ndarray) -> np.ndarray:
    spread = sums.copy()
    for apart in (1, 2):
        part = np.float32(_NEXT_LEVEL**apart) * sums
        spread[apart:] += part[:-apart]
        spread[:-apart] += part[apart:]
    return spread
