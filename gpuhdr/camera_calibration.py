"""measure_calibration(): a camera's noise and response, to keep and use again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .calibrate.black_and_flat import with_black_frames, with_flat_fields
from .calibrate.classical_response import ESTIMATORS
from .calibrate.measured import Measured
from .calibrate.patches import Patches
from .calibrate.stored import Calibration
from .errors import InputError
from .methods.auto.auto import Auto
from .pipeline import StackLike, measure, on_backend, stack_data

RESPONSE_METHODS = ("histogram", *ESTIMATORS)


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

    method: "histogram", which survives motion, or "debevec", "mitsunaga-nayar", "robertson" or "rank".
    black_frames: taken with the lens capped; they give the read noise.
    flat_fields: of an evenly lit surface; they give the gain.
    """
    if method not in RESPONSE_METHODS:
        raise InputError(f"unknown response method {method!r}: use {', '.join(RESPONSE_METHODS)}")
    given = stack_data(stack)
    measured, _ = on_backend(
        given, backend, fallback, lambda device: measure(given, device, Auto(), align, None)
    )
    if method in ESTIMATORS and measured.stack.curve is not None:
        measured = replace(measured, stack=replace(measured.stack, curve=_classical_curve(measured, method)))
    if black_frames is not None:
        measured = replace(measured, noise=with_black_frames(measured.noise, stack_data(black_frames)))
    if flat_fields is not None:
        measured = replace(measured, noise=with_flat_fields(measured.noise, stack_data(flat_fields)))
    return measured.calibration()


def _classical_curve(measured: Measured, method: str) -> np.ndarray:
    stack = measured.stack
    if np.ptp(np.log2(measured.exposures)) < 0.3:
        raise InputError(f"{stack.name(0)}: a response curve needs frames of different exposures")
    spots = Patches.of(stack, measured.clip, measured.warps, 600_000).spots(2)
    # The flatter half, where a little misalignment does no harm.
    contrast = (spots.contrast / (spots.level.clip(0) + 0.1)).max(axis=0)
    levels = spots.level[measured.order][:, contrast <= np.median(contrast)]
    return ESTIMATORS[method](levels, measured.exposures[measured.order])
