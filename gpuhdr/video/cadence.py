"""Which exposure each frame has, told by its neighbours, and which frames it is merged with."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from ..errors import warn
from .cycle import Cycle
from .levels import plateau_of
from .light import LightMeter, Ratio
from .samples import Sample

_BREAK_COST = 2.0
"""The cost of a frame out of its turn."""
_JUMP_COST = 3.0
"""The highest cost of a ratio that no two exposures explain. So a change of light does not pass for a doubled
frame, which would need a second break to get back."""
_UNIT_MISS = 0.25
"""The share of the least step between exposures by which a ratio misses at a cost of 1."""
_CURVE_ERROR = 0.1
"""A ratio is explained within this share of itself."""
_LEAST_MISS = 0.25
"""The logarithm that is allowed besides."""
_FIRST_FRAME_WEIGHT = 0.3
"""What the first frame's own brightness counts. It decides only where the frames after it are all alike."""
_MISFITS = 6
"""The cadence does not fit where this many recent frames have a ratio that it does not explain."""
_AMONG = 8
"""How many frames are recent."""
_FARTHEST_PARTNER = 5
_FADING = 0.01
"""The `Sample.fade` from which the tone map holds still."""
_FADE_GAMMA = 2.2
"""The power from codes to light, about that of sRGB."""
_STEEP = 0.03
"""The `Sample.fade` from which the exposures are corrected for it."""


@dataclass(frozen=True)
class Group:
    """A frame with those that it is merged with."""

    samples: list[Sample]
    """Its own comes first."""
    gains: list[float]
    """In a fade: the logarithm of a factor for each one's exposure."""
    is_fading: bool
    """True for black too."""


