"""What pairs of small squares say about the motion between two frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..calibrate.patches import grid
from ..compute.bands import round_up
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
    is_bright: np.ndarray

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
        return cls(
            tensor,
            pull.astype(np.float64),
            leftover,
            likeness,
            strong[0] | strong[1],
            anchor.max(axis=(1, 2)) > 0.98,
        )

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
    """Squares by what they show. Those with only noise to show are not counted."""

    matching: int = 0
    nudged: int = 0
    """Alike, and off by a fraction of a pixel."""
    shifted: int = 0
    """Alike, and off by more."""
    unlike: int = 0
    clipped_movers: int = 0
    """Of the last two kinds, those that reach the longer frame's clipping."""

    @classmethod
    def of(cls, evidence: Evidence) -> Agreement:
        alike = evidence.has_detail & (evidence.likeness > 0.6)
        distance = evidence.distance(evidence.displacement) - np.minimum(1.5 * evidence.uncertainty, 0.2)
        counts = np.bincount(np.searchsorted([_STILL_PIXELS, 0.6], distance[alike]), minlength=3)
        # Noise and faint detail lower the likeness too, but leave a smaller difference.
        usual = np.median(evidence.leftover[alike]) if np.count_nonzero(alike) > len(alike) / 4 else 0
        unlike = evidence.has_detail & (evidence.likeness < 0.4) & (evidence.leftover > max(4 * usual, 2e-4))
        movers = unlike | (alike & (distance > 0.6))
        matching, nudged, shifted = counts.tolist()
        return cls(matching, nudged, shifted, int(unlike.sum()), int((movers & evidence.is_bright).sum()))

    @property
    def squares(self) -> int:
        return self.matching + self.nudged + self.shifted + self.unlike

    @property
    def close(self) -> float:
        """The share that is off by less than a pixel."""
        return (self.matching + self.nudged) / max(self.squares, 1)

    @property
    def is_still(self) -> bool:
        off = self.nudged + self.shifted
        # Water or a crowd can fill most of a picture, but cannot make this many squares match exactly.
        is_plain = self.matching >= 30 and self.matching > 3 * off
        return is_plain or (self.matching >= 6 and self.matching > max(1.5 * off, self.unlike))

    @property
    def has_movers(self) -> bool:
        return self.shifted + self.unlike >= max(2, 0.02 * self.squares)


def square_side(pair: Pair, margin: int = 0) -> int:
    return round_up(SIDE + 2 * margin, int(np.lcm(*pair.bracket.sensor.layout.period)))


def even_places(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    return grid(pair.bracket.shape, square_side(pair), 200, pair.bracket.sensor.layout.period)


def unmoved(pair: Pair, places: tuple[np.ndarray, np.ndarray]) -> Agreement:
    """How well the frames agree as they are. It needs no overview and no OpenCV."""
    squares = (pair.squares(frame, *places, square_side(pair)) for frame in (pair.anchor, pair.frame))
    return Agreement.of(Evidence.of(*squares))


def _gradients(squares: np.ndarray) -> np.ndarray:
    across, down = squares[:, 1:-1, 2:] - squares[:, 1:-1, :-2], squares[:, 2:, 1:-1] - squares[:, :-2, 1:-1]
    gradients = np.stack([across, down], axis=1).reshape(len(squares), 2, -1) / 2
    return gradients - gradients.mean(axis=2, keepdims=True)  # a ramp that moves looks like a change of light


def _solve(tensor: np.ndarray, pull: np.ndarray) -> np.ndarray:
    damping = (0.02 * np.trace(tensor, axis1=1, axis2=2) + 1e-12)[:, None, None] * np.eye(2)
    return np.linalg.solve(tensor + damping, pull[..., None])[..., 0]
