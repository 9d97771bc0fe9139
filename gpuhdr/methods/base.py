"""What a merge method is."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from ..compute.bracket import Bracket
from ..compute.radiance_data import RadianceData
from ..errors import InputError

MOST_LABELLED_FRAMES = 24
"""A set of frames has to fit in a 24-bit colour."""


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

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        """Fill `output.data`, and `output.maps` if it is there."""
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
