"""Kang, Lee, Song and Kang (2014): merging on the Bayer mosaic, with motion weights."""

from __future__ import annotations

from dataclasses import dataclass

from ...compute.bracket import Bracket, BracketBand
from ...compute.radiance_data import RadianceData
from ..base import Method, Needs
from .differences import FOOTPRINT, motion_weight, require_bayer
from .reliability import Reliability
from .weighting import kang_merge


@dataclass(frozen=True, kw_only=True)
class Kang(Method):
    """rho: the share of the range up to which a frame is fully reliable.

    delta: the weight at which neighbouring frames cross.
    cy, cr, cb: how sharply differences of luminance, red and blue lower a frame's weight.
    """

    rho: float = 2 / 3
    delta: float = 0.25
    cy: float = 20.0
    cr: float = 10.0
    cb: float = 10.0
    _name, _needs = "kang", Needs.DEGHOSTING

    def __post_init__(self) -> None:
        for share in ("rho", "delta"):
            self._require(share, 0, 1)
        for strength in ("cy", "cr", "cb"):
            self._require(strength, 0, closed=True)

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        require_bayer(bracket.sensor.layout)
        reliability = Reliability.of(bracket.sensor, self.rho, self.delta)

        def work(band: BracketBand) -> None:
            unread = band.backend.scratch((1, 1))
            motion = [
                unread if frame == band.reference else motion_weight(band, frame, (self.cy, self.cr, self.cb))
                for frame in range(len(band.frames))
            ]
            kang_merge(band, output, reliability, motion)

        bracket.for_bands(work, FOOTPRINT * len(bracket.frames) + output.footprint)
