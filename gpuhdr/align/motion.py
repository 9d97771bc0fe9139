"""A motion as it lies on the device, where kernels find and refine it with no wait. `motion.h` has the same.

It is an array of floats. The first nine are a homography from the anchor's pixels to the frame's.
"""

from __future__ import annotations

from enum import IntEnum
from functools import cache

import numpy as np

from .geometry import PLAUSIBLE


class Entry(IntEnum):
    """What follows the homography."""

    SETTLED = 9
    """The `Level.factor` on which no more steps are needed."""
    SCORE = 10
    IS_CONVINCING = 11
    """These two are a first guess's."""


def defines() -> dict[str, float]:
    return {"MAX_TILT": PLAUSIBLE.tilt, "MAX_AREA": PLAUSIBLE.area}


def as_motion(homography: np.ndarray) -> np.ndarray:
    return np.append(homography / homography[2, 2], [0] * len(Entry)).astype(np.float32)


@cache
def no_motion() -> np.ndarray:
    """Always the same array, so that a GPU gets it once."""
    return as_motion(np.eye(3))


def homography_of(motion: np.ndarray) -> np.ndarray:
    return motion[:9].reshape(3, 3).astype(np.float64)
