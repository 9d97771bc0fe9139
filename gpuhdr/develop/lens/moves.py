"""A lens's warps as a grid of moves, one for each colour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...camera import RadialWarp
from ...compute.grids import coarse_values
from ...compute.planes import planes_last

_CELLS = 96
"""Moves are kept for about this many cells along the longer side."""
_MIN_CELL = 8
"""In pixels: a cell's least side."""
_CELLS_FOR_FRINGES = 24
"""Without distortion, moves are small and nearly linear."""
_LEAST_MOVE = 0.05
"""In pixels. A colour that moves less is copied."""


@dataclass(frozen=True)
class Warps:
    """A `Camera`'s, for one picture. Points are x + iy."""

    warps: Sequence[RadialWarp]
    shape: tuple[int, ...]
    aspect: float = 1.0

    def source(self, points: np.ndarray, colour: int) -> np.ndarray:
        for warp in reversed(self.warps):
            points = warp.source(points, colour, self.shape, self.aspect)
        return points

    def carried(self, points: np.ndarray) -> np.ndarray:
        """Where green's points of the stored picture come to lie, which is the inverse of `source`."""
        found = points
        for _ in range(8):
            miss = points - self.source(found, 1)
            found = found + miss
            if np.abs(miss).max() < 0.01:
                break
        return found


@dataclass(frozen=True)
class Moves:
    planes: np.ndarray
    """(rows, 2 x colours, columns): from each pixel to its source, across and down. The grid starts a cell
    before the picture and ends one after it, so that the edges are interpolated too."""
    cell: int
    height: int
    moved: int
    """A bit for each colour that moves."""

    @classmethod
    def of(cls, warps: Warps, colours: Sequence[int]) -> Moves | None:
        """Each plane moves as one of these colours. None if nothing moves."""
        if not warps.warps:
            return None
        cell, points = _grid(warps)
        moves = {colour: warps.source(points, colour) - points for colour in set(colours)}
        return cls._packed([moves[colour] for colour in colours], cell, warps.shape)

    @classmethod
    def onto_green(cls, warps: Warps) -> Moves | None:
        """Those that undo the fringes alone, and leave the picture's geometry."""
        if not any(warp.has_fringes for warp in warps.warps):
            return None
        cell, points = _grid(warps)
        corrected = warps.carried(points)
        red, green, blue = (warps.source(corrected, colour) for colour in range(3))
        return cls._packed([red - green, 0 * green, blue - green], cell, warps.shape)

    @classmethod
    def _packed(cls, moves: list[np.ndarray], cell: int, shape: tuple[int, ...]) -> Moves | None:
        planes = np.stack(
            [part for each in moves for part in (each.real, each.imag)], axis=1, dtype=np.float32
        )
        moved = sum(1 << colour for colour, each in enumerate(moves) if np.abs(each).max() > _LEAST_MOVE)
        return cls(planes.clip(-max(shape), max(shape)), cell, shape[0], moved) if moved else None

    @property
    def farthest(self) -> int:
        return int(np.ceil(np.abs(self.planes).max()))

    @property
    def bow(self) -> int:
        """The most by which the sources of one row's pixels lie apart, in rows."""
        return int(np.ptp(self.planes[:, 1::2], axis=(1, 2)).max())

    def source_rows(self, top: int, bottom: int) -> range:
        """With the taps of a bicubic around them."""
        rows, down = np.arange(top, bottom), self.planes[:, 1::2]
        before = (2 * rows + 1 + self.cell) // (2 * self.cell)
        least, most = down.min(axis=(1, 2)), down.max(axis=(1, 2))
        first = np.clip(rows + np.minimum(least[before], least[before + 1]), 0, self.height - 1).min()
        last = np.clip(rows + np.maximum(most[before], most[before + 1]), 0, self.height - 1).max()
        return range(max(int(first) - 2, 0), min(int(last) + 4, self.height))

    def at(self, x: np.ndarray, y: np.ndarray, colour: int) -> tuple[np.ndarray, np.ndarray]:
        grid = planes_last(self.planes[:, 2 * colour : 2 * colour + 2])
        found = coarse_values(grid, self.cell, x + self.cell, y + self.cell)
        return found[..., 0], found[..., 1]


def _grid(warps: Warps) -> tuple[int, np.ndarray]:
    shape, bends = warps.shape, any(warp.has_distortion or warp.tangential.any() for warp in warps.warps)
    cell = max(max(shape[:2]) // (_CELLS if bends else _CELLS_FOR_FRINGES), _MIN_CELL)
    y, x = ((np.arange(-(-size // cell) + 2) - 0.5) * cell - 0.5 for size in shape[:2])
    return cell, x + 1j * y[:, None]
