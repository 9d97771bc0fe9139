"""The weighted mean of the frames, which the classical methods, Granados's and Sung's end in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..arrays import Array
from ..compute.bracket import BracketBand
from ..compute.footprint import Footprint
from ..compute.frame_rows import frame_arguments
from ..compute.planes import convolve, pad, ramp, repeat_cells, shift_view
from ..compute.radiance_data import RadianceData
from ..compute.sensor import CLIPPED, SMALLEST_SIGNAL, Samples
from .highlights import MERGE_DEFINES, NO_WEIGHT, fallback, hold_bound, mend_ringing

_HANDOVER = (CLIPPED, 0.9)
"""The saturation fractions at which `longest` takes a sample wholly from the next frame, and starts to."""
_FAULT_MARGIN = 0.03
"""A share of the range: how much brighter than in the longer frame a sample may be by noise."""
_TOE = (0.0, 0.25)
"""The saturation fractions over which Mann and Picard's weight rises. Near black, the slope is mostly
noise."""


class Weight(IntEnum):
    HAT = 0
    SKEWED_HAT = 1
    ROBERTSON = 2
    MANN_PICARD = 3
    MITSUNAGA_NAYAR = 4
    INVERSE_VARIANCE = 5
    LONGEST = 6


@dataclass(frozen=True)
class FrameConfidence:
    """How far each frame may be used, from 0 to 1, for cells of `cell` x `cell` pixels."""

    planes: Sequence[Array | None]
    """The reference's may be None, for full confidence."""
    cell: int = 1
    bounded: bool = True
    """Whether a clipped reference is a lower bound on the result."""


def merge_footprint(output: RadianceData, confidences: int = 0, side: int = 1) -> Footprint:
    """With so many planes of confidence, on cells of this side. Mending a picture's ringing reads a row."""
    is_picture = output.sensor is not None and output.sensor.is_display_referred
    return output.footprint | Footprint(halo=int(is_picture)) | Footprint(planes=confidences).on_cells(side)


def weighted_merge(
    band: BracketBand,
    output: RadianceData,
    weight: Weight,
    confidence: FrameConfidence | None = None,
    *,
    logarithmic: bool = False,
    correct_pixels: bool = False,
) -> Array:
    """Returns the band's rows of the result, which kernels may still change."""
    backend, first = band.backend, band.frames[0]
    data = backend.rows_out(output.data, band.top, band.bottom)
    maps = None if output.maps is None else backend.rows_out(output.maps, band.top, band.bottom)
    if not backend.runs_kernels:
        _merge_numpy(band, data, maps, weight, confidence, logarithmic, correct_pixels)
        return data
    arguments = frame_arguments(band.frames) | ({} if maps is None else {"maps": maps})
    if confidence:
        planes = [backend.scratch((1, 1)) if plane is None else plane for plane in confidence.planes]
        arguments["first_confidence"], arguments["confidence_addresses"] = backend.list_arrays(planes)
    defines = {
        "WEIGHT": int(weight),
        "LOGARITHMIC": logarithmic,
        "CORRECT_PIXELS": correct_pixels,
        "CONFIDENCE_CELL": confidence.cell if confidence else 0,
        "BOUNDED": bool(confidence and confidence.bounded),
        "MENDS_RINGING": _mends_ringing(band, weight, confidence),
        "HANDOVER": _HANDOVER,
        "FAULT_MARGIN": _FAULT_MARGIN,
        "TOE": _TOE,
        **Weight.__members__,
        **MERGE_DEFINES,
        "MAPS": maps is not None,
    }
    first.run(
        "weighted_merge",
        (first.size[0], band.rows),
        defines,
        **arguments,
        out=data,
        skip=band.skip,
        rows=band.rows,
        reference=band.reference,
        unmasked_frame=band.reference if confidence and confidence.planes[band.reference] is None else -1,
    )
    return data


def hat_mean(band: BracketBand, output: RadianceData) -> None:
    # Linear data has noise below black, which a logarithm cannot take.
    weighted_merge(band, output, Weight.HAT, logarithmic=band.sensor.curve is not None)


