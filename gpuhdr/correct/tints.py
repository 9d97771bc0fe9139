"""The white balance of each frame against the reference's: a camera on auto chooses it anew for each."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..arrays import median
from ..calibrate.sample_tiles import SampleTiles
from ..compute.planes import ramp
from ..curves import decode

_BRIGHTEST = 0.85
"""The saturation fraction up to which a colour is free of bleaching."""
_DARKEST = 0.03
"""The saturation fraction from which a colour is free of noise."""
_MIN_BLOCKS = 50
"""The least number of blocks well exposed in both frames."""
_MIN_SHARE = 0.15
"""Their least share. Fewer are usually a lamp and its flare."""
_ENOUGH_BLOCKS = 1500
"""A cast is a median over blocks, which more than this do not change."""
_NEAR_STOPS = (3.8, 3.0)
"""The stops between two pictures at which none and all of a cast is corrected. Pictures far apart show
different lights, and the camera has balanced each for its own."""
_NOTICED = (0.025, 0.05)
"""The log ratios over which a cast goes from ignored to fully corrected."""
_OVER_SCATTER = (1.5, 3.0)
"""The same range in multiples of its scatter between groups of blocks."""


def frame_tints(
    sample_tiles: SampleTiles, curve: np.ndarray | None, order: np.ndarray, reference: int
) -> np.ndarray:
    """(frames, 3) factors for RGB frames. Their product is about 1, as brightness is the exposures' part."""
    count, side = len(order), min(sample_tiles.levels.shape[-2:]) // 2
    tints = np.ones((count, 3))
    if not side:
        return tints
    planes = sample_tiles.planes[:, :, : 2 * side, : 2 * side]
    quarters = planes.reshape(count, 3, 2, side, 2, side, -1).sum(axis=3).sum(axis=4)
    levels = quarters.reshape(count, 3, -1) / np.float32(side * side)
    saturation_fractions = levels / sample_tiles.clip[:, 0, :, None]
    darkest, brightest = saturation_fractions.min(axis=1), saturation_fractions.max(axis=1)
    rank = order.tolist().index(reference)
    for outwards in (order[rank::-1], order[rank:]):
        for nearer, frame in pairwise(outwards):
            pair = [nearer, frame]
            floor = _DARKEST if curve is not None else _DARKEST / 10
            well_exposed = (brightest[pair].max(axis=0) < _BRIGHTEST) & (darkest[pair].min(axis=0) > floor)
            tints[frame] = tints[nearer]
            if np.count_nonzero(well_exposed) >= max(_MIN_BLOCKS, _MIN_SHARE * len(well_exposed)):
                blocks = np.flatnonzero(well_exposed)
                blocks = blocks[:: max(len(blocks) // _ENOUGH_BLOCKS, 1)]
                tints[frame] *= _cast(levels[pair].take(blocks, axis=2), curve)
    return tints


def _cast(pair: np.ndarray, curve: np.ndarray | None) -> np.ndarray:
    """The factors that take a frame's white balance to its neighbour's.

    A camera's tone curve shifts each level and hue its own way, while white balance shifts them all alike. So
    only the shift that dark, bright and grey blocks have in common is taken.
    """
    signals = pair if curve is None else np.stack([decode(curve, pair[:, c], c) for c in range(3)], axis=1)
    logs = np.log(np.maximum(signals, 1e-6, dtype=np.float32))
    brightness = logs.mean(axis=1, keepdims=True)
    nearer, own = logs - brightness
    by_level, by_chroma = (
        np.argsort(brightness.sum(axis=0)[0]),
        np.argsort(np.square(nearer + own).sum(axis=0)),
    )
    part = max(len(by_level) // 8, _MIN_BLOCKS // 4)
    groups = (by_level[: 3 * part], by_level[-part:], by_chroma[:part])
    darker = brightness.min(axis=0)[0]
    if median(darker[groups[1]]) - median(darker[groups[0]]) < np.log(2):
        return np.ones(3)  # all one level, as in a film's fog
    casts = np.array([median((nearer - own).take(group, axis=1)) for group in groups])
    shared = np.maximum(casts.min(axis=0), 0) + np.minimum(casts.max(axis=0), 0)
    size, scatter = np.abs(shared).max(), np.ptp(casts, axis=0).max()
    if curve is not None:
        shared *= ramp(np.abs(median(brightness[0] - brightness[1])) / np.log(2), *_NEAR_STOPS)
    return np.exp(shared * ramp(size, *_NOTICED) * ramp(size / (scatter + 1e-3), *_OVER_SCATTER))
