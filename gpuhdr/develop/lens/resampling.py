"""Bicubic resampling of compressed planes, which undoes distortion and colour fringes.

A Bayer mosaic's red and blue are moved on their own lattices, before demosaicing. That takes every colour
to have its edges in one place, and would mix fringes into the picture for good.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.footprint import Footprint
from ...compute.planes import inside, tile_pattern
from ...compute.warp import cubic_weights
from ...layout import Layout
from .moves import Moves

LATTICE_HALO = 4
RESAMPLING = Footprint(planes=1)
"""Its halo depends on the lens."""
_CUBIC = -0.6
"""Keys' parameter. Sharper than Catmull-Rom, it keeps red and blue nearly as sharp as an unmoved green."""


def resample(
    backend: Backend, moves: Moves, planes: Array, first: int, wanted: range, bayer: Layout | None = None
) -> Array:
    """The `wanted` rows, from planes that start at row `first`: one for each colour, or a `bayer` mosaic."""
    rows, count, width = planes.shape
    out = backend.scratch((len(wanted), count, width))
    if not backend.runs_kernels:
        out[...] = planes[np.clip(np.array(wanted) - first, 0, rows - 1)]
        for colour in (colour for colour in range(moves.planes.shape[1] // 2) if moves.moved >> colour & 1):
            plane = 0 if bayer else colour
            found = _resample_numpy(moves, planes[:, plane], colour, first, wanted, 2 if bayer else 1)
            is_own = tile_pattern(bayer.colours, found.shape)[..., 0] == colour if bayer else True
            np.copyto(out[:, plane], found, where=is_own)
        return out
    red_row, red_column = np.argwhere(bayer.colours[..., 0] == 0)[0].tolist() if bayer else (0, 0)
    backend.run(
        Kernel.of(
            "resample", COLOURS=moves.planes.shape[1] // 2, BAYER=bool(bayer), CUBIC=_CUBIC, CROWDED=True
        ),
        (width, len(wanted)),
        planes=planes,
        moves=backend.constant(moves.planes),
        out=out,
        width=width,
        height=moves.height,
        first=first,
        source_rows=rows,
        top=wanted.start,
        rows=len(wanted),
        cell=moves.cell,
        grid_columns=moves.planes.shape[2],
        grid_rows=len(moves.planes),
        moved=moves.moved,
        red_row=red_row,
        red_column=red_column,
    )
    return out


def _resample_numpy(
    moves: Moves, plane: np.ndarray, colour: int, first: int, wanted: range, step: int
) -> np.ndarray:
    y, x = np.arange(wanted.start, wanted.stop)[:, None], np.arange(plane.shape[1])
    axes = []
    for own, move, size in zip((x, y), moves.at(x, y, colour), (plane.shape[1], moves.height), strict=True):
        move = np.clip(move, -own, size - 1 - own, dtype=np.float32) / step
        floored, weights = np.floor(move).astype(np.intp), cubic_weights(move - np.floor(move), _CUBIC)
        axes.append([(own + step * (floored + tap - 1), weight) for tap, weight in enumerate(weights)])
    total = np.zeros((len(wanted), plane.shape[1]), np.float32)
    for (column, across), (row, down) in product(*axes):
        total += (
            across * down * plane[inside(row - first, len(plane), step), inside(column, plane.shape[1], step)]
        )
    return total
