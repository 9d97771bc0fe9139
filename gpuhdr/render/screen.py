"""Radiance for a screen that can show more than white."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import in_threads
from ..curves import srgb_to_linear
from ..develop.development import Development
from ..primaries import PRIMARIES
from .display_curve import DisplayCurve
from .local_tone import middle_gain
from .operators import check_exposure
from .statistics import SceneStatistics

_WHITE_NITS = 203
"""ITU-R BT.2408's level for white paper."""
PEAK_NITS = 10_000
"""The end of PQ's range."""
HEADROOM = PEAK_NITS / _WHITE_NITS
_PQ_M1 = 2610 / 16384
_PQ_M2 = 2523 / 32
_PQ_C1 = 3424 / 4096
_PQ_C2 = 2413 / 128
_PQ_C3 = 2392 / 128
GAIN_OFFSET = 1 / 256
"""Added to both sides of a gain, so that black has one."""
_ROWS = 64


def for_screen(development: Development, primaries: str, exposure: float) -> np.ndarray:
    """Linear RGB with diffuse white at 1.

    Middle tones are as light as in the default picture, or up to 2 stops darker if that saves highlights.
    """
    light, curve = SceneStatistics.of(development, "local").light, DisplayCurve.of(development.hdr.sensor)
    lightness = max(float(curve.lightness(light.mean + middle_gain(light, curve))), 1e-9)
    scale = (((lightness + 16) / 116) ** 3 if lightness > 8 else lightness / 903.3) * np.exp(-light.mean)
    scale = max(scale, np.exp(middle_gain(light, curve)) / 2)  # the curve's toe darkens a night further
    scale = np.clip(HEADROOM * np.exp(-light.peak), scale / 4, scale) * 2 ** check_exposure(exposure)
    view = replace(development.view, primaries=PRIMARIES[primaries], scale=float(scale))
    return development.with_view(view).rgb()


def pq_codes(linear: np.ndarray, bits: int) -> np.ndarray:
    """SMPTE ST 2084."""
    codes = np.empty(linear.shape, np.uint16)

    def encode(top: int) -> None:
        powered = np.clip(linear[top : top + _ROWS] / HEADROOM, 0, 1) ** _PQ_M1
        codes[top : top + _ROWS] = ((_PQ_C1 + _PQ_C2 * powered) / (1 + _PQ_C3 * powered)) ** _PQ_M2 * (
            2**bits - 1
        ) + 0.5

    in_threads(encode, range(0, len(codes), _ROWS))
    return codes


def pq_to_linear(level: np.ndarray) -> np.ndarray:
    """The inverse, from 0 to 1 on both sides."""
    root = level ** (1 / _PQ_M2)
    return (np.maximum(root - _PQ_C1, 0) / (_PQ_C2 - _PQ_C3 * root)) ** (1 / _PQ_M1)


def gain_map(linear: np.ndarray, base: np.ndarray) -> tuple[np.ndarray, float, float]:
    """For each sample of an sRGB picture, the stops to `linear` as 8 bits, and the stops of 0 and 255."""
    shown = np.log2(srgb_to_linear(np.linspace(0, 1, 256)) + GAIN_OFFSET).astype(np.float32)
    stops, codes = np.empty(base.shape, np.float16), np.empty(base.shape, np.uint8)

    def measure(top: int) -> tuple[float, float]:
        rows = slice(top, top + _ROWS)
        stops[rows] = part = np.log2(np.clip(linear[rows], 0, HEADROOM) + GAIN_OFFSET) - shown[base[rows]]
        return float(part.min()), float(part.max())

    lows, highs = zip(*in_threads(measure, range(0, len(base), _ROWS)), strict=True)
    low, high = np.floor(min(*lows, 0) * 8) / 8, np.ceil(max(*highs, 0.5) * 8) / 8

    def encode(top: int) -> None:
        codes[top : top + _ROWS] = (stops[top : top + _ROWS].astype(np.float32) - low) * (
            255 / (high - low)
        ) + 0.5

    in_threads(encode, range(0, len(base), _ROWS))
    return codes, float(low), float(high)
