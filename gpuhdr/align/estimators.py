"""First guesses at the motion between two overviews, from OpenCV."""

from __future__ import annotations

import cv2
import numpy as np

from .pair import as_bytes

_FEATURE_PIXELS = 250_000
_LEAST_INLIERS = 10


def translation(across: float, down: float) -> np.ndarray:
    return np.array([[1, 0, across], [0, 1, down], [0, 0, 1]], np.float64)


def median_threshold_shift(anchor: np.ndarray, moved: np.ndarray) -> np.ndarray:
    levels = int(np.clip(np.log2(min(anchor.shape)) - 3, 2, 8))
    across, down = cv2.createAlignMTB(levels, 2).calculateShift(
        as_bytes(anchor, anchor), as_bytes(moved, anchor)
    )
    return translation(-across, -down)


def phase_shift(anchor: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Finds a small subject on a plain ground, where the median splits only noise."""
    (across, down), _ = cv2.phaseCorrelate(
        *(cv2.GaussianBlur(part - part.mean(), (0, 0), 1) for part in (anchor, moved))
    )
    return translation(*np.nan_to_num([across, down]))


def feature_homography(anchor: np.ndarray, moved: np.ndarray) -> np.ndarray | None:
    scale = min(np.sqrt(_FEATURE_PIXELS / anchor.size), 1)
    sift = cv2.SIFT_create(nfeatures=1000, contrastThreshold=0.015)
    found = []
    for toned in (anchor, moved):
        small = cv2.resize(toned, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        points, descriptors = sift.detectAndCompute(as_bytes(small, anchor), None)
        if len(points) < _LEAST_INLIERS:
            return None
        found.append(
            ((np.array([point.pt for point in points], np.float32) + 0.5) / scale - 0.5, descriptors)
        )
    nearest = cv2.BFMatcher().knnMatch(found[0][1], found[1][1], k=2)
    distinct = [best for best, second in nearest if best.distance < 0.8 * second.distance]
    if len(distinct) < _LEAST_INLIERS:
        return None
    sources, targets = (
        found[0][0][[m.queryIdx for m in distinct]],
        found[1][0][[m.trainIdx for m in distinct]],
    )
    homography, inliers = cv2.findHomography(sources, targets, cv2.RANSAC, 1.5 / scale)
    if homography is None or inliers.sum() < _LEAST_INLIERS or not is_plausible(homography, anchor.shape):
        return None
    return homography


def is_plausible(homography: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Between the frames of a bracket, a camera does not zoom twofold or turn the picture over."""
    height, width = shape[:2]
    corners = (
        np.array([[0, 0, 1], [width, 0, 1], [width, height, 1], [0, height, 1]])
        @ homography.T
        / homography[2, 2]
    )
    if not np.isfinite(corners).all() or np.abs(corners[:, 2] - 1).max() > 0.4:
        return False
    return 0.5 < np.linalg.det(homography[:2, :2] / homography[2, 2]) < 2


def laid_on(moved: np.ndarray, homography: np.ndarray) -> np.ndarray:
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(
        moved, homography, moved.shape[1::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE
    )


def misfit(anchor: np.ndarray, moved: np.ndarray, homography: np.ndarray) -> float:
    """The mean difference that a homography leaves. Capped, so that movers do not decide it."""
    difference = cv2.GaussianBlur(anchor - laid_on(moved, homography), (0, 0), 1)
    return float(np.minimum(np.abs(difference - np.median(difference[::4, ::4])), 0.1).mean())
