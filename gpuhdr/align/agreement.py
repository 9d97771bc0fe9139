"""How well two frames agree, by the count of their tiles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import median
from .structure_tensor import ALIKE, StructureTensors

STILL_PIXELS = 0.12
"""In pixels: the largest displacement of a tile that matches."""
_SUBPIXEL_PIXELS = 0.6
"""In pixels: the largest displacement of a tile that has a subpixel shift."""
_EXCUSED_SIGMAS = 1.5
"""This many standard errors of a displacement are put down to noise."""
_EXCUSED_PIXELS = 0.2
"""In pixels: the most that is put down to noise."""
_UNLIKE_RESIDUAL = 2e-4
"""The least mean square difference, in brightness, of tiles that show different things."""
MANY_TILES = 30
"""This many matching tiles are no chance, whatever the others show."""
FEW_TILES = 6
"""This many matching tiles are no chance if they are the majority."""
_MOVING_SHARE = 0.02
"""The least share of disagreeing tiles that counts as motion. Fewer may disagree by chance."""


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
    def of(cls, planes: np.ndarray) -> Agreement:
        """`planes` are the fields of `StructureTensors`."""
        tensors = StructureTensors(*planes)
        has_detail = tensors.has_detail > 0
        alike = has_detail & (tensors.correlation > ALIKE)
        excused = np.minimum(_EXCUSED_SIGMAS * tensors.uncertainty, _EXCUSED_PIXELS)
        distance = tensors.distance(tensors.move_x, tensors.move_y) - excused
        counts = np.bincount(np.searchsorted([STILL_PIXELS, _SUBPIXEL_PIXELS], distance[alike]), minlength=3)
        # Noise and faint detail lower the likeness too, but leave a smaller difference.
        usual = (
            median(tensors.residual[alike]) if np.count_nonzero(alike) > tensors.is_inside.sum() / 4 else 0
        )
        differs = tensors.residual > max(4 * usual, _UNLIKE_RESIDUAL)
        unlike = has_detail & ~alike & differs
        movers = unlike | (alike & (distance > _SUBPIXEL_PIXELS))
        matching, subpixel, shifted = counts.tolist()
        return cls(matching, subpixel, shifted, int(unlike.sum()), int(tensors.is_bright @ movers))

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
