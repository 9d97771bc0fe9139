"""Choosing a tone operator's numbers from a picture, and applying it."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from ..backends import select
from ..backends.recycling import allocate_recycled
from ..compute.bands import Band
from ..compute.radiance_data import RadianceData
from ..develop.development import Development
from ..develop.thumbnail import Thumbnail
from ..develop.view import View
from ..errors import InputError
from ..layout import Layout
from .controls import ToneControls
from .display_curve import DisplayCurve
from .local_tone import local_tone
from .statistics import SceneStatistics
from .tone_map import OPERATORS, SHARPENING, TONE_MAPPING, Tone, sharpen_picture, tone_map

_KEY = 0.18
_AS_IT_COMES = ToneControls()


def check_operator(operator: str) -> None:
    if operator not in OPERATORS:
        raise InputError(f"unknown tone operator {operator!r}: use {', '.join(OPERATORS)}")


def picture_type(bit_depth: int) -> type[np.unsignedinteger]:
    if bit_depth not in (8, 16):
        raise InputError(f"bit_depth must be 8 or 16, not {bit_depth!r}")
    return np.uint8 if bit_depth == 8 else np.uint16


def check_exposure(stops: float) -> float:
    if not (isinstance(stops, int | float | np.number) and -20 <= stops <= 20):
        raise InputError(f"exposure must be from -20 to 20 stops, not {stops!r}")
    return float(stops)


def make_picture(
    development: Development,
    operator: str,
    *,
    sharpen: bool = False,
    exposure: float = 0.0,
    dtype: DTypeLike = np.uint8,
    controls: ToneControls = _AS_IT_COMES,
) -> np.ndarray:
    """Upright sRGB, in 8 or 16 bits."""
    check_operator(operator)
    backend, gain, _ = development.hdr.backend, 2 ** check_exposure(exposure), development.thumbnail

    @cache
    def tone() -> Tone:
        found = tone_for(development, operator, SceneStatistics.of(development, operator), controls)
        return replace(found, scale=found.scale * gain)

    out = allocate_recycled((*development.hdr.data.shape[:2], 3), dtype)

    def work(band: Band) -> None:
        rows = backend.rows_out(out, band.top, band.bottom)
        mapped = backend.scratch((band.last - band.first, *out.shape[1:]), dtype) if sharpen else rows
        linear = development.rows(band.first, band.last)  # the host finds the tone while these kernels run
        tone_map(tone(), linear, band.first, mapped)
        if sharpen:
            sharpen_picture(backend, mapped, band.skip, rows)

    development.for_bands(work, TONE_MAPPING + SHARPENING * bool(sharpen))
    return np.ascontiguousarray(development.present(out))


def preview(development: Development, longest_side: int, *, is_upright: bool = True) -> np.ndarray:
    """A small picture by the default operator."""
    hdr, (height, width) = development.hdr, development.hdr.data.shape[:2]
    hdr = hdr if is_upright else replace(hdr, camera=replace(hdr.camera, orientation=1))
    development = Development(hdr, View(is_picture=True, white_balance=development.view.white_balance))
    if max(height, width) <= longest_side * 1.5:
        return make_picture(development, "local")
    # Sampled twice as finely and then averaged, against aliasing.
    thumbnail = Thumbnail.of(hdr, int(4 * longest_side**2 * min(height, width) / max(height, width)) + 1)
    fine = development.to_srgb(thumbnail.colours)
    if development.is_raw:
        fine = np.where(thumbnail.saturation > 0.95, fine.max(axis=0), fine)
    if max(fine.shape) > longest_side * 1.5:
        fine = np.pad(fine, ((0, 0), (0, fine.shape[1] % 2), (0, fine.shape[2] % 2)), mode="edge")
        fine = (fine[:, ::2, ::2] + fine[:, 1::2, ::2] + fine[:, ::2, 1::2] + fine[:, 1::2, 1::2]) / 4
    camera = replace(hdr.camera, balance=None, xyz_to_camera=None, hue_sat_map=None, shading=None)
    pixels = np.ascontiguousarray(np.moveaxis(fine, 0, 2))
    return make_picture(
        Development(RadianceData(pixels, Layout(3), camera, select("numpy"), sensor=hdr.sensor), View()),
        "local",
    )


def tone_for(
    development: Development, operator: str, statistics: SceneStatistics, controls: ToneControls
) -> Tone:
    light, hdr = statistics.light, development.hdr
    if operator == "local":
        return local_tone(
            statistics, DisplayCurve.of(hdr.sensor), bool(hdr.camera.metadata.get("IsPanorama")), controls
        )
    if operator == "drago":
        scale = 0.35 * np.exp(-light.mean)
        return Tone(operator, scale, max(scale * np.exp(light.peak), 3.0))
    scale = _KEY * np.exp(-light.mean)
    # A file does not say how it was shot: its shortest exposure just holds the peak.
    shortest = (
        hdr.exposures[-2:] if len(hdr.exposures) > 1 else (4 * np.exp(-light.peak), np.exp(-light.peak))
    )
    return Tone(operator, scale, max(scale * np.exp(light.peak), 1.0), (shortest[0], shortest[1]))
