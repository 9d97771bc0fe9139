"""What a kernel needs of a band: its halo, its memory and its step. Each declares its own beside itself."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Footprint:
    halo: int = 0
    """The rows that it reads above and below those that it writes."""
    planes: float = 0.0
    """The memory that it takes, roughly, in float planes of the band's size."""
    numpy_planes: float = 0.0
    """What the temporary arrays of its NumPy version take besides."""
    step: int = 1
    """Bands and their halos start on multiples of this."""

    def __add__(self, later: Footprint) -> Footprint:
        """One kernel reads what the other wrote, so their halos add up."""
        return self._with(later, self.halo + later.halo)

    def __or__(self, other: Footprint) -> Footprint:
        """Both read the same rows."""
        return self._with(other, max(self.halo, other.halo))

    def __mul__(self, count: int) -> Footprint:
        """It runs on each of so many frames, and the results are kept."""
        if not count:
            return Footprint()
        return Footprint(self.halo, self.planes * count, self.numpy_planes * count, self.step)

    def on_cells(self, side: int) -> Footprint:
        """It was declared in cells, and each has `side` x `side` pixels."""
        return Footprint(
            self.halo * side, self.planes / side**2, self.numpy_planes / side**2, self.step * side
        )

    def row_bytes(self, width: int, runs_kernels: bool) -> int:
        return int(4 * width * (self.planes + (0 if runs_kernels else self.numpy_planes))) + 1

    def _with(self, other: Footprint, halo: int) -> Footprint:
        step = math.lcm(self.step, other.step)
        return Footprint(halo, self.planes + other.planes, self.numpy_planes + other.numpy_planes, step)
