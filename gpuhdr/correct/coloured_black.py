"""A camera whose black has a colour. At high ISO, the noise that is cut off at 0 lifts red and blue the most.

Scaled up with a dark frame, that is a purple veil over whatever only this frame shows.
"""

from __future__ import annotations

import numpy as np

from ..arrays import median, quantile
from ..calibrate.sample_tiles import SampleTiles
from ..curves import decode, decode_nearest

_DARKEST = 0.2
"""The share of the tiles on which black is measured."""
_MIN_TILES = 16
_MIN_RATIO = 1.8
"""The least ratio of exposures at which black is measured."""
_LIGHTEST = 0.1
"""The highest level of the darker frame there."""
_NOTICED = 3 / 255
"""The difference in level from which a cast counts."""
_OVER_SCATTER = 3.0
"""The least multiple of its scatter between tiles that a cast has."""
_FADING = 10.0
"""In multiples of the cast: the light over which it fades, as less of the noise is cut off."""
_LEAST_KEPT = 0.1
"""Of a signal, so that the curve still rises below the cast."""


def with_neutral_black(
    curve: np.ndarray, sample_tiles: SampleTiles, order: np.ndarray, exposures: np.ndarray
) -> np.ndarray:
    """The response with each colour's black taken off, as far as it lies above the others'."""
    if len(order) < 2 or np.ptp(curve, axis=1).any():
        return curve
    pair, ratio = order[-2:], exposures[order[-1]] / exposures[order[-2]]
    levels = sample_tiles.planes[pair, :, ::2, ::2].mean(axis=(2, 3))
    lighter = levels[0].mean(axis=0)
    levels = levels[..., lighter <= quantile(lighter, _DARKEST)]
    if levels.shape[2] < _MIN_TILES or ratio * _MIN_RATIO > 1 or median(levels[1]).max() > _LIGHTEST:
        return curve
    if np.ptp(median(levels[1])) < _NOTICED:
        return curve
    # Light scales with the exposure, and black does not.
    longer, shorter = decode_nearest(curve, levels)
    blacks = (shorter - ratio * longer) / (1 - ratio)
    blacks -= blacks[median(blacks).argmin()]
    casts, scatter = median(blacks), median(np.abs(blacks - median(blacks)[:, None]))
    if casts.max() < max(decode(curve, np.array(_NOTICED)) - curve[0, 1], _OVER_SCATTER * scatter.max()):
        return curve
    left = np.exp(-np.maximum(curve - casts, 0) / (_FADING * casts.max()))
    return np.maximum(curve - np.maximum(casts, 0) * left, _LEAST_KEPT * curve)
