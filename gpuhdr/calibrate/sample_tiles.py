"""Small tiles of every frame at full resolution: the reduced data that calibration works on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Array, to_host
from ..backends.recycling import allocate_recycled
from ..compute.warp import Warp
from ..layout import Layout
from ..stack import StackData


def grid(
    shape: tuple[int, ...], side: int, count: int, period: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Top-left corners, on the pattern's phase, of about `count` tiles spread over a picture."""
    pitch = max(math.sqrt(shape[0] * shape[1] / count), side)
    rows, columns = (
        np.linspace(0, size - side, max(int(size / pitch), 1) + 2)[1:-1].astype(np.intp) // step * step
        for size, step in zip(shape[:2], period, strict=True)
    )
    tops, lefts = np.meshgrid(rows, columns, indexing="ij")
    return tops.ravel(), lefts.ravel()


def cut_tiles(frame: Array, tops: np.ndarray, lefts: np.ndarray, side: int) -> np.ndarray:
    """(tiles, side, side, channels) on the host."""
    if isinstance(frame, np.ndarray):
        # A tile's row as one item, since NumPy is slow along short axes.
        is_packed = frame[0].flags.c_contiguous
        line = frame.reshape(len(frame), -1) if is_packed else frame
        item = (side * frame[0, 0].size,) if is_packed else (side, *frame.shape[2:])
        shape = (len(frame) - side + 1, frame.shape[1] - side + 1, side, *item)
        windows = np.lib.stride_tricks.as_strided(
            line, shape, frame.strides[:2] + line.strides, writeable=False
        )
        tiles = (windows.view(f"V{item[0] * frame.itemsize}") if is_packed else windows)[tops, lefts].view(
            frame.dtype
        )
    else:
        steps = np.arange(side)
        tiles = to_host(frame[(tops[:, None] + steps)[:, :, None], (lefts[:, None] + steps)[:, None, :]])
    return tiles.reshape(len(tops), side, side, 3 if frame.ndim == 3 else 1)


