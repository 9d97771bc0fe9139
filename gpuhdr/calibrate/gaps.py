"""Transparent samples, such as the borders of frames that another program aligned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..compute.sensor import CLIPPED
from ..curves import decode
from ..stack import Shot


def filled(shot: Shot, exposures: np.ndarray) -> Shot:
    """Each takes what the other frames show there, so that it adds nothing of its own. None gives black."""
    frames = list(shot.frames)
    for index, gaps in enumerate(shot.gaps):
        if gaps is None:
            continue
        radiance = np.zeros(frames[index][gaps].shape)
        is_known = np.zeros(radiance.shape, bool)
        for other in np.argsort(exposures):  # each longer frame wins, until it clips
            black, white = shot.black[other].mean(), shot.white[other].mean()
            level = (shot.frames[other][gaps] - black) / (white - black)
            own = shot.gaps[other]
            is_shown = np.ones(len(level), bool) if own is None else ~own[gaps]
            is_sound = level.reshape(len(level), -1).max(axis=1) < 0.8 * CLIPPED
            wins = is_shown & (is_sound | ~is_known.reshape(len(level), -1)[:, 0])
            radiance[wins] = (level if shot.curve is None else decode(shot.curve, level))[wins] / exposures[
                other
            ]
            is_known[wins] = True
        level = np.minimum(radiance * exposures[index], 1)
        if shot.curve is not None:
            level = np.interp(level, shot.curve[:, 1], np.linspace(0, 1, len(shot.curve)))
        black, white = shot.black[index].mean(), shot.white[index].mean()
        codes = black + level * (white - black)
        frames[index] = frames[index].copy()
        frames[index][gaps] = codes if frames[index].dtype.kind == "f" else np.rint(np.maximum(codes, 0))
    return replace(shot, frames=tuple(frames))
