"""The order in which numbered frames were taken."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby, pairwise
from pathlib import Path

from .folders import natural_order
from .tag_reading import read_tags

_NEAR_THE_END = 10
"""How far from 9999 and from 0 a counter's last and first frames may be, since some may be missing."""


def in_order_taken(paths: Sequence[Path]) -> list[Path]:
    """By folder and number. Where the camera's counter started again, the low numbers come last."""
    ordered = sorted(paths, key=lambda path: (path.parent, natural_order(path)))
    folders = (list(some) for _, some in groupby(ordered, lambda path: path.parent))
    return [path for some in folders for at in [_restart(some)] for path in some[at:] + some[:at]]


def _restart(paths: list[Path]) -> int:
    """The index of the frame that was taken first. Only a gap in the numbers can be that place."""
    counters = [re.search(r"(\d+)\D*$", path.stem) for path in paths]
    digits = [counter[1] for counter in counters if counter]
    if len(paths) < 2 or len(digits) < len(paths):
        return 0
    numbers = list(map(int, digits))
    gap, at = max((high - low, index) for index, (low, high) in enumerate(pairwise(numbers), 1))
    if gap < 2:
        return 0
    first, before, after, last = (read_tags(paths[index]).taken for index in (0, at - 1, at, -1))
    if first and before and after and last and len({first, before, after, last}) > 1:
        return at if after <= last <= first <= before else 0
    limit = 10 ** len(digits[-1])
    wraps = len(digits[0]) == len(digits[-1]) >= 3 and numbers[0] + limit - numbers[-1] <= _NEAR_THE_END < gap
    return at if wraps else 0
