"""Going through a clip: first to find its cycle, and then for the frames that are wanted."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ..errors import InputError, collect_warnings
from .cadence import Group
from .clip import Clip, ClipFrame
from .cycle import LONGEST_WINDOW, Cycle, find_cycle
from .recording import sample_range
from .samples import Sample, sample_frames

_SEARCHED_FRAMES = 600
"""How long a clip may open with black, a fade or one exposure."""
_SEARCHED_IN_MEMORY = 48
"""The same in frames for a clip that cannot be read again."""
_PARTNERS_BEFORE = 6
"""How many frames are read before the first that is wanted: its partners, and a period to find a fade."""
_RESUMING_BEFORE = 12
"""The same for a run that resumes."""


class Reader:
    """A damaged frame ends the clip. Its error comes after the frames before it."""

    def __init__(self, clip: Clip, wanted: range, done: int) -> None:
        self._clip, self._wanted = clip, wanted[done:]
        self._first = wanted.start
        self._start = max(wanted.start - _PARTNERS_BEFORE, 0)
        self._resume_at = max(self._wanted.start - _RESUMING_BEFORE, self._start)
        self._damage: InputError | None = None
        self._form: str | None = None
        self._head: deque[Sample] | None = deque()
        """What the search has read, unless it is to be read again."""
        frames = self._frames(self._start)
        if (first := next(frames, None)) is None:
            raise self._damage or self._too_short()
        with collect_warnings():  # the calibration says the same again
            self._black, self._white = sample_range(clip.as_stack([first]))
        self._samples = self._sampled(chain([first], frames))

    def find_cycle(self, count: int | None) -> Cycle:
        def searched() -> Iterator[Sample]:
            limit = _SEARCHED_FRAMES if self._clip.can_read_again else _SEARCHED_IN_MEMORY
            for sample in islice(self._samples, limit):
                if self._head is not None:
                    self._head.append(sample)
                    if self._clip.can_read_again and len(self._head) > LONGEST_WINDOW:
                        self._head = None
                yield sample

        try:
            return find_cycle(searched(), count, self._clip.name)
        except InputError as error:
            raise self._damage or error from None

    def samples(self) -> Iterator[Sample]:
        if self._head is None or self._resume_at > self._start:
            self._head, self._damage = deque(), None
            self._samples = self._sampled(self._frames(self._resume_at))
        while self._head:
            yield self._head.popleft()
        yield from self._samples

    def wanted_of(self, groups: Iterable[Group]) -> Iterator[Group]:
        index = -1
        for group in groups:
            if (index := group.samples[0].frame.index) in self._wanted:
                yield group
            if index + 1 >= self._wanted.stop:
                return
        if self._damage:
            raise self._damage
        if index < self._first:
            raise self._too_short()

    def _too_short(self) -> InputError:
        start = self._first
        return InputError(f"{self._clip.name}: " + (f"has no frame {start}" if start else "holds no frames"))

    def _sampled(self, frames: Iterable[ClipFrame]) -> Iterator[Sample]:
        return sample_frames(frames, self._black, self._white - self._black)

    def _frames(self, start: int) -> Iterator[ClipFrame]:
        try:
            for frame in self._clip.read(start):
                own = f"{frame.pixels.dtype} of the shape {frame.pixels.shape}"
                self._form = self._form or own
                if own != self._form:
                    raise InputError(f"{frame.name}: is {own}, but the first frame is {self._form}")
                yield frame
        except InputError as error:
            self._damage = error
