"""Which frames the camera's shake has smeared."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..arrays import median
from ..compute.planes import ramp
from ..compute.sensor import Sensor

_MIN_TILES = 20
_MIN_SNR = 3.0
"""A pair is judged on tiles whose detail, in either frame, has this many times the noise's variance."""
_SAME_SUBJECT = 1.4
"""Tiles whose radiance differs by this factor show different things."""
_SHAKEN = (0.75, 0.55)
"""A frame's fine contrast over a neighbour's, at which it counts as sharp and as shaken."""


def shake(signals: np.ndarray, is_clipped: np.ndarray, sensor: Sensor) -> np.ndarray:
    """From 0 to 1 for each frame. `signals` are (frames, n, n, tiles) of one colour, longest first.

    Motion blur removes detail along one direction, so the direction that loses most counts.
    """
    if min(signals.shape[1:3]) < 4:
        return np.zeros(len(signals))
    means = np.maximum(signals.mean(axis=(1, 2)), 1e-6)
    noise = (sensor.gain[:, None] * means + sensor.read[:, None]) / means**2 + (2 * sensor.grain) ** 2 / means
    steps = (
        signals[:, :, 1:] - signals[:, :, :-1],
        signals[:, 1:] - signals[:, :-1],
        signals[:, 1:, 1:] - signals[:, :-1, :-1],
        signals[:, 1:, :-1] - signals[:, :-1, 1:],
    )
    details = np.stack(
        [np.einsum("fyxp,fyxp->fp", step, step) / (2 * step[0, ..., 0].size) for step in steps], axis=1
    )
    details = np.maximum(details / means[:, None] ** 2 - noise[:, None], 0)
    # Each frame's contrast by direction, over that of the frame before it and of the frame after it.
    ratios = np.ones((len(signals), 2, len(steps)))
    for pair in map(list, pairwise(range(len(signals)))):
        floor = noise[pair[1]]
        tells = ~is_clipped[pair].any(axis=0) & (details[pair].max(axis=0) > _MIN_SNR * floor)
        radiance = means[pair] / sensor.exposures[pair, None]
        tells &= radiance.max(axis=0) < _SAME_SUBJECT * radiance.min(axis=0)
        if tells.sum(axis=1).min() >= _MIN_TILES:
            longer, shorter = details[pair] + floor / 4
            ratio = np.sqrt([median(row[at]) for row, at in zip(longer / shorter, tells, strict=True)])
            ratios[pair[0], 1], ratios[pair[1], 0] = ratio, 1 / ratio
    kept = ratios.min(axis=(1, 2))
    if sensor.curve is not None:
        # A camera's noise reduction and tone curve take up to half of the contrast too. They take it
        # from all directions alike, and never from a frame between two that keep it.
        is_softer = ratios.prod(axis=2) < 1
        directional = np.where(is_softer, ratios.min(axis=2) / np.minimum(ratios.max(axis=2), 1), 1)
        kept = np.minimum(directional.min(axis=1), ratios.min(axis=2).max(axis=1))
    return ramp(kept, *_SHAKEN)
