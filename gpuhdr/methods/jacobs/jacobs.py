"""Jacobs, Loscos and Ward (2008): motion by variance and local entropy, and one frame per moving region."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...compute.bracket import Bracket, BracketBand
from ...compute.cells import usual_side
from ...compute.radiance_data import RadianceData
from ..base import Method, Needs
from ..weighted_merge import FrameConfidence, Weight, merge_footprint, weighted_merge
from .motion import measure_motion
from .regions import find_regions, frame_confidences


@dataclass(frozen=True, kw_only=True)
class Jacobs(Method):
    """variance: the variance of the frames' radiance, over its squared mean, above which a cell has moved.

    entropy: the difference in local entropy, in nats, above which a cell has moved.
    dilation: by how many cells a moving region grows, from 0 to 64.
    """

    variance: float = 0.01
    entropy: float = 0.2
    dilation: int = 3
    _name, _needs = "jacobs", Needs.DEGHOSTING

    def __post_init__(self) -> None:
        self._require("variance", 0)
        self._require("entropy", 0)
        self._require("dilation", 0, 64, closed=True)

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        bracket, side = bracket.apply_warps(), usual_side(bracket)
        motion = measure_motion(bracket, side)
        strength = np.maximum(motion.variance / self.variance, motion.uncertainty / self.entropy)
        regions = find_regions(strength, int(self.dilation))
        confidences = frame_confidences(regions, motion, bracket.sensor, bracket.reference)

        def work(band: BracketBand) -> None:
            first, last = band.first // side, -(-band.last // side)
            planes = [band.backend.rows_in(plane, first, last) for plane in confidences]
            weighted_merge(
                band, output, Weight.INVERSE_VARIANCE, FrameConfidence(planes, side, bounded=False)
            )

        bracket.for_bands(work, merge_footprint(output, len(confidences), side))
        output.moved_share = float(np.mean(regions > 0))
