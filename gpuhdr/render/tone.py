"""Choosing a tone operator's numbers from a picture, and applying it."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from ..backends import select
from ..compute.bands import Band
from ..errors import InputError
from ..layout import Layout
from .image import Image
from .tone_map import CRISP_HALO, LUMINANCE, OPERATORS, Gains, Tone, crisp, tone_map

_KEY = 0.18
_GRID_CELLS = 14
_STOP = np.log(2)


def check_operator(operator: str) -> None:
    if operator not in OPERATORS:
        raise InputError(f"unknown tone operator {operator!r}: use {', '.join(OPERATORS)}")


@dataclass(frozen=True)
class Light:
    """A picture's luminance in a few logarithms. A stream smooths these, so that it does not flicker."""

    dark: float
    mean: float
    bright: float
    peak: float

    def shifted(self, by: float) -> Light:
        return Light(*(np.array(astuple(self)) + by))

    def towards(self, other: Light, share: float) -> Light:
        return Light(*(np.array(astuple(self)) * (1 - share) + np.array(astuple(other)) * share))


@dataclass(frozen=True)
class Survey:
    logs: np.ndarray
    """The log luminance of a thumbnail."""
    spacing: int
    light: Light

    @classmethod
    def of(cls, image: Image, operator: str) -> Survey:
        check_operator(operator)
        thumbnail, spacing = image.thumbnail(60_000 if operator == "local" else 12_000)
        luminance = np.maximum(thumbnail, 0) @ LUMINANCE
        ranked = np.sort(luminance, axis=None)
        lit = ranked[np.searchsorted(ranked, 0, side="right") :]
        if not lit.size:
            lit = np.ones(1, np.float32)
        # Black borders and noise around 0 would drag a mean of logarithms down without limit.
        middle = lit[len(lit) // 2]
        floor = max(np.clip(lit[len(lit) // 5] / 4, middle / 2000, middle / 100), 1e-15)
        logs = np.log(np.maximum(lit, floor))
        dark, bright, peak = logs[(np.array([0.03, 0.98, 0.999]) * (len(logs) - 1)).astype(int)].tolist()
        return cls(
            np.log(np.maximum(luminance, floor)), spacing, Light(dark, float(logs.mean()), bright, peak)
        )


def tone_mapped(
    image: Image, operator: str, *, sharpen: bool = False, survey: Survey | None = None
) -> np.ndarray:
    """Upright 8-bit sRGB."""
    tone = _tone(image, operator, survey or Survey.of(image, operator))
    backend, tables = image.backend, image.tables()
    out = np.empty((*image.data.shape[:2], 3), np.uint8)

    def work(band: Band) -> None:
        rows = backend.rows_out(out, band.top, band.bottom)
        mapped = backend.scratch((band.last - band.first, *out.shape[1:]), np.uint8) if sharpen else rows
        tone_map(tables, tone, image.linear_rows(tables, band.first, band.last), band.first, mapped)
        if sharpen:
            crisp(tables, mapped, band.skip, rows)

    image.for_bands(work, planes=1 if image.is_developed else 5, halo=CRISP_HALO if sharpen else 0)
    return np.ascontiguousarray(image.presented(out))


def preview(image: Image, longest_side: int, *, is_upright: bool = True) -> np.ndarray:
    """A small tone-mapped picture."""
    height, width = image.data.shape[:2]
    image = image if is_upright else replace(image, camera=replace(image.camera, orientation=1))
    if max(height, width) <= longest_side * 1.5:
        return tone_mapped(image, "local")
    # Sampled twice as finely and then averaged, against aliasing.
    fine, _ = image.thumbnail(int(4 * longest_side**2 * min(height, width) / max(height, width)) + 1)
    if max(fine.shape) > longest_side * 1.5:
        fine = np.pad(fine, ((0, fine.shape[0] % 2), (0, fine.shape[1] % 2), (0, 0)), mode="edge")
        fine = (fine[::2, ::2] + fine[1::2, ::2] + fine[::2, 1::2] + fine[1::2, 1::2]) / 4
    camera = replace(image.camera, balance=None, xyz_to_camera=None, shading=None)
    return tone_mapped(
        Image(np.ascontiguousarray(fine), Layout(channels=3), camera, select("numpy")), "local"
    )


def _tone(image: Image, operator: str, survey: Survey) -> Tone:
    light = survey.light
    if operator == "local":
        return _local(survey)
    if operator == "drago":
        scale = 0.35 * np.exp(-light.mean)
        return Tone(operator, scale, max(scale * np.exp(light.peak), 3.0))
    scale = _KEY * np.exp(-light.mean)
    # A file does not say how it was shot: its shortest exposure just holds the peak.
    shortest = (
        image.exposures[-2:] if len(image.exposures) > 1 else (4 * np.exp(-light.peak), np.exp(-light.peak))
    )
    return Tone(operator, scale, max(scale * np.exp(light.peak), 1.0), (shortest[0], shortest[1]))


def _local(survey: Survey) -> Tone:
    """Compress the light that falls on things, and keep the detail on them.

    That light is a bilateral mean, which does not cross strong edges, so no halo forms along them.
    """
    light, logs = survey.light, survey.logs
    above, below = light.bright - light.mean, light.mean - light.dark
    kept_above, kept_below = min(2.1 * _STOP / max(above, 1e-3), 1), min(2.8 * _STOP / max(below, 1e-3), 1)
    # A picture with little range is exposed for its highlights, so that they are white and not grey.
    scale = np.clip(0.7 * np.exp(-above * kept_above), 0.16, 0.24)

    step = _STOP / 2
    darkest = np.floor(logs.min() / step) * step
    stops = np.minimum(np.rint((logs - darkest) / step), 80).astype(np.intp)
    cell = max(max(logs.shape) / _GRID_CELLS, 1)
    rows, columns = (((np.arange(size) + 0.5) / cell).astype(np.intp) for size in logs.shape)
    shape = (rows[-1] + 1, columns[-1] + 1, stops.max() + 2)
    bins = np.ravel_multi_index((rows[:, None], columns, stops), shape).ravel()
    weight, total = (
        _smoothed(np.bincount(bins, values, np.prod(shape)).reshape(shape))
        for values in (None, logs.ravel() - light.mean)
    )
    # A brightness that hardly occurs nearby is its own base.
    own, few = darkest + step * np.arange(shape[2]) - light.mean, 0.002 * cell * cell
    base = (total + few * own) / (weight + few)
    base += 0.15 * (own - base)
    softness = _STOP / 2
    gains = (kept_above - 1) * softness * np.logaddexp(0, base / softness) - (
        kept_below - 1
    ) * softness * np.logaddexp(0, -base / softness)
    grid = Gains(gains.astype(np.float32), cell * survey.spacing, darkest, 1 / step)
    return Tone("local", scale * np.exp(-light.mean), gains=grid)


def _smoothed(grid: np.ndarray) -> np.ndarray:
    for sigma in (1.3, 1.3, 2.2):  # cells, cells, half stops
        steps = np.arange(len(grid))
        grid = np.tensordot(grid, np.exp(-0.5 * ((steps[:, None] - steps) / sigma) ** 2), (0, 0))
    return grid
