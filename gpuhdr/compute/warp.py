"""Resampling a frame into the reference's geometry. A mosaic stays a mosaic, and clipped stays clipped."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ..arrays import Array, quantile
from ..layout import Layout
from .bands import Band
from .colour_planes import HALO, colour_planes, filter_table
from .footprint import Footprint
from .frame_rows import FrameRows
from .grids import coarse_values
from .planes import planes_last, tile_pattern
from .sensor import Sensor

CATMULL_ROM = -0.5
"""The parameter of the one cubic that moves a ramp by exactly as much as it is asked to."""
_CUBIC = -0.75
"""Nearer to a sinc than Catmull-Rom, so it keeps more detail."""
_TAINTED_SHARE = 0.02
"""A resampled value counts as clipped when clipped samples give it this share of its weight."""
_SHORTEST_SHARE = 0.5
"""The shortest frame is the last source of highlights, so it counts as clipped only with this share of
clipped samples."""
_SHORTEST_SATURATION = 0.85
"""The saturation fraction that it needs besides."""
_BLOCK_ERROR = 0.05
"""In pixels: how far a turn or a bend may misplace the samples of a block. Alignment is no more exact."""
_EDGE_REACH = 12.0
"""In pixels: how far past a frame's edge its outermost samples are repeated. Farther, they show as
streaks."""
_OCCLUDED_SATURATION = 0.25
"""From this saturation fraction of the reference, an uncovered pixel is set to black, so that it is
rejected."""


class Uncovered(IntEnum):
    """What the pixels become that a frame does not cover."""

    EDGE = 0
    """The nearest pixel that the frame covers."""
    CLIPPED = 1
    """So that no method gives them weight."""
    OCCLUDED = 2
    """Black where the reference is bright, as if something were in the way, and elsewhere like EDGE."""


@dataclass(frozen=True, eq=False)
class Warp:
    """Where each pixel of the reference lies in another frame."""

    homography: np.ndarray
    flow: np.ndarray | None = None
    """What to add to that, in pixels: planes x and y on a grid of `flow_cell` pixels."""
    flow_cell: int = 1
    taps: int = 4
    """4 is bicubic and 2 bilinear."""
    uncovered: Uncovered = Uncovered.CLIPPED

    @cached_property
    def excess(self) -> np.ndarray:
        """The homography less the identity. In float32, displacements stay precise and positions do not."""
        return (self.homography / self.homography[2, 2] - np.eye(3)).astype(np.float32)

    def displacement(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.asarray(x, np.float32), np.asarray(y, np.float32)
        across, down, depth = (row[0] * x + row[1] * y + row[2] for row in self.excess)
        across, down = (across - x * depth) / (1 + depth), (down - y * depth) / (1 + depth)
        if self.flow is None:
            return across, down
        flow = coarse_values(planes_last(self.flow), self.flow_cell, x, y)
        return across + flow[..., 0], down + flow[..., 1]

    @cached_property
    def _flow_down(self) -> np.ndarray:
        """The least and the most of each row."""
        assert self.flow is not None
        return np.stack([self.flow[:, 1].min(axis=1), self.flow[:, 1].max(axis=1)], axis=1)

    def moves_blocks(self, layout: Layout) -> bool:
        """Whether a mosaic's blocks of 2 x 2 move as one, which halves the work."""
        fits_flow = self.flow is None or self.flow_cell % 2 == 0
        return layout.is_bayer and fits_flow and self._slope < 2 * _BLOCK_ERROR

    @cached_property
    def _slope(self) -> float:
        """By how much the displacement changes from pixel to pixel, in most of the picture."""
        slope = float(np.abs(self.excess[:2, :2]).sum(axis=1).max())
        if self.flow is None or min(self.flow.shape[::2]) < 2:
            return slope
        own, right, below = self.flow[:-1:8, :, :-1:8], self.flow[:-1:8, :, 1::8], self.flow[1::8, :, :-1:8]
        steps = (np.abs(right - own) + np.abs(below - own)).max(axis=1)
        return slope + float(quantile(steps.ravel(), 0.75)) / self.flow_cell

    def flow_rows(self, first: int, last: int) -> tuple[int, int]:
        """The rows of the flow that those of the picture are interpolated from."""
        assert self.flow is not None
        return max(first // self.flow_cell - 1, 0), min(last // self.flow_cell + 2, len(self.flow))

    def source_rows(self, band: Band, shape: tuple[int, ...], step: int) -> tuple[int, int]:
        """The rows of the frame that a band is made from."""
        if band.last - band.first == shape[0]:
            return 0, shape[0]
        _, down, depth = self.homography @ [
            [0, shape[1] - 1] * 2,
            [band.first] * 2 + [band.last - 1] * 2,
            [1] * 4,
        ]
        low, high = min(down / depth), max(down / depth)
        if self.flow is not None:
            down = self._flow_down[slice(*self.flow_rows(band.first, band.last))]
            low, high = low + down.min(), high + down.max()
        first = min(max(math.floor(low), 0), shape[0] - 1) - 2 - HALO
        last = min(max(math.ceil(high), 0), shape[0] - 1) + 4 + HALO
        return max(first, 0) // step * step, min(last, shape[0])


def warp_footprint(sensor: Sensor) -> Footprint:
    """Its halo depends on the warp: see `Warp.source_rows`."""
    planes = sensor.layout.channels * sensor.dtype.itemsize / 4
    return Footprint(planes=planes, numpy_planes=100 * planes, step=sensor.layout.step)


def warp_rows(
    source: FrameRows,
    source_first: int,
    height: int,
    warp: Warp,
    first: int,
    reference: FrameRows,
    out: Array,
) -> FrameRows:
    """The band that `reference` shows from row `first`, made from rows that start at `source_first`."""
    backend, sensor = source.backend, source.sensor
    is_shortest = source.frame == len(sensor.exposures) - 1
    if not backend.runs_kernels:
        levels, share, uncovered = _resample(source, source_first, height, warp, first, out.shape)
        # Where the reference is clipped, the shortest frame's edge is the best guess at what it misses.
        own = reference.samples()
        is_occluded = (
            uncovered
            & (warp.uncovered == Uncovered.OCCLUDED)
            & (sensor.couple_channels(own.saturation_fraction) > _OCCLUDED_SATURATION)
        )
        uncovered = uncovered & (warp.uncovered == Uncovered.CLIPPED) & ~(is_shortest & own.clipped)
        black, white, clip = (
            tile_pattern(np.array(part[source.frame], np.float32), levels.shape)
            for part in (sensor.black, sensor.white, sensor.clip)
        )
        codes = black + levels * (white - black)
        if is_shortest:
            clipped = (share > _SHORTEST_SHARE) & (codes > black + _SHORTEST_SATURATION * (clip - black))
        else:
            clipped = share > _TAINTED_SHARE
        codes = np.where(is_occluded, black, np.where(clipped | uncovered, clip, np.minimum(codes, clip)))
        out[...] = (np.maximum(codes, 0) + 0.5 if sensor.dtype.kind == "u" else codes).reshape(out.shape)
        return replace(source, codes=out)
    in_blocks = warp.moves_blocks(sensor.layout)
    flow, (flow_first, flow_last) = warp.excess, (0, 3)
    if warp.flow is not None:
        flow, (flow_first, flow_last) = warp.flow, warp.flow_rows(first, first + out.shape[0])
    reference.run(
        "warp",
        reference.size,
        {
            "stencil": True,
            "CROWDED": True,
            "BAYER": in_blocks,
            "TAPS": warp.taps,
            "COLOURS": len(sensor.layout.letters),
            "CUBIC": _CUBIC,
            "EDGE_REACH": _EDGE_REACH,
            "OCCLUDED_SATURATION": _OCCLUDED_SATURATION,
            **{f"AS_{name}": int(value) for name, value in Uncovered.__members__.items()},
            "TAINTED_SHARE": _TAINTED_SHARE,
            "SHORTEST_SHARE": _SHORTEST_SHARE,
            "SHORTEST_SATURATION": _SHORTEST_SATURATION,
        },
        source=source.codes,
        frame=source.frame,
        source_first=source_first,
        source_rows=source.size[1],
        full_height=height,
        filters=backend.constant(
            filter_table(sensor.layout) if sensor.layout.is_mosaic and not in_blocks else warp.excess
        ),
        reference_codes=reference.codes,
        reference=reference.frame,
        first=first,
        excess=backend.constant(warp.excess),
        flow=backend.rows_in(flow, flow_first, flow_last),
        flow_columns=flow.shape[-1],
        flow_first=flow_first,
        flow_rows=flow_last - flow_first,
        flow_cell=0 if warp.flow is None else warp.flow_cell,
        is_shortest=int(is_shortest),
        uncovered=int(warp.uncovered),
        out=out,
    )
    return replace(source, codes=out)


def cubic_weights(share: np.ndarray, a: float) -> list[np.ndarray]:
    """The four weights of Keys' cubic, with its parameter `a`."""
    rest = 1 - share
    inner = [1 + part * part * ((a + 2) * part - (a + 3)) for part in (share, rest)]
    return [a * share * rest * rest, *inner, a * rest * share * share]


def _tap_weights(share: np.ndarray, taps: int) -> list[np.ndarray]:
    return [1 - share, share] if taps == 2 else cubic_weights(share, _CUBIC)


def _resample(
    source: FrameRows,
    source_first: int,
    height: int,
    warp: Warp,
    first: int,
    shape: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Levels, the share of each that clipped samples give, and where the frame does not reach."""
    margin = warp.taps // 2 + 1
    if source.sensor.layout.is_mosaic:
        levels, clipped = colour_planes(source, margin)
    else:
        samples = source.samples(margin)
        levels, clipped = samples.level, samples.clipped
    width, colours = shape[1], tile_pattern(source.sensor.layout.colours, shape)
    y, x = np.mgrid[first : first + shape[0], :width]
    side = 2 if warp.moves_blocks(source.sensor.layout) else 1
    block_x, block_y = x // side * side, y // side * side
    across, down = warp.displacement(block_x + (side - 1) / 2, block_y + (side - 1) / 2)
    outside = np.maximum(
        np.abs(x + across - (width - 1) / 2) - width / 2, np.abs(y + down - (height - 1) / 2) - height / 2
    )
    uncovered = outside > (_EDGE_REACH if warp.uncovered == Uncovered.OCCLUDED else 0)
    across, down = (
        np.clip(move, -at, size - 1 - at, dtype=np.float32)
        for move, at, size in ((across, block_x, width), (down, block_y, height))
    )
    left, top = (np.floor(part).astype(np.intp) + 2 for part in (across, down))
    result, share = np.zeros(colours.shape, np.float32), np.zeros(colours.shape, np.float32)
    for j, row_weight in enumerate(_tap_weights(down - np.floor(down), warp.taps)):
        row = (y + top + j - source_first)[..., None]
        for i, column_weight in enumerate(_tap_weights(across - np.floor(across), warp.taps)):
            column, weight = (
                (x + left + i)[..., None],
                (row_weight * column_weight)[..., None],
            )
            result += weight * levels[row, column, colours]
            share += np.abs(weight) * clipped[row, column, colours]
    if source.sensor.layout.is_mosaic:
        result = np.maximum(result, 0) ** 2 - source.sensor.root_offset(source.frame)
    return result, share, uncovered[..., None]
