"""measure_calibration(): a camera's noise and response, to keep and use again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .backends import Backend
from .calibrate.black_and_flat import with_black_frames, with_flat_fields
from .calibrate.capture import Capture
from .calibrate.classical_response import ESTIMATORS
from .calibrate.colour_edges import find_edges
from .calibrate.profile import Profile
from .calibrate.sample_tiles import SampleTiles
from .calibrate.single_picture import MIN_EDGES, curve_from_edges
from .calibrate.stored import Calibration
from .errors import InputError, warn
from .methods.auto.auto import Auto
from .pipeline import StackLike, load_stack, measure, on_backend

RESPONSE_METHODS = ("histogram", *ESTIMATORS, "lin")


def measure_calibration(
    stack: StackLike,
    *,
    method: str = "histogram",
    black_frames: StackLike | None = None,
    flat_fields: StackLike | None = None,
    align: str = "auto",
    backend: str = "auto",
    fallback: bool = True,
) -> Calibration:
    """Measure noise, and for encoded pictures the response curve, from a bracket.

    method: "histogram", which survives motion, "debevec", "mitsunaga-nayar", "robertson", "rank",
        or "lin", which needs only one colour picture and is far less exact.
    black_frames: taken with the lens capped; they give the read noise.
    flat_fields: of an evenly lit surface; they give the gain.
    """
    if method not in RESPONSE_METHODS:
        raise InputError(f"unknown response method {method!r}: use {', '.join(RESPONSE_METHODS)}")
    given = load_stack(stack)

    def work(device: Backend) -> Profile:
        capture = measure(given, device, Auto(), align, None)
        if (
            method == "histogram"
            and given.curve is not None
            and np.ptp(np.log2(capture.profile.exposures)) < 0.3
        ):
            warn(
                f"{given.name(0)}: one exposure shows neither a curve nor noise, so those of a typical "
                "picture are used; a bracket measures them"
            )
        if method == "histogram" or given.curve is None:
            return capture.profile
        curve = (
            _lin_curve(capture, device, given.curve) if method == "lin" else _classical_curve(capture, method)
        )
        return replace(capture.profile, curve=curve)

    profile = on_backend(given, backend, fallback, work)
    if black_frames is not None:
        profile = replace(profile, noise=with_black_frames(profile.noise, load_stack(black_frames)))
    if flat_fields is not None:
        profile = replace(profile, noise=with_flat_fields(profile.noise, load_stack(flat_fields)))
    return profile.calibration()


def _classical_curve(capture: Capture, method: str) -> np.ndarray:
    stack, profile = capture.stack, capture.profile
    if np.ptp(np.log2(profile.exposures)) < 0.3:
        raise InputError(f"{stack.name(0)}: a response curve needs frames of different exposures")
    block_means = SampleTiles.of(stack, profile.clip, capture.warps, 600_000).block_means(2)
    # The flatter half, where a little misalignment does no harm.
    contrast = (block_means.contrast / (block_means.level.clip(0) + 0.1)).max(axis=0)
    levels = block_means.level[profile.order][:, contrast <= np.median(contrast)]
    return ESTIMATORS[method](levels, profile.exposures[profile.order])


def _lin_curve(capture: Capture, backend: Backend, named: np.ndarray) -> np.ndarray:
    """From the reference frame alone. `named` is the curve that its file states, or sRGB's."""
    name, bracket = capture.stack.name(capture.reference), capture.bracket(backend)
    if bracket.sensor.layout.channels != 3:
        raise InputError(f"{name}: is not an RGB picture, and lin measures the response on colour edges")
    edges = find_edges(bracket)
    if len(edges.mixed) < MIN_EDGES:
        raise InputError(
            f"{name}: has {len(edges.mixed)} clean edges between two colours, and lin needs {MIN_EDGES}; "
            "use another picture, or a bracket with the default method"
        )
    curve, confidence = curve_from_edges(edges, named)
    if confidence < 0.5:
        warn(
            f"{name}: its edges say little about the response, as after resizing or sharpening, so the curve "
            "is mostly a typical camera's; a bracket with the default method measures it"
        )
    return curve
