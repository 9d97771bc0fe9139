"""How much more light one frame has than another, by the codes that have the same rank in both."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import quantile
from ..calibrate.exposures import darkest_usable
from ..calibrate.histograms import BRIGHTEST
from ..curves import decode
from .samples import Sample

_RANKS = (np.arange(48) + 0.5) / 48
_MIN_RANKS = 3


class Ratio(NamedTuple):
    """As logarithms. Frames that share no range only give a bound, so the other end is infinite."""

    least: float
    most: float
    is_even: bool = False
    """Whether darks and lights changed alike, as they do in a fade and not in a pan."""

    @property
    def is_measured(self) -> bool:
        return self.least == self.most

    def miss(self, expected: np.ndarray | float) -> np.ndarray:
        return np.maximum(np.maximum(self.least - expected, expected - self.most), 0)


@dataclass(frozen=True)
class LightMeter:
    black: float
    span: float
    clip: float
    """In the codes of a `Sample`."""
    curve: np.ndarray | None

    def ratio(self, first: Sample, second: Sample) -> Ratio:
        """Of the second's light over the first's."""
        (first_least, first_most), (least, most) = self._bounds(first), self._bounds(second)
        lows, highs = least - first_most, most - first_least
        if np.count_nonzero(known := lows == highs) < _MIN_RANKS:
            return Ratio(min(float(lows.max()), float(highs.min())), float(highs.min()))
        ranked = np.sort(lows[known])
        low, middle, high = (float(quantile(ranked, share, True)) for share in (0.15, 0.5, 0.85))
        return Ratio(middle, middle, high - low < abs(middle))

    def is_black(self, sample: Sample) -> bool:
        return bool(np.isinf(self._bounds(sample)[0][-1]))

    def _bounds(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most log signal at each rank."""
        levels = (sample.codes[(_RANKS * len(sample.codes)).astype(int)] - self.black) / self.span
        darkest = darkest_usable(self.curve)
        brightest = max(
            BRIGHTEST * (min(sample.plateau or self.clip, self.clip) - self.black) / self.span, darkest
        )
        inside = np.clip(levels.astype(float), darkest, brightest)
        logs = np.log(np.maximum(inside if self.curve is None else decode(self.curve, inside), 1e-9))
        return np.where(levels <= darkest, -np.inf, logs), np.where(levels >= brightest, np.inf, logs)
