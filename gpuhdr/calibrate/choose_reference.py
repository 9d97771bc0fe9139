"""Choosing the reference: whatever moves comes from it alone, with its clipping, its noise and its blur."""

from __future__ import annotations

import numpy as np

from ..compute.planes import ramp
from ..compute.sensor import Sensor
from ..curves import decode, decode_nearest
from .sample_tiles import SampleTiles
from .sharpness import shake

_CLIPPED_SATURATION = 0.95
_DARK_LINEAR = (0.006, 0.002)
"""The saturation fractions between which a raw's pixel goes from well exposed to mostly noise."""
_DARK_ENCODED = (0.18, 0.06)
"""The same for a picture with a response curve."""
_CLIPPING_COST = 1.3
"""The cost of a clipped pixel, where a dark one costs 1. A noisy pixel still shows a mover; a clipped one
does not."""
_END_COST = 0.3
"""Added for the longest frame, which has most blur, and for the shortest, which has most noise."""
_FAR_STOPS = (2.5, 4.5)
"""In a bracket of two: the stops between the frames over which `_END_COST` moves from the bright frame to the
dark one, in which movers are nearly black."""
_SHAKE_COST = 1.5
"""The cost of a frame blurred by camera shake. It exceeds the others, since blur spoils the still parts
too."""
_SHAKE_TILES = 700
"""Shake is a median over tiles, which more than this do not change."""
_MOVED = (0.3, 0.8)
"""The log ratios between neighbouring frames over which a tile comes to count as moving."""
_MOVER_WEIGHT = 4.0
"""The weight that a moving tile gains. Movers come from the reference alone, so their exposure matters
most."""


def shake_of(sample_tiles: SampleTiles, sensor: Sensor, order: np.ndarray) -> np.ndarray:
    """From 0 for a sharp frame to 1 for a smeared one, in the sensor's order."""
    position = int(np.argmax(sensor.layout.colours.ravel() == min(1, len(sensor.layout.letters) - 1)))
    every = max(sample_tiles.levels.shape[1] // _SHAKE_TILES, 1)
    levels = sample_tiles.planes[..., ::every][order, position]
    is_clipped = levels.max(axis=(1, 2)) >= 0.85 * sample_tiles.clip[order, :, position]
    return shake(_signals(levels, sensor), is_clipped, sensor)


def best_reference(sample_tiles: SampleTiles, sensor: Sensor, order: np.ndarray, shaken: np.ndarray) -> int:
    """`sensor` and `shaken` have the frames in `order`, which is longest first."""
    count = len(order)
    fractions = sample_tiles.saturation_fractions[order]
    is_clipped = fractions.max(axis=1) >= _CLIPPED_SATURATION
    means = sample_tiles.planes[:, :, ::2, ::2].mean(axis=(1, 2, 3))[order]
    moving = _motion(means, is_clipped.any(axis=1), sensor)
    weights = 1 + _MOVER_WEIGHT * moving
    darkness = ramp(fractions, *(_DARK_LINEAR if sensor.curve is None else _DARK_ENCODED))
    clipped, dark = is_clipped.mean(axis=1), darkness.mean(axis=(1, 2))
    # Where the next frame is dark, a mover passed before a light, and a smooth guess serves. Where it is not,
    # the mover itself is clipped, and nothing can verify a warp of it. So the cost goes from none to double.
    clipped[:-1] *= 1 + moving * (1 - 2 * dark[1:])
    clipped, dark = np.array([clipped, dark]) @ weights / weights.sum()
    # Clipped parts of the reference come from the next shorter frame, so its shake counts there.
    cost = np.hypot(_CLIPPING_COST * clipped, dark) + _SHAKE_COST * (
        shaken + clipped * np.append(shaken[1:], 0)
    )
    if count > 2:
        cost[[0, -1]] += _END_COST
    elif count == 2:
        far = ramp(np.log2(sensor.exposures[0] / sensor.exposures[1]), *_FAR_STOPS)
        cost += _END_COST * np.array([(1 - far) / 3, far])
    off_middle = np.abs(np.arange(count) - (count - 1) / 2)
    return int(order[np.argmin(cost + 1e-6 * off_middle)])


def _motion(means: np.ndarray, is_clipped: np.ndarray, sensor: Sensor) -> np.ndarray:
    """How surely each tile moved, from 0 to 1.

    Where the longer frame of a pair clips, it is a lower bound: only a shorter frame that is too dark counts.
    """
    floor = (
        _DARK_LINEAR[0] if sensor.curve is None else float(decode(sensor.curve, np.array(_DARK_ENCODED[1])))
    )
    signals = np.maximum(_signals(means, sensor), 0)
    expected = signals[:-1] * (sensor.exposures[1:] / sensor.exposures[:-1])[:, None]
    change = np.log((signals[1:] + floor) / (expected + floor))
    change = np.where(is_clipped[:-1], -change, np.abs(change))
    return ramp(change.max(axis=0, initial=0), *_MOVED)


def _signals(levels: np.ndarray, sensor: Sensor) -> np.ndarray:
    return levels if sensor.curve is None else decode_nearest(sensor.curve, levels)
