"""The weighted mean of the frames, which every method but Kang's ends in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..arrays import Array
from ..compute.bracket import Output, View
from ..compute.planes import filtered, padded, ramp, shifted, spread, tiled
from ..compute.sensor import CLIPPED, SMALLEST_SIGNAL, Samples

NO_WEIGHT = 1e-30
_FADE_FROM = 0.92


class Weight(IntEnum):
    """The same numbers as in `shaders/methods/weighted_merge.cl`."""

    HAT = 0
    SKEWED_HAT = 1
    ROBERTSON = 2
    MANN_PICARD = 3
    MITSUNAGA_NAYAR = 4
    INVERSE_VARIANCE = 5
    LONGEST = 6


@dataclass(frozen=True)
class Trust:
    """How far each frame may be used, from 0 to 1, for cells of `cell` x `cell` pixels."""

    planes: Sequence[Array | None]
    """The reference's may be None, for full trust."""
    cell: int = 1
    bounded: bool = True
    """Whether a clipped reference is a lower bound on the result."""
    neutral: Array | None = None
    """The white-balanced level that clipped colours are raised to when no frame has them."""


def weighted_merge(
    view: View,
    output: Output,
    weight: Weight,
    trust: Trust | None = None,
    *,
    logarithmic: bool = False,
    correct_pixels: bool = False,
) -> None:
    backend, band, first = view.backend, view.band, view.frames[0]
    data = backend.rows_out(output.data, band.top, band.bottom)
    maps = None if output.maps is None else backend.rows_out(output.maps, band.top, band.bottom)
    if not backend.runs_kernels:
        _reference(view, data, maps, weight, trust, logarithmic, correct_pixels)
        return
    planes = [backend.scratch((1, 1)) if plane is None else plane for plane in trust.planes] if trust else []
    neutral = [trust.neutral] if trust and trust.neutral is not None else []
    first.launch(
        "weighted_merge",
        (first.size[0], band.rows),
        *(rows.codes for rows in view.frames),
        *planes,
        *neutral,
        *([] if maps is None else [maps]),
        data,
        band.skip,
        band.rows,
        view.reference,
        view.reference if trust and trust.planes[view.reference] is None else -1,
        float(max(view.sensor.balance)),
        FRAMES=len(view.frames),
        WEIGHT=int(weight),
        LOGARITHMIC=logarithmic,
        CORRECT_PIXELS=correct_pixels,
        TRUST_CELL=trust.cell if trust else 0,
        BOUNDED=bool(trust and trust.bounded),
        NEUTRAL=bool(neutral),
        MAPS=maps is not None,
    )


def hat_mean(view: View, output: Output) -> None:
    # Linear data has noise below black, which a logarithm cannot take.
    weighted_merge(view, output, Weight.HAT, logarithmic=view.sensor.curve is not None)


def fallback(view: View, samples: Sequence[Samples]) -> tuple[np.ndarray, np.ndarray]:
    """For samples with no weight: the reference, or the next shorter frame that is not clipped.

    Also tells where every one of those is clipped.
    """
    radiance, clipped = np.zeros_like(samples[0].signal), np.ones(samples[0].signal.shape, bool)
    for frame in range(view.reference, len(samples)):
        radiance = np.where(
            clipped, samples[frame].signal / np.float32(view.sensor.exposures[frame]), radiance
        )
        clipped &= samples[frame].clipped
    return radiance, clipped


def write_maps(
    maps: np.ndarray, inner: slice, weights: Sequence[np.ndarray], trusts: Sequence[np.ndarray]
) -> None:
    by_pixel = np.stack([weight.sum(axis=2) for weight in weights], axis=1)
    maps[:, : len(weights)] = (by_pixel / np.maximum(by_pixel.sum(axis=1, keepdims=True), NO_WEIGHT))[inner]
    maps[:, len(weights) :] = np.stack([trust[inner, :, 0] for trust in trusts], axis=1)


