"""Choosing a tone operator's numbers from a picture, and applying it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..backends import select
from ..compute.bands import Band
from ..errors import InputError
from ..layout import Layout
from .local_tone import local_tone
from .radiance_data import RadianceData
from .survey import Survey
from .tone_map import CRISP_HALO, OPERATORS, Tone, crisp, tone_map

_KEY = 0.18


def check_operator(operator: str) -> None:
    if operator not in OPERATORS:
        raise InputError(f"unknown tone operator {operator!r}: use {', '.join(OPERATORS)}")


def picture_type(bit_depth: int) -> type[np.unsignedinteger]:
    if bit_depth not in (8, 16):
        raise InputError(f"bit_depth must be 8 or 16, not {bit_depth!r}")
    return np.uint8 if bit_depth == 8 else np.uint16


def checked_exposure(stops: float) -> float:
    if not (isinstance(stops, int | float | np.number) and -20 <= stops <= 20):
        raise InputError(f"exposure must be from -20 to 20 stops, not {stops!r}")
    return float(stops)


def tone_mapped(
    hdr: RadianceData,
    operator: str,
    *,
    sharpen: bool = False,
    exposure: float = 0.0,
    tone: Tone | None = None,
    dtype: DTypeLike = np.uint8,
) -> np.ndarray:
    """Upright sRGB, in 8 or 16 bits."""
    tone = tone or tone_for(hdr, operator, Survey.of(hdr, operator))
    tone = replace(tone, scale=tone.scale * 2 ** checked_exposure(exposure))
    backend = hdr.backend
    out = np.empty((*hdr.data.shape[:2], 3), dtype)

    def work(band: Band) -> None:
        rows = backend.rows_out(out, band.top, band.bottom)
        mapped = backend.scratch((band.last - band.first, *out.shape[1:]), dtype) if sharpen else rows
        tone_map(backend, tone, hdr.linear_rows(band.first, band.last), band.first, mapped)
        if sharpen:
            crisp(backend, mapped, band.skip, rows)

    hdr.for_bands(work, planes=1 if hdr.is_developed else 5, halo=CRISP_HALO if sharpen else 0)
    return np.ascontiguousarray(hdr.presented(out))


def preview(hdr: RadianceData, longest_side: int, *, is_upright: bool = True) -> np.ndarray:
    """A small tone-mapped picture."""
    height, width = hdr.data.shape[:2]
    hdr = hdr if is_upright else replace(hdr, camera=replace(hdr.camera, orientation=1))
    if max(height, width) <= longest_side * 1.5:
        return tone_mapped(hdr, "local")
    # Sampled twice as finely and then averaged, against aliasing.
    fine, _ = hdr.thumbnail(int(4 * longest_side**2 * min(height, width) / max(height, width)) + 1)
    if max(fine.shape) > longest_side * 1.5:
        fine = np.pad(fine, ((0, fine.shape[0] % 2), (0, fine.shape[1] % 2), (0, 0)), mode="edge")
        fine = (fine[::2, ::2] + fine[1::2, ::2] + fine[::2, 1::2] + fine[1::2, 1::2]) / 4
    camera = replace(hdr.camera, balance=None, xyz_to_camera=None, shading=None)
    return tone_mapped(
        RadianceData(np.ascontiguousarray(fine), Layout(channels=3), camera, select("numpy")), "local"
    )


def tone_for(hdr: RadianceData, operator: str, survey: Survey) -> Tone:
    check_operator(operator)
    light = survey.light
    if operator == "local":
        return local_tone(survey, bool(hdr.camera.metadata.get("IsPanorama")))
    if operator == "drago":
        scale = 0.35 * np.exp(-light.mean)
        return Tone(operator, scale, max(scale * np.exp(light.peak), 3.0))
    scale = _KEY * np.exp(-light.mean)
    # A file does not say how it was shot: its shortest exposure just holds the peak.
    shortest = (
        hdr.exposures[-2:] if len(hdr.exposures) > 1 else (4 * np.exp(-light.peak), np.exp(-light.peak))
    )
    return Tone(operator, scale, max(scale * np.exp(light.peak), 1.0), (shortest[0], shortest[1]))
