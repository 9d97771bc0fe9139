"""merge(): from a `Stack`, by its `Capture` and its `Bracket` on a device, to a `Radiance`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .align.modes import check_mode
from .align.warps import find_warps
from .arrays import Array, Result, is_cupy, on_device_of
from .backends import Backend, may_fall_back, open_in_background, run_with_fallback, select, successor
from .calibrate.calibrating import CalibrationPlan, calibrate, with_calibration
from .calibrate.capture import Capture, frames_of
from .calibrate.gaps import inpaint_gaps
from .calibrate.levels import clip_levels
from .calibrate.stored import Calibration
from .compute.radiance_data import RadianceData
from .compute.rescaling import rescale
from .compute.result_array import result_array
from .compute.sensor import CLIPPED
from .compute.warp import Warp
from .correct.corrections import correct, with_corrections
from .correct.dark_and_flat import DarkAndFlat
from .errors import DataLostError, InputError, warn
from .merge_info import MergeInfo
from .methods.base import Method, Needs
from .methods.registry import resolve
from .progress import stage
from .radiance import Radiance, parts_of
from .stack import Stack, StackData, check_reference, unwrap_stack

PathLike = str | os.PathLike[str]
StackLike = Stack | Iterable[PathLike]


def merge(
    stack: StackLike,
    backend: str = "auto",
    method: str | Method = "auto",
    align: str = "auto",
    reference: int | None = None,
    fallback: bool = True,
    *,
    calibration: Calibration | PathLike | None = None,
    labels: PathLike | None = None,
    maps: bool = False,
    out: Array | None = None,
    dark_frames: StackLike | PathLike | None = None,
    flat_fields: StackLike | PathLike | None = None,
) -> Radiance:
    """Merge a bracket, given as a `Stack` or as paths, into one linear picture.

    backend: "auto", "cuda", "opencl" or "numpy", with a device as in "cuda:1".
    method: a name, or an options object such as `Kang(delta=0.3)`.
    align: "auto", "none", "shift", "homography" or "flow".
    reference: the frame whose moment and geometry the result has. None takes the best exposed.
    fallback: whether the next backend runs, with a warning, when the named one cannot.
    calibration: noise and response to use in place of measuring them.
    labels: a painted label map, for "granados" and "auto".
    maps: keep the weight and motion maps.
    out: a contiguous float32 array for the result, which saves touching fresh memory.
    dark_frames: taken with the lens capped. They are averaged by exposure, and subtracted from each frame.
    flat_fields: of an evenly lit surface. Each frame is divided by their mean.
    """
    options = resolve(method)
    if labels is not None and Needs.LABELS not in options._needs:
        raise InputError(f"a label map works with the methods auto and granados, not with {options._name}")
    with open_in_background(backend):
        given, correction = with_dark_and_flat(load_stack(stack), dark_frames, flat_fields)

    def work(device: Backend) -> Radiance:
        # A painted frame has to appear where it was painted, so flow must not move it.
        allow_flow = Needs.FLOW in options._needs and labels is None
        with device.expecting(given.frames[0].shape) if out is None else nullcontext():
            corrected = given if correction is None else correction.correct_stack(given, device)
            capture = measure(corrected, device, options, align, reference, calibration, allow_flow)
        painting = None if labels is None else _read_labels(Path(labels), capture)
        return merge_capture(
            capture, device, options, painting=painting, maps=maps, out=out, fallback=fallback
        )

    return on_backend(given, backend, fallback, work)


def measure(
    stack: StackData,
    backend: Backend,
    method: Method,
    align: str,
    reference: int | None,
    calibration: Calibration | PathLike | None = None,
    allow_flow: bool = False,
) -> Capture:
    """Survey the frames, align them, and calibrate on the aligned frames."""
    check_mode(align)
    reference = None if reference is None else check_reference(reference, len(stack.frames))
    known = calibration if isinstance(calibration, Calibration | None) else Calibration.load(calibration)
    stack = with_calibration(stack, known)
    plan = CalibrationPlan(
        # The classical merges take the caller's word for the exposures, as their papers do.
        exposures=Needs.EXACT_RATIOS in method._needs or stack.exposures is None or stack.exposures_are_tags,
        noise=Needs.NOISE in method._needs or align != "none",
        known=known,
    )
    stage("calibrating")
    clip, warps = clip_levels(stack), dict[int, Warp]()
    if any(gaps is not None for gaps in stack.gaps):
        stack = inpaint_gaps(stack, calibrate(stack, clip, plan, reference, {}).profile)
    frames = frames_of(stack)
    if align != "none":
        survey = calibrate(stack, clip, replace(plan, is_survey=True), reference, {})
        surveyed = Capture(stack, frames, survey.profile, survey.reference)
        warps.update(aligned(surveyed, backend, align, allow_flow).warps)
        reference = survey.reference if warps else reference
    found = calibrate(stack, clip, plan, reference, warps)
    for remark in found.remarks:
        warn(remark)
    return with_corrections(
        Capture(stack, frames, found.profile, found.reference, warps, found.shaken), found.sample_tiles
    )


def aligned(
    capture: Capture,
    backend: Backend,
    align: str,
    allow_flow: bool,
    *,
    goes_on: bool = False,
    expects_motion: bool = False,
) -> Capture:
    """If a clip `goes_on`, its frames keep their cells and pyramids for the next brackets."""
    if align == "none":
        return capture
    stage("aligning")
    order = capture.profile.order.tolist()
    found = find_warps(
        capture.bracket(backend), align, allow_flow, lambda n: capture.stack.name(order[n]), expects_motion
    )
    for frame in () if goes_on else capture.frames:
        frame.drop_reductions()
    return replace(capture, warps={order[frame]: warp for frame, warp in found.items()})


def merge_capture(
    capture: Capture,
    backend: Backend,
    method: Method,
    *,
    painting: np.ndarray | None = None,
    maps: bool = False,
    out: Array | None = None,
    fallback: bool = True,
    factor: float = 1.0,
) -> Radiance:
    """`factor` puts the result on a scale other than the reference's white."""
    bracket = capture.bracket(backend)
    sensor, (height, width), first = bracket.sensor, bracket.shape[:2], bracket.frames[0].pixels
    output = RadianceData(
        result_array(bracket, out, for_host=painting is not None),
        sensor.layout,
        capture.stack.cameras[capture.reference],
        backend,
        ceiling=sensor.ceiling(-1) / CLIPPED / sensor.exposures[-1],
        sensor=sensor,
        reference=bracket.reference,
        maps=np.empty((height, 2 * len(bracket.frames), width), np.float32) if maps else None,
    )
    stage("merging")
    labels = method._merge_painted(correct(bracket, capture.profile.flicker_axis), output, painting)
    output = rescale(output, factor)
    with backend.lock:
        backend.finish()
    stays_put = out is not None or (is_cupy(first) and backend.holds(first))
    return Radiance(output, MergeInfo.of(capture, factor), stays_put, fallback, labels)


