"""Sets of frames for each place: what `granados` chooses, and what a user paints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Labels:
    """A set of frames for each cell of `cell` x `cell` pixels. Bit n is the nth longest exposure."""

    sets: np.ndarray
    cell: int
