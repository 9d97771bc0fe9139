"""The order in which patch-based methods rebuild a bracket's frames, and the brackets that they can take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...compute.bracket import Bracket
from ...compute.frame import Frame
from ...compute.warp import Uncovered
from ...errors import InputError

_MAX_MEGAPIXELS = 26


def prepare(bracket: Bracket, method: str) -> Bracket:
    """Check the bracket, and set what fills the borders that a warped frame does not cover."""
    layout = bracket.sensor.layout
    if max(layout.period) > 2:
        raise InputError(
            f"{method} needs a 2 x 2 mosaic, RGB or grey, and the pattern here is {layout.cfa}; use auto"
        )
    if bracket.shape[0] * bracket.shape[1] > _MAX_MEGAPIXELS * 1e6:
        raise InputError(f"{method} searches whole frames, and takes up to {_MAX_MEGAPIXELS} MP; use auto")
    warps = {
        frame: replace(warp, uncovered=Uncovered.CLIPPED if frame < bracket.reference else Uncovered.EDGE)
        for frame, warp in bracket.warps.items()
    }
    return replace(bracket, warps=warps)


def rebuild_frames(bracket: Bracket, synthesise: Callable[[Bracket, int, int], np.ndarray]) -> Bracket:
    """Going outwards from the reference, replace each frame by `synthesise(bracket, anchor, frame)`.

    The anchor is the frame's neighbour towards the reference, which already shows the reference's moment.
    """
    for side in (range(bracket.reference - 1, -1, -1), range(bracket.reference + 1, len(bracket.frames))):
        for frame in side:
            frames = list(bracket.frames)
            frames[frame] = Frame(synthesise(bracket, frame - side.step, frame))
            others = {index: warp for index, warp in bracket.warps.items() if index != frame}
            bracket = replace(bracket, frames=frames, warps=others)
    return bracket
