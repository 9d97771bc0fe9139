"""The light in a picture, from its thumbnail."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np
from PIL.ExifTags import Base

from ..arrays import quantile
from ..develop.development import Development
from ..develop.lens.moves import Moves
from .surround import surround
from .tone_map import LUMINANCE, brightness

_RANKS = ((0.001, 0.01), (0.005, 0.07), (0.9, 0.995))
"""The quantiles between which the black, dark and bright levels are averaged. A single percentile would jump
as a lamp grows past it."""
_PEAK_SAMPLES = 8
_BEYOND_LONGEST = 2**0.5
"""How much lighter than the longest frame a picture may get. The photographer chose how dark the scene is."""
_RAW_HEADROOM = 2.0
"""A further factor, since cameras leave a stop above a raw's white."""
_LONE_FRAME = 4.0
"""A further factor, since one frame is exposed for its highlights."""
_NO_LIMIT = -60.0


@dataclass(frozen=True)
class Light:
    """A picture's levels as natural logarithms. A stream smooths these, so that it does not flicker."""

    black: float
    dark: float
    mean: float
    bright: float
    peak: float
    """The mean of the few brightest samples, which a percentile would miss."""
    noise: float
    """The standard deviation of the noise in the darkest pixels."""
    min_white: float
    """The lowest level that may be mapped to white. It follows from the longest exposure."""

    def plus(self, by: float) -> Light:
        return Light(*(np.array(astuple(self)) + by))


@dataclass(frozen=True)
class SceneStatistics:
    logs: np.ndarray
    """The logarithm of the thumbnail's `brightness`."""
    counts: np.ndarray
    """True for pixels of the picture, and False for a black surround."""
    spacing: int
    light: Light
    clipped: float
    """The logarithm of a white that is clipped in every frame."""
    fade: float = 0.0
    """The logarithm by which a fade has dimmed the picture, which a local operator must not even out."""
    flicker: float = 0.0
    """As in `View`. `light` has it too, so that the tone evens it out."""

    @classmethod
    def of(cls, development: Development, operator: str) -> SceneStatistics:
        """The named operators go by luminance and percentiles, as their papers do."""
        thumbnail, is_local = development.thumbnail, operator == "local"
        first = development.to_srgb(thumbnail.colours if is_local else thumbnail.colours[:, ::3, ::3])
        levels = luminance = np.tensordot(LUMINANCE, np.maximum(first, 0), 1)
        counts = ~surround(luminance)
        if is_local:
            second = development.to_srgb(thumbnail.beside)
            judged = counts[::2, ::2] if counts[::2, ::2].any() else ...
            noise = _noise(
                *(np.tensordot(LUMINANCE, each[:, ::2, ::2], 1)[judged] for each in (first, second))
            )
            levels = brightness(np.moveaxis(np.add(first, second, out=first), 0, 2)) / 2
        lit = np.sort(levels, axis=None) if counts.all() else np.sort(levels[counts])
        lit = lit[lit.searchsorted(np.float32(1e-19), side="right") :]
        if not lit.size:
            lit, counts = np.ones(1, np.float32), np.ones_like(counts)
        # Noise around 0 would drag a mean of logarithms down without limit.
        middle = lit[len(lit) // 2]
        floor = max(float(np.clip(lit[len(lit) // 5] / 4, middle / 2000, middle / 100)), 1e-15)
        logs = np.log(np.maximum(lit, floor))
        if is_local:
            black, dark, bright = (
                float(logs[int(low * len(logs)) : int(high * len(logs)) + 1].mean()) for low, high in _RANKS
            )
            peak = float(logs[-_PEAK_SAMPLES:].mean())
            light = Light(
                black, dark, float(logs.mean()), bright, max(peak, bright), noise, _min_white(development)
            )
        else:
            dark, bright, peak = logs[(np.array([0.03, 0.98, 0.999]) * (len(logs) - 1)).astype(int)].tolist()
            light = Light(dark, dark, float(logs.mean()), bright, peak, _NO_LIMIT, _NO_LIMIT)
        fade = 0.0
        if development.view.adapt is not None:
            adapted, fade = development.view.adapt(np.array(astuple(light)), is_local)
            light = Light(*adapted)
        if is_local and development.moves is not None:
            levels, counts = _undistorted(development.moves, thumbnail.spacing, levels, counts)
        logs, clipped = np.log(np.maximum(levels, floor / 4)), float(np.log(development.clipped_white))
        return cls(logs, counts, thumbnail.spacing, light, clipped, fade, development.view.flicker)


def _undistorted(moves: Moves, spacing: int, *planes: np.ndarray) -> list[np.ndarray]:
    """Planes of the thumbnail in the corrected picture's geometry, by their nearest samples."""
    if moves.farthest < 2 * spacing:
        return list(planes)
    height, width = planes[0].shape
    y, x = np.arange(height)[:, None], np.arange(width)
    across, down = moves.at(x * spacing, y * spacing, moves.planes.shape[1] // 4)
    y, x = (
        np.rint(at + by / spacing).astype(np.intp).clip(0, size - 1)
        for at, by, size in ((y, down, height), (x, across, width))
    )
    return [plane[y, x] for plane in planes]


def _noise(first: np.ndarray, second: np.ndarray) -> float:
    """The log of the noise floor, from the differences of the darkest quarter of neighbouring pairs.

    Pairs are chosen by their sum, whose noise is independent of the difference's.
    """
    sums, steps = (first + second).ravel(), np.abs(first - second).ravel()
    is_dark = sums <= np.partition(sums, len(sums) // 4)[len(sums) // 4]
    # The mean, since noise that was cut off at 0 leaves most steps at 0. Edges are kept from counting.
    steps = steps[is_dark]
    steps = np.minimum(steps, quantile(steps, 0.9))
    return max(float(np.log(steps.mean() + 1e-30)), _NO_LIMIT)


def _min_white(development: Development) -> float:
    sensor = development.hdr.sensor
    if sensor is None or (
        sensor.dtype.kind == "f" and len(sensor.exposures) == 1
    ):  # whose white means nothing
        return _NO_LIMIT
    gain = sensor.exposures[0] * _BEYOND_LONGEST * (_RAW_HEADROOM if sensor.curve is None else 1)
    gain *= development.camera.headroom
    baseline = development.camera.dng_tags.get(Base.BaselineExposure, (0, ()))[1]
    gain *= 2 ** np.clip(np.nan_to_num(baseline[0]), 0, 20) if baseline and isinstance(baseline, tuple) else 1
    return -float(np.log(gain * (_LONE_FRAME if np.ptp(np.log2(sensor.exposures)) < 0.5 else 1)))
