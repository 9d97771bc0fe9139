"""What a merge method is."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..compute.bracket import Bracket, Output
from ..errors import InputError

MOST_LABELLED_FRAMES = 24
"""A set of frames has to fit in a 24-bit colour."""


@dataclass(frozen=True)
class Labels:
    """A set of frames for each cell of `cell` x `cell` pixels. Bit n is the nth longest exposure."""

    sets: np.ndarray
    cell: int


@dataclass(frozen=True)
class Findings:
    labels: Labels | None = None
    moved_share: float | None = None
    """Of the picture, where some frame was left out for motion."""


@dataclass(frozen=True)
class Job:
    bracket: Bracket
    output: Output
    painting: np.ndarray | None = None
    """A set of frames per pixel from a label map, 0 where it names none."""
    flicker_axis: int | None = None
    """The axis across the bands of flickering light, if there are any."""


class Method:
    """The options of a method. Subclasses are frozen dataclasses with the paper's defaults."""

    _name: ClassVar[str]
    _deghosts: ClassVar[bool] = False
    """Such a method compares frames, so it needs their noise and their exact ratios."""
    _needs_noise: ClassVar[bool] = False
    _takes_flow: ClassVar[bool] = False
    """Whether align="auto" may bend frames to the reference."""
    _takes_labels: ClassVar[bool] = False
    _mends: ClassVar[bool] = False
    """Whether it takes out stuck pixels and flicker."""

    def _merge(self, job: Job) -> Findings | None:
        raise NotImplementedError

    def _require(self, option: str, low: float, high: float = math.inf, *, closed: bool = False) -> None:
        value = getattr(self, option)
        is_number = isinstance(value, int | float | np.number) and math.isfinite(value)
        if not is_number or not (low <= value <= high if closed else low < value < high):
            limits = (
                f"between {low:g} and {high:g}"
                if high < math.inf
                else f"{'at least' if closed else 'above'} {low:g}"
            )
            raise InputError(f"{type(self).__name__}: {option} must be {limits}, not {value!r}")
