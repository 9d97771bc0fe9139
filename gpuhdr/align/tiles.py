"""Small squares of a frame at full resolution, as brightness with the mosaic filtered out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..calibrate.sample_tiles import cut_tiles
from ..compute.bands import round_up
from ..compute.frame_rows import FrameRows
from ..compute.planes import average, convolve
from . import motion as motions
from .geometry import map_points
from .pair import Pair

SIDE = 32
"""A tile's side in pixels. The filter takes 2 off each edge."""


@dataclass(frozen=True)
class Tiles:
    brightness: Array
    """One tile above the other. For kernels, the rows are padded to whole vectors."""
    origins: Array
    """Planes x and y: where each one's first pixel lies in the frame, or -1 if the frame lacks it."""
    side: int


def tile_side(pair: Pair, margin: int = 0) -> int:
    return round_up(SIDE + 2 * margin, math.lcm(*pair.bracket.sensor.layout.period))


def cut(pair: Pair, frame: int, centres: Array, motion: Array | None = None, margin: int = 0) -> Tiles:
    """Around `centres`, or with a `margin` around where the motion takes those tiles."""
    backend, sensor, count = pair.backend, pair.bracket.sensor, centres.shape[1]
    side, wide = tile_side(pair), tile_side(pair, margin)
    taps = (
        (1 / 9, 2 / 9, 3 / 9, 2 / 9, 1 / 9)
        if sensor.layout.cell == 3
        else (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
    )
    codes = backend.in_place(pair.bracket.frames[frame].source(backend)) if backend.runs_kernels else None
    if is_cut := codes is None:
        origins = _origins(
            pair, backend.download(centres), None if motion is None else backend.download(motion), wide
        )
        lefts, tops = np.maximum(origins - 2, 0).astype(np.intp)
        wide = min(wide, *pair.bracket.shape[:2])  # a frame that is smaller has no such tile
        codes = cut_tiles(pair.bracket.frames[frame].pixels, tops, lefts, wide).reshape(
            count * wide, wide, -1
        )
        if not backend.runs_kernels:
            brightness = average(pair.to_brightness(sensor.signal(codes, frame) * sensor.to_radiance[frame]))
            stacked = convolve(brightness.reshape(count, wide, wide).transpose(1, 2, 0), taps)
            return Tiles(np.ascontiguousarray(stacked.transpose(2, 0, 1)), origins, wide - 4)
        codes, origins = backend.rows_in(codes, 0, len(codes)), backend.rows_in(origins, 0, 2)
    else:
        origins = backend.scratch((2, count))
    out = backend.scratch((count * (wide - 4) + 1, round_up(wide - 4, 16)))  # a vector may read past the end
    FrameRows(backend, sensor, frame, codes).run(
        "brightness_tiles",
        (count, 1),
        {"per_block": True, "TAPS": taps, **motions.defines()},
        codes=codes,
        frame=frame,
        centres=backend.constant(centres),
        motion=backend.constant(centres if motion is None else motion),
        origins=origins,
        out=out,
        count=count,
        side=side,
        wide=wide,
        stride=out.shape[1],
        follows=int(motion is not None),
        is_cut=int(is_cut),
        **pair.brightness_arguments(),
    )
    return Tiles(out, origins, wide - 4)


def _origins(pair: Pair, centres: np.ndarray, motion: np.ndarray | None, wide: int) -> np.ndarray:
    """Tiles start on the pattern's phase."""
    side, size = tile_side(pair), np.array(pair.bracket.shape[1::-1])
    period = np.array(pair.bracket.sensor.layout.period[::-1])
    corners = np.clip(centres.T - side // 2, 0, size - side) // period * period
    if motion is not None:
        middles = corners + (side - 1) / 2
        moves = map_points(motions.homography_of(motion), middles) - middles
        corners += (np.floor(moves / period + 0.5) + -((wide - side) // 2) // period) * period
    is_inside = (centres[0] >= 0) & ((corners >= 0) & (corners + wide <= size)).all(axis=1)
    return np.ascontiguousarray(np.where(is_inside, corners.T + 2, -1), np.float32)