def _mends_ringing(band: BracketBand, weight: Weight, confidence: FrameConfidence | None) -> bool:
    """Where weights grow with the exposure or frames are rejected, a long frame counts until it clips."""
    is_steep = weight in (Weight.INVERSE_VARIANCE, Weight.ROBERTSON)
    return band.sensor.is_display_referred and (is_steep or confidence is not None)


def write_maps(
    maps: np.ndarray, inner: slice, weights: Sequence[np.ndarray], confidences: Sequence[np.ndarray]
) -> None:
    by_pixel = np.stack([weight.sum(axis=2) for weight in weights], axis=1)
    maps[:, : len(weights)] = (by_pixel / np.maximum(by_pixel.sum(axis=1, keepdims=True), NO_WEIGHT))[inner]
    maps[:, len(weights) :] = np.stack([confidence[inner, :, 0] for confidence in confidences], axis=1)


def _merge_numpy(
    band: BracketBand,
    data: np.ndarray,
    maps: np.ndarray | None,
    weight: Weight,
    confidence: FrameConfidence | None,
    logarithmic: bool,
    correct_pixels: bool,
) -> None:
    stored = [rows.samples() for rows in band.frames]
    samples = _correct_pixels(band, stored) if correct_pixels else stored
    shape, scales = samples[0].signal.shape, band.sensor.to_radiance
    confidences = [np.ones((*shape[:2], 1), np.float32)] * len(samples)
    if confidence:
        confidences = [
            confidences[0] if plane is None else repeat_cells(plane, confidence.cell, shape)[..., None]
            for plane in confidence.planes
        ]
    weights = [w * t for w, t in zip(_weights(band, samples, confidences, weight), confidences, strict=True)]
    if logarithmic:
        weights = [w * (s.saturation_fraction > 0) for w, s in zip(weights, samples, strict=True)]
        values = [
            np.log(np.maximum(s.signal, SMALLEST_SIGNAL)) + np.log(scale)
            for s, scale in zip(samples, scales, strict=True)
        ]
    else:
        values = [s.signal * scale for s, scale in zip(samples, scales, strict=True)]
    total = np.sum(weights, axis=0)
    mean = np.sum(np.multiply(weights, values), axis=0) / np.maximum(total, NO_WEIGHT)
    alone = fallback(band, stored)
    if confidence and not confidence.bounded:
        # Where all the chosen frames are clipped, the brightest of them is a lower bound.
        for sample, scale, chosen in zip(stored, scales, confidences, strict=True):
            radiance = sample.signal * scale
            alone = np.where(
                (chosen > 0) & (band.sensor.couple_channels(radiance) > band.sensor.couple_channels(alone)),
                radiance,
                alone,
            )
    result = np.where(total > NO_WEIGHT, np.exp(mean) if logarithmic else mean, alone)
    if _mends_ringing(band, weight, confidence):
        result = mend_ringing(band, result, stored, confidences)
    if confidence and confidence.bounded:
        result = hold_bound(band.sensor, result, stored[band.reference])
    data[...] = result[band.inner].reshape(data.shape)
    if maps is not None:
        write_maps(maps, band.inner, weights, confidences)


def _weights(
    band: BracketBand, samples: list[Samples], confidences: list[np.ndarray], weight: Weight
) -> list[np.ndarray]:
    times = band.sensor.exposures.astype(np.float32)
    if weight == Weight.LONGEST:
        return _longest(band, samples)
    if weight == Weight.INVERSE_VARIANCE:
        return _inverse_variance(band, samples, confidences)
    sensor = band.sensor
    # Two of the weights do not fall towards clipping by themselves, and none allows for bleaching.
    fades = sensor.is_display_referred or weight in (Weight.MANN_PICARD, Weight.MITSUNAGA_NAYAR)
    return [
        _classical(sample, time, weight, sensor.curve is not None)
        * (sensor.fade(sample) if fades else ~sample.clipped)
        for sample, time in zip(samples, times, strict=True)
    ]


