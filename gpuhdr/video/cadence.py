"""Which exposure each frame has, and where the shots begin, from a small sample of its pixels."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ..arrays import on_device_of, to_host
from ..compute.frame import Frame
from ..errors import InputError
from .clip import ClipFrame

PERIODS = (2, 3)
_SAMPLES_ALONG, _BLOCK = 96, 4
_MIN_STEP = 0.08
"""The least difference in `Sample.level` between exposures: a quarter of a stop in encoded frames."""
_STEADY = 0.3
"""Frames of one exposure differ by less than this share of the step between exposures."""
_SEARCHED_FRAMES = 48
"""A clip may open with black or a title for this long."""
_SAME_SHOT, _MIN_CONTRAST = 0.4, 0.02
"""Frames of one shot correlate by more than the first, if their logarithms vary by more than the second."""


@dataclass
class Sample:
    frame: ClipFrame
    level: float
    """The logarithm of the mean code above black."""
    layout: np.ndarray | None
    """Block means as ranks of unit length, which no exposure or response changes. None if all are alike."""
    starts_shot: bool = False
    slot: int = 0
    """Its exposure, from 0 for the longest."""
    codes: Frame | None = None
    """The frame as it is merged, from its first bracket to its last."""


@dataclass(frozen=True)
class Cycle:
    """One period of frames, as they follow each other."""

    samples: Sequence[Sample]

    @property
    def levels(self) -> np.ndarray:
        """By slot."""
        return -np.sort([-sample.level for sample in self.samples])

    @property
    def slots(self) -> list[int]:
        return np.argsort(np.argsort([-sample.level for sample in self.samples])).tolist()

    @property
    def step(self) -> float:
        return float(-np.diff(self.levels).max())


def sample_frames(frames: Iterable[ClipFrame], black: float, span: float) -> Iterator[Sample]:
    recent: deque[np.ndarray] = deque(maxlen=max(PERIODS))
    for frame in frames:
        stride = (
            max(max(frame.pixels.shape) // _SAMPLES_ALONG, 1) | 1
        )  # odd, to meet every colour of a mosaic
        stride += 2 * (stride % 3 == 0)
        with on_device_of(frame.pixels):
            codes = to_host(frame.pixels[::stride, ::stride]).astype(np.float32)
        levels = (codes.reshape(*codes.shape[:2], -1).mean(axis=2) - black) / span
        layout = _layout(levels)
        starts_shot = (
            layout is not None and bool(recent) and max(each @ layout for each in recent) < _SAME_SHOT
        )
        if starts_shot:
            recent.clear()
        recent.extend([] if layout is None else [layout])
        yield Sample(frame, float(np.log(max(levels.mean(), 0) + 1e-4)), layout, starts_shot)


def _layout(levels: np.ndarray) -> np.ndarray | None:
    rows, columns = (size // _BLOCK for size in levels.shape)
    if min(rows, columns) < 2:
        return None
    blocks = (
        levels[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK).mean(axis=(1, 3))
    )
    if np.log(np.maximum(blocks, 0) + 0.01).std() < _MIN_CONTRAST:
        return None
    ordered = np.sort(blocks, axis=None)
    ranks = np.add(
        *(np.searchsorted(ordered, blocks.ravel(), side) for side in ("left", "right")), dtype=float
    )
    return (ranks - ranks.mean()) / np.linalg.norm(ranks - ranks.mean())


def steady_cycle(samples: Sequence[Sample], period: int, repeats: int) -> Cycle | None:
    """The first period of distinct exposures in one shot, which the next `repeats` frames repeat."""
    for start in range(len(samples) - period - repeats + 1):
        run = samples[start : start + period + repeats]
        cycle = Cycle(run[:period])
        if cycle.step >= _MIN_STEP and not any(each.starts_shot for each in run[1:]):
            changes = (abs(one.level - other.level) for one, other in zip(run, run[period:], strict=False))
            if max(changes, default=0) < _STEADY * cycle.step:
                return cycle
    return None


def find_cycle(samples: Iterator[Sample], period: int | None, name: str) -> tuple[Cycle, Iterator[Sample]]:
    """The clip's cycle, and an iterator over all samples, including those that were read to find it."""
    periods, head = PERIODS if period is None else (period,), []
    for sample in islice(samples, _SEARCHED_FRAMES):
        head.append(sample)
        for each in periods:
            if cycle := steady_cycle(head[-each - 4 :], each, 4):
                return cycle, chain(_drain(head), samples)
    # Short clips, and those whose light never rests. Three exposures could pass for two, so they go first.
    for repeats in (2, 1, 0):
        for each in periods[::-1]:
            if (repeats or period or len(head) == each) and (cycle := steady_cycle(head, each, repeats)):
                return cycle, chain(_drain(head), samples)
    if period is None and len(head) > 1:
        raise InputError(
            f"{name}: its first {len(head)} frames have one exposure, "
            "and HDR video needs two or three that alternate"
        )
    raise InputError(f"{name}: has no {period or 2} frames in a row with different exposures")


def _drain(samples: list[Sample]) -> Iterator[Sample]:
    """Yield and remove the items, so that each frame is freed once it has been used."""
    while samples:
        yield samples.pop(0)


def label(samples: Iterator[Sample], first: Cycle) -> Iterator[Sample]:
    """Gives each its slot. Where the cycle breaks, the frames ahead tell the levels of the exposures anew."""
    period, levels, order = len(first.samples), first.levels, first.slots
    del first
    ahead, expected = deque(islice(samples, 2 * period + 1)), None
    while ahead:
        sample, step = ahead[0], -np.diff(levels).max()
        if expected is None or sample.starts_shot or abs(sample.level - levels[expected]) > _STEADY * step:
            shot = list(ahead)
            shot = shot[
                : next((index for index, each in enumerate(shot) if index and each.starts_shot), None)
            ]
            # A dropped or doubled frame has the level of another slot. New light has none of them.
            is_known = not sample.starts_shot and np.abs(levels - sample.level).min() < _STEADY * step / 2
            cycles = (steady_cycle(shot, period, repeats) for repeats in (period, 1, 0))
            if not is_known and (cycle := next(filter(None, cycles), None)):
                levels = cycle.levels
            expected = int(np.abs(levels - sample.level).argmin())
        sample.slot = expected
        if abs(change := sample.level - levels[expected]) <= _STEADY * step:
            levels = levels + change * np.where(np.arange(period) == expected, 1, 0.5)
        expected = order[(order.index(expected) + 1) % period]
        yield ahead.popleft()
        ahead.extend(islice(samples, 1))


def with_partners(samples: Iterator[Sample], period: int) -> Iterator[list[Sample]]:
    """Each sample, followed by the nearest one of each other exposure in its shot.

    Every bracket then holds the same exposures, so the noise does not pulse with the reference.
    The longest looks ahead first and the others back, so two brackets share a pair, which is aligned once.
    """
    reach = 2 * period - 1  # past one dropped frame
    before: deque[Sample] = deque(maxlen=reach)
    ahead = deque(islice(samples, reach + 1))
    while ahead:
        own = ahead.popleft()
        if own.starts_shot:
            before.clear()
        after = list(ahead)
        after = after[: next((index for index, each in enumerate(after) if each.starts_shot), None)]
        nearest = {own.slot: own}
        for distance in range(reach):
            for side in (list(before)[::-1], after)[:: 1 if own.slot else -1]:
                if distance < len(side):
                    nearest.setdefault(side[distance].slot, side[distance])
        yield list(nearest.values())
        before.append(own)
        ahead.extend(islice(samples, 1))
