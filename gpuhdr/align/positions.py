"""Where tiles are compared. Centres are planes x and y in pixels, and -1 marks an unused entry."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..backends import Kernel
from ..calibrate.sample_tiles import grid
from ..compute.planes import pad, shift_view
from .levels import Level
from .pair import Pair
from .tiles import tile_side

_TILES = 200


def even_centres(pair: Pair) -> np.ndarray:
    side = tile_side(pair)
    tops, lefts = grid(pair.bracket.shape, side, _TILES, pair.bracket.sensor.layout.period)
    return np.array([lefts, tops], np.float32) + side // 2


def corner_centres(pair: Pair, level: Level) -> Array:
    """The strongest corner in every other block of a grid, and the strongest of all for small subjects."""
    backend, (height, width) = pair.backend, level.shape
    half_tile = tile_side(pair) // pair.cell // 2
    block = min(max(int(math.sqrt(height * width / (4 * _TILES))), half_tile, 1), height, width)
    rows, columns, step = height // block, width // block, max(half_tile // 3, 1)
    count, strongest = rows * columns, -(-rows * columns // 20)
    if not backend.runs_kernels:
        corners = _corners(level.picture[:, 0], block, step)
        is_even = ((np.indices((rows, columns)) % 2) == 0).all(axis=0).ravel()
        ranked = np.argsort(-corners[2], kind="stable")[:strongest]
        centres = corners[:2] * np.float32(pair.cell)
        return np.hstack([centres[:, is_even], np.where(is_even[ranked], np.float32(-1), centres[:, ranked])])
    corners = backend.scratch((3, count))
    out = backend.scratch((2, (rows + 1) // 2 * ((columns + 1) // 2) + strongest))
    backend.run(
        Kernel.of("corners", per_block=True),
        (count, 1),
        picture=level.picture,
        out=corners,
        width=width,
        height=height,
        step=step,
        block=block,
        count=count,
    )
    backend.run(
        Kernel.of("choose_tiles", per_block=True),
        (1, 1),
        corners=corners,
        out=out,
        columns=columns,
        rows=rows,
        strongest=strongest,
        cell=float(pair.cell),
    )
    return out


def _corners(picture: np.ndarray, block: int, step: int) -> np.ndarray:
    """As `corners.cl`."""
    wide = pad(picture, step + 1)
    across = shift_view(wide, 1, 0, 1) - shift_view(wide, 1, 0, -1)
    down = shift_view(wide, 1, 1, 0) - shift_view(wide, 1, -1, 0)
    xx, xy, yy = (
        np.sum([shift_view(product, step, j, i) for j in (-step, 0, step) for i in (-step, 0, step)], axis=0)
        for product in (across * across, across * down, down * down)
    )
    rows, columns = (size // block for size in picture.shape)
    strength = ((xx * yy - xy * xy) / (xx + yy + np.float32(1e-12)))[: rows * block, : columns * block]
    blocks = strength.reshape(rows, block, columns, block)[:, ::2].swapaxes(1, 2).reshape(rows * columns, -1)
    (row, column), (j, i) = (
        np.divmod(np.arange(len(blocks)), columns),
        np.divmod(blocks.argmax(axis=1), block),
    )
    return np.array([column * block + i, row * block + 2 * j, blocks.max(axis=1)], np.float32)