def _reference(
    view: View,
    data: np.ndarray,
    maps: np.ndarray | None,
    weight: Weight,
    trust: Trust | None,
    logarithmic: bool,
    correct_pixels: bool,
) -> None:
    stored = [rows.samples() for rows in view.frames]
    samples = _corrected(view, stored) if correct_pixels else stored
    shape, times = samples[0].signal.shape, view.sensor.exposures.astype(np.float32)
    trusts = [np.ones((*shape[:2], 1), np.float32)] * len(samples)
    if trust:
        trusts = [
            trusts[0] if plane is None else spread(plane, trust.cell, shape)[..., None]
            for plane in trust.planes
        ]
    weights = [w * t for w, t in zip(_weights(view, samples, trusts, weight), trusts, strict=True)]
    if logarithmic:
        weights = [w * (s.fill > 0) for w, s in zip(weights, samples, strict=True)]
        values = [
            np.log(np.maximum(s.signal, SMALLEST_SIGNAL)) - np.log(t)
            for s, t in zip(samples, times, strict=True)
        ]
    else:
        values = [s.signal / t for s, t in zip(samples, times, strict=True)]
    total = np.sum(weights, axis=0)
    mean = np.sum(np.multiply(weights, values), axis=0) / np.maximum(total, NO_WEIGHT)
    reference = stored[view.reference]
    bound = reference.signal * trusts[view.reference]
    if trust and trust.neutral is not None:
        alone = _neutral_fallback(view, stored, trusts, spread(trust.neutral, trust.cell, shape)[..., None])
        if _bleaches(view):  # so a trusted frame may lie somewhat under the bound
            bound = bound * (1 - 0.3 * np.minimum(np.sum(trusts[view.reference + 1 :], axis=0), 1))
    else:
        alone = fallback(view, stored)[0]
    if trust and not trust.bounded:
        # With no reference to keep to, the chosen frames are the bound. Having no weight, they are clipped.
        for sample, time, chosen in zip(stored, times, trusts, strict=True):
            alone = np.where(chosen > 0, np.maximum(alone, sample.signal / time), alone)
    result = np.where(total > NO_WEIGHT, np.exp(mean) if logarithmic else mean, alone)
    if trust and trust.bounded:
        result = np.where(reference.clipped, np.maximum(result, bound), result)
    data[...] = result[view.band.inner].reshape(data.shape)
    if maps is not None:
        write_maps(maps, view.band.inner, weights, trusts)


def _bleaches(view: View) -> bool:
    """Cameras take the colour out of their highlights, which pushes the weaker channels up."""
    return view.sensor.layout.channels == 3 and view.sensor.curve is not None


def _neutral_fallback(
    view: View, samples: list[Samples], trusts: list[np.ndarray], neutral: np.ndarray
) -> np.ndarray:
    (alone, all_clipped), sensor = fallback(view, samples), view.sensor
    bound = np.where(samples[view.reference].clipped, samples[view.reference].signal, np.float32(-1e30))
    for frame in range(view.reference + 1, len(samples)):  # a trusted frame that is clipped too raises it
        raises = (bound > 0) & samples[frame].clipped & (trusts[frame] > 0)
        bound = np.where(raises, samples[frame].signal / np.float32(sensor.exposures[frame]), bound)
    if _bleaches(view):
        # A frame far under the bound in one colour shows something else, and would tint the others.
        alone = np.where((alone < 0.6 * bound).any(axis=2, keepdims=True) & (bound > 0), bound, alone)
    # A colour known only to be clipped rises as far as white balance would push the others past it.
    least = np.maximum(alone, bound)
    balance = tiled(np.array(sensor.balance, np.float32)[sensor.layout.colours], alone.shape)
    raised = np.minimum(neutral, least * np.float32(max(sensor.balance))) / balance
    return np.where(all_clipped | (alone < bound), np.maximum(least, raised), alone)


def _weights(
    view: View, samples: list[Samples], trusts: list[np.ndarray], weight: Weight
) -> list[np.ndarray]:
    times = view.sensor.exposures.astype(np.float32)
    if weight == Weight.LONGEST:
        return _longest(view, samples)
    if weight == Weight.INVERSE_VARIANCE:
        return _inverse_variance(view, samples, trusts)
    encoded = view.sensor.curve is not None
    return [_classical(s, t, weight, encoded) * ~s.clipped for s, t in zip(samples, times, strict=True)]


