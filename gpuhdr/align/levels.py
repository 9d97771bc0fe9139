"""Pyramids of brightness, and resampling one of their levels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.pyramid import reduce_level
from ..compute.warp import CATMULL_ROM, cubic_weights
from . import motion as motions


@dataclass(frozen=True)
class Level:
    """One plane, (rows, 1, columns), whose pixel p lies at `factor` x p + `shift` of the frame."""

    picture: Array
    factor: float
    shift: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.picture.shape[0], self.picture.shape[2]


class Pyramid:
    """Finest first. A level is made when it is first asked for, inside a band, in memory from `new`."""

    def __init__(self, backend: Backend, finest: Level, new: Callable[[tuple[int, ...]], Array]) -> None:
        self._backend, self._levels, self._new = backend, [finest], new

    def __getitem__(self, index: int) -> Level:
        while len(self._levels) <= index:
            fine = self._levels[-1]
            height, width = self.shape(len(self._levels))
            out = self._new((height, 1, width))
            reduce_level(self._backend, fine.picture, 0, fine.shape[0], 0, out)
            self._levels.append(Level(out, 2 * fine.factor, fine.shift))
        return self._levels[index]

    def shape(self, index: int) -> tuple[int, int]:
        height, width = self._levels[0].shape
        return -(-height >> index), -(-width >> index)

    def last(self, smallest_side: int) -> int:
        """The index of the coarsest level that has such a side, or 0."""
        index = 0
        while min(self.shape(index)) >= 2 * smallest_side:
            index += 1
        return index


def warp_level(backend: Backend, level: Level, motion: Array, flow: Array | None = None) -> Level:
    """Each pixel shows the level where the motion takes it, and then the flow, which is in frame pixels."""
    height, width = level.shape
    out = backend.scratch(level.picture.shape)
    if backend.runs_kernels:
        backend.run(
            Kernel.of("warp_level", CUBIC=CATMULL_ROM, CROWDED=True, **motions.defines()),
            (width, height),
            source=level.picture,
            motion=backend.constant(motion),
            flow=level.picture if flow is None else flow,
            out=out,
            width=width,
            height=height,
            factor=level.factor,
            shift=level.shift,
            has_flow=int(flow is not None),
        )
    else:
        y, x = np.indices(level.shape, np.float32)
        across, down = project(motion, level, x, y)
        if flow is not None:
            across, down = across + flow[:, 0] / level.factor, down + flow[:, 1] / level.factor
        out[:, 0] = bicubic(level.picture[:, 0], across, down)
    return Level(out, level.factor, level.shift)


def project(motion: np.ndarray, level: Level, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a motion takes pixels of a level."""
    x, y = x * level.factor + level.shift, y * level.factor + level.shift
    across, down, depth = (row[0] * x + row[1] * y + row[2] for row in motion[:9].reshape(3, 3))
    return (across / depth - level.shift) / level.factor, (down / depth - level.shift) / level.factor


def bicubic(
    source: np.ndarray, across: np.ndarray, down: np.ndarray, which: np.ndarray | int = 0
) -> np.ndarray:
    """Values of a (rows, columns) picture, or of `which` of several. Edges are repeated."""
    height, width = source.shape[-2:]
    across, down = np.clip(across, 0, width - 1), np.clip(down, 0, height - 1)
    left, top, total = across.astype(np.intp), down.astype(np.intp), np.zeros_like(across)
    columns = [np.clip(left + i - 1, 0, width - 1) for i in range(4)]
    column_weights = cubic_weights(across - np.floor(across), CATMULL_ROM)
    for j, row_weight in enumerate(cubic_weights(down - np.floor(down), CATMULL_ROM)):
        rows = (np.clip(top + j - 1, 0, height - 1) + which * height) * width
        for column, weight in zip(columns, column_weights, strict=True):
            total += row_weight * weight * source.take(rows + column)
    return total
