"""Normalised residuals: a frame's squared difference from the guide, over the variance expected of it."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.bracket import Bracket
from ...compute.cells import split_graded
from ...compute.footprint import Footprint
from ...compute.planes import (
    MIRROR,
    average,
    convolve,
    largest,
    neighbours,
    pad,
    planes_last,
    ramp,
    shift_view,
)
from ...compute.sensor import Sensor
from . import handover
from .handover import FAINTEST, LEGIBLE, TOE_ERROR, legibility, luma

BOUND_SIGMAS = 3.0
"""A shorter frame may be this many standard deviations darker than a clipped guide before it counts as
occluded."""
HUE_TOLERANCE = 0.6
"""The share of a hue difference that is ignored in display-referred pictures, whose saturation varies with
the level."""
_MAX_SHADING = 3.0
"""The largest ratio of brightest colour to luma. Beyond it the luma is mostly noise."""
_NEAR_MOTION = 12.0
"""Beside clear motion, display-referred pictures are tested with this many times less variance. There a faint
difference is the inside of a mover; elsewhere it is the camera's processing."""
_BROAD = (0.11, 0.24, 0.30, 0.24, 0.11)
"""The filter that finds faint, wide differences."""
_FINE_LIMIT = 1.5
"""The mean square difference that counts as still. 1 is what noise alone gives."""
_BROAD_LIMIT = 2.0
"""The same for the smoothed difference."""
_ONE_SIDED = (0.25, 0.0)
"""The clipped fractions at which a cell is only a lower bound, and at which it is a measurement."""
_OCCLUDED = (0.1, 0.35)
"""How much darker than a clipped guide a frame is, as a share of the guide, as its occlusion goes from 0 to
1."""


@dataclass(frozen=True)
class _Tolerances:
    """What frames of a still scene differ by, besides noise and `Sensor.tolerance`."""

    edges: float
    """A share of the contrast in 3 x 3 cells: for sharpening, blur and what alignment leaves."""
    correlation: float
    """The share of the noise that does not average out between cells."""
    noise: float
    """A factor on the variance. What a camera does to dark codes does not average out in a cell."""
    tolerance: float
    """The least relative error, as a share of the brightest colour. A ghost of half that is about two
    codes."""


_DISPLAY_REFERRED = _Tolerances(0.1, 0.5, 6.0, 0.06)
_SCENE_REFERRED = _Tolerances(0.01, 0.01, 1.0, 0.0)


@dataclass(frozen=True)
class Step:
    """A frame's place on the way out from the reference."""

    steps_shorter: int
    """Negative for a longer frame."""
    exposure: float
    """That of the frame or of the one before it, whichever is the shorter, and so has the larger toe."""
    strictness: float
    doubts_clipping: bool
    """Whether the frame before was resampled. That widens its clipped areas, so they bound nothing."""

    @classmethod
    def to(cls, frame: int, bracket: Bracket, strictness: float, resampled: Container[int]) -> Step:
        sensor, steps = bracket.sensor, frame - bracket.reference
        if frame in bracket.shaken and sensor.is_display_referred:
            strictness *= _NEAR_MOTION**0.5  # so that it adds light only where it adds no blur
        return cls(steps, float(sensor.exposures[frame + (steps < 0)]), strictness, frame - 1 in resampled)