def follow_warp(
    warp: Warp,
    tops: np.ndarray,
    lefts: np.ndarray,
    side: int,
    shape: tuple[int, ...],
    period: tuple[int, int],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nearest corners on the pattern's phase in another frame, and which tiles stay inside it."""
    across, down = warp.displacement(lefts + (side - 1) / 2, tops + (side - 1) / 2)
    tops = tops + np.rint(down / period[0]).astype(np.intp) * period[0]
    lefts = lefts + np.rint(across / period[1]).astype(np.intp) * period[1]
    return tops, lefts, (tops >= 0) & (lefts >= 0) & (tops + side <= shape[0]) & (lefts + side <= shape[1])


@dataclass(frozen=True)
class SampleTiles:
    levels: np.ndarray
    """(frames, tiles, positions in the pattern, n, n): each is one colour's samples of one tile.

    In memory the tiles come last, since NumPy is slow along short axes. So reshaping it makes a copy.
    """
    clip: np.ndarray
    """(frames, 1, positions): the level at which the sensor clips."""
    positions: tuple[np.ndarray, np.ndarray]
    """The top and the left of each tile in the reference."""

    @classmethod
    def of(
        cls,
        stack: StackData,
        clip: np.ndarray,
        warps: Mapping[int, Warp],
        samples: int,
        around: np.ndarray | None = None,
    ) -> SampleTiles:
        """About `samples` samples of each frame, from the same positions in the scene.

        They are spread evenly, or lie `around` some (n, 2) rows and columns.
        """
        layout, shape, count = stack.layout, stack.frames[0].shape, len(stack.frames)
        period = math.lcm(*layout.period)
        side = min((8 if period <= 2 else 4) * period, min(shape[:2]) // period * period)
        span = (stack.white - stack.black).reshape(count, 1, -1).astype(np.float32)
        black = stack.black.reshape(count, 1, -1).astype(np.float32)
        clip_level = (clip.reshape(count, 1, -1).astype(np.float32) - black) / span
        if not side:  # smaller than the pattern: one sample stands for the frame
            codes = np.array([to_host(frame).mean() for frame in stack.frames], np.float32).reshape(
                count, 1, 1
            )
            return cls(((codes - black) / span)[..., None, None], clip_level, (np.zeros(1), np.zeros(1)))
        tops, lefts = grid(shape, side, max(samples // (side * side * layout.channels), 1), layout.period)
        if around is not None:
            tops, lefts = (
                np.clip(around - side // 2, 0, np.subtract(shape[:2], side)) // layout.period * layout.period
            ).T
        for gaps in (gaps for gaps in stack.gaps if gaps is not None):
            is_whole = ~cut_tiles(gaps, tops, lefts, side).any(axis=(1, 2, 3))
            tops, lefts = (tops[is_whole], lefts[is_whole]) if is_whole.any() else (tops, lefts)
        corners = {
            index: follow_warp(warp, tops, lefts, side, shape, layout.period) for index, warp in warps.items()
        }
        covered = np.all([inside for _, _, inside in corners.values()] or [tops >= 0], axis=0)
        if not covered.any():
            corners, covered = {}, tops >= 0
        positions = [corners.get(index, (tops, lefts)) for index in range(count)]
        tiles = [
            cut_tiles(frame, at[0][covered], at[1][covered], side)
            for frame, at in zip(stack.frames, positions, strict=True)
        ]
        planes = allocate_recycled((count, *_by_position(tiles[0], layout).shape), np.float32)
        for plane, each in zip(planes, tiles, strict=True):
            plane[...] = _by_position(each, layout)
        levels = np.moveaxis(planes.reshape(count, -1, *planes.shape[-3:]), -1, 1)
        levels -= black[..., None, None]
        levels *= 1 / span[..., None, None]
        return cls(levels, clip_level, (tops[covered], lefts[covered]))

    @property
    def planes(self) -> np.ndarray:
        """The levels as they lie in memory: (frames, positions, n, n, tiles)."""
        return np.moveaxis(self.levels, 1, -1)

    @cached_property
    def saturation_fractions(self) -> np.ndarray:
        """(frames, positions, samples, tiles), of every fourth sample each way."""
        fractions = self.planes[:, :, ::4, ::4] / self.clip[:, 0, :, None, None, None]
        return fractions.reshape(*fractions.shape[:2], -1, fractions.shape[-1])

    def block_means(self, size: int, is_dense: bool = False) -> BlockMeans:
        """Means of `size` x `size` samples of one colour: four to a tile if they fit, or all if dense."""
        size = min(size, *self.levels.shape[-2:])
        starts = list(product(*(_starts(length, size, is_dense) for length in self.levels.shape[-2:])))
        windows = [self.levels[..., top : top + size, left : left + size] for top, left in starts]
        total, high, low = (
            np.stack([operation.reduce(block, axis=(3, 4)) for block in windows], axis=1)
            for operation in (np.add, np.maximum, np.minimum)
        )
        parts = (total / np.float32(size * size), high / self.clip[:, None], high - low)
        level, saturation_fraction, contrast = (part.reshape(len(part), -1) for part in parts)
        return BlockMeans(level, saturation_fraction, contrast, size * size)


@dataclass(frozen=True)
class BlockMeans:
    """Each array is (frames, blocks)."""

    level: np.ndarray
    saturation_fraction: np.ndarray
    """Of each block's brightest sample."""
    contrast: np.ndarray
    samples: int


def highlight_block_means(
    stack: StackData, clip: np.ndarray, warps: Mapping[int, Warp], frame: int
) -> BlockMeans | None:
    """Every sample around the brightest places of a frame. None if it is too small to have any."""
    pixels, block = stack.frames[frame], 8
    rows, columns = (size // block for size in pixels.shape[:2])
    if min(rows, columns) < 8:
        return None
    strips = pixels[: rows * block, : columns * block].reshape(rows, block, -1).max(axis=1)
    peaks = to_host(strips).reshape(rows, columns, -1).max(axis=2).ravel()
    around = np.stack(np.divmod(np.argpartition(peaks, -32)[-32:], columns), axis=1) * block + block // 2
    if frame in warps:  # back to the reference's geometry
        around -= np.rint(warps[frame].displacement(around[:, 1], around[:, 0])[::-1]).astype(np.intp).T
    sample_tiles = SampleTiles.of(stack, clip, warps, 1, around)
    level, saturation_fraction = (
        part.reshape(len(part), -1)
        for part in (sample_tiles.levels, sample_tiles.levels / sample_tiles.clip[..., None, None])
    )
    return BlockMeans(level, saturation_fraction, np.zeros_like(level), 1)


def _starts(length: int, size: int, is_dense: bool) -> list[int]:
    if is_dense:
        return list(range(0, length - size + 1, size))
    return [0, length // 2] if length >= 2 * size else [0]


def _by_position(tiles: np.ndarray, layout: Layout) -> np.ndarray:
    """A view as (period rows, period columns, channels, n, n, tiles)."""
    (count, side, _, channels), (period_y, period_x) = tiles.shape, layout.period
    split = tiles.reshape(count, side // period_y, period_y, side // period_x, period_x, channels)
    return split.transpose(2, 4, 5, 1, 3, 0)
