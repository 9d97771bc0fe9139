"""Finding a clip's exposures and their order, on frames whose light is steady."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .samples import Sample

PERIODS = (2, 3)
"""How many exposures a clip may have."""
_MOST_EXPOSURES = 6
"""Up to this many are recognised, so that the error can say so."""
LONGEST_WINDOW = 16
_WINDOWS = (8, LONGEST_WINDOW)
"""In frames: the stretches that are searched for a cycle."""
_SHORT_WINDOWS = (7, 6, 5, 4)
"""Those that have to do in a short clip or in restless light."""
_MIN_STEP = 0.08
"""The least difference in `Sample.level` between exposures: a quarter of a stop in encoded frames."""
_UNEVEN = 0.2
"""A step under this share of the largest is flicker, unless the period says otherwise."""
_ALIKE = 0.3
"""Frames of one exposure differ by less than this share of the step between exposures."""
_STEADY = 0.003
"""In `Sample.level` a frame: the drift under which the search ends at once."""


@dataclass(frozen=True)
class Cycle:
    samples: Sequence[Sample]
    """One of each exposure, longest first, from frames that lie close together."""
    slots: Sequence[int]
    """The exposures of some frames in a row."""
    drift: float
    """The mean change in `Sample.level` from frame to frame, within the exposures."""
    trend: float
    """The same with its sign."""

    @property
    def period(self) -> int | None:
        """In frames. None if the exposures do not repeat evenly."""
        slots = list(self.slots)
        return next((n for n in range(2, max(len(slots) // 2, 3) + 1) if slots[n:] == slots[:-n]), None)


def find_cycle(samples: Iterable[Sample], count: int | None, name: str) -> Cycle:
    """Reads until it has the steadiest. `count` is the number of exposures, if that is stated."""
    window, seen = deque[Sample](maxlen=LONGEST_WINDOW), 0
    best = makeshift = None
    for seen, sample in enumerate(samples, 1):
        if sample.starts_shot:
            window.clear()
        window.append(sample)
        found = _first_cycle(list(window), _WINDOWS, count)
        if found and (best is None or found.drift < best.drift):
            best, best_at = found, seen
        if best and (best.drift < _STEADY or seen - best_at >= LONGEST_WINDOW):
            break
        if not best and (found := _first_cycle(list(window), _SHORT_WINDOWS, count)):
            makeshift = found if not makeshift or len(found.slots) > len(makeshift.slots) else makeshift
    if not (
        cycle := best or makeshift or _first_cycle(list(window), (seen if seen < 4 else count or 4,), count)
    ):
        if count is None and seen > 1:
            raise InputError(
                f"{name}: its first {seen} frames have one exposure, and HDR video needs two or three that "
                "alternate; if they do later, give --start"
            )
        raise InputError(f"{name}: has no {count or 2} frames in a row with different exposures")
    if len(cycle.samples) not in (PERIODS if count is None else (count,)):
        wanted = "HDR video needs 2 or 3" if count is None else f"--period or --exposures states {count}"
        raise InputError(f"{name}: its frames show {len(cycle.samples)} exposures, but {wanted}")
    return cycle


def _first_cycle(samples: list[Sample], sizes: Iterable[int], count: int | None) -> Cycle | None:
    cycles = (_cycle_of(samples[-size:], count) for size in sizes if 2 <= size <= len(samples))
    return next(filter(None, cycles), None)


def _cycle_of(samples: list[Sample], stated: int | None) -> Cycle | None:
    levels, steps = np.array([sample.level for sample in samples]), np.arange(len(samples))
    if np.ptp(levels) < _MIN_STEP:
        return None
    trends = [np.median(levels[n:] - levels[:-n]) / n for n in PERIODS if len(levels) >= 2 * n]
    most = min(max(len(levels) // 2, min(len(levels), max(PERIODS))), _MOST_EXPOSURES)
    for trend in (0.0, *trends):
        for count in range(most, 1, -1):
            if (slots := _slots(levels - trend * steps, count, count == stated)) is None:
                continue
            own = [np.flatnonzero(slots == slot) for slot in range(count)]
            changes = np.concatenate([np.diff(levels[at]) / np.diff(at) for at in own] + [np.zeros(0)])
            drift, signed = (float(each.mean()) if each.size else 0.0 for each in (np.abs(changes), changes))
            return Cycle([samples[at[-1]] for at in own], slots.tolist(), drift, signed)
    return None


def _slots(levels: np.ndarray, count: int, is_stated: bool) -> np.ndarray | None:
    """The levels in `count` groups, brightest first, if those are distinct and take turns all along."""
    ordered = np.sort(levels)
    gaps = np.diff(ordered)
    cuts = np.sort(np.argsort(-gaps)[: count - 1])
    step = gaps[cuts].min()
    if step < max(_MIN_STEP, 0 if is_stated else _UNEVEN * gaps.max()):
        return None
    if max(np.ptp(group) for group in np.split(ordered, cuts + 1)) > _ALIKE * step:
        return None
    slots, half = count - 1 - np.searchsorted(ordered[cuts], levels), max(-(-len(levels) // 2), count)
    return slots if len(set(slots[:half])) == len(set(slots[-half:])) == count else None
