"""merge_video(): calibrate on one period of a clip, and merge each frame with its neighbours."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, on_device_of
from ..backends import Backend, run_with_fallback, select
from ..calibrate.capture import Capture
from ..calibrate.profile import Profile
from ..calibrate.stored import Calibration
from ..compute.frame import Frame, keep_frames
from ..correct.dark_and_flat import DarkAndFlat
from ..curves import Response
from ..errors import InputError, collect_warnings, warn
from ..methods.base import Method, Needs
from ..methods.registry import resolve
from ..pipeline import PathLike, StackLike, aligned, measure, merge_capture, on_backend, with_dark_and_flat
from ..radiance import Radiance, with_adaptation
from ..render.adaptation import Adaptation
from ..stack import StackData, as_codes, check_exposures
from .cadence import PERIODS, Cycle, Sample, find_cycle, label, sample_frames, with_partners
from .clip import Clip, ClipFrame, open_clip

_WIDEST_STEP = 2**6.5
"""Between pictures. Beyond it the bright frame clips before the dark one rises out of its compression."""
_EQUAL_STEPS = 1.6
"""Three exposures are taken to be evenly spaced if their measured steps, in stops, are within this factor."""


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
) -> Iterator[Radiance]:
    """A `Radiance` for each frame of a clip with alternating exposures, with that frame as the reference.

    All have one scale, on which the white of the longest exposure is 1. Their pictures, if made in order,
    adapt slowly in tone and white balance. The arguments not listed are those of `merge` and `Stack`.

    frames: arrays, paths of frames, or the path of a video, a folder or a wildcard.
    period: 2 or 3. None finds it from the pixels.
    exposures: those of one period, in any unit. None takes them from the tags or the pixels.
    smoothing: from 0 to 1, how much of the earlier pictures' tone each keeps.
    """
    reading = {"cfa": cfa, "black_level": black_level, "white_level": white_level, "response": response}
    merger = ClipMerger(
        backend, method, align, fallback, period, exposures, calibration, smoothing, dark_frames, flat_fields
    )
    return merger.merge(open_clip(frames, reading))


class _Recording:
    """What all frames of a clip share, by slot. It holds no pixels."""

    def __init__(self, first: Capture) -> None:
        camera = first.stack.cameras[first.reference]  # one white balance for all
        cameras = tuple(replace(camera, metadata=own.metadata) for own in first.stack.cameras)
        exposures = None if first.stack.exposures is None else first.profile.exposures
        self.tags = replace(first.stack.tags(), paths=(), cameras=cameras, exposures=exposures)
        self.profile = replace(first.profile, balances=np.array([camera.factors] * len(cameras)))
        self._profiles: dict[tuple[int, ...], Profile] = {}

    def capture(self, frames: list[Frame], slots: list[int]) -> Capture:
        """The first frame is the reference."""
        if tuple(slots) not in self._profiles:
            self._profiles[tuple(slots)] = self.profile.pick(slots)
        tags, profile = self.tags, self._profiles[tuple(slots)]
        stack = replace(
            tags,
            frames=tuple(frame.pixels for frame in frames),
            black=profile.black,
            white=profile.white,
            exposures=None if tags.exposures is None else profile.exposures,
            cameras=tuple(tags.cameras[slot] for slot in slots),
            isos=tags.isos and tuple(tags.isos[slot] for slot in slots),
        )
        return Capture(stack, frames, profile, 0)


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
        self._last_bracket: list[Sample] = []
        self._has_warned = self._has_moved = False

    def merge(self, clip: Clip) -> Iterator[Radiance]:
        frames = iter(clip.frames)
        first = next(frames, None)
        if first is None:
            raise InputError(f"{clip.name}: holds no frames")
        with collect_warnings():  # the calibration says the same again
            stated = clip.stack_of([first])
        black, white = stated.float_range or (float(stated.black.mean()), float(stated.white.mean()))
        samples = sample_frames(_alike(chain([first], frames)), black, white - black)
        cycle, samples = find_cycle(samples, self._period, clip.name)
        known, period, samples = self._calibrate(clip, cycle), len(cycle.samples), label(samples, cycle)
        del first, stated, cycle
        times = known.profile.exposures
        has_gap = known.profile.is_display_referred and times[0] > _WIDEST_STEP * times[1]
        if has_gap:
            warn(
                f"{clip.name}: its exposures are so far apart that the dark frames are black where the "
                "bright ones show something, so all motion is taken from the bright ones"
            )
        adaptation = self._adaptation.restart(period)
        for bracket in with_partners(samples, period):
            own = bracket[0]
            adaptation = adaptation.restart(period) if own.starts_shot else adaptation
            if has_gap:
                bracket.sort(key=lambda each: each.slot)
            yield with_adaptation(self._merge(known, bracket), adaptation.follower(1.0, own.slot))

    def _calibrate(self, clip: Clip, cycle: Cycle) -> _Recording:
        """With the frames in the order of their slots."""
        ranked = [cycle.samples[index].frame for index in np.argsort(cycle.slots)]
        stack = clip.stack_of(ranked)
        if self._stated is not None:
            stack = replace(stack, exposures=-np.sort(-self._stated), exposures_are_tags=False)
        elif stack.exposures is not None and not (np.diff(stack.exposures) < 0).all():
            stack = replace(stack, exposures=None)  # recorders write the clip's one setting into every frame

        stack, self._correction = with_dark_and_flat(stack, *self._darks_and_flats)
        known = self._measure(stack)
        if stack.exposures is None and stack.is_display_referred and len(ranked) == 3:
            # The pixels barely separate the curve's toe from the darker exposure step, so even steps are
            # preferred.
            steps = -np.diff(np.log(known.profile.exposures))
            if steps.max() < _EQUAL_STEPS * steps.min():
                with collect_warnings():
                    known = self._measure(replace(stack, exposures=np.exp(-steps[0] * np.arange(3))))
                known = replace(known, stack=replace(known.stack, exposures=None))
        return _Recording(known)

    def _measure(self, stack: StackData) -> Capture:
        def work(device: Backend) -> Capture:
            self._backend, allow_flow = device, Needs.FLOW in self._method._needs
            given = stack if self._correction is None else self._correction.correct_stack(stack, device)
            return measure(given, device, self._method, self._align, None, self._calibration, allow_flow)

        return on_backend(stack, self._backend, self._fallback, work)

    def _merge(self, known: _Recording, bracket: list[Sample]) -> Radiance:
        for sample in self._last_bracket:
            if not any(sample is each for each in bracket):
                sample.codes = None
        self._last_bracket = bracket
        frames = [self._codes_of(sample, known.tags.float_range) for sample in bracket]
        given = known.capture(frames, [sample.slot for sample in bracket])
        factor = float(known.profile.exposures.max() / given.profile.exposures[0])

        def work(device: Backend) -> Radiance:
            self._backend = device
            keep_frames(device, frames)
            with collect_warnings() as remarks:
                capture = aligned(
                    given,
                    device,
                    self._align,
                    Needs.FLOW in self._method._needs,
                    goes_on=True,
                    expects_motion=self._has_moved,
                )
                self._has_moved = any(warp.excess.any() for warp in capture.warps.values())
                radiance = merge_capture(
                    capture, device, self._method, fallback=self._fallback, factor=factor
                )
            if remarks and not self._has_warned:
                self._has_warned = True
                warn(f"{bracket[0].frame.name}, with its neighbours: {remarks[0]} (said only once)")
            return radiance

        return on_backend(given.stack, self._backend, self._fallback, work)

    def _codes_of(self, sample: Sample, float_range: tuple[float, float] | None) -> Frame:
        if sample.codes is None:
            pixels = (
                sample.frame.pixels
                if float_range is None
                else as_codes([sample.frame.pixels], *float_range)[0]
            )
            if self._correction is not None:
                work = partial(self._correction.correct, pixels, sample.slot)
                with on_device_of(pixels):
                    pixels = run_with_fallback(select(self._backend), self._fallback, work)
            sample.codes = Frame(pixels)
        return sample.codes


def _alike(frames: Iterable[ClipFrame]) -> Iterator[ClipFrame]:
    first = None
    for frame in frames:
        own = f"{frame.pixels.dtype} of the shape {frame.pixels.shape}"
        if own != (first := first or own):
            raise InputError(f"{frame.name}: is {own}, but the first frame is {first}")
        yield frame
