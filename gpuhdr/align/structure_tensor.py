"""Lucas-Kanade on pairs of tiles: each one's structure tensor, displacement and correlation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..calibrate.patches import grid
from ..compute.bands import round_up
from .pair import CLIPPED_TONE, Pair

SIDE = 32
"""A tile's side in pixels."""
STILL_PIXELS, _SUBPIXEL_PIXELS = 0.12, 0.6
"""In pixels: the largest displacement of a tile that matches, and of one with a subpixel shift."""
_EXCUSED_SIGMAS, _EXCUSED_PIXELS = 1.5, 0.2
"""This many standard errors of a displacement are put down to noise, up to this many pixels."""
_MIN_DETAIL = 2e-6
"""The mean square gradient, in tones per pixel, below which a tile is flat."""
_BROAD_DETAIL = 2.5
"""A tile has detail if its variance is over this many times its mean square gradient. That of noise is
less."""
_ALIKE = 0.6
"""The correlation of two tiles' gradients from which they show one thing. Noise alone does not reach it."""
_UNLIKE_RESIDUAL = 2e-4
"""The least mean square difference, in tones, of tiles that show different things."""
MANY_TILES, FEW_TILES = 30, 6
"""How many matching tiles are no chance: whatever the others show, and if they are the majority."""
_MOVING_SHARE = 0.02
"""The least share of disagreeing tiles that counts as motion. Fewer may disagree by chance."""
_DAMPING = 0.02
"""Added to the structure tensor's diagonal, as a share of the tile's detail. It keeps the displacement along
a straight edge near 0."""


class _Sums(NamedTuple):
    """Over two tiles, in the order of `tile_sums.cl`. x and y mark gradients; xx to yy are of their mean."""

    one: np.ndarray
    other: np.ndarray
    one_x: np.ndarray
    one_y: np.ndarray
    other_x: np.ndarray
    other_y: np.ndarray
    one_squared: np.ndarray
    other_squared: np.ndarray
    one_energy: np.ndarray
    other_energy: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    mismatch_x: np.ndarray
    mismatch_y: np.ndarray
    difference_squared: np.ndarray
    brightest: np.ndarray
    """A maximum, and no sum."""


@dataclass(frozen=True)
class StructureTensors:
    """One Lucas-Kanade step per tile."""

    tensor: np.ndarray
    """(tiles, 2, 2): the mean outer product of the gradient, in squared tones per squared pixel."""
    mismatch: np.ndarray
    """(tiles, 2): the mean of gradient x difference, which is the tensor times the displacement."""
    displacement: np.ndarray
    residual: np.ndarray
    """The mean square difference that the displacement does not explain."""
    correlation: np.ndarray
    """The correlation of the two tiles' gradients."""
    has_detail: np.ndarray
    """Whether either tile shows more than noise."""
    is_bright: np.ndarray

    @classmethod
    def of(cls, backend: Backend, anchor: Array, moved: Array) -> StructureTensors:
        """For tiles that lie one above the other. A margin of 1 only serves the gradients."""
        sums = _column_sums(backend, anchor, moved)
        mean = _Sums(*(sums @ np.ones(sums.shape[2])).T / sums.shape[2] ** 2)
        values, squared = np.array([[mean.one, mean.other], [mean.one_squared, mean.other_squared]])
        slopes = np.array([[mean.one_x, mean.one_y], [mean.other_x, mean.other_y]])
        energies = np.array([mean.one_energy, mean.other_energy])
        # Means are subtracted, since a moving gradient cannot be told from a change of brightness.
        (across, down), offset = slopes.mean(axis=0), values[0] - values[1]
        xx, xy, yy = mean.xx - across * across, mean.xy - across * down, mean.yy - down * down
        tensor, mismatch = (
            np.stack([xx, xy, xy, yy], axis=1).reshape(-1, 2, 2),
            np.array([mean.mismatch_x - across * offset, mean.mismatch_y - down * offset]).T,
        )
        energies = np.maximum(energies - np.square(slopes).sum(axis=1), 0)
        correlation = (2 * (xx + yy) - energies.mean(axis=0)) / np.sqrt(energies.prod(axis=0) + 1e-20)
        displacement = _solve(tensor, mismatch)
        residual = (
            np.maximum(mean.difference_squared - offset**2 - np.sum(displacement * mismatch, axis=1), 0)
            + 1e-8
        )
        is_broad = squared - values**2 > _BROAD_DETAIL * energies
        has_detail = ((energies > _MIN_DETAIL) & (is_broad | (correlation > _ALIKE))).any(axis=0)
        is_bright = _Sums(*sums.swapaxes(0, 1)).brightest.max(axis=1) > CLIPPED_TONE
        return cls(tensor, mismatch, displacement, residual, correlation, has_detail, is_bright)

    @cached_property
    def detail(self) -> np.ndarray:
        return np.maximum(self.tensor[:, 0, 0] + self.tensor[:, 1, 1], 0)

    @property
    def uncertainty(self) -> np.ndarray:
        """The standard error of the displacement, in pixels."""
        independent_samples = SIDE * SIDE / 16
        return np.sqrt(4 * self.residual / (self.detail * independent_samples + 1e-20))

    def distance(self, displacement: np.ndarray) -> np.ndarray:
        """The length in pixels, weighted by the tensor: a shift along a straight edge counts as 0."""
        x, y = displacement.T
        seen = self.tensor[:, 0, 0] * x * x + 2 * self.tensor[:, 0, 1] * x * y + self.tensor[:, 1, 1] * y * y
        return np.sqrt(np.maximum(seen, 0) / (self.detail + 1e-20))


