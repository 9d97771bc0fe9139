"""What a merge found out besides the picture."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .align.geometry import map_points
from .calibrate.capture import Capture
from .compute.warp import Warp
from .photometry import absolute_scale
from .stack import StackData

SCALES = ("reference", "absolute")


@dataclass(frozen=True)
class MergeInfo:
    inputs: tuple[Path, ...]
    reference: int
    exposures: np.ndarray
    """As used. Like the two above, in the caller's order."""
    window: tuple[int, int, int, int]
    """The top, left, bottom and right of what every frame covers, within the camera's own crop."""
    camera_window: tuple[int, int, int, int]
    """That crop alone."""
    absolute_scale: float | None
    aligned: int
    non_rigid: int
    """How many frames were moved as a whole, and how many by flow."""

    @classmethod
    def of(cls, capture: Capture, factor: float = 1.0) -> MergeInfo:
        """`factor` is what the merged data was multiplied by."""
        stack, reference, warps = capture.stack, capture.reference, capture.warps
        scale = absolute_scale(stack, reference)
        return cls(
            stack.paths,
            reference,
            capture.profile.exposures,
            _window(stack, reference, warps),
            _window(stack, reference, {}),
            scale and scale / factor,
            aligned=sum(bool(warp.excess.any()) for warp in warps.values()),
            non_rigid=sum(warp.flow is not None for warp in warps.values()),
        )


def _window(stack: StackData, reference: int, warps: Mapping[int, Warp]) -> tuple[int, int, int, int]:
    height, width = stack.frames[0].shape[:2]
    own = stack.cameras[reference].crop or (0, 0, height, width)
    own = own if own[0] < own[2] <= height and own[1] < own[3] <= width else (0, 0, height, width)
    top, left, bottom, right = own
    corners = np.array([[0, 0], [width, 0], [0, height], [width, height]]) - 0.5
    for warp in warps.values():
        x, y = (map_points(np.linalg.inv(warp.homography), corners) + 0.5).round(3).T
        top, bottom = max(top, math.ceil(y[:2].max())), min(bottom, math.floor(y[2:].min()))
        left, right = max(left, math.ceil(x[::2].max())), min(right, math.floor(x[1::2].min()))
    return (top, left, bottom, right) if top < bottom and left < right else own
