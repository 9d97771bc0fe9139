"""What pairs of small squares say about the motion between two frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..calibrate.patches import grid
from ..ops.bands import round_up
from .pair import Pair

SIDE = 32
_STILL_PIXELS = 0.12
_LEAST_DETAIL = 2e-6


@dataclass(frozen=True)
class Evidence:
    """One Lucas-Kanade step per square."""

    tensor: np.ndarray
    """(squares, 2, 2): how much detail there is in each direction."""
    pull: np.ndarray
    """(squares, 2): the tensor times the displacement."""
    leftover: np.ndarray
    """The mean square difference that the displacement does not explain."""
    likeness: np.ndarray
    """The correlation of the two squares' gradients."""
    has_detail: np.ndarray
    """Whether either square shows more than noise."""

    @classmethod
    def of(cls, anchor: np.ndarray, moved: np.ndarray) -> Evidence:
        count = len(anchor)
        one, other = _gradients(anchor), _gradients(moved)
        both = (one + other) / 2
        difference = (anchor - moved)[:, 1:-1, 1:-1].reshape(count, -1, 1)
        difference = difference - difference.mean(axis=1, keepdims=True)
        size = difference.shape[1]
        tensor, pull = (
            (both @ both.swapaxes(1, 2) / size).astype(np.float64),
            (both @ difference)[..., 0] / size,
        )
        energies = [np.einsum("ijk,ijk->i", part, part) / size for part in (one, other)]
        likeness = np.einsum("ijk,ijk->i", one, other) / size / np.sqrt(energies[0] * energies[1] + 1e-20)
        explained = np.sum(_solve(tensor, pull) * pull, axis=1)
        leftover = np.maximum(np.square(difference).mean(axis=(1, 2)) - explained, 0) + 1e-8
        # Detail varies slowly after the filter, compared with its own gradient; noise does not.
        broad = [
            part.var(axis=(1, 2)) > 2.5 * energy
            for part, energy in zip((anchor, moved), energies, strict=True)
        ]
        strong = [
            (energy > _LEAST_DETAIL) & (is_broad | (likeness > 0.7))
            for energy, is_broad in zip(energies, broad, strict=True)
        ]
        return cls(tensor, pull.astype(np.float64), leftover, likeness, strong[0] | strong[1])

    @property
    def displacement(self) -> np.ndarray:
        return _solve(self.tensor, self.pull)

    @property
    def uncertainty(self) -> np.ndarray:
        """The standard error of the displacement, in pixels."""
        independent_samples = SIDE * SIDE / 16
        return np.sqrt(
            4 * self.leftover / (np.trace(self.tensor, axis1=1, axis2=2) * independent_samples + 1e-20)
        )

    def distance(self, displacement: np.ndarray) -> np.ndarray:
        """Its length along the directions that each square can see."""
        seen = np.einsum("ij,ijk,ik->i", displacement, self.tensor, displacement)
        return np.sqrt(np.maximum(seen, 0) / (np.trace(self.tensor, axis1=1, axis2=2) + 1e-20))


@dataclass(frozen=True)
class Agreement:
    squares: int
    """How many have detail."""
    matching: float
    """The share of those that lie on each other."""

    @classmethod
    def of(cls, evidence: Evidence, pixels: float = _STILL_PIXELS) -> Agreement:
        close = evidence.distance(evidence.displacement) < pixels + np.minimum(
            1.5 * evidence.uncertainty, 0.2
        )
        clear = evidence.has_detail & (
            (evidence.likeness > 0.6)
            | (evidence.leftover > 4 * np.median(evidence.leftover))
            | (np.median(evidence.leftover) > 1e-3)
        )
        count = int(clear.sum())
        return cls(count, float(np.count_nonzero(clear & close & (evidence.likeness > 0.6)) / max(count, 1)))


def square_side(pair: Pair, margin: int = 0) -> int:
    return round_up(SIDE + 2 * margin, int(np.lcm(*pair.bracket.sensor.layout.period)))


def unmoved(pair: Pair) -> Agreement:
    """How well the frames agree as they are. It needs no overview and no OpenCV."""
    side, shape = square_side(pair), pair.bracket.shape
    tops, lefts = grid(shape, side, 200, pair.bracket.sensor.layout.period)
    return Agreement.of(
        Evidence.of(*(pair.squares(frame, tops, lefts, side) for frame in (pair.anchor, pair.frame)))
    )


def _gradients(squares: np.ndarray) -> np.ndarray:
    across, down = squares[:, 1:-1, 2:] - squares[:, 1:-1, :-2], squares[:, 2:, 1:-1] - squares[:, :-2, 1:-1]
    gradients = np.stack([across, down], axis=1).reshape(len(squares), 2, -1) / 2
    return gradients - gradients.mean(axis=2, keepdims=True)  # a ramp that moves looks like a change of light


def _solve(tensor: np.ndarray, pull: np.ndarray) -> np.ndarray:
    damping = (0.02 * np.trace(tensor, axis1=1, axis2=2) + 1e-12)[:, None, None] * np.eye(2)
    return np.linalg.solve(tensor + damping, pull[..., None])[..., 0]
