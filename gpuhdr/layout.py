"""How the samples of a frame are arranged: grey, RGB, or a colour filter mosaic."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .errors import InputError

_FILTER_LETTERS = "RGBCMYEW"


@dataclass(frozen=True)
class Layout:
    channels: int
    rows: tuple[str, ...] = ()
    """The filter pattern, a string of colour letters per row. Empty for grey and RGB."""

    @classmethod
    def of(cls, shape: tuple[int, ...], cfa: str | None) -> Layout:
        if cfa is None:
            return cls(channels=3 if len(shape) == 3 else 1)
        if len(shape) == 3:
            raise InputError(f"cfa={cfa!r} needs frames of one channel, and these are RGB")
        rows = cfa.upper().split("/") if isinstance(cfa, str) else [""]
        side = math.isqrt(len(rows[0]))
        if len(rows) == 1 and side > 1 and side * side == len(rows[0]):
            rows = [rows[0][start : start + side] for start in range(0, side * side, side)]
        letters = set("".join(rows))
        is_grid = len(rows) > 1 and len(set(map(len, rows))) == 1
        if not is_grid or len(letters) not in (3, 4) or not letters <= set(_FILTER_LETTERS):
            raise InputError(
                f"cfa={cfa!r} is not a filter pattern: use RGGB, BGGR, GRBG, GBRG, or rows such as GM/CY"
            )
        return cls(1, tuple(rows))

    @property
    def cfa(self) -> str | None:
        return ("" if self.period[0] == self.period[1] else "/").join(self.rows) or None

    @property
    def is_mosaic(self) -> bool:
        return bool(self.rows)

    @property
    def is_bayer(self) -> bool:
        return self.cfa in ("RGGB", "BGGR", "GRBG", "GBRG")

    @property
    def period(self) -> tuple[int, int]:
        """Rows and columns after which the pattern repeats."""
        return (len(self.rows), len(self.rows[0])) if self.rows else (1, 1)

    @cached_property
    def letters(self) -> str:
        """The colours, in the order of their indices."""
        if not self.rows:
            return "RGB" if self.channels == 3 else "Y"
        return "".join(letter for letter in _FILTER_LETTERS if letter in "".join(self.rows))

    @cached_property
    def colours(self) -> np.ndarray:
        """The index in `letters` of each sample, as (period rows, period columns, channels)."""
        if not self.rows:
            return np.arange(self.channels).reshape(1, 1, -1)
        return np.array([[[self.letters.index(letter)] for letter in row] for row in self.rows])

    @property
    def cell(self) -> int:
        """The side of the smallest block that holds every colour wherever it starts."""
        return 3 if self.period == (6, 6) else 2

    @property
    def step(self) -> int:
        """Bands start on multiples of this, so that they see the same pattern and cells."""
        return math.lcm(self.period[0], self.cell)