def load_stack(stack: StackLike) -> StackData:
    if isinstance(stack, Stack):
        return unwrap_stack(stack)
    from .io.reading import read_stack

    return unwrap_stack(read_stack(stack))


def with_dark_and_flat(
    stack: StackData, darks: StackLike | PathLike | None, flats: StackLike | PathLike | None
) -> tuple[StackData, DarkAndFlat | None]:
    if darks is None and flats is None:
        return stack, None
    from .io.masters import dark_and_flat_for

    stage("reading dark frames and flat fields")
    return dark_and_flat_for(stack, darks, flats)


def on_backend(
    stack: StackData, backend: str | Backend, fallback: bool, work: Callable[[Backend], Result]
) -> Result:
    """Do `work` on the named backend, and again on the next if a driver fails."""
    with on_device_of(stack.frames[0]):
        return run_with_fallback(select(backend, fallback, stack.frames[0]), fallback, work)


def merge_and_use(
    backend: str | Backend,
    fallback: bool,
    merge_on: Callable[[Any], Radiance],
    use: Callable[[Radiance], None],
) -> Radiance:
    """For commands, which can read their files again when a result is lost with its device."""
    while True:
        radiance = merge_on(backend)
        try:
            use(radiance)
        except DataLostError:
            if not may_fall_back(fallback):
                raise
            backend = successor(parts_of(radiance)[0].backend)
        else:
            return radiance


def _read_labels(path: Path, capture: Capture) -> np.ndarray:
    from .io import label_map

    frames, camera = capture.stack.frames, capture.stack.cameras[capture.reference]
    return label_map.read(path, frames[0].shape, len(frames), camera.orientation)
