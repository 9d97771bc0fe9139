"""Dense motion on top of the homography, kept only where it explains the picture better."""

from __future__ import annotations

import cv2
import numpy as np

from ..ops.planes import planes_last
from ..ops.warp import Warp
from .pair import Pair, as_bytes


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(image, (0, 0), sigma)


def sampled(overview: np.ndarray, warp: Warp, cell: int) -> np.ndarray:
    """An overview in the reference's geometry."""
    y, x = np.indices(overview.shape[:2], np.float32)
    across, down = Warp(warp.homography).displacement(x * cell + (cell - 1) / 2, y * cell + (cell - 1) / 2)
    if warp.flow is not None:
        across, down = across + warp.flow[:, 0], down + warp.flow[:, 1]
    laid = cv2.remap(
        overview, x + across / cell, y + down / cell, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
    )
    return laid.reshape(overview.shape)


def with_flow(pair: Pair, guide: np.ndarray, warp: Warp) -> Warp:
    """`guide` is the scene in the reference's geometry, as far as the frames before have shown it."""
    cell = pair.overviews.cell
    target = pair.toned_overview(guide)
    moved = sampled(pair.reduced[1], warp, cell)
    estimator = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    estimator.setFinestScale(0)
    flow = estimator.calc(as_bytes(target, target), as_bytes(moved, target), None)
    return Warp(warp.homography, np.ascontiguousarray(planes_last(flow * cell)), cell)
