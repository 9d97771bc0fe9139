"""Lucas-Kanade on pairs of tiles: each one's structure tensor, displacement and correlation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.bands import round_up
from ..compute.sensor import CLIPPED
from ..compute.warp import CATMULL_ROM
from . import motion as motions
from .levels import Level, bicubic, project
from .tiles import SIDE, Tiles

_MIN_DETAIL = 2e-6
"""The mean square gradient, in brightness per pixel, below which a tile is flat."""
_BROAD_DETAIL = 2.5
"""A tile has detail if its variance is over this many times its mean square gradient. That of noise is
less."""
ALIKE = 0.6
"""The correlation of two tiles' gradients from which they show one thing. Noise alone does not reach it."""
DAMPING = 0.02
"""Added to the structure tensor's diagonal, as a share of the tile's detail. It keeps the displacement along
a straight edge near 0."""


def uncertainty_scale() -> float:
    """A displacement's variance, over residual / detail. Every 16th sample counts as independent."""
    return 4 / (SIDE * SIDE / 16)


class StructureTensors(NamedTuple):
    """One Lucas-Kanade step per tile, in the order of `tensor_planes.h`. All is 0 for a tile outside."""

    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    """The mean outer product of the gradient, in squared brightness per squared pixel."""
    mismatch_x: np.ndarray
    mismatch_y: np.ndarray
    """The mean of gradient x difference, which is the tensor times the displacement."""
    move_x: np.ndarray
    move_y: np.ndarray
    residual: np.ndarray
    """The mean square difference that the displacement does not explain."""
    correlation: np.ndarray
    """That of the two tiles' gradients."""
    has_detail: np.ndarray
    """Whether either tile shows more than noise."""
    is_bright: np.ndarray
    is_inside: np.ndarray
    centre_x: np.ndarray
    centre_y: np.ndarray
    """In the frame's pixels."""

    @property
    def detail(self) -> np.ndarray:
        return np.maximum(self.xx + self.yy, 0)

    @property
    def uncertainty(self) -> np.ndarray:
        """The standard error of the displacement, in pixels."""
        return np.sqrt(uncertainty_scale() * self.residual / (self.detail + 1e-20))

    def distance(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The length in pixels, weighted by the tensor: a shift along a straight edge counts as 0."""
        seen = self.xx * x * x + 2 * self.xy * x * y + self.yy * y * y
        return np.sqrt(np.maximum(seen, 0) / (self.detail + 1e-20))


def tensors_shape(centres: Array) -> tuple[int, int]:
    return len(StructureTensors._fields), centres.shape[1]


@dataclass(frozen=True)
class Comparison:
    """Tiles of an anchor, and what their counterparts are resampled from: a level, or wider tiles."""

    anchor: Level
    moved: Level
    places: Array
    """The centres of a level's tiles, or the origins of stacked ones."""
    side: int
    """With a margin of 1, which only serves the gradients."""
    stacked: Tiles | None = None

    @classmethod
    def of_levels(cls, anchor: Level, moved: Level, centres: Array) -> Comparison:
        return cls(anchor, moved, centres, SIDE // 2 + 2)

    @classmethod
    def of_tiles(cls, anchors: Tiles, moved: Tiles) -> Comparison:
        return cls(
            Level(anchors.brightness, 1.0, 0.0),
            Level(moved.brightness, 1.0, 0.0),
            anchors.origins,
            anchors.side,
            moved,
        )

    def measure(self, backend: Backend, motion: Array, out: Array) -> None:
        """`out` has the `tensors_shape`."""
        if not backend.runs_kernels:
            out[...] = self._measure_numpy(motion)
            return
        stacked, count = self.stacked, out.shape[1]
        height, width = self.moved.shape if stacked is None else (stacked.side, stacked.side)
        backend.run(
            self._kernel,
            (count, 1),
            anchor=self.anchor.picture,
            moved=self.moved.picture,
            places=self.places,
            moved_origins=self.places if stacked is None else stacked.origins,
            motion=backend.constant(motion),
            out=out,
            count=count,
            side=self.side,
            is_stacked=int(stacked is not None),
            anchor_stride=self.anchor.picture.shape[-1],
            width=width,
            height=height,
            stride=self.moved.picture.shape[-1],
            factor=self.anchor.factor,
            shift=self.anchor.shift,
        )

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel.of(
            "tile_tensors",
            per_block=True,
            NARROW=True,
            LARGEST_SIDE=round_up(self.side, SIDE),
            CUBIC=CATMULL_ROM,
            CLIPPED=CLIPPED,
            MIN_DETAIL=_MIN_DETAIL,
            BROAD_DETAIL=_BROAD_DETAIL,
            ALIKE=ALIKE,
            DAMPING=DAMPING,
            **motions.defines(),
        )

    def _measure_numpy(self, motion: np.ndarray) -> np.ndarray:
        level, side, corners = self.anchor, self.side, self.places
        if self.stacked is None:
            size = np.array(level.shape[::-1], np.float32)[:, None]
            corners = np.clip(np.floor(corners / level.factor + 0.5) - side // 2, 0, size - side)
        x, y = corners[:, :, None, None] + np.indices((side, side), np.float32)[::-1, None]
        across, down = project(motion, level, x, y)
        if self.stacked is None:
            own, moved = (
                level.picture[y.astype(int), 0, x.astype(int)],
                bicubic(self.moved.picture[:, 0], across, down),
            )
            landing = np.array(project(motion, level, *(corners + (side - 1) / 2)))
            is_inside = ((landing >= side / 2 - 2) & (landing <= size - (side / 2 - 1))).all(axis=0)
        else:
            (left, top), which = self.stacked.origins[..., None, None], np.arange(len(x))[:, None, None]
            own, moved = level.picture, bicubic(self.moved.picture, across - left, down - top, which)
            is_inside = self.stacked.origins[0] >= 0
        centres = (corners + (side - 1) / 2) * level.factor + level.shift
        return np.array([*_tensors(own, moved), is_inside, *centres]) * (is_inside & (self.places[0] >= 0))


def _tensors(anchor: np.ndarray, moved: np.ndarray) -> list[np.ndarray]:
    """The planes up to `is_bright`, for (tiles, side, side) brightness."""
    both = np.stack([anchor, moved])
    # Means are subtracted, since a moving gradient cannot be told from a change of brightness.
    values, across, down = (
        part - part.mean(axis=(2, 3), keepdims=True)
        for part in (
            both[..., 1:-1, 1:-1],
            (both[..., 1:-1, 2:] - both[..., 1:-1, :-2]) / 2,
            (both[..., 2:, 1:-1] - both[..., :-2, 1:-1]) / 2,
        )
    )

    def mean(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (one * other).mean(axis=(-2, -1))

    gx, gy, difference = across.mean(axis=0), down.mean(axis=0), values[0] - values[1]
    xx, xy, yy, push_x, push_y = (
        mean(gx, gx),
        mean(gx, gy),
        mean(gy, gy),
        mean(gx, difference),
        mean(gy, difference),
    )
    energies = mean(across, across) + mean(down, down)
    correlation = (2 * (xx + yy) - energies.mean(axis=0)) / np.sqrt(energies.prod(axis=0) + 1e-20)
    damping = DAMPING * (xx + yy) + 1e-12
    determinant = np.maximum((xx + damping) * (yy + damping) - xy * xy, 1e-30)
    move_x = ((yy + damping) * push_x - xy * push_y) / determinant
    move_y = ((xx + damping) * push_y - xy * push_x) / determinant
    residual = np.maximum(mean(difference, difference) - move_x * push_x - move_y * push_y, 0) + 1e-8
    is_broad = mean(values, values) > _BROAD_DETAIL * energies
    has_detail = ((energies > _MIN_DETAIL) & (is_broad | (correlation > ALIKE))).any(axis=0)
    is_bright = anchor[:, 1:-1, 1:-1].max(axis=(1, 2)) > CLIPPED
    return [xx, xy, yy, push_x, push_y, move_x, move_y, residual, correlation, has_detail, is_bright]
