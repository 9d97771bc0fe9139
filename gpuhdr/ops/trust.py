"""The motion test of the default method: one frame against the best estimate so far, the guide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from .cells import compare, split
from .planes import filtered, padded, planes_last, ramp, shifted
from .sensor import Sensor

HALO = 3
"""In cells."""
_RADIUS = 2
_FILTERED_VARIANCE = 0.06  # what the bilateral filter leaves of unit white noise
_MEAN_LIMITS = (3.0, 9.0)
_ENERGY_LIMITS = (1.8, 4.0)
_SNR_LIMITS = (8.0, 30.0)


@dataclass(frozen=True)
class Verdict:
    trust: Array
    guide: Array
    """The guide with the trusted parts of the frame taken in."""
    neutral: Array
    """The guide's brightest colour after white balance."""


def judge(
    backend: Backend, sensor: Sensor, guide: Array, cells: Array, strictness: float, out: Verdict
) -> None:
    # What is left in an encoded picture is mostly correlated, so it does not average out.
    correlated = 0.01 if sensor.curve is None else 0.4
    if not backend.runs_kernels:
        _reference(sensor, guide, cells, strictness, correlated, out)
        return
    height, planes, width = guide.shape
    kernel = Kernel.of("trust", stencil=True, COLOURS=planes // 2)
    numbers = (float(sensor.tolerance), correlated, float(strictness), *map(float, sensor.balance[:3]))
    backend.launch(
        kernel, (width, height), guide, cells, out.trust, out.guide, out.neutral, width, height, *numbers
    )


def force(backend: Backend, trust: Array, painted: Array) -> None:
    """Replace the trust wherever `painted` is not negative."""
    if backend.runs_kernels:
        backend.launch(Kernel.of("force_trust"), trust.shape[::-1], trust, painted, *trust.shape[::-1])
    else:
        np.copyto(trust, painted, where=painted >= 0)


def _reference(
    sensor: Sensor, guide: np.ndarray, cells: np.ndarray, strictness: float, correlated: float, out: Verdict
) -> None:
    known, known_variance, known_clipped = split(guide)
    seen, seen_variance, seen_clipped = split(cells)
    difference, variance = compare(cells, guide)
    leeway = (np.float32(sensor.tolerance) * np.minimum(known, seen)) ** 2
    sigmas = padded(difference / np.sqrt(variance + leeway) * np.float32(strictness), HALO)
    systematic = padded(((leeway + correlated * variance) / (variance + leeway)).mean(axis=2), 1)

    centre = shifted(sigmas, _RADIUS, 0, 0)
    total, weights = np.zeros_like(centre), np.zeros_like(centre[..., :1])
    for down in range(-_RADIUS, _RADIUS + 1):
        for right in range(-_RADIUS, _RADIUS + 1):
            near = shifted(sigmas, _RADIUS, down, right)
            weight = np.maximum(1 - ((near - centre) ** 2).mean(axis=2, keepdims=True) / 24, 0) ** 2
            total, weights = total + weight * near, weights + weight
    mean = ((total / weights) ** 2).mean(axis=2) / (_FILTERED_VARIANCE + systematic)
    # Texture that has moved cancels in the mean, and shows in the energy.
    energy = filtered(shifted((sigmas**2).mean(axis=2), 1, 0, 0), [1 / 3] * 3)
    own = ramp(mean, *_MEAN_LIMITS)
    nearby = filtered(np.maximum(own, ramp(energy, *_ENERGY_LIMITS)), [1 / 4, 1 / 2, 1 / 4])
    # Doubt spreads only to cells that the guide knows well. A noisy one has much to lose, and
    # little to fear from a frame that matches it.
    known_well = ramp((known / np.sqrt(known_variance))[..., known.shape[2] // 2], *_SNR_LIMITS)
    doubt = np.maximum(shifted(own, 1, 0, 0), 1.5 * nearby * known_well)
    out.trust[...] = trust = np.maximum(1 - doubt, 0) ** 2

    gain = trust[..., None] * ~seen_clipped * known_variance
    share = gain / (gain + seen_variance)
    takes_over = known_clipped & (trust[..., None] > 0.5) & (~seen_clipped | (seen > known))
    radiance = np.where(
        known_clipped, np.where(takes_over, np.maximum(seen, known), known), known + share * (seen - known)
    )
    signed = np.where(takes_over, np.where(seen_clipped, -seen_variance, seen_variance), -known_variance)
    signed = np.where(known_clipped, signed, known_variance * seen_variance / (gain + seen_variance))
    out.guide[...] = planes_last(np.concatenate([radiance, signed], axis=2))
    out.neutral[...] = (radiance * np.array(sensor.balance[: radiance.shape[2]], np.float32)).max(axis=2)