def compare_footprint() -> Footprint:
    """In cells."""
    return Footprint(halo=len(_BROAD) // 2 + 1)


def compare(
    backend: Backend, sensor: Sensor, step: Step, guide: Array, cells: Array, visibility: Array, out: Array
) -> None:
    """`out` gets the planes of `planes.h`. `visibility` says how far the frame before was unoccluded.

    The residual is in variances above what a still scene gives, and the occlusion from 0 to 1.
    Display-referred pictures also get a strict residual, which allows `_NEAR_MOTION` times less variance.
    """
    tolerances = _DISPLAY_REFERRED if sensor.is_display_referred else _SCENE_REFERRED
    if not backend.runs_kernels:
        out[...] = planes_last(_compare_numpy(sensor, tolerances, step, guide, cells, visibility))
        return
    height, planes, width = guide.shape
    defines: dict[str, Any] = {
        **handover.defines(),
        "COLOURS": planes // 3,
        "IS_DISPLAY_REFERRED": sensor.is_display_referred,
        "EDGES": tolerances.edges,
        "HUE_TOLERANCE": HUE_TOLERANCE,
        "MAX_SHADING": _MAX_SHADING,
        "NEAR_MOTION": _NEAR_MOTION,
        "CORRELATION": tolerances.correlation,
        "BROAD": _BROAD,
        "BROAD_NOISE": _broad_noise(),
        "FINE_LIMIT": _FINE_LIMIT,
        "BROAD_LIMIT": _BROAD_LIMIT,
        "ONE_SIDED": _ONE_SIDED,
        "OCCLUDED": _OCCLUDED,
        "BOUND_SIGMAS": BOUND_SIGMAS,
    }
    backend.run(
        Kernel.of("auto_compare", stencil=True, CROWDED=True, **defines),
        (width, height),
        guide=guide,
        cells=cells,
        visibility=visibility,
        out=out,
        width=width,
        height=height,
        steps_shorter=step.steps_shorter,
        tolerance=max(float(sensor.tolerance), tolerances.tolerance),
        noise_scale=tolerances.noise,
        per_exposure=1 / step.exposure,
        doubted_share=float(step.doubts_clipping),
        strictness=step.strictness,
    )


def _broad_noise() -> float:
    """The share of white noise's variance that `_BROAD` leaves."""
    return sum(tap * tap for tap in _BROAD) ** 2


def _compare_numpy(
    sensor: Sensor,
    tolerances: _Tolerances,
    step: Step,
    guide: np.ndarray,
    cells: np.ndarray,
    visibility: np.ndarray,
) -> np.ndarray:
    (expected, expected_variance, expected_clipped), (observed, observed_variance, observed_clipped) = (
        split_graded(guide),
        split_graded(cells),
    )
    difference, level = observed - expected, np.minimum(expected, observed)
    toe_error = np.float32(TOE_ERROR / step.exposure * sensor.is_display_referred)
    if sensor.is_display_referred:
        # Near white, bleaching raises luma and saturation the brightest colour, so the lesser change counts.
        in_luma = luma(observed) - luma(expected)
        in_shading = in_luma * np.clip(largest(level) / np.maximum(luma(level), 1e-9), 1, _MAX_SHADING)
        # A nearly black guide knows nothing of hue.
        in_hue = np.float32(1 - HUE_TOLERANCE) * legibility(
            luma(level), LEGIBLE / step.exposure * (step.steps_shorter < 0)
        )
        level = largest(level)
        near_white = np.clip(
            largest(observed) - largest(expected), np.minimum(in_luma, 0), np.maximum(in_luma, 0)
        )
        difference = in_shading + (difference - in_shading) * in_hue
        difference += (near_white - difference) * np.maximum(expected_clipped, observed_clipped)
    surplus = np.maximum(difference, 0)
    difference *= ramp(np.where(difference > 0, expected_clipped, observed_clipped), *_ONE_SIDED)
    noise = (expected_variance + observed_variance) * np.float32(tolerances.noise)
    flat = noise + (np.float32(max(sensor.tolerance, tolerances.tolerance)) * level) ** 2
    at_edges = np.float32(tolerances.edges) * np.minimum(_contrast(expected), _contrast(observed))
    above_toe = flat + at_edges**2
    variance = above_toe + toe_error**2

    sigmas = pad(difference / np.sqrt(variance) * np.float32(step.strictness), 2, (MIRROR, MIRROR))
    # Texture that has moved cancels in the broad mean, and shows in the fine energy.
    fine = convolve(shift_view(average(sigmas**2), 1, 0, 0), [1 / 3] * 3)
    correlated = 1 - (1 - tolerances.correlation) * average(noise / variance)
    broad, broad_limit = average(convolve(sigmas, _BROAD) ** 2), _BROAD_LIMIT * (_broad_noise() + correlated)
    # A nearly black guide cannot reject a longer frame by itself, but it can carry on a clear mover.
    factor = _NEAR_MOTION * (
        1 + toe_error**2 * (step.steps_shorter < 0) / above_toe[..., expected.shape[2] // 2, None]
    )
    loose, strict = (
        np.maximum(np.maximum(k * fine - _FINE_LIMIT, k * broad - broad_limit), 0) for k in (1, factor)
    )

    # What the frame before showed has the benefit of the doubt, or a frame that is all noise would end it.
    trust = 2 * visibility[..., None] - 1 if step.steps_shorter > 1 else 1
    excused = at_edges + trust * (BOUND_SIGMAS * np.sqrt(flat) + toe_error)
    excused += np.maximum(expected - 1, 0) * step.doubts_clipping  # what is above the reference's white
    under = (np.maximum(-difference, 0) - surplus - excused) / np.maximum(expected, FAINTEST)
    shortfall = largest(expected_clipped * under) * np.float32(step.strictness)
    occlusion = ramp(reduce(np.maximum, neighbours(pad(shortfall, 1, (MIRROR, MIRROR)))), *_OCCLUDED)
    clipped = expected_clipped[..., :1] ** 4  # a pale surface is not clipped
    if sensor.is_display_referred:
        # Edges excuse nothing here, or a mover's rim would stay as a grey outline in a light.
        hides = handover.hides_white(average(expected), observed, toe_error)
        occlusion = np.maximum(occlusion, clipped * hides)
    planes = [loose, occlusion, clipped, clipped * handover.whiteness(expected), strict]
    return np.concatenate(planes if sensor.is_display_referred else planes[:2], axis=2)


def _contrast(radiance: np.ndarray) -> np.ndarray:
    around = neighbours(pad(average(radiance), 1, (MIRROR, MIRROR)))
    return reduce(np.maximum, around) - reduce(np.minimum, around)
