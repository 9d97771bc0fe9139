"""Sung, Park, Lee and Chang (2013): ZNCC motion maps, and a hat merge in the log domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import in_threads
from ...compute.bracket import Bracket, BracketBand
from ...compute.radiance_data import RadianceData
from ...errors import InputError
from ..base import Method, Needs
from ..weighted_merge import FrameConfidence, Weight, merge_footprint, weighted_merge
from . import zncc

# By state: where the reference is over-exposed only shorter frames help, and under-exposed only longer.
_CONFIDENCE_IN_LONGER = np.array([1, 0, 0, 1], np.float32)
_CONFIDENCE_IN_SHORTER = np.array([1, 0, 1, 0], np.float32)


@dataclass(frozen=True, kw_only=True)
class Sung(Method):
    """window: the side of the correlation window, odd, up to 13.

    low, high: a correlation up to `low` is motion and one from `high` is not.
    mean_window: between them, the side of the window whose mean is the threshold; odd, up to 25.
    under, over: the reference's luminance, out of 255, at which it is under- and over-exposed.
    """

    window: int = 11
    low: float = 0.6
    high: float = 0.8
    mean_window: int = 13
    under: float = 10.0
    over: float = 254.0
    _name, _needs = "sung", Needs.EXACT_RATIOS

    def __post_init__(self) -> None:
        self._require("window", 3, 13, closed=True)
        self._require("mean_window", 3, 25, closed=True)
        self._require("high", 0, 1, closed=True)
        self._require("low", 0, self.high, closed=True)
        self._require("over", 0, 255, closed=True)
        self._require("under", 0, self.over, closed=True)
        if self.window % 2 != 1 or self.mean_window % 2 != 1:
            raise InputError("Sung: window and mean_window must be odd")

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        states = self._states(bracket)
        in_threads(_fill_holes, states.values())

        def work(band: BracketBand) -> None:
            planes = [None] * len(band.frames)
            for frame, state in states.items():
                by_state = _CONFIDENCE_IN_LONGER if frame < band.reference else _CONFIDENCE_IN_SHORTER
                confidence = by_state[state[band.first : band.last]]
                planes[frame] = band.backend.rows_in(confidence, 0, len(confidence))
            weighted_merge(band, output, Weight.HAT, FrameConfidence(planes), logarithmic=True)

        bracket.for_bands(work, merge_footprint(output, len(states)))

    def _states(self, bracket: Bracket) -> dict[int, np.ndarray]:
        # Half a code inside each limit, so that whole codes do not sit on a threshold.
        limits = (float(self.low), float(self.high), (self.under + 0.5) / 255, (self.over - 0.5) / 255)
        detector = zncc.Detector(int(self.window) // 2, int(self.mean_window) // 2, *limits)
        others = [frame for frame in range(len(bracket.frames)) if frame != bracket.reference]
        states = {frame: np.empty(bracket.shape[:2], np.uint8) for frame in others}

        def work(band: BracketBand) -> None:
            backend = band.backend
            reference, other, correlation = (backend.scratch(band.frames[0].size[::-1]) for _ in range(3))
            zncc.luma(band.frames[band.reference], reference)
            for frame, state in states.items():
                detector.correlate(backend, reference, zncc.luma(band.frames[frame], other), correlation)
                detector.classify(
                    backend, correlation, reference, band.skip, backend.rows_out(state, band.top, band.bottom)
                )

        bracket.for_bands(work, detector.footprint)
        return states


def _fill_holes(state: np.ndarray) -> None:
    """The flat inside of a mover correlates well, but it cannot be reached from the picture's edge."""
    from scipy import ndimage

    regions, _ = ndimage.label(np.pad(state != zncc.MOVING, 1, constant_values=True))
    state += (regions[1:-1, 1:-1] != regions[0, 0]) & (state == zncc.STILL)
