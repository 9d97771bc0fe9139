"""Choosing the factors that make white neutral."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..camera import Camera
from ..compute.planes import ramp
from ..errors import InputError
from ..layout import Layout
from .illuminants import KELVINS, LIGHTS, chromaticity, under_light
from .thumbnail import Thumbnail

WhiteBalance = str | float | Sequence[float] | np.ndarray | None
NAMES = ("camera", "auto", *LIGHTS)
_MAX_RATIO = 4.0
"""The largest ratio of two multipliers. No sensor needs more under white light, and more would make a scene
of one colour grey and noisy."""
_UNCLIPPED = 0.9
_PEAK_RANK = 0.998
_PEAK_SHARE = 0.5
_GREY_WIDTHS = (0.6, 0.4, 0.25)
"""For each round of grey world: the distance from the last estimate, in log ratios, within which a pixel
still counts as grey."""


def check_choice(choice: WhiteBalance, layout: Layout) -> str | float | tuple[float, ...] | None:
    """A name, kelvins or multipliers."""
    if choice is None or (isinstance(choice, str) and choice in NAMES):
        return choice
    count = len(layout.letters)
    with suppress(TypeError, ValueError):
        numbers = np.array(
            re.sub(r" *[kK]$", "", choice) if isinstance(choice, str) else choice, np.float64, ndmin=1
        )
        if numbers.ndim == 1 and (numbers > 0).all() and np.isfinite(numbers).all():
            if count == 1:
                return "camera"
            if len(numbers) == 1 and KELVINS[0] <= numbers[0] <= KELVINS[1]:
                return float(numbers[0])
            if len(numbers) == count:
                return normalise(numbers)
            if layout.is_bayer and len(numbers) == 4:
                return normalise(_without_second_green(numbers))
    raise InputError(
        f"white_balance must be {', '.join(NAMES)}, kelvins from {KELVINS[0]} to {KELVINS[1]}, "
        f"or multipliers above 0 for {layout.letters}, not {choice!r}"
    )


def _without_second_green(factors: np.ndarray) -> np.ndarray:
    """rawpy and dcraw list it last, and exiftool third. It is the one that is nearer to the first green."""
    third, fourth = np.abs(np.log(factors[2:] / factors[1]))
    return factors[[0, 1, 3 if third < fourth else 2]]


def as_chosen(camera: Camera, layout: Layout, choice: WhiteBalance) -> Camera:
    """For every choice but "auto"."""
    checked = check_choice(choice, layout)
    if isinstance(checked, tuple):
        return replace(camera, balance=checked)
    light = chromaticity(checked) if isinstance(checked, float) else LIGHTS.get(checked or "")
    if light is None or len(layout.letters) == 1:
        return camera
    camera, response = under_light(camera, layout, light)
    return replace(camera, balance=normalise(1 / response))


def normalise(factors: np.ndarray) -> tuple[float, ...]:
    """Scale the multipliers so that green's is 1, or with four colours the smallest."""
    return tuple((factors / (factors[1] if len(factors) == 3 else factors.min())).tolist())


def automatic(thumbnail: Thumbnail) -> tuple[float, ...]:
    """The geometric mean of the grey-world and white-patch estimates, which fail on different scenes.

    A lawn misleads grey world, and a blue sky the white patch.
    """
    steady = np.minimum(thumbnail.colours, thumbnail.beside)[:, thumbnail.saturation < _UNCLIPPED]
    white = _grey_world(thumbnail)
    if steady.size and (peaks := np.quantile(steady, _PEAK_RANK, axis=1)).max() > 0:
        white = white ** (1 - _PEAK_SHARE) * np.maximum(peaks / peaks.max(), 1e-2) ** _PEAK_SHARE
    return normalise(np.minimum(white.max() / white.astype(np.float64), _MAX_RATIO))


def _grey_world(thumbnail: Thumbnail) -> np.ndarray:
    """The mean colour, refined on the pixels that are nearly grey under it.

    The sums are of ratios, so that a window or a lamp counts by its area and not by its light.
    """
    colours = thumbnail.mean.reshape(len(thumbnail.colours), -1)
    light, noise = colours.mean(axis=0), np.abs(thumbnail.colours - thumbnail.beside).mean(axis=0).ravel()
    usual = ramp(light / (np.median(noise) + 1e-20), 1, 8) * np.sqrt(
        ramp(light / (np.quantile(light, 0.8) + 1e-20), 0, 1)
    )
    usual *= (thumbnail.saturation.ravel() < _UNCLIPPED) & (light > 0)
    if not usual.any():
        return np.ones(len(colours))
    ratios, usual = colours[:, usual > 0] / light[usual > 0], usual[usual > 0]
    logs, white = np.log(np.maximum(ratios, 1e-2)), np.maximum(ratios @ usual / usual.sum(), 1e-2)
    for width in _GREY_WIDTHS:
        weights = usual * (np.exp(-(logs - np.log(white)[:, None]).var(axis=0) / width**2 * 2) + 1e-3)
        white = np.maximum(ratios @ weights / weights.sum(), 1e-2)
    return white