def _classical(sample: Samples, time: np.float32, weight: Weight, encoded: bool) -> np.ndarray:
    fill = np.abs(sample.fill)  # noise below black weighs as much as noise above it
    if weight == Weight.HAT:
        return np.maximum(np.minimum(fill, 1 - fill), 0)
    if weight == Weight.SKEWED_HAT:
        return np.maximum(np.minimum(np.maximum(fill, 2 * fill - 1 / 3), 3 - 3 * fill), 0)
    if weight == Weight.ROBERTSON:  # exp(-16 (fill - 1/2)^2) less its value at the ends, times e^4
        return np.expm1(np.maximum(16 * fill * (1 - fill), 0)) * time * time
    fade = ramp(sample.fill, CLIPPED, _FADE_FROM)
    if weight == Weight.MANN_PICARD:
        return fade * (ramp(fill, 0, 0.25) ** 2 if encoded else 1) / sample.slope
    return fade * np.abs(sample.signal) / sample.slope


def _inverse_variance(view: View, samples: list[Samples], trusts: list[np.ndarray]) -> list[np.ndarray]:
    sensor, times = view.sensor, view.sensor.exposures.astype(np.float32)
    fades = [ramp(sample.fill, CLIPPED, _FADE_FROM) for sample in samples]
    if sensor.curve is None:
        # A sample's own value would give low noise more weight than high noise, and darken shadows.
        usable = [fade * trust for fade, trust in zip(fades, trusts, strict=True)]
        light = np.sum([u * t * s.signal for u, t, s in zip(usable, times, samples, strict=True)], axis=0)
        first = light / np.maximum(
            np.sum([u * t * t for u, t in zip(usable, times, strict=True)], axis=0), NO_WEIGHT
        )
        variances = [sensor.linear_variance(first * time, frame) for frame, time in enumerate(times)]
    else:
        variances = [
            sample.variance + (np.float32(sensor.tolerance) * sample.signal) ** 2 for sample in samples
        ]
        # A camera mixes its colours before the curve, so one that clips spoils the others.
        fades = [fade * np.maximum(fade.min(axis=2, keepdims=True), 0.02) for fade in fades]
    return [
        fade * time * time / variance for fade, time, variance in zip(fades, times, variances, strict=True)
    ]


def _longest(view: View, samples: list[Samples]) -> list[np.ndarray]:
    """Winner takes all, handing over as a sample and its neighbours near clipping (Tocci et al.)."""
    weights, left = [], np.ones_like(samples[0].fill)
    for rows, sample in zip(view.frames, samples, strict=True):
        around = filtered(ramp(rows.samples(1).fill, CLIPPED, 0.9), [1 / 3] * 3)
        keep = ~sample.clipped * (
            np.float32(1) if rows is view.frames[-1] else around * ramp(sample.fill, CLIPPED, 0.9)
        )
        weights.append(left * keep)
        left = left * (1 - keep)
    return weights


def _corrected(view: View, stored: list[Samples]) -> list[Samples]:
    """A sample brighter than in the next longer frame is faulty: its 8 like neighbours replace it."""
    period_y, period_x = period = view.sensor.layout.period
    margin, corrected = max(period), stored[:1]
    for frame in range(1, len(stored)):
        own = stored[frame]
        codes = padded(own.code, margin, period).astype(np.float32)
        steps = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]
        mean = (
            np.sum(
                [shifted(codes, margin, down * period_y, right * period_x) for down, right in steps], axis=0
            )
            / 8
        )
        mean = (mean + 0.5 if view.sensor.dtype.kind == "u" else mean).astype(view.sensor.dtype)
        faulty = (own.level > stored[frame - 1].level + np.float32(0.03)) & ~stored[frame - 1].clipped
        corrected.append(view.sensor.samples(np.where(faulty, mean, own.code), frame))
    return corrected