@dataclass(frozen=True)
class Agreement:
    """Counts of tiles, by how well two frames agree in them. Tiles without detail are not counted."""

    matching: int = 0
    subpixel: int = 0
    """Alike, and off by a fraction of a pixel."""
    shifted: int = 0
    """Alike, and off by more."""
    unlike: int = 0
    clipped_movers: int = 0
    """Of the last two kinds, those that reach the longer frame's clipping."""

    @classmethod
    def of(cls, tensors: StructureTensors) -> Agreement:
        alike = tensors.has_detail & (tensors.correlation > _ALIKE)
        excused = np.minimum(_EXCUSED_SIGMAS * tensors.uncertainty, _EXCUSED_PIXELS)
        distance = tensors.distance(tensors.displacement) - excused
        counts = np.bincount(np.searchsorted([STILL_PIXELS, _SUBPIXEL_PIXELS], distance[alike]), minlength=3)
        # Noise and faint detail lower the likeness too, but leave a smaller difference.
        usual = np.median(tensors.residual[alike]) if np.count_nonzero(alike) > len(alike) / 4 else 0
        differs = tensors.residual > max(4 * usual, _UNLIKE_RESIDUAL)
        unlike = tensors.has_detail & ~alike & differs
        movers = unlike | (alike & (distance > _SUBPIXEL_PIXELS))
        matching, subpixel, shifted = counts.tolist()
        return cls(matching, subpixel, shifted, int(unlike.sum()), int((movers & tensors.is_bright).sum()))

    @property
    def tiles(self) -> int:
        return self.matching + self.subpixel + self.shifted + self.unlike

    @property
    def close(self) -> float:
        """The share that is off by less than a pixel."""
        return (self.matching + self.subpixel) / max(self.tiles, 1)

    @property
    def is_still(self) -> bool:
        off = self.subpixel + self.shifted
        # Water or a crowd can fill most of a picture, but cannot make this many tiles match exactly.
        is_plain = self.matching >= MANY_TILES and self.matching > 3 * off
        return is_plain or (self.matching >= FEW_TILES and self.matching > max(1.5 * off, self.unlike))

    @property
    def has_movers(self) -> bool:
        return self.shifted + self.unlike >= max(2, _MOVING_SHARE * self.tiles)


def tile_side(pair: Pair, margin: int = 0) -> int:
    return round_up(SIDE + 2 * margin, int(np.lcm(*pair.bracket.sensor.layout.period)))


def even_positions(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    return grid(pair.bracket.shape, tile_side(pair), 200, pair.bracket.sensor.layout.period)


def agreement_as_is(pair: Pair, positions: tuple[np.ndarray, np.ndarray]) -> Agreement:
    """How well the frames agree as they are. It needs no coarse level."""
    anchor, moved = (pair.tiles(frame, positions, tile_side(pair)) for frame in (pair.anchor, pair.frame))
    return Agreement.of(StructureTensors.of(pair.backend, anchor, moved))


def _column_sums(backend: Backend, anchor: Array, moved: Array) -> np.ndarray:
    """(tiles, sums, columns), in the order of `tile_sums.cl`."""
    side = anchor.shape[2]
    count, inner = anchor.shape[0] // side, side - 2
    if backend.runs_kernels:
        out, kernel = backend.scratch((count, len(_Sums._fields), inner)), Kernel.of("tile_sums")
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


def _solve(tensor: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
    damping = _DAMPING * np.abs(tensor[:, 0, 0] + tensor[:, 1, 1]) + 1e-12
    xx, xy, yy = tensor[:, 0, 0] + damping, tensor[:, 0, 1], tensor[:, 1, 1] + damping
    solved = np.stack(
        [yy * mismatch[:, 0] - xy * mismatch[:, 1], xx * mismatch[:, 1] - xy * mismatch[:, 0]], axis=1
    )
    return solved / np.maximum(xx * yy - xy * xy, 1e-30)[:, None]
