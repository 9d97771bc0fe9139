"""The light in a picture, from a thumbnail."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from .radiance_data import RadianceData
from .tone_map import LUMINANCE

_SURROUND_DEPTH = 200
"""A surround is at least this many times darker than the picture's bright parts."""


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
    counts: np.ndarray
    """Which of it is picture, and no black surround."""
    spacing: int
    light: Light

    @classmethod
    def of(cls, hdr: RadianceData, operator: str) -> Survey:
        thumbnail, spacing = hdr.thumbnail(60_000 if operator == "local" else 12_000)
        luminance = np.maximum(thumbnail, 0) @ LUMINANCE
        counts = ~_surround(luminance)
        lit = np.sort(luminance[counts & (luminance > 0)])
        if not lit.size:
            lit, counts = np.ones(1, np.float32), np.ones_like(counts)
        # Noise around 0 would drag a mean of logarithms down without limit.
        middle = lit[len(lit) // 2]
        floor = max(np.clip(lit[len(lit) // 5] / 4, middle / 2000, middle / 100), 1e-15)
        logs = np.log(np.maximum(lit, floor))
        dark, bright, peak = logs[(np.array([0.03, 0.98, 0.999]) * (len(logs) - 1)).astype(int)].tolist()
        light = Light(dark, float(logs.mean()), bright, peak)
        return cls(np.log(np.maximum(luminance, floor / 4)), counts, spacing, light)


def _surround(luminance: np.ndarray) -> np.ndarray:
    """A border, or the corners around a fisheye's circle: black from the edge inwards, and without detail."""
    limit = np.percentile(luminance[::2, ::2], 90) / _SURROUND_DEPTH
    is_dark = luminance <= limit
    reached = np.zeros_like(is_dark)
    for axis in (0, 1):
        reached |= np.logical_and.accumulate(is_dark, axis)
        reached |= np.flip(np.logical_and.accumulate(np.flip(is_dark, axis), axis), axis)
    pairs = reached[:, 1:] & reached[:, :-1]
    if not pairs.any():
        return reached
    # A dark wall stands clear of its noise. Black is all noise, or all one value.
    level, noise = np.median(luminance[reached]), np.median(np.abs(np.diff(luminance, axis=1))[pairs])
    reached &= luminance <= 2 * level + 8 * noise
    return reached & (level < 2 * noise or (noise == 0 and level <= limit / 5))
