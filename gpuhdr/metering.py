"""meter(): the exposures for the next bracket, from the light in this one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .calibrate.calibrating import CalibrationPlan, calibrate
from .calibrate.levels import clip_levels
from .calibrate.profile import Profile
from .calibrate.sample_tiles import SampleTiles
from .compute.sensor import CLIPPED
from .curves import decode
from .errors import InputError
from .pipeline import StackLike, load_stack
from .stack import MAX_FRAMES, StackData

METERING_METHODS = ("hbets", "noise")
# of the largest code
_VALID_FROM = 0.1
_HEADROOM = 0.9
_SEARCH_STEP = 4.0


def meter(
    stack: StackLike,
    count: int | None = None,
    *,
    method: str = "hbets",
    snr: float = 20.0,
    shortest: float | None = None,
    longest: float | None = None,
) -> tuple[float, ...]:
    """Choose exposures for the scene that a bracket shows, shortest first and in the bracket's unit.

    For files with tags, the unit is seconds at the ISO and aperture of the first file.

    count: how many. None is as many as the bracket has for "hbets", and as many as it takes for "noise".
    method: "hbets" gives each pixel two valid samples; "noise" aims at a signal-to-noise ratio.
    snr: that ratio (not in dB), for all but the darkest 2% of the scene.
    shortest, longest: the camera's limits.
    """
    low, high = shortest or 0.0, longest or math.inf
    if method not in METERING_METHODS:
        raise InputError(f"unknown metering method {method!r}: use {', '.join(METERING_METHODS)}")
    if not (0 <= low <= high and 0 < snr < math.inf and (count is None or count in range(1, MAX_FRAMES + 1))):
        raise InputError(
            f"count must be from 1 to {MAX_FRAMES}, snr above 0, and shortest no more than longest"
        )
    given = load_stack(stack)
    if given.exposures is None:
        raise InputError(f"{given.name(0)}: metering needs the exposures that the frames were taken with")
    # Any scatter in the noise would make the longest exposure jump from bracket to bracket.
    wanted = CalibrationPlan(exposures=False, noise=method == "noise", is_dense=method == "noise")
    profile = calibrate(given, clip_levels(given), wanted, 0, {}).profile
    scene = Scene.of(given, profile)
    unit = _seconds_per_unit(given)
    limits = (low / unit, high / unit)
    times = (
        _hbets(scene, count or len(given.frames), limits)
        if method == "hbets"
        else _for_snr(scene, profile, snr, count, limits)
    )
    if (
        scene.radiance[int(0.999 * (len(scene.radiance) - 1))]
        == scene.radiance[0]
        < 0.01 / profile.exposures.max()
    ):
        # All is black. The first cannot clip, and the others search on from there.
        times = [min(times) * _SEARCH_STEP**index for index in range(count or len(given.frames))]
    return tuple(float(np.clip(time * unit, low, high)) for time in sorted(times))


@dataclass(frozen=True)
class Scene:
    radiance: np.ndarray
    """Sorted samples, in signal per unit of exposure."""
    curve: np.ndarray | None
    clip: float

    @classmethod
    def of(cls, stack: StackData, profile: Profile) -> Scene:
        """Each frame gives the part of the histogram that it sees best, so frames need no alignment."""
        curve, order, times = profile.curve, profile.order, profile.exposures
        sample_tiles = SampleTiles.of(stack, profile.clip, {}, 100_000)
        levels = np.sort(sample_tiles.levels[..., ::2, ::2].reshape(len(order), -1), axis=1)
        clip = float(sample_tiles.clip.min())
        radiance = np.zeros(levels.shape[1])
        for frame in order[::-1]:
            signal = np.maximum(levels[frame] if curve is None else decode(curve, levels[frame]), 0)
            # What clips even in the shortest frame is taken as brighter, the more of it there is.
            beyond = 1.5 + 8 * np.mean(levels[frame] >= CLIPPED * clip)
            radiance = np.where(
                levels[frame] < CLIPPED * clip,
                signal / times[frame],
                radiance if frame != order[-1] else beyond * signal / times[frame],
            )
        blackest = (1e-3 if curve is None else float(decode(curve, np.array(2 / 255)))) / times.max()
        return cls(np.sort(np.maximum(radiance, max(blackest, 1e-12 / times.max()))), curve, clip)

    def time_for(self, share: float, level: float) -> float:
        """The exposure that puts this quantile of the scene at this share of the largest code."""
        return self.signal(level) / float(self.radiance[int(share * (len(self.radiance) - 1))])

    def signal(self, level: float) -> float:
        return (
            level * self.clip
            if self.curve is None
            else float(decode(self.curve, np.array(level * self.clip)))
        )


def _hbets(scene: Scene, count: int, limits: tuple[float, float]) -> list[float]:
    """Frame n + 2 takes over where frame n falls out of the valid range, so two frames always hold a pixel.

    Every time is a continuous function of the histogram, so a flat scene does not make them jump.
    """
    valid_ratio = scene.signal(_HEADROOM) / scene.signal(_VALID_FROM)
    times = [float(np.clip(scene.time_for(0.999, _HEADROOM), *limits))]
    enough = max(scene.time_for(0.02, 0.4), times[0])
    for index in range(1, count):
        evenly = (
            times[-1] * (enough / times[-1]) ** (1 / (count - index)) if enough > times[-1] else times[-1]
        )
        # The second frame may lose the brightest few pixels; the others must not leave a gap.
        reach = (
            min(scene.time_for(0.97, CLIPPED), times[0] * valid_ratio**0.5)
            if index == 1 and count > 2
            else times[max(index - 2, 0)] * valid_ratio
        )
        time = min(evenly, reach)
        # The paper: over half of the pixels must be lit in the last frames.
        if index >= 2 and index == count - 1:
            time = max(time, scene.time_for(0.5, _VALID_FROM))
        times.append(max(time, times[-1]))
    return times


def _for_snr(
    scene: Scene, profile: Profile, snr: float, count: int | None, limits: tuple[float, float]
) -> list[float]:
    """Greedily: the brightest light that is still too noisy gets the longest exposure that holds it."""
    noise, top = profile.noise, scene.signal(_HEADROOM)
    light = scene.radiance[(np.linspace(0.02, 0.999, 512) * (len(scene.radiance) - 1)).astype(int)]
    levels = np.linspace(0, 1, 256)
    signals = levels if scene.curve is None else decode(scene.curve, levels)
    grain = noise.grain * np.gradient(signals, levels)
    squared_snr = np.zeros_like(light)
    times: list[float] = []
    while len(times) < (count or 16) and ((lacking := squared_snr < snr**2).any() or count):
        # With a frame to spare, it goes to the noisiest light.
        target = light[lacking][-1] if lacking.any() else light[np.argmin(squared_snr)]
        times.append(float(np.clip(top / target, *limits)))
        signal = light * times[-1]
        variance = noise.gain * signal + noise.read + np.interp(signal, signals, grain) ** 2
        squared_snr += np.where(signal <= scene.signal(CLIPPED), signal**2 / variance, 0)
        if times[-1] <= limits[0]:
            squared_snr[signal > scene.signal(CLIPPED)] = np.inf  # no exposure can hold these
    return times


def _seconds_per_unit(stack: StackData) -> float:
    seconds = stack.cameras[0].metadata.get("ExposureTime")
    return (
        seconds / stack.exposures[0]
        if stack.exposures_are_tags and stack.exposures is not None and isinstance(seconds, float)
        else 1.0
    )
