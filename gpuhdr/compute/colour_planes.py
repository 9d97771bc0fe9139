"""Every colour at every pixel of a mosaic: for warping a frame, and for developing the result."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..arrays import Array
from ..layout import Layout
from ..stack import SHADING_CELL
from .demosaic_filters import RADIUS, filters
from .frame_rows import FrameRows
from .grids import enlarged
from .planes import planes_last, shifted, tiled

HALO = RADIUS


def colour_planes(rows: FrameRows) -> Array:
    """A mosaic as one plane per colour, for warping. Values that rest on a clipped sample are negative.

    They are roots of the level plus `Sensor.root_offset`, which ring less beside bright lights.
    """
    if not rows.backend.runs_kernels:
        roots, clipped = _reference(rows, for_warp=True)
        return planes_last(np.maximum(roots, 1e-3) * np.where(clipped, np.float32(-1), np.float32(1)))
    width, height = rows.size
    out = rows.backend.scratch((height, len(rows.sensor.layout.letters), width))
    _run(rows, "colour_planes", {}, out=out)
    return out


def develop(
    rows: FrameRows, skip: int, matrix: np.ndarray, out: Array, shading: np.ndarray | None, top: int
) -> None:
    """Demosaic, white-balance, turn clipped colours neutral, and convert with a (3, colours) matrix.

    The rows from `skip` on go to `out` as RGB in float32 or float16, or as RGBE in two uint16 words.
    The first of them is row `top` of the picture, which `shading` covers as in a `Camera`.
    """
    balance = np.array(rows.sensor.balance[: matrix.shape[1]], np.float32)
    if rows.backend.runs_kernels:
        arguments = {f"balance{colour}": float(factor) for colour, factor in enumerate(rows.sensor.balance)}
        if shading is not None:
            arguments |= {"shading": rows.backend.constant(shading), "top": top, "shading_rows": len(shading)}
        defines = {
            "IS_HALF": out.dtype == np.float16,
            "IS_RGBE": out.dtype == np.uint16,
            "SHADING_CELL": 0 if shading is None else SHADING_CELL,
        }
        _run(
            rows,
            "develop",
            defines,
            matrix=rows.backend.constant(matrix),
            out=out,
            skip=skip,
            rows=out.shape[0],
            **arguments,
        )
        return
    if rows.sensor.layout.is_mosaic:
        levels, clipped = _reference(rows, for_warp=False)
    else:
        levels, clipped = rows.samples().level, rows.samples().clipped
    balanced, clipped = (levels * balance)[skip : skip + len(out)], clipped[skip : skip + len(out)]
    if shading is not None:
        balanced *= enlarged(shading, SHADING_CELL, 0, range(top, top + len(out)), out.shape[1])
    rgb = np.where(clipped, balanced.max(axis=2, keepdims=True), balanced) @ matrix.T
    out[...] = (
        _rgbe(rgb)
        if out.dtype == np.uint16
        else np.clip(rgb, np.finfo(out.dtype).min, np.finfo(out.dtype).max)
    )


def _rgbe(rgb: np.ndarray) -> np.ndarray:
    largest = np.clip(rgb.max(axis=2, keepdims=True), 0, 1e37)
    exponent = np.frexp(np.maximum(largest, 1e-30))[1]
    mantissas = np.clip(np.ldexp(rgb, 8 - exponent) + 0.5, 0, 255)
    return (np.concatenate([mantissas, exponent + 128], axis=2).astype(np.uint8) * (largest > 1e-30)).view(
        "<u2"
    )


def _run(rows: FrameRows, name: str, defines: dict[str, int], /, out: Array, **arguments: Array) -> None:
    layout = rows.sensor.layout
    table = rows.backend.constant(_filter_table(layout, name == "colour_planes"))
    defines = defines | {"stencil": True, "COLOURS": len(layout.letters), "BAYER": layout.is_bayer}
    rows.run(
        name,
        (rows.size[0], out.shape[0]),
        defines,
        codes=rows.codes,
        frame=rows.frame,
        filters=table,
        out=out,
        **arguments,
    )


@cache
def _filter_table(layout: Layout, for_warp: bool) -> np.ndarray:
    """(period rows, colours, taps, columns), with the columns running on for a whole vector."""
    if not layout.is_mosaic:
        return np.zeros(1, np.float32)
    period_y, period_x = layout.period
    taps = filters(layout, for_warp).reshape(period_y, period_x, -1)
    return np.ascontiguousarray(taps[:, np.arange(period_x + 16) % period_x].swapaxes(1, 2))


def _reference(rows: FrameRows, for_warp: bool) -> tuple[np.ndarray, np.ndarray]:
    layout, samples = rows.sensor.layout, rows.samples(RADIUS)
    if for_warp:
        values = np.sqrt(np.maximum(samples.level + rows.sensor.root_offset(rows.frame), 1e-6))
    else:  # the merge raised clipped colours cell by cell, and `develop` does that anew by pixel
        values = samples.level / np.maximum(samples.fill, 1)
    own = shifted(values, RADIUS, 0, 0)
    colours = tiled(layout.colours, samples.level.shape, RADIUS) == np.arange(len(layout.letters))
    levels = np.zeros((*own.shape[:2], colours.shape[2]), np.float32)
    low, high, clipped = levels + np.float32(1e30), levels - np.float32(1e30), levels > 0
    for down in range(-RADIUS, RADIUS + 1):
        for right in range(-RADIUS, RADIUS + 1):
            near = shifted(values, RADIUS, down, right)
            levels += tiled(filters(layout, for_warp)[..., down + RADIUS, right + RADIUS], own.shape) * near
            if abs(down) <= 1 and abs(right) <= 1:
                like = shifted(colours, RADIUS, down, right)
                low, high = (
                    np.where(like, np.minimum(low, near), low),
                    np.where(like, np.maximum(high, near), high),
                )
                clipped |= like & shifted(samples.clipped, RADIUS, down, right)
    # Beside a light a thousand times brighter, a linear filter rings far past its neighbours.
    levels = np.where(low <= high, np.clip(levels, low - np.abs(low) / 2, high + np.abs(high)), levels)
    measured = shifted(colours, RADIUS, 0, 0)
    return levels, np.where(measured, shifted(samples.clipped, RADIUS, 0, 0), clipped)
