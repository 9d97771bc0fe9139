"""A motion as it lies on the device, where kernels find and refine it with no wait. `motion.h` has the same.

It is 12 floats. The first nine are a homography from the anchor's pixels to the frame's, at full resolution.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .geometry import MAX_AREA, MAX_TILT

SETTLED, SCORE, IS_CONVINCING = range(9, 12)
"""The `Level.factor` on which no more steps are needed, and what a first guess says of itself."""
SHAPE = (IS_CONVINCING + 1,)
DEFINES: dict[str, Any] = {"MAX_TILT": MAX_TILT, "MAX_AREA": MAX_AREA}


def as_motion(homography: np.ndarray) -> np.ndarray:
    motion = np.zeros(SHAPE, np.float32)
    motion[:SETTLED] = homography.ravel() / homography[2, 2]
    return motion


NO_MOTION = as_motion(np.eye(3))


def homography_of(motion: np.ndarray) -> np.ndarray:
    return motion[:SETTLED].reshape(3, 3).astype(np.float64)
