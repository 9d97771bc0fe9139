"""Choosing the reference: whatever moves comes from it alone, with its clipping, its noise and its blur."""

from __future__ import annotations

import numpy as np

from ..compute.planes import ramp
from ..stack import StackData
from .patches import Patches

_CLIPPED_FILL = 0.95
_DARK_LINEAR, _DARK_ENCODED = (0.006, 0.002), (0.18, 0.06)
"""The fills between which a pixel goes from sound to mostly noise."""
_CLIPPING_COST = 1.3
"""Against a dark pixel's. Noise still shows what moved, and white does not."""
_END_COST = 0.3
"""The longest frame is the most blurred and the shortest the noisiest, and each is far from the other end."""


def best_reference(patches: Patches, stack: StackData, order: np.ndarray) -> int:
    count = len(order)
    fills = patches.fills.reshape(count, patches.levels.shape[1], patches.levels.shape[2], -1)
    clipped = (fills.max(axis=2) >= _CLIPPED_FILL).mean(axis=(1, 2))
    dark = ramp(fills, *(_DARK_LINEAR if stack.curve is None else _DARK_ENCODED)).mean(axis=(1, 2, 3))
    # Some of each is better than much of one.
    cost = np.hypot(_CLIPPING_COST * clipped, dark)[order]
    cost[0] += _END_COST if count > 2 else _END_COST / 3
    cost[-1] += _END_COST if count > 2 else 0
    off_middle = np.abs(np.arange(count) - (count - 1) / 2)
    return int(order[np.argmin(cost + 1e-6 * off_middle)])
