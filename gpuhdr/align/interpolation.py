"""Push-pull interpolation on the grid of patches, of votes and of flows."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..arrays import matmul

_STIFFNESS = 0.05
"""What the next coarser level weighs, where a level that is all confirmed patches weighs 1. Tuned."""


def vote(yes: np.ndarray, no: np.ndarray, halvings: int) -> np.ndarray:
    """The share of the nearest votes that are `yes`. It has no detail finer than so many halvings leave."""

    def solve(sums: np.ndarray, around: np.ndarray) -> np.ndarray:
        return (sums[:1] + _STIFFNESS * around) / (sums[1] + _STIFFNESS)

    return _push_pull(np.stack([yes, yes + no]), solve, 1, halvings)[0]


def interpolate_flow(flow: np.ndarray, tensor: np.ndarray, halvings: int) -> np.ndarray:
    """Planes x and y. `tensor` has the weights xx, xy and yy, so an edge says little of the flow along it."""

    def solve(sums: np.ndarray, around: np.ndarray) -> np.ndarray:
        xx, xy, yy = sums[0] + _STIFFNESS, sums[1], sums[2] + _STIFFNESS
        across, down = sums[3:] + _STIFFNESS * around
        return np.stack([yy * across - xy * down, xx * down - xy * across]) / (xx * yy - xy * xy)

    pushed = tensor[:2] * flow[0] + tensor[1:] * flow[1]
    return _push_pull(np.concatenate([tensor, pushed]), solve, 2, halvings)


def _push_pull(
    sums: np.ndarray, solve: Callable[[np.ndarray, np.ndarray], np.ndarray], count: int, halvings: int
) -> np.ndarray:
    """`count` planes. A level is solved for its own sums and the coarser one's result, which ends in 0."""
    shape = sums.shape[1:]
    if max(shape) < 3:
        return solve(sums, np.zeros((count, *shape), np.float32))
    down, across = (_blur_matrix((size + 1) // 2, size) for size in shape)
    # Doubling lets sparse evidence count for more at each level, so it spreads about as far as the next lies.
    coarse = _push_pull(matmul(matmul(2 * down, sums), across.T), solve, count, halvings - 1)
    down, across = (_blur_matrix(size, (size + 1) // 2) for size in shape)
    around = matmul(down, matmul(coarse, across.T))
    return around if halvings > 0 else solve(sums, around)


@lru_cache(maxsize=128)
def _blur_matrix(size: int, source_size: int) -> np.ndarray:
    """The matrix that resamples a row to `size`, with a Gaussian of half the coarser grid's pitch."""
    distance = ((np.arange(size) + 0.5) * (source_size / size) - 0.5)[:, None] - np.arange(source_size)
    sigmas = distance / (0.5 * max(source_size / size, 1))
    weights = np.exp(-0.5 * sigmas**2) * (np.abs(sigmas) <= 3)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
