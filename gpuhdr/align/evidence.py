"""What pairs of small squares say about the motion between two frames."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..calibrate.patches import grid
from ..compute.bands import round_up
from .pair import Pair

SIDE = 32
"""Of a square, in pixels."""
_SUMS = 17
_STILL_PIXELS, _NUDGED_PIXELS = 0.12, 0.6
"""The largest displacements of a square that matches, and of one that is nudged."""
_EXCUSED_SIGMAS, _EXCUSED_PIXELS = 1.5, 0.2
"""Noise excuses this many standard errors of a displacement, up to this distance."""
_LEAST_DETAIL = 2e-6
"""The mean square gradient, in tones per pixel, below which a square is flat."""
_BROAD_DETAIL = 2.5
"""Filtered noise has less variance than this many times its mean square gradient. Detail is broader."""
_UNLIKE, _ALIKE, _SURELY_ALIKE = 0.4, 0.6, 0.7
"""Correlations of two squares' gradients. Noise alone does not reach the last."""
_UNLIKE_LEFTOVER = 2e-4
"""The least mean square difference, in tones, of squares that show different things."""
_CLIPPED_TONE = 0.98
_MANY_SQUARES, _FEW_SQUARES = 30, 6
_MOVING_SHARE = 0.02
"""Of the squares. Fewer may disagree by chance."""
_DAMPING = 0.02
"""As a share of a square's detail. It keeps the displacement along a straight edge near 0."""


@dataclass(frozen=True)
class Evidence:
    """One Lucas-Kanade step per square."""

    tensor: np.ndarray
    """(squares, 2, 2): how much detail there is in each direction."""
    pull: np.ndarray
    """(squares, 2): the tensor times the displacement."""
    displacement: np.ndarray
    leftover: np.ndarray
    """The mean square difference that the displacement does not explain."""
    likeness: np.ndarray
    """The correlation of the two squares' gradients."""
    has_detail: np.ndarray
    """Whether either square shows more than noise."""
    is_bright: np.ndarray

    @classmethod
    def of(cls, backend: Backend, anchor: Array, moved: Array) -> Evidence:
        """For squares that lie one above the other. A margin of 1 only serves the gradients."""
        sums = _column_sums(backend, anchor, moved)
        means = (sums @ np.ones(sums.shape[2])).T / sums.shape[2] ** 2
        values, slopes, squared, energies = means[:2], means[2:6].reshape(2, 2, -1), means[6:8], means[8:10]
        # Means are taken out: a ramp that moves looks like a change of light.
        (across, down), offset = slopes.mean(axis=0), values[0] - values[1]
        xx, xy, yy = means[10:13] - [across * across, across * down, down * down]
        tensor, pull = (
            np.stack([xx, xy, xy, yy], axis=1).reshape(-1, 2, 2),
            (means[13:15] - np.stack([across, down]) * offset).T,
        )
        energies = np.maximum(energies - np.square(slopes).sum(axis=1), 0)
        likeness = (2 * (xx + yy) - energies.mean(axis=0)) / np.sqrt(energies.prod(axis=0) + 1e-20)
        displacement = _solve(tensor, pull)
        leftover = np.maximum(means[15] - offset**2 - np.sum(displacement * pull, axis=1), 0) + 1e-8
        is_broad = squared - values**2 > _BROAD_DETAIL * energies
        has_detail = ((energies > _LEAST_DETAIL) & (is_broad | (likeness > _SURELY_ALIKE))).any(axis=0)
        is_bright = sums[:, -1].max(axis=1) > _CLIPPED_TONE
        return cls(tensor, pull, displacement, leftover, likeness, has_detail, is_bright)

    @cached_property
    def detail(self) -> np.ndarray:
        return np.maximum(self.tensor[:, 0, 0] + self.tensor[:, 1, 1], 0)

    @property
    def uncertainty(self) -> np.ndarray:
        """The standard error of the displacement, in pixels."""
        independent_samples = SIDE * SIDE / 16
        return np.sqrt(4 * self.leftover / (self.detail * independent_samples + 1e-20))

    def distance(self, displacement: np.ndarray) -> np.ndarray:
        """Its length along the directions that each square can see."""
        x, y = displacement.T
        seen = self.tensor[:, 0, 0] * x * x + 2 * self.tensor[:, 0, 1] * x * y + self.tensor[:, 1, 1] * y * y
        return np.sqrt(np.maximum(seen, 0) / (self.detail + 1e-20))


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
        alike = evidence.has_detail & (evidence.likeness > _ALIKE)
        excused = np.minimum(_EXCUSED_SIGMAS * evidence.uncertainty, _EXCUSED_PIXELS)
        distance = evidence.distance(evidence.displacement) - excused
        counts = np.bincount(np.searchsorted([_STILL_PIXELS, _NUDGED_PIXELS], distance[alike]), minlength=3)
        # Noise and faint detail lower the likeness too, but leave a smaller difference.
        usual = np.median(evidence.leftover[alike]) if np.count_nonzero(alike) > len(alike) / 4 else 0
        differs = evidence.leftover > max(4 * usual, _UNLIKE_LEFTOVER)
        unlike = evidence.has_detail & (evidence.likeness < _UNLIKE) & differs
        movers = unlike | (alike & (distance > _NUDGED_PIXELS))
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
        is_plain = self.matching >= _MANY_SQUARES and self.matching > 3 * off
        return is_plain or (self.matching >= _FEW_SQUARES and self.matching > max(1.5 * off, self.unlike))

    @property
    def has_movers(self) -> bool:
        return self.shifted + self.unlike >= max(2, _MOVING_SHARE * self.squares)


