"""Which brackets are one time-lapse, by their tags."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median

from ..io.tag_reading import read_tags

_LONG_PAUSE = 10
"""In a shoot's intervals: the pause at which it ends."""
_LEAST_SECONDS = 600
"""The shortest such pause, which is longer than a change of battery."""
_NEW_FOLDER_PAUSE = 3
"""In intervals, where the next bracket lies in another folder, as it also does when one is full."""
_NEIGHBOURS = 4
"""An interval is the median of up to this many on one side."""


def find_shoots(brackets: Sequence[Sequence[Path]], by_folder: bool) -> list[list[int]]:
    """The indices of each one's brackets, in the order taken. With `by_folder`, each has its own folder."""
    firsts = [bracket[0] for bracket in brackets]
    folders, tags = (
        [(path.parent if by_folder else path).parent for path in firsts],
        list(map(read_tags, firsts)),
    )
    series, times = defaultdict(list), [each.taken or 0.0 for each in tags]
    for index, own in enumerate(tags):
        series[own.camera, firsts[index].suffix.lower(), None if own.taken else folders[index]].append(index)
    ordered = (sorted(members, key=times.__getitem__) for members in series.values())
    return sorted(shoot for members in ordered for shoot in _split(members, times, folders))


def _split(members: list[int], times: list[float], folders: list[Path]) -> Iterator[list[int]]:
    pauses, start = [times[after] - times[before] for before, after in pairwise(members)], 0
    for at, pause in enumerate(pauses):
        sides = pauses[max(at - _NEIGHBOURS, start) : at], pauses[at + 1 : at + 1 + _NEIGHBOURS]
        interval = max((median(side) for side in sides if side), default=0.0)
        is_elsewhere = folders[members[at]] != folders[members[at + 1]]
        limit = _NEW_FOLDER_PAUSE * interval if is_elsewhere else max(_LONG_PAUSE * interval, _LEAST_SECONDS)
        if pause > limit:
            yield members[start : at + 1]
            start = at + 1
    yield members[start:]
