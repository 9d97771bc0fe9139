"""The motion test of the default method: one frame against the best estimate so far, the guide."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.cells import compare, split
from ..compute.planes import MIRROR, filtered, padded, planes_last, ramp, shifted
from ..compute.sensor import Sensor

HALO = 3
"""In cells."""
_RADIUS = 2
_FILTERED_VARIANCE = 0.06  # what the bilateral filter leaves of unit white noise
_MEAN_LIMITS = (3.0, 9.0)
_ENERGY_LIMITS = (1.8, 4.0)
_SNR_LIMITS = (8.0, 30.0)
_NOTHING, _GUIDE, _NEUTRAL = range(3)  # as in shaders/trust.cl


def judge(
    backend: Backend,
    sensor: Sensor,
    guide: Array,
    cells: Array,
    strictness: float,
    trust: Array,
    out: Array | None,
) -> None:
    """Fill `trust`. If `out` has planes, it gets the guide with the trusted parts of the frame taken in.

    If it is 2-D, it gets the brightest colour after white balance, once the frame has replaced the bounds.
    """
    # What is left in an encoded picture is mostly correlated, so it does not average out.
    correlated = 0.01 if sensor.curve is None else 0.4
    if not backend.runs_kernels:
        trust[...] = _trust(sensor, guide, cells, strictness, correlated)
        if out is not None:
            _take_in(sensor, guide, cells, trust[..., None], out)
        return
    height, planes, width = guide.shape
    kernel = Kernel.of("trust", stencil=True, COLOURS=planes // 2)
    if out is None:
        out, yields = backend.scratch((1, 1)), _NOTHING
    else:
        yields = _GUIDE if len(out.shape) == 3 else _NEUTRAL
    numbers = (float(sensor.tolerance), correlated, float(strictness), *map(float, sensor.balance[:3]))
    backend.launch(kernel, (width, height), guide, cells, trust, out, yields, width, height, *numbers)


def force(backend: Backend, trust: Array, painted: Array) -> None:
    """Replace the trust wherever `painted` is not negative."""
    if backend.runs_kernels:
        backend.launch(Kernel.of("force_trust"), trust.shape[::-1], trust, painted, *trust.shape[::-1])
    else:
        np.copyto(trust, painted, where=painted >= 0)


def _trust(
    sensor: Sensor, guide: np.ndarray, cells: np.ndarray, strictness: float, correlated: float
) -> np.ndarray:
    known, known_variance, _ = split(guide)
    difference, variance = compare(cells, guide)
    leeway = (np.float32(sensor.tolerance) * np.minimum(known, split(cells)[0])) ** 2
    sigmas = padded(difference / np.sqrt(variance + leeway) * np.float32(strictness), HALO, (MIRROR, MIRROR))
    systematic = ((leeway + correlated * variance) / (variance + leeway)).mean(axis=2)

    smooth = _filtered_down(_filtered_down(sigmas).swapaxes(0, 1)).swapaxes(0, 1)
    mean = (smooth**2).mean(axis=2) / (_FILTERED_VARIANCE + padded(systematic, 1, (MIRROR, MIRROR)))
    # Texture that has moved cancels in the mean, and shows in the energy.
    energy = filtered(shifted((sigmas**2).mean(axis=2), 1, 0, 0), [1 / 3] * 3)
    own = ramp(mean, *_MEAN_LIMITS)
    nearby = filtered(np.maximum(own, ramp(energy, *_ENERGY_LIMITS)), [1 / 4, 1 / 2, 1 / 4])
    # Doubt spreads only to cells that the guide knows well. A noisy one has much to lose, and
    # little to fear from a frame that matches it.
    known_well = ramp((known / np.sqrt(known_variance))[..., known.shape[2] // 2], *_SNR_LIMITS)
    doubt = np.maximum(shifted(own, 1, 0, 0), 1.5 * nearby * known_well)
    return np.maximum(1 - doubt, 0) ** 2


def _filtered_down(sigmas: np.ndarray) -> np.ndarray:
    """One direction of the bilateral filter. Two of these take a third of the taps of a square one."""
    centre = sigmas[_RADIUS:-_RADIUS]
    apart = np.stack([sigmas[tap : tap + len(centre)] - centre for tap in range(2 * _RADIUS + 1)])
    weights = np.maximum(1 - (apart**2).mean(axis=3, keepdims=True) / 24, 0) ** 2
    return centre + (weights * apart).sum(axis=0) / weights.sum(axis=0)


def _take_in(
    sensor: Sensor, guide: np.ndarray, cells: np.ndarray, trust: np.ndarray, out: np.ndarray
) -> None:
    known, known_variance, known_clipped = split(guide)
    seen, seen_variance, seen_clipped = split(cells)
    # Where the guide is clipped, a frame that keeps to that bound takes its role.
    takes_over = known_clipped & (trust > 0.5) & (~seen_clipped | (seen > known))
    radiance = np.where(takes_over, np.maximum(seen, known), known)
    if out.ndim == 2:
        out[...] = (radiance * np.array(sensor.balance[: radiance.shape[2]], np.float32)).max(axis=2)
        return
    gain = trust * ~(seen_clipped | known_clipped) * known_variance
    radiance += gain / (gain + seen_variance) * (seen - radiance)
    signed = np.where(takes_over, np.where(seen_clipped, -seen_variance, seen_variance), -known_variance)
    signed = np.where(known_clipped, signed, known_variance * (seen_variance / (gain + seen_variance)))
    out[...] = planes_last(np.concatenate([radiance, signed], axis=2))
