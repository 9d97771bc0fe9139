"""merge_video(): calibrate on steady frames of a clip, and merge each frame with its neighbours."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Result, on_device_of
from ..backends import Backend, run_with_fallback, select
from ..backends.recycling import keep_free_heap
from ..calibrate.capture import Capture
from ..calibrate.stored import Calibration
from ..compute.frame import Frame, keep_frames
from ..correct.dark_and_flat import DarkAndFlat
from ..curves import Response
from ..develop.view import View
from ..errors import InputError, collect_warnings, warn
from ..methods.base import Method, Needs
from ..methods.registry import resolve
from ..pipeline import (
    PathLike,
    StackLike,
    aligned,
    measure,
    merge_and_use,
    merge_capture,
    on_backend,
    with_dark_and_flat,
)
from ..radiance import Radiance, render, with_adaptation, with_camera_crop
from ..render.adaptation import Adaptation, Follower, Look
from ..stack import StackData, as_codes, check_exposures
from .cadence import Cadence, Group
from .clip import Clip
from .cycle import PERIODS, Cycle
from .reader import Reader
from .recording import Recording, stack_of_cycle
from .samples import Sample
from .sources import open_clip

_WIDEST_STEP = 2**6.5
"""Between pictures. Beyond it the bright frame clips before the dark one rises out of its compression."""


def merge_video(
    frames: Iterable[Array] | Iterable[PathLike] | PathLike,
    backend: str = "auto",
    method: str | Method = "auto",
    align: str = "auto",
    fallback: bool = True,
    *,
    period: int | None = None,
    exposures: ArrayLike | None = None,
    cfa: str | None = None,
    black_level: ArrayLike | None = None,
    white_level: ArrayLike | None = None,
    response: Response | None = None,
    calibration: Calibration | PathLike | None = None,
    smoothing: float = 0.9,
    dark_frames: StackLike | PathLike | None = None,
    flat_fields: StackLike | PathLike | None = None,
    start: int = 0,
    stop: int | None = None,
) -> Iterator[Radiance]:
    """A `Radiance` for each frame of a clip with alternating exposures, with that frame as the reference.

    All have one scale, on which the white of the longest exposure is 1. Their pictures, if made in order,
    adapt slowly in tone and white balance. The arguments not listed are those of `merge` and `Stack`.

    frames: arrays, paths of frames, or the path of a video, a folder or a wildcard.
    period: how many exposures take turns, 2 or 3. None finds it from the pixels.
    exposures: those of one period, in any unit. None takes them from the tags or the pixels.
    smoothing: from 0 to 1, how much of the earlier pictures' tone each keeps.
    start, stop: the first frame to merge, counted from 0, and the one to stop before.
    """
    reading = {"cfa": cfa, "black_level": black_level, "white_level": white_level, "response": response}
    merger = ClipMerger(
        backend, method, align, fallback, period, exposures, calibration, smoothing, dark_frames, flat_fields
    )
    merged = merger.merge(open_clip(frames, reading), check_range(start, stop))
    return (frame.radiance for frame in merged)


def check_range(start: int, stop: int | None) -> range:
    is_whole = all(isinstance(each, int | np.integer) for each in (start, 1 if stop is None else stop))
    if not is_whole or start < 0 or (stop is not None and stop <= start):
        raise InputError(f"start must be a frame's index and stop a later one, not {start!r} and {stop!r}")
    return range(start, sys.maxsize if stop is None else stop)


@dataclass(frozen=True)
class MergedFrame:
    index: int
    time: Fraction | None
    radiance: Radiance
    adaptation: Adaptation
    """The tone that its picture, and then the next, will be made with."""
    merge_again: Callable[[Backend], Radiance]
    fallback: bool

    def use(self, work: Callable[[Radiance], Result]) -> Result:
        """If the result is lost with its device, the next backend makes it again."""
        results = []
        merge_and_use(
            "",
            self.fallback,
            lambda backend: self.merge_again(backend) if backend else self.radiance,
            lambda radiance: results.append(work(radiance)),
        )
        return results[0]


class ClipMerger:
    """For one clip. Its arguments are checked at once, and its frames as they come."""

    def __init__(
        self,
        backend: str | Backend,
        method: str | Method,
        align: str,
        fallback: bool,
        period: int | None,
        exposures: ArrayLike | None,
        calibration: Calibration | PathLike | None,
        smoothing: float = 0.9,
        dark_frames: StackLike | PathLike | None = None,
        flat_fields: StackLike | PathLike | None = None,
    ) -> None:
        self._stated = None if exposures is None else check_exposures(exposures, np.size(exposures))
        if self._stated is not None:
            if period not in (None, len(self._stated)):
                raise InputError(f"{len(self._stated)} exposures were given for a period of {period}")
            period = len(self._stated)
        if period not in (None, *PERIODS):
            raise InputError(f"a clip has a period of 2 or 3 exposures, not {period!r}")
        self._backend, self._method, self._align, self._fallback = backend, resolve(method), align, fallback
        self._period, self._calibration, self._adaptation = period, calibration, Adaptation(smoothing)
        self._darks_and_flats = dark_frames, flat_fields
        self._correction: DarkAndFlat | None = None
        self._in_use: list[Sample] = []
        self._has_warned = self._has_moved = False
        self.period: int | None = None
        self.exposures: list[float] = []
        """What was found: the frames of a period, if it is even, and the exposures over the shortest."""

    def merge(
        self, clip: Clip, wanted: range, done: int = 0, tone: Mapping[str, Any] | None = None
    ) -> Iterator[MergedFrame]:
        """A run that resumes has so many of the `wanted` frames `done`, and goes on with their `tone`."""
        keep_free_heap()
        reader = Reader(clip, wanted, done)
        cycle = reader.find_cycle(self._period)
        known, count = self._calibrate(clip, cycle), len(cycle.samples)
        times = known.profile.exposures
        self.period, self.exposures = cycle.period, (times / times.min()).tolist()
        has_gap = known.profile.is_display_referred and times[0] > _WIDEST_STEP * times[1]
        if has_gap:
            warn(
                f"{clip.name}: its exposures are so far apart that the dark frames are black where the "
                "bright ones show something, so all motion is taken from the bright ones"
            )
        adaptation, steady = self._adaptation.restart(count, tone), None if tone else list(cycle.samples)
        groups = Cadence(cycle, times, known.meter).groups(reader.samples())
        del cycle
        for group in reader.wanted_of(groups):
            own = group.samples[0]
            if steady and group.is_fading:  # a fade from black is shown with the tone that it leads to
                adaptation.start_from(self._look_of(known, steady))
            elif own.starts_shot and not group.is_fading:
                adaptation = adaptation.restart(count)
            steady = None
            known.watch_clipping(group.samples)
            follow = adaptation.follower(1.0, own.slot, group.is_fading)
            name = None if group.is_fading else own.frame.name  # near black, nothing can be aligned
            merge_on = partial(self._merge, *self._capture(known, group, has_gap), follow, name)
            again = partial(merge_on, is_again=True)
            radiance = merge_on(self._backend)
            yield MergedFrame(own.frame.index, own.frame.time, radiance, adaptation, again, self._fallback)

    def _calibrate(self, clip: Clip, cycle: Cycle) -> Recording:
        stack = stack_of_cycle(clip, cycle, self._stated, self._calibration is not None)
        stack, self._correction = with_dark_and_flat(stack, *self._darks_and_flats)
        return Recording(stack, cycle, self._measure, clip.has_stated_white)

    def _measure(self, stack: StackData) -> Capture:
        def work(device: Backend) -> Capture:
            self._backend, allow_flow = device, Needs.FLOW in self._method._needs
            given = stack if self._correction is None else self._correction.correct_stack(stack, device)
            return measure(given, device, self._method, self._align, None, self._calibration, allow_flow)

        return on_backend(stack, self._backend, self._fallback, work)

    def _look_of(self, known: Recording, by_slot: list[Sample]) -> Look:
        samples = [replace(sample, slot=slot, merged_as=None) for slot, sample in enumerate(by_slot)]
        capture, factor = self._capture(known, Group(samples, [0.0] * len(samples), False), False)
        radiance = self._merge(capture, factor, None, None, self._backend)
        return render(radiance, lambda development: Look.of(development, 1.0), View(True))

    def _capture(self, known: Recording, group: Group, has_gap: bool) -> tuple[Capture, float]:
        """And the factor that puts its result on the clip's scale."""
        for sample in self._in_use:
            if sample not in group.samples:
                sample.merged_as = None
        self._in_use = group.samples
        members = list(zip(group.samples, group.gains, strict=True))
        if has_gap:
            members.sort(key=lambda member: member[0].slot)
        frames = [self._frame_of(sample, known.tags.float_range) for sample, _ in members]
        capture = known.capture(frames, [sample.slot for sample, _ in members], [gain for _, gain in members])
        return capture, float(known.profile.exposures.max() / capture.profile.exposures[0])

    def _merge(
        self,
        given: Capture,
        factor: float,
        follow: Follower | None,
        name: str | None,
        backend: str | Backend,
        is_again: bool = False,
    ) -> Radiance:
        """Warnings are given under `name`, if there is one."""
        if is_again:  # another thread may be at work on the frames' uploads
            given = replace(given, frames=[Frame(frame.pixels) for frame in given.frames])

        def work(device: Backend) -> Radiance:
            self._backend, allow_flow = device, Needs.FLOW in self._method._needs
            keep_frames(device, given.frames)
            with collect_warnings() as remarks:
                capture = aligned(
                    given, device, self._align, allow_flow, goes_on=True, expects_motion=self._has_moved
                )
                self._has_moved = any(warp.excess.any() for warp in capture.warps.values())
                radiance = merge_capture(
                    capture, device, self._method, fallback=self._fallback, factor=factor
                )
            if remarks and name and not self._has_warned:
                self._has_warned = True
                warn(f"{name}, with its neighbours: {remarks[0]} (said only once)")
            return radiance

        radiance = with_camera_crop(on_backend(given.stack, backend, self._fallback, work))
        return radiance if follow is None else with_adaptation(radiance, follow)

    def _frame_of(self, sample: Sample, float_range: tuple[float, float] | None) -> Frame:
        if sample.merged_as is None:
            pixels = sample.frame.pixels
            pixels = pixels if float_range is None else as_codes([pixels], *float_range)[0]
            if self._correction is not None:
                work = partial(self._correction.correct, pixels, sample.slot)
                with on_device_of(pixels):
                    pixels = run_with_fallback(select(self._backend), self._fallback, work)
            sample.merged_as = Frame(pixels)
        return sample.merged_as