def square_side(pair: Pair, margin: int = 0) -> int:
    return round_up(SIDE + 2 * margin, int(np.lcm(*pair.bracket.sensor.layout.period)))


def even_places(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    return grid(pair.bracket.shape, square_side(pair), 200, pair.bracket.sensor.layout.period)


def unmoved(pair: Pair, places: tuple[np.ndarray, np.ndarray]) -> Agreement:
    """How well the frames agree as they are. It needs no overview."""
    anchor, moved = (pair.squares(frame, places, square_side(pair)) for frame in (pair.anchor, pair.frame))
    return Agreement.of(Evidence.of(pair.backend, anchor, moved))


def _column_sums(backend: Backend, anchor: Array, moved: Array) -> np.ndarray:
    """(squares, sums, columns), in the order of `square_sums.cl`."""
    side = anchor.shape[2]
    count, inner = anchor.shape[0] // side, side - 2
    if backend.runs_kernels:
        out, kernel = backend.scratch((count, _SUMS, inner)), Kernel.of("square_sums")
        backend.run(kernel, (inner, count), anchor=anchor, moved=moved, out=out, side=side, count=count)
        return backend.download(out)
    both = np.stack([anchor, moved]).reshape(2, count, side, side)

    def at(down: int, right: int) -> np.ndarray:
        return both[..., 1 + down : side - 1 + down, 1 + right : side - 1 + right]

    values = at(0, 0) - both[0, :, side // 2, side // 2, None, None]
    across, down = (at(0, 1) - at(0, -1)) / 2, (at(1, 0) - at(-1, 0)) / 2
    gx, gy, difference = across.mean(axis=0), down.mean(axis=0), values[0] - values[1]
    terms = [*values, across[0], down[0], across[1], down[1], *values**2, *(across**2 + down**2)]
    terms += [gx * gx, gx * gy, gy * gy, gx * difference, gy * difference, difference**2]
    return np.stack([*(term.sum(axis=1) for term in terms), at(0, 0)[0].max(axis=1)], axis=1)


def _solve(tensor: np.ndarray, pull: np.ndarray) -> np.ndarray:
    damping = _DAMPING * np.abs(tensor[:, 0, 0] + tensor[:, 1, 1]) + 1e-12
    xx, xy, yy = tensor[:, 0, 0] + damping, tensor[:, 0, 1], tensor[:, 1, 1] + damping
    solved = np.stack([yy * pull[:, 0] - xy * pull[:, 1], xx * pull[:, 1] - xy * pull[:, 0]], axis=1)
    return solved / np.maximum(xx * yy - xy * xy, 1e-30)[:, None]
