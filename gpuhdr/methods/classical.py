"""The classical merges. They differ in a weight, and none looks for motion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..compute.bracket import Bracket, BracketBand
from ..compute.footprint import Footprint
from ..compute.radiance_data import RadianceData
from .base import Method, Needs
from .weighted_merge import Weight, hat_mean, merge_footprint, weighted_merge


class _Classical(Method):
    _weight: ClassVar[Weight]
    _reads_neighbours: ClassVar[bool] = False

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        neighbours = Footprint(halo=max(bracket.sensor.layout.period)) * self._reads_neighbours
        bracket.for_bands(lambda band: self._merge_band(band, output), neighbours | merge_footprint(output))

    def _merge_band(self, band: BracketBand, output: RadianceData) -> None:
        weighted_merge(band, output, self._weight)


@dataclass(frozen=True)
class Debevec(_Classical):
    """Debevec and Malik's hat: most weight in the middle of the range."""

    _name = "debevec"

    def _merge_band(self, band: BracketBand, output: RadianceData) -> None:
        hat_mean(band, output)


@dataclass(frozen=True)
class Robertson(_Classical):
    """Robertson, Borman and Stevenson: a Gaussian of the level, times the exposure squared."""

    _name, _weight = "robertson", Weight.ROBERTSON


@dataclass(frozen=True)
class MannPicard(_Classical):
    """Mann and Picard: the slope of the camera's response."""

    _name, _weight = "mann-picard", Weight.MANN_PICARD


@dataclass(frozen=True)
class MitsunagaNayar(_Classical):
    """Mitsunaga and Nayar: the signal over the step that one code makes in it."""

    _name, _weight = "mitsunaga-nayar", Weight.MITSUNAGA_NAYAR


@dataclass(frozen=True)
class Mle(_Classical):
    """Maximum likelihood: the inverse of the measured variance."""

    _name, _weight, _needs = "mle", Weight.INVERSE_VARIANCE, Needs.NOISE


@dataclass(frozen=True)
class Longest(_Classical):
    """The longest exposure that is not clipped, with Tocci's blend near clipping."""

    _name, _weight, _reads_neighbours = "longest", Weight.LONGEST, True


@dataclass(frozen=True, kw_only=True)
class SkewedHat(_Classical):
    """The camera-array paper's hat, which peaks at two thirds of the range.

    correct_pixels: replace a sample that is brighter than in the next longer frame by its neighbours.
    """

    correct_pixels: bool = True
    _name, _reads_neighbours = "skewed-hat", True

    def _merge_band(self, band: BracketBand, output: RadianceData) -> None:
        weighted_merge(band, output, Weight.SKEWED_HAT, correct_pixels=bool(self.correct_pixels))
