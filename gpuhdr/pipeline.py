"""merge(): calibrate, align, weigh and merge."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .align.warps import check_mode, find_warps
from .arrays import Array, Result, is_cupy, on_device_of
from .backends import Backend, falling_back, select
from .calibrate.calibrating import Measured, Wanted, calibrate, completed, with_calibration
from .calibrate.gaps import filled
from .calibrate.levels import clip_levels
from .calibrate.stored import Calibration
from .compute.bracket import Bracket, Output
from .compute.sensor import CLIPPED
from .compute.warp import Warp
from .errors import InputError, warn
from .facts import Facts
from .methods.base import Findings, Job, Method
from .methods.registry import resolve
from .progress import stage
from .radiance import Merged, Radiance
from .render.image import Image
from .stack import Stack, StackData, checked_reference, data_of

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
    """
    options = resolve(method)
    if labels is not None and not options._takes_labels:
        raise InputError(f"a label map works with the methods auto and granados, not with {options._name}")
    given = stack_data(stack)

    def work(device: Backend) -> Radiance:
        # A painted frame has to appear where it was painted, so flow must not move it.
        allow_flow = options._takes_flow and labels is None
        prepared = prepare(given, Plan(device, options, align, reference, calibration, allow_flow))
        return merge_prepared(prepared, options, labels=labels, maps=maps, out=out, fallback=fallback)

    return on_backend(given, backend, fallback, work)


def on_backend(
    stack: StackData, backend: str | Backend, fallback: bool, work: Callable[[Backend], Result]
) -> Result:
    with on_device_of(stack.frames[0]):
        return falling_back(select(backend, fallback, stack.frames[0]), fallback, work)


@dataclass(frozen=True)
class Plan:
    backend: Backend
    method: Method
    align: str
    reference: int | None
    calibration: Calibration | PathLike | None = None
    allow_flow: bool = False


@dataclass(frozen=True)
class Prepared:
    measured: Measured
    bracket: Bracket
    warps: dict[int, Warp]
    """By the caller's index."""


def prepare(stack: StackData, plan: Plan) -> Prepared:
    """Calibrate, align, and calibrate again on the aligned frames if any moved."""
    check_mode(plan.align)
    reference = None if plan.reference is None else checked_reference(plan.reference, len(stack.frames))
    known = (
        plan.calibration
        if isinstance(plan.calibration, Calibration | None)
        else Calibration.load(plan.calibration)
    )
    stack = with_calibration(stack, known)
    # The classical merges take the caller's word for the exposures, as their papers do.
    checks_exposures = plan.method._deghosts or stack.exposures is None or stack.exposures_are_tags
    wanted = Wanted(
        checks_exposures,
        noise=plan.method._needs_noise or plan.align != "none",
        known=known,
        flicker=plan.method._mends,
    )
    stage("calibrating")
    measured = calibrate(stack, clip_levels(stack), wanted, reference, {})
    if any(gaps is not None for gaps in stack.gaps):
        measured = replace(measured, stack=filled(measured.stack, measured.exposures))
        stack = replace(stack, frames=measured.stack.frames)
    uploads: dict[int, Array] = {}
    warps = aligned(measured, plan, uploads)
    if warps:
        measured = calibrate(stack, measured.clip, wanted, measured.reference, warps)
    measured = completed(measured, wanted)
    for remark in measured.remarks:
        warn(remark)
    return Prepared(measured, bracket_of(measured, plan.backend, warps, uploads), warps)


def aligned(measured: Measured, plan: Plan, uploads: dict[int, Array]) -> dict[int, Warp]:
    if plan.align == "none":
        return {}
    stage("aligning")
    order, bracket = measured.order.tolist(), bracket_of(measured, plan.backend, {}, uploads)
    found = find_warps(bracket, plan.align, plan.allow_flow, lambda frame: measured.stack.name(order[frame]))
    return {order[frame]: warp for frame, warp in found.items()}


def merge_prepared(
    prepared: Prepared,
    method: Method,
    *,
    labels: PathLike | None = None,
    maps: bool = False,
    out: Array | None = None,
    fallback: bool = True,
) -> Radiance:
    measured, bracket = prepared.measured, prepared.bracket
    stack, sensor, (height, width) = measured.stack, bracket.sensor, bracket.shape[:2]
    camera, count = stack.cameras[measured.reference], len(stack.frames)
    output = Output(
        _result_array(bracket, out, labels is None),
        np.empty((height, 2 * count, width), np.float32) if maps else None,
    )
    painting = None
    if labels is not None:
        from .io import label_map

        painting = label_map.read(Path(labels), bracket.shape, count, camera.orientation)
    stage("merging")
    findings = method._merge(Job(bracket, output, painting, measured.flicker_axis)) or Findings()
    facts = Facts.of(stack, measured.reference, prepared.warps, findings.moved_share)
    ceiling = sensor.ceiling(count - 1) / CLIPPED / sensor.exposures[-1]
    image = Image(
        output.data, stack.layout, camera, bracket.backend, ceiling, tuple(sensor.exposures.tolist())
    )
    stays_put = out is not None or (is_cupy(stack.frames[0]) and bracket.backend.holds(stack.frames[0]))
    return Radiance(
        Merged(
            image,
            measured.reference,
            measured.exposures,
            stack.paths,
            output.maps,
            findings.labels,
            facts,
            stays_put,
            fallback,
        )
    )


def stack_data(stack: StackLike) -> StackData:
    if isinstance(stack, Stack):
        return data_of(stack)
    from .io.reading import read_stack

    return data_of(read_stack(stack))


def bracket_of(
    measured: Measured, backend: Backend, warps: dict[int, Warp], uploads: dict[int, Array] | None = None
) -> Bracket:
    order = measured.order.tolist()
    by_rank = {order.index(index): warp for index, warp in warps.items()}
    return Bracket(
        backend,
        [measured.stack.frames[index] for index in order],
        measured.sensor(),
        order.index(measured.reference),
        by_rank,
        {} if uploads is None else uploads,
    )


def with_warps(bracket: Bracket, **changes: object) -> Bracket:
    return replace(bracket, warps={frame: replace(warp, **changes) for frame, warp in bracket.warps.items()})  # type: ignore[arg-type]


def _result_array(bracket: Bracket, out: Array | None, may_stay: bool) -> Array:
    backend, first = bracket.backend, bracket.frames[0]
    if out is None and is_cupy(first) and backend.holds(first):
        return backend.empty(bracket.shape)
    if out is None:  # it stays on the device until the caller asks for the data
        return backend.room(bracket.shape) if may_stay else np.empty(bracket.shape, np.float32)
    on_host = isinstance(out, np.ndarray) and out.flags.writeable
    if (
        not (on_host or (is_cupy(out) and backend.holds(out)))
        or out.shape != bracket.shape
        or out.dtype != np.float32
        or not out.flags.c_contiguous
    ):
        raise InputError(f"out must be a writable, contiguous float32 array of the shape {bracket.shape}")
    if any(_overlap(out, frame) for frame in bracket.frames):
        raise InputError("out shares memory with a frame, and frames are never written to")
    return out


def _overlap(out: Array, frame: Array) -> bool:
    # CuPy arrays answer NumPy's function too.
    return is_cupy(out) == is_cupy(frame) and bool(np.may_share_memory(out, frame))