def _classical(sample: Samples, time: np.float32, weight: Weight, encoded: bool) -> np.ndarray:
    saturation_fraction = np.abs(
        sample.saturation_fraction
    )  # noise below black weighs as much as noise above it
    if weight == Weight.HAT:
        return np.maximum(np.minimum(saturation_fraction, 1 - saturation_fraction), 0)
    if weight == Weight.SKEWED_HAT:
        return np.maximum(
            np.minimum(
                np.maximum(saturation_fraction, 2 * saturation_fraction - 1 / 3), 3 - 3 * saturation_fraction
            ),
            0,
        )
    if weight == Weight.ROBERTSON:  # exp(-16 (x - 1/2)^2) less its value at the ends, times e^4
        return np.expm1(np.maximum(16 * saturation_fraction * (1 - saturation_fraction), 0)) * time * time
    if weight == Weight.MANN_PICARD:
        return (ramp(saturation_fraction, *_TOE) ** 2 if encoded else 1) / sample.slope
    return np.abs(sample.signal) / sample.slope


def _inverse_variance(
    band: BracketBand, samples: list[Samples], confidences: list[np.ndarray]
) -> list[np.ndarray]:
    sensor, times = band.sensor, band.sensor.exposures.astype(np.float32)
    fades = [sensor.fade(sample) for sample in samples]
    if sensor.curve is None:
        # Shot noise is taken at a first estimate. Taken at the sample, it would favour low samples and darken
        # shadows.
        usable = [fade * confidence for fade, confidence in zip(fades, confidences, strict=True)]
        light = np.sum([u * t * s.signal for u, t, s in zip(usable, times, samples, strict=True)], axis=0)
        first = light / np.maximum(
            np.sum([u * t * t for u, t in zip(usable, times, strict=True)], axis=0), NO_WEIGHT
        )
        variances = [sensor.linear_variance(first * time, frame) for frame, time in enumerate(times)]
    else:
        variances = [
            sensor.couple_channels(sample.variance + (np.float32(sensor.tolerance) * sample.signal) ** 2)
            for sample in samples
        ]
    return [
        fade * time * time / variance for fade, time, variance in zip(fades, times, variances, strict=True)
    ]


def _longest(band: BracketBand, samples: list[Samples]) -> list[np.ndarray]:
    """Winner takes all, handing over as a sample and its neighbours near clipping (Tocci et al.)."""
    weights, left = [], np.ones_like(samples[0].saturation_fraction)
    for rows, sample in zip(band.frames, samples, strict=True):
        saturation_fraction = band.sensor.couple_channels(sample.saturation_fraction)
        around = convolve(
            ramp(band.sensor.couple_channels(rows.samples(1).saturation_fraction), *_HANDOVER), [1 / 3] * 3
        )
        nearing = (
            around
            * ramp(saturation_fraction, *_HANDOVER)
            * (band.sensor.fade(sample) if band.sensor.is_display_referred else 1)
        )
        keep = (saturation_fraction < np.float32(CLIPPED)) * (
            np.float32(1) if rows is band.frames[-1] else nearing
        )
        weights.append(left * keep)
        left = left * (1 - keep)
    return weights


def _correct_pixels(band: BracketBand, stored: list[Samples]) -> list[Samples]:
    """A sample brighter than in the next longer frame is faulty: its 8 like neighbours replace it."""
    period_y, period_x = period = band.sensor.layout.period
    margin, corrected = max(period), stored[:1]
    for frame in range(1, len(stored)):
        own = stored[frame]
        codes = pad(own.code, margin, period).astype(np.float32)
        steps = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]
        mean = (
            np.sum(
                [shift_view(codes, margin, down * period_y, right * period_x) for down, right in steps],
                axis=0,
            )
            / 8
        )
        mean = (mean + 0.5 if band.sensor.dtype.kind == "u" else mean).astype(band.sensor.dtype)
        longer = stored[frame - 1]
        faulty = (own.level > longer.level + np.float32(_FAULT_MARGIN)) & ~longer.clipped
        corrected.append(band.sensor.samples(np.where(faulty, mean, own.code), frame))
    return corrected
