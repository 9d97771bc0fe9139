"""A few thousand pixels of each frame, which tell its light, its clipping and where a shot begins."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import on_device_of, to_host
from ..compute.frame import Frame
from ..render.layout import is_cut, layout_of
from .clip import ClipFrame

_SAMPLES_ALONG = 96
_RECENT_FRAMES = 3
"""A frame starts a shot if it is like none of this many before it, which have every exposure."""


@dataclass(eq=False)
class Sample:
    frame: ClipFrame
    codes: np.ndarray
    """Of all colours, sorted. Equal ranks in two frames show the same light, wherever things have moved."""
    level: float
    """The logarithm of the mean code above black."""
    starts_shot: bool = False
    plateau: float | None = None
    """The code at which it clips, if a darker neighbour shows that it does."""
    slot: int = 0
    """Its exposure, from 0 for the longest."""
    fade: float = 0.0
    """By how much all of its light has changed with each frame since the last of its slot, as a logarithm."""
    merged_as: Frame | None = None
    """From its first bracket to its last."""


def sample_frames(frames: Iterable[ClipFrame], black: float, span: float) -> Iterator[Sample]:
    recent: deque[np.ndarray] = deque(maxlen=_RECENT_FRAMES)
    for frame in frames:
        # Odd, and no multiple of 3, to meet every colour of a mosaic.
        stride = max(max(frame.pixels.shape) // _SAMPLES_ALONG, 1) | 1
        stride += 2 * (stride % 3 == 0)
        with on_device_of(frame.pixels):
            codes = np.atleast_3d(to_host(frame.pixels[::stride, ::stride])).astype(np.float32)
        levels = (codes @ np.full(codes.shape[2], 1 / codes.shape[2], np.float32) - black) / span
        layout = layout_of(levels)
        if (
            starts_shot := layout is not None
            and bool(recent)
            and all(is_cut(each, layout) for each in recent)
        ):
            recent.clear()
        recent.extend([] if layout is None else [layout])
        level = float(np.log(max(levels.mean(), 0) + 1e-4))
        yield Sample(frame, np.sort(codes, axis=None), level, starts_shot)