class Cadence:
    def __init__(self, cycle: Cycle, exposures: np.ndarray, meter: LightMeter) -> None:
        """`exposures` are by slot."""
        logs, count = np.log(exposures), len(exposures)
        self._meter, self._count = meter, count
        self._steps = logs - logs[:, None]  # from the row's slot to the column's
        self._units = _UNIT_MISS * np.abs(np.diff(logs)).min() + _CURVE_ERROR * np.abs(self._steps) + 1e-6
        self._breaks = np.full((count, count), _BREAK_COST)
        for before, after in pairwise([*cycle.slots] * (2 if len(cycle.slots) == count else 1)):
            self._breaks[before, after] = 0
        self._reach = 2 * count - 1 if cycle.period == count else _FARTHEST_PARTNER  # past one dropped frame
        self._steady: list[Sample] = list(cycle.samples)
        self._has_warned = False

    def groups(self, samples: Iterable[Sample]) -> Iterator[Group]:
        """Every group holds the same exposures, so the noise does not pulse with the reference."""
        labelled = self._label(samples)
        before: deque[Sample] = deque(maxlen=self._reach)
        ahead = deque(islice(labelled, self._reach + 1))
        while ahead:
            own = ahead.popleft()
            if own.starts_shot:
                before.clear()
            after = list(ahead)
            after = after[: next((index for index, each in enumerate(after) if each.starts_shot), None)]
            yield self._group(own, list(before)[::-1], after)
            before.append(own)
            ahead.extend(islice(labelled, 1))

    def _group(self, own: Sample, before: list[Sample], after: list[Sample]) -> Group:
        """The longest looks ahead first and the others back, so two groups share a pair of frames."""
        sides = (before, after) if own.slot else (after, before)
        near = [side[distance] for distance in range(self._reach) for side in sides if distance < len(side)]
        measured = before[: -self._count]  # a shot's first period has nothing to be compared with
        fades = np.array([each.fade for each in (own, *measured[: self._count - 1], *after[: self._count])])
        # A switch changes the light for some of these frames, and a fade for all.
        is_fade = bool((fades > _STEEP).all() or (fades < -_STEEP).all())
        samples, gains, lift = [own], [0.0], 0.0
        for slot in sorted(set(range(self._count)) - {own.slot}):
            if found := self._partner(own, [each for each in near if each.slot == slot]):
                other, ratio = found
                samples.append(other)
                gains.append(
                    ratio.least - self._steps[own.slot, slot] if is_fade and ratio.is_measured else 0.0
                )
                if gains[-1] and not slot:
                    # An editor's fade scales codes, which changes the ratios. So the longest frames lead.
                    longest = [each for each in (other, *after) if not each.slot][:2]
                    rests = [gains[-1] + self._faded(each, other, own) for each in longest]
                    lift = float(np.clip(0.0, min(rests), max(rests)))  # at a fade's end they disagree
        gains = [gain - lift for gain in gains]
        is_fading = bool(np.abs(fades).max() > _FADING) or all(map(self._meter.is_black, samples))
        if len(samples) == 1 and not is_fading and len(near) >= self._reach:
            self._warn(own, "the exposure does not alternate here, so such frames are not merged")
        return Group(samples, gains, is_fading)

    def _faded(self, known: Sample, start: Sample, end: Sample) -> float:
        """The logarithm of the light's change, if the fade that led up to `known` is even in codes."""
        slope = -np.expm1(-known.fade * self._count / _FADE_GAMMA) / self._count
        levels = [max(1 + slope * (each.frame.index - known.frame.index), 1e-3) for each in (start, end)]
        return float(_FADE_GAMMA * np.log(levels[1] / levels[0]))

    def _partner(self, own: Sample, nearest_first: list[Sample]) -> tuple[Sample, Ratio] | None:
        """One in the same light comes first, and one that is blank by comparison never."""
        makeshift = None
        for other in nearest_first:
            ratio, pair = self._meter.ratio(own, other), (own.slot, other.slot)
            if ratio.miss(self._steps[pair]) < 2 * self._units[pair]:
                return other, ratio
            makeshift = makeshift or ((other, ratio) if ratio.is_measured else None)
        return makeshift

    def _label(self, samples: Iterable[Sample]) -> Iterator[Sample]:
        """Gives each the slot with which it and the frames ahead are explained at the least cost."""
        compared, misfits = self._compare(samples), deque[bool](maxlen=_AMONG)
        ahead, last_of = deque(islice(compared, 2 * self._count + 1)), dict[int, Sample]()
        slot = None
        while ahead:
            future = np.zeros(self._count)
            for _, _, costs in list(ahead)[:0:-1]:
                future = (costs + future).min(axis=1)
            sample, ratio, costs = ahead.popleft()
            own = self._first_costs(sample) if slot is None else costs[slot]
            sample.slot = int(np.argmin(own + future))
            if sample.starts_shot:
                last_of.clear()
            if earlier := last_of.get(sample.slot):
                sample.fade = self._fade(earlier, sample)
            if slot is not None and ratio is not None and abs(sample.fade) < _FADING:
                step = self._steps[slot, sample.slot]
                misfits.append(bool(ratio.miss(step) > _LEAST_MISS + _CURVE_ERROR * abs(step)))
                if sum(misfits) >= _MISFITS:
                    self._warn(
                        sample, "the exposures are no longer those of the start, so the result may pulse"
                    )
            slot, last_of[sample.slot] = sample.slot, sample
            yield sample
            ahead.extend(islice(compared, 1))

    def _compare(self, samples: Iterable[Sample]) -> Iterator[tuple[Sample, Ratio | None, np.ndarray]]:
        """Each with its ratio to the one before, and the cost of going from that one's slot to its own."""
        last = None
        for sample in samples:
            if last is None or sample.starts_shot:
                yield sample, None, self._breaks / 2
            else:
                darker, brighter = sorted((last, sample), key=lambda each: each.level)
                brighter.plateau = brighter.plateau or plateau_of(
                    brighter.codes, darker.codes, self._meter.black
                )
                ratio = self._meter.ratio(last, sample)
                yield (
                    sample,
                    ratio,
                    self._breaks + np.minimum(ratio.miss(self._steps) / self._units, _JUMP_COST),
                )
            last = sample

    def _first_costs(self, sample: Sample) -> np.ndarray:
        misses = np.array([self._meter.ratio(each, sample).miss(0.0) for each in self._steady])
        self._steady = []  # which frees their frames
        return _FIRST_FRAME_WEIGHT * np.minimum(misses / self._units.min(), _JUMP_COST)

    def _fade(self, earlier: Sample, sample: Sample) -> float:
        ratio, frames = self._meter.ratio(earlier, sample), sample.frame.index - earlier.frame.index
        if ratio.is_measured:
            return ratio.least / frames if ratio.is_even else 0.0
        return float(np.clip(0.0, ratio.least, ratio.most)) / frames

    def _warn(self, sample: Sample, cause: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(f"{sample.frame.name}: {cause}; --start and --stop choose a part, and --period its cadence")
