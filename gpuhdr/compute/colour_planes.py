"""A quick linear demosaic, by which a frame's mosaic is warped. The kernel has it in `window.h`."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..layout import Layout
from .demosaic_filters import RADIUS, to_kernel_table, warp_filters
from .frame_rows import FrameRows
from .planes import shift_view, tile_pattern

HALO = RADIUS


@cache
def filter_table(layout: Layout) -> np.ndarray:
    """For the kernel, unless it has the filters written out."""
    return to_kernel_table(warp_filters(layout))


def colour_planes(rows: FrameRows, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """Every colour at every pixel and `margin` around, and whether it comes from a clipped sample.

    The values are square roots of the level plus `Sensor.root_offset`, which ring less beside bright lights.
    """
    layout, samples = rows.sensor.layout, rows.samples(margin + RADIUS)
    values = np.sqrt(np.maximum(samples.level + rows.sensor.root_offset(rows.frame), 1e-6))
    own = shift_view(values, RADIUS, 0, 0)
    colours = tile_pattern(layout.colours, values.shape, margin + RADIUS) == np.arange(len(layout.letters))
    levels = np.zeros((*own.shape[:2], colours.shape[2]), np.float32)
    low, high, clipped = levels + np.float32(1e30), levels - np.float32(1e30), levels > 0
    for down in range(-RADIUS, RADIUS + 1):
        for right in range(-RADIUS, RADIUS + 1):
            near = shift_view(values, RADIUS, down, right)
            levels += (
                tile_pattern(warp_filters(layout)[..., down + RADIUS, right + RADIUS], own.shape, margin)
                * near
            )
            if abs(down) <= 1 and abs(right) <= 1:
                like = shift_view(colours, RADIUS, down, right)
                low, high = (
                    np.where(like, np.minimum(low, near), low),
                    np.where(like, np.maximum(high, near), high),
                )
                clipped |= like & shift_view(samples.clipped, RADIUS, down, right)
    # Beside a light a thousand times brighter, a linear filter rings far past its neighbours.
    levels = np.where(low <= high, np.clip(levels, low / 2, 2 * high), levels)
    measured = shift_view(colours, RADIUS, 0, 0)
    return levels, np.where(measured, shift_view(samples.clipped, RADIUS, 0, 0), clipped)
