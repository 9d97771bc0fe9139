"""What a merge method is."""

from __future__ import annotations

import math
from enum import Flag, auto
from typing import ClassVar

import numpy as np

from ..compute.bracket import Bracket
from ..compute.radiance_data import RadianceData
from ..errors import InputError
from .labels import Labels

MAX_LABELLED_FRAMES = 24
"""A set of frames has to fit in a 24-bit colour."""


class Needs(Flag):
    """What a method asks of the stages before it."""

    NOISE = auto()
    EXACT_RATIOS = auto()
    """It compares frames, so even exposures that the caller gave are checked against the pixels."""
    FLOW = auto()
    """align="auto" may warp frames non-rigidly."""
    LABELS = auto()
    """It takes a painted label map."""
    DEGHOSTING = NOISE | EXACT_RATIOS


class Method:
    """The options of a method. Subclasses are frozen dataclasses with the paper's defaults."""

    _name: ClassVar[str]
    _needs: ClassVar[Needs] = Needs(0)

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        """Fill `output.data`, and `output.maps` if it is there."""
        raise NotImplementedError

    def _merge_painted(
        self, bracket: Bracket, output: RadianceData, painting: np.ndarray | None
    ) -> Labels | None:
        """`painting` has a set of frames for each pixel, or 0. Returns the method's own labels, if any."""
        self._merge(bracket, output)
        return None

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
