"""Small tiles around the picture's clearest edges, spread over all of it, on which the lens is measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import on_device_of
from ...backends import Kernel
from ...calibrate.sample_tiles import cut_tiles
from ...compute.bands import one_band, round_up
from ...compute.frame_rows import FrameRows
from ...compute.planes import tile_pattern
from ...compute.radiance_data import RadianceData
from ..compression import compress
from ..demosaic import demosaic
from ..thumbnail import Thumbnail

SIDE = 20
"""In pixels: a tile's side."""
_MARGIN = 2
"""In pixels: what is cut with a tile on each side, for demosaicing."""
_REGIONS = 16
"""Each region gives one tile. There are up to so many along the longer side."""
_LEAST_REGION = 160
"""In pixels: a region's least side, where that leaves ten."""
_UNCLIPPED = 0.9
"""The saturation fraction that a tile stays under. Clipping sharpens an edge, and moves it by colour."""


@dataclass(frozen=True)
class EdgeTiles:
    light: np.ndarray
    """(colours, SIDE, SIDE, tiles), linear and balanced. NumPy is slow along a short last axis."""
    places: np.ndarray
    """Each tile's middle from the picture's, as x + iy in pixels."""
    is_demosaiced: bool

    @classmethod
    def of(
        cls, hdr: RadianceData, thumbnail: Thumbnail, balance: np.ndarray, offset: float
    ) -> EdgeTiles | None:
        """None for a picture too small to tell. `offset` is that of the compression."""
        side, shape = round_up(SIDE + 2 * _MARGIN, hdr.layout.step), np.array(hdr.data.shape[:2])
        if shape.min() < 3 * side:
            return None
        corners = _clearest(thumbnail, side, offset) * thumbnail.spacing + 2 - side // 2
        corners = np.clip(corners, 0, shape - side) // hdr.layout.step * hdr.layout.step
        tiles = cut_edge_tiles(hdr, corners, side)
        colours = tile_pattern(hdr.layout.colours, (side, side))
        is_whole = (tiles / thumbnail.ceilings[colours]).reshape(len(tiles), -1).max(axis=1) < _UNCLIPPED
        if not is_whole.any():
            return None
        light = np.moveaxis(tiles[is_whole] * balance[colours], 3, 2)
        if hdr.layout.is_mosaic:
            # Edges lie well above black, so the plain power serves, at a tenth of the cost of `expand`.
            light = np.square(np.square(_demosaiced(hdr, compress(light, offset)))) - np.float32(offset)
        inner = slice((side - SIDE) // 2, (side + SIDE) // 2)
        y, x = (corners[is_whole] + (side - shape) / 2).T
        return cls(
            np.ascontiguousarray(light[:, inner, :, inner].transpose(2, 1, 3, 0)),
            x + 1j * y,
            hdr.layout.is_mosaic,
        )


def _clearest(thumbnail: Thumbnail, side: int, offset: float) -> np.ndarray:
    """(tiles, 2): in each region, the place in the thumbnail whose step stands out most from noise."""
    first, second = (each.sum(axis=0) for each in (thumbnail.colours, thumbnail.beside))
    steps = (first - second) ** 2 / (np.abs(first + second) + np.float32(10 * offset))
    steps *= np.maximum(first, second) < _UNCLIPPED / 2 * min(float(thumbnail.ceilings.sum()), 1e30)
    longer = max(steps.shape)
    size = max(
        longer // _REGIONS,
        min(_LEAST_REGION // thumbnail.spacing, longer // 10),
        -(-side // thumbnail.spacing),
    )
    size = min(size, *steps.shape)
    rows, columns = (length // size for length in steps.shape)
    start = np.array(steps.shape) % size // 2
    regions = steps[start[0] :, start[1] :][: rows * size, : columns * size].reshape(
        rows, size, columns, size
    )
    best = regions.swapaxes(1, 2).reshape(rows, columns, -1).argmax(axis=2)
    return (np.indices(best.shape) * size + np.divmod(best, size)).reshape(2, -1).T + start


def cut_edge_tiles(hdr: RadianceData, corners: np.ndarray, side: int) -> np.ndarray:
    """(tiles, side, side, channels) on the host."""
    backend, channels = hdr.backend, hdr.layout.channels
    if isinstance(hdr.data, np.ndarray) or backend.in_place(hdr.data) is None:
        with on_device_of(hdr.data):
            return cut_tiles(hdr.data, corners[:, 0], corners[:, 1], side)
    with one_band(backend):
        backend.run(
            Kernel.of("cut_tiles"),
            (side * channels, side * len(corners)),
            data=hdr.data,
            corners=backend.constant(np.ascontiguousarray(corners, np.float32)),
            out=(out := backend.scratch((len(corners), side, side, channels))),
            width=hdr.data.shape[1],
            channels=channels,
            side=side,
            count=len(corners),
        )
        return backend.download(out)


def _demosaiced(hdr: RadianceData, tiles: np.ndarray) -> np.ndarray:
    """Each tile is (rows, planes, columns). They are laid side by side, which suits the kernels."""
    backend, (count, side) = hdr.backend, tiles.shape[:2]
    strip = np.ascontiguousarray(tiles.transpose(1, 2, 0, 3)).reshape(side, 1, -1)
    with one_band(backend):
        mosaic = backend.rows_in(strip, 0, side)
        rows = FrameRows(backend, hdr.as_frame(), 0, strip[:, 0])  # only its size is read
        planes = backend.download(demosaic(rows, mosaic))
    return planes.reshape(side, -1, count, side).transpose(2, 0, 1, 3)
