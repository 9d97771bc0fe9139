"""Exposure fusion (Mertens, Kautz and Van Reeth). The finest level is remade band by band, never stored."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, to_host
from ..backends import Backend
from ..compute.bands import Band, for_bands
from ..compute.bracket import Bracket
from ..compute.footprint import Footprint
from ..compute.frame_rows import FrameRows
from ..compute.pyramid import reduce_level
from ..compute.sensor import Sensor
from ..develop.development import Development
from ..layout import Layout
from .mertens_levels import FRAME_PLANES, WEIGHT, base_level, blend_level, expose

Powers = tuple[float, float, float]
Source = Callable[[Callable[[Band, list[FrameRows]], None]], None]
"""Calls its argument for each band, with the frames' rows and a halo of 3."""
_WEIGHING = Footprint(halo=3, planes=6)
"""For each frame: the contrast reads 1 row, and the reduction after it 2."""
_EXPOSING = Footprint(planes=2)
_REDUCING = Footprint(halo=2, planes=1, step=2)
_BLENDING = Footprint(planes=1, step=2)
"""Like the one above, for each plane of a level."""


def fuse_frames(bracket: Bracket, powers: Powers, dtype: DTypeLike) -> np.ndarray:
    """Fuse pictures as they are stored."""
    plain = replace(bracket, sensor=replace(bracket.sensor, curve=None))

    def source(work: Callable[[Band, list[FrameRows]], None]) -> None:
        plain.for_bands(lambda band: work(band, band.frames), _WEIGHING * len(plain.frames))

    return _fuse(bracket.backend, source, bracket.shape, len(bracket.frames), powers, dtype)


def fuse_radiance(
    development: Development, curve: np.ndarray, powers: Powers, dtype: DTypeLike
) -> np.ndarray:
    """Fuse the pictures that the bracket's exposures would give of merged data, in which nothing moves."""
    hdr = development.hdr
    backend, count = hdr.backend, len(hdr.exposures)
    levels = np.interp(np.linspace(0, 1, 1024) ** 2, curve[:, 1], np.linspace(0, 1, len(curve))).astype(
        np.float32
    )
    layout = Layout(channels=3 if len(hdr.layout.letters) > 1 else 1)
    zero, unused = np.zeros((count, *layout.colours.shape)), np.ones(count)
    pictures = Sensor(
        layout, np.dtype(np.uint16), zero, zero + 65535, zero + 65535, unused, None, unused, unused
    )

    def source(work: Callable[[Band, list[FrameRows]], None]) -> None:
        def expose_band(band: Band) -> None:
            linear = development.rows(band.first, band.last)
            work(
                band,
                [
                    FrameRows(backend, pictures, n, expose(linear, levels, time))
                    for n, time in enumerate(hdr.exposures)
                ],
            )

        development.for_bands(expose_band, (_EXPOSING + _WEIGHING) * count)

    return _fuse(hdr.backend, source, hdr.data.shape, count, powers, dtype)


def _fuse(
    backend: Backend, source: Source, shape: tuple[int, ...], count: int, powers: Powers, dtype: DTypeLike
) -> np.ndarray:
    height, width = shape[:2]
    levels = [_allocate_half(backend, (height, FRAME_PLANES * count, width))]
    out = np.empty((height, width, 3), dtype)

    def reduce_base(band: Band, frames: list[FrameRows]) -> None:
        first, last = max(band.top - 2, 0), min(band.bottom + 2, height)
        base = base_level(frames, powers, first - band.first, last - first)
        reduce_level(
            backend,
            base,
            first,
            height,
            band.top // 2,
            backend.rows_out(levels[0], band.top // 2, (band.bottom + 1) // 2),
        )

    def blend_base(band: Band, frames: list[FrameRows]) -> None:
        base = base_level(frames, powers, band.skip, band.rows)
        blend_level(backend, base, levels[0], fused, band.top, backend.rows_out(out, band.top, band.bottom))

    source(reduce_base)
    for _ in range(int(np.log2(min(height, width))) - 1):
        levels.append(_reduce(backend, levels[-1]))
    top = to_host(levels[-1]).reshape(levels[-1].shape[0], count, FRAME_PLANES, -1)
    fused = (top[:, :, :WEIGHT] * top[:, :, WEIGHT:]).sum(axis=1)
    while len(levels) > 1:
        coarse = levels.pop()
        fused = _blend(backend, levels[-1], coarse, fused)
    source(blend_base)
    return out


def _allocate_half(backend: Backend, shape: tuple[int, ...]) -> Array:
    return backend.empty(((shape[0] + 1) // 2, shape[1], (shape[2] + 1) // 2))


def _reduce(backend: Backend, fine: Array) -> Array:
    coarse, height = _allocate_half(backend, fine.shape), fine.shape[0]

    def work(band: Band) -> None:
        rows = backend.rows_out(coarse, band.top // 2, (band.bottom + 1) // 2)
        reduce_level(
            backend, backend.rows_in(fine, band.first, band.last), band.first, height, band.top // 2, rows
        )

    for_bands(backend, fine.shape[::2], work, _REDUCING * fine.shape[1])
    return coarse


def _blend(backend: Backend, fine: Array, coarse: Array, fused: Array) -> Array:
    out = backend.empty((fine.shape[0], 3, fine.shape[2]))

    def work(band: Band) -> None:
        rows = backend.rows_in(fine, band.top, band.bottom)
        blend_level(backend, rows, coarse, fused, band.top, backend.rows_out(out, band.top, band.bottom))

    for_bands(backend, fine.shape[::2], work, _BLENDING * fine.shape[1])
    return out
