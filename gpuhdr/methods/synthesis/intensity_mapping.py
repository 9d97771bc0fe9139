"""The intensity mapping function, tau in Gallo and Sen's eq. 48: from the anchor's levels to a frame's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...compute.cells import colour_count
from ...compute.sensor import Sensor

KNOTS = 33
LOWEST = float(np.log(0.5))
"""The first knot, and the least value of `to_log`."""
_MIN_SAMPLES = 16
_MAX_CLIPPED = 0.5
"""A sample is fitted up to this clipped fraction of the anchor."""
_BRIGHTEST = 0.95
"""It is fitted up to this saturation fraction of the frame."""
_MIN_SIGMA = 0.012
"""In logarithmic levels: the least scatter about the mapping."""
_UNKNOWN_SIGMA = 0.1
"""The scatter of a knot without samples."""
_PRIOR_SAMPLES = 3.0
"""How many samples the previous mapping, and that unknown scatter, count as at each knot."""
_STIFFNESS = 3.0
"""The weight, in samples, against a change that differs between neighbouring knots."""
_REWEIGHTINGS = 3
_CAUCHY_SIGMAS = 2.4
"""A sample this many standard deviations from the mapping has half of the weight."""


class LevelPairs(NamedTuple):
    """Cells at the same positions of the anchor and of the frame. Each is (colours, cells)."""

    anchor: np.ndarray
    anchor_clipped: np.ndarray
    frame: np.ndarray


@dataclass(frozen=True)
class IntensityMapping:
    """Piecewise linear between logarithmic levels, for each colour. `mapping.h` reads its table."""

    dark: float
    mapped: np.ndarray
    """(colours, knots)."""
    sigma: np.ndarray
    """Likewise: how far the cells of a still scene scatter about it."""

    @classmethod
    def identity(cls, sensor: Sensor, dark: float) -> IntensityMapping:
        knots = np.tile(np.linspace(LOWEST, np.log1p(1 / dark), KNOTS), (colour_count(sensor.layout), 1))
        return cls(dark, knots, np.full_like(knots, _UNKNOWN_SIGMA))

    @property
    def per_knot(self) -> float:
        return (KNOTS - 1) / (float(np.log1p(1 / self.dark)) - LOWEST)

    @property
    def table(self) -> np.ndarray:
        """(mapped and sigma, colours, knots). Rounded, so that backends' last digits do not reach it."""
        clipped = np.log1p(1 / self.dark)
        return np.stack([np.minimum(self.mapped, clipped), self.sigma]).round(4).astype(np.float32)

    def look_up(self, levels: np.ndarray, colours: np.ndarray) -> np.ndarray:
        """The mapped levels and their sigmas, along a new first axis."""
        position = np.clip((levels - np.float32(LOWEST)) * np.float32(self.per_knot), 0, KNOTS - 1.001)
        table, knot = self.table, position.astype(np.intp)
        below, above = table[:, colours, knot], table[:, colours, knot + 1]
        return below + (above - below) * (position - np.floor(position))

    def match_histograms(self, pairs: LevelPairs) -> IntensityMapping:
        """A first mapping, from equal ranks (Gallo and Sen, eq. 12). Motion hardly changes those."""
        knots, mapped = LOWEST + np.arange(KNOTS) / self.per_knot, self.mapped.copy()
        for colour, (anchor, frame) in enumerate(
            zip(np.sort(pairs.anchor), np.sort(pairs.frame), strict=True)
        ):
            usable = np.maximum(anchor, frame) < self._brightest
            if usable.any():
                # Outside the levels that occur the offset stays, which in logarithms is a constant gain.
                parts = np.array_split(np.stack([anchor, frame])[:, usable], min(64, usable.sum()), axis=1)
                levels, others = np.array([part.mean(axis=1) for part in parts]).T
                mapped[colour] = knots + np.interp(knots, levels, others - levels)
        return replace(self, mapped=np.maximum(mapped, LOWEST))

    def refine(self, pairs: LevelPairs) -> IntensityMapping:
        """By iteratively reweighted least squares, on cells that the patch search has paired."""
        mapped, sigma = self.mapped.copy(), self.sigma.copy()
        usable = (pairs.anchor_clipped < _MAX_CLIPPED) & (pairs.frame < self._brightest)
        for colour, chosen in enumerate(usable):
            if chosen.sum() >= _MIN_SAMPLES:
                position = np.clip((pairs.anchor[colour, chosen] - LOWEST) * self.per_knot, 0, KNOTS - 1.001)
                mapped[colour], sigma[colour] = _fit(mapped[colour], position, pairs.frame[colour, chosen])
        return replace(self, mapped=mapped, sigma=sigma)

    @property
    def _brightest(self) -> float:
        return float(np.log1p(_BRIGHTEST / self.dark))


def _fit(start: np.ndarray, position: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One colour's knots and sigmas. `position` is in knots."""
    knots, below = np.arange(KNOTS), position.astype(np.intp)
    share, steps = position - below, np.diff(np.eye(KNOTS), axis=0)
    prior = _STIFFNESS * steps.T @ steps + 1e-3 * _PRIOR_SAMPLES * np.eye(KNOTS)
    misses, change = values - np.interp(position, knots, start), np.zeros(KNOTS)
    for _ in range(_REWEIGHTINGS):
        residuals = misses - np.interp(position, knots, change)
        sigma = _scatter(position, residuals)
        weights = 1 / (1 + (residuals / (_CAUCHY_SIGMAS * np.interp(position, knots, sigma))) ** 2)
        # The normal equations are tridiagonal, since a sample lies between two knots.
        left, right = weights * (1 - share), weights * share
        diagonal = np.bincount(below, left * (1 - share), KNOTS) + np.bincount(
            below + 1, right * share, KNOTS
        )
        beside = np.diag(np.bincount(below, left * share, KNOTS - 1), 1)
        sums = np.bincount(below, left * misses, KNOTS) + np.bincount(below + 1, right * misses, KNOTS)
        change = np.linalg.solve(np.diag(diagonal) + beside + beside.T + prior, sums)
    return np.maximum.accumulate(np.maximum(start + change, LOWEST)), sigma


def _scatter(position: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """A standard deviation at each knot, from the residuals' geometric mean, which outliers barely move."""
    nearest = np.rint(position).astype(np.intp)
    logs = np.log(np.abs(residuals) + _MIN_SIGMA / 4)
    # Neighbouring knots lend some of their samples.
    sums, counts = (
        np.convolve(np.bincount(nearest, each, KNOTS), [0.1, 1, 0.1], "same") for each in (logs, None)
    )
    # The geometric mean of a normal variable's size is 0.53 of its standard deviation.
    mean = (sums - counts * np.log(0.53) + _PRIOR_SAMPLES * np.log(_UNKNOWN_SIGMA)) / (
        counts + _PRIOR_SAMPLES
    )
    return np.maximum(np.exp(mean), _MIN_SIGMA)
