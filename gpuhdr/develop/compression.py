"""The fourth root in which pictures are demosaiced and denoised. `compression.h` has the same.

At an edge of 100 to 1, a filter's overshoot in linear light is larger than the dark side's whole signal.
Under the root that edge is one of 3 to 1. Below 0 the curve goes on straight, so noise keeps its mean.
"""

from __future__ import annotations

import numpy as np


def compress(linear: np.ndarray, offset: float) -> np.ndarray:
    """`offset` is added first. It is some deviations of the noise at black, which a root would blow up."""
    return np.sqrt(np.sqrt(np.maximum(linear, 0) + np.float32(offset))) + np.minimum(linear, 0) * _slope(
        offset
    )


def expand(values: np.ndarray, offset: float) -> np.ndarray:
    black = np.sqrt(np.sqrt(np.float32(offset)))
    above = np.maximum(values, black)
    # As a product, so that black comes back as exactly 0.
    return (above - black) * (above + black) * (above**2 + black**2) + np.minimum(values - black, 0) / _slope(
        offset
    )


def _slope(offset: float) -> np.float32:
    return np.float32(0.25 * offset**-0.75)
