"""Transparent samples, such as the borders of frames that another program aligned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..compute.sensor import CLIPPED
from ..curves import decode
from ..stack import StackData
from .profile import Profile


def inpaint_gaps(stack: StackData, profile: Profile) -> StackData:
    """Fill each frame's transparent samples from the other frames, so that they do not change the merge.

    A sample that no frame shows becomes black.
    """
    frames, exposures, curve = list(stack.frames), profile.exposures, profile.curve
    for index, gaps in enumerate(stack.gaps):
        if gaps is None:
            continue
        radiance = np.zeros(frames[index][gaps].shape)
        is_known = np.zeros(radiance.shape, bool)
        for other in np.argsort(exposures):  # each longer frame wins, until it clips
            black, white = stack.black[other].mean(), stack.white[other].mean()
            level = (stack.frames[other][gaps] - black) / (white - black)
            own = stack.gaps[other]
            is_shown = np.ones(len(level), bool) if own is None else ~own[gaps]
            is_well_exposed = level.reshape(len(level), -1).max(axis=1) < 0.8 * CLIPPED
            wins = is_shown & (is_well_exposed | ~is_known.reshape(len(level), -1)[:, 0])
            radiance[wins] = (level if curve is None else decode(curve, level))[wins] / exposures[other]
            is_known[wins] = True
        level = np.minimum(radiance * exposures[index], 1)
        if curve is not None:
            level = np.interp(level, curve[:, 1], np.linspace(0, 1, len(curve)))
        black, white = stack.black[index].mean(), stack.white[index].mean()
        codes = black + level * (white - black)
        frames[index] = frames[index].copy()
        frames[index][gaps] = codes if frames[index].dtype.kind == "f" else np.rint(np.maximum(codes, 0))
    return replace(stack, frames=tuple(frames))
