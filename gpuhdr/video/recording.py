"""What all frames of a clip share: one calibration, on frames whose light is steady."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..calibrate.capture import Capture
from ..calibrate.profile import Profile
from ..compute.frame import Frame
from ..errors import collect_warnings, warn
from ..stack import StackData
from .clip import Clip
from .cycle import Cycle
from .levels import OVERSHOOT, curve_of, plateau_of
from .light import LightMeter
from .samples import Sample

_EQUAL_STEPS = 1.6
"""Three exposures are taken to be evenly spaced if their measured steps, in stops, are within this factor."""
_BELOW_WHITE = 0.97
"""A plateau counts under this share of the known clip level."""
_SAME_CLIP = 0.02
"""It is a new plateau from this relative difference."""


def sample_range(stack: StackData) -> tuple[float, float]:
    """The codes of black and white in the frames as they come, which may be floats."""
    black, white = float(stack.black.mean()), float(stack.white.mean())
    if stack.float_range is None:
        return black, white
    low, high = stack.float_range
    return low + (high - low) * black / 65535, low + (high - low) * white / 65535


def stack_of_cycle(clip: Clip, cycle: Cycle, stated: np.ndarray | None, is_calibrated: bool) -> StackData:
    """Longest first, with the clipping, the black and the kind of curve that the frames show."""
    stack = clip.as_stack([sample.frame for sample in cycle.samples])
    if stated is not None:
        stack = replace(stack, exposures=-np.sort(-stated), exposures_are_tags=False)
    elif stack.exposures is not None and not (np.diff(stack.exposures) < 0).all():
        stack = replace(stack, exposures=None)  # recorders write the clip's one setting into every frame
    (black, white), (longer, shorter) = sample_range(stack), cycle.samples[:2]
    longer.plateau = plateau_of(longer.codes, shorter.codes, black)
    top = 1.0 if longer.plateau is None else (longer.plateau - black) / (white - black)
    # A raw's own plateaus are measured for each colour.
    if top < _BELOW_WHITE and not clip.has_stated_white and (stack.curve is not None or clip.video):
        stack = replace(stack, clip=stack.black + top * (stack.white - stack.black))
    if stack.curve is None or not stack.curve_is_assumed or clip.has_stated_black or is_calibrated:
        return stack
    ratio = None if stack.exposures is None else float(stack.exposures[0] / stack.exposures[1])
    bright, dark = ((each.codes - black) / (white - black) for each in (longer, shorter))
    curve = curve_of(bright, dark, top, ratio)
    stack = replace(stack, black=stack.black + curve.black * (stack.white - stack.black))
    if curve.log_slope is None:
        return stack
    if ratio is None:
        warn(f"{clip.name}: has a log curve, whose contrast is a guess unless --exposures gives the ratio")
    cameras = tuple(replace(camera, headroom=curve.headroom) for camera in stack.cameras)
    return replace(stack, curve=curve.table, is_display_referred=False, cameras=cameras)


class Recording:
    """By slot. It holds no pixels."""

    def __init__(
        self, stack: StackData, cycle: Cycle, measure: Callable[[StackData], Capture], has_stated_white: bool
    ) -> None:
        first = _with_even_steps(measure(stack), stack, measure)
        camera = first.stack.cameras[first.reference]  # one white balance for all
        cameras = tuple(replace(camera, metadata=own.metadata) for own in first.stack.cameras)
        profile, (black, white) = first.profile, sample_range(stack)
        self._found_clip: float | None = None
        if stack.clip is not None:  # a later frame may show it to be wrong
            self._found_clip = float(((stack.clip - stack.black) / (stack.white - stack.black)).mean())
            profile = replace(profile, clip=np.minimum(profile.white, _top_code(stack)))
        self._usual_clip = float(((profile.clip - profile.black) / (profile.white - profile.black)).min())
        self._watches_clip = not has_stated_white
        self.meter = LightMeter(
            black, white - black, black + self._usual_clip * (white - black), profile.curve
        )
        if stack.exposures is None:
            profile = replace(profile, exposures=profile.exposures * _drift_gains(cycle, profile))
        self.profile = replace(profile, balances=np.array([camera.factors] * len(cameras)))
        exposures = None if first.stack.exposures is None else profile.exposures
        self.tags = replace(first.stack.tags(), paths=(), cameras=cameras, exposures=exposures)
        # A profile keeps its tables, which take time to make.
        self._profile_for = lru_cache(maxsize=8)(self._make_profile)

    def watch_clipping(self, samples: Sequence[Sample]) -> None:
        """The first frames may not have reached it, and a fade that an editor made lowers it."""
        if not self._watches_clip:
            return
        black, span, known = self.meter.black, self.meter.span, self._found_clip
        peak = max(float(each.codes[-1 - len(each.codes) // 300]) for each in samples)
        if known and (peak - black) / span > known * (1 + OVERSHOOT):
            known = None
        if plateaus := [(each.plateau - black) / span for each in samples if each.plateau]:
            if min(plateaus) > _BELOW_WHITE * self._usual_clip:
                known = None
            elif known is None or abs(min(plateaus) / known - 1) > _SAME_CLIP:
                known = min(plateaus)
        self._found_clip = known

    def capture(self, frames: list[Frame], slots: list[int], gains: list[float]) -> Capture:
        """The first frame is the reference. `gains` are the logarithms of factors for the exposures."""
        tags = self.tags
        profile = self._profile_for(tuple(slots), tuple(round(gain, 2) for gain in gains), self._found_clip)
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

    def _make_profile(self, slots: tuple[int, ...], gains: tuple[float, ...], clip: float | None) -> Profile:
        own = self.profile.pick(list(slots))
        codes = own.clip if clip is None else own.black + clip * (own.white - own.black)
        return replace(own, exposures=own.exposures * np.exp(gains), clip=codes)


def _top_code(stack: StackData) -> float:
    dtype = stack.frames[0].dtype
    return np.inf if dtype.kind == "f" else float(np.iinfo(dtype).max)


def _with_even_steps(first: Capture, stack: StackData, measure: Callable[[StackData], Capture]) -> Capture:
    """The pixels barely separate the curve's toe from the darker of two steps, so even ones are preferred."""
    steps = -np.diff(np.log(first.profile.exposures))
    if stack.exposures is not None or not stack.is_display_referred or len(steps) < 2:
        return first
    if steps.max() >= _EQUAL_STEPS * steps.min():
        return first
    with collect_warnings():
        even = measure(replace(stack, exposures=np.exp(-steps[0] * np.arange(3))))
    return replace(even, stack=replace(even.stack, exposures=None))


def _drift_gains(cycle: Cycle, profile: Profile) -> np.ndarray:
    """Light that never rests has changed between the frames that the ratios were measured on."""
    steps = (
        np.log(profile.exposures[0] / profile.exposures[-1]),
        cycle.samples[0].level - cycle.samples[-1].level,
    )
    per_frame = cycle.trend * (1 if profile.curve is None else steps[0] / steps[1])
    if abs(cycle.trend) < 0.8 * cycle.drift or abs(per_frame) < 0.01:
        return np.ones(len(cycle.samples))
    times = np.array([sample.frame.index for sample in cycle.samples])
    return np.exp(-per_frame * (times - times[0]))
