"""A measure that needs no truth: whether a merge has the edges that its frames have, and no others.

It works on the logarithm of linear luminance, where an edge has one strength at every exposure. A speck, the
outline of a ghost or a bent line is an edge that no frame has there. What moved away counts as lost.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

_MAX_PIXELS = 2.5e6
_STRONG = 0.25
"""In stops a pixel: the slope from which an edge counts."""
_BORNE_OUT = 0.25
"""An edge is borne out by one that slopes the same way, and has this share of its strength."""
_REACH = 2
"""In pixels: how far apart the two may lie."""
_WELL_EXPOSED = (0.02, 0.8)
"""As shares of a frame's white."""
_BLACK = 0.002
"""A share of white that is added to each picture, so that noise near black is no edge."""
_DIRECTIONS = np.exp(2j * np.pi * np.arange(8) / 8)


def invented_and_lost(merged: np.ndarray, frames: Sequence[np.ndarray]) -> tuple[float, float]:
    """As shares of the merge's edges, and of the frames' well exposed ones.

    All are linear RGB or grey. A frame's white is 1, and the merge has the reference's.
    """
    own = np.log2(luminance(merged) + _BLACK)
    slopes = _slopes(own)
    shown, kept = np.zeros((len(_DIRECTIONS), *own.shape), np.float32), _nearby(slopes)
    lost = edges = 0
    for frame in frames:
        light = _registered(luminance(frame), own)
        theirs = _slopes(np.log2(light + _BLACK))
        shown = np.maximum(shown, _nearby(theirs))
        is_exposed = (light > _WELL_EXPOSED[0]) & (light < _WELL_EXPOSED[1])
        counts = (np.abs(theirs) > _STRONG) & (cv2.erode(np.uint8(is_exposed), np.ones((3, 3))) > 0)
        lost, edges = lost + np.sum(counts & _is_missing(theirs, kept)), edges + counts.sum()
    is_edge = np.abs(slopes) > _STRONG
    return float(np.sum(is_edge & _is_missing(slopes, shown)) / max(is_edge.sum(), 1)), lost / max(edges, 1)


def luminance(picture: np.ndarray) -> np.ndarray:
    grey = np.maximum(picture if picture.ndim == 2 else picture @ np.float32([0.25, 0.6, 0.15]), 0)
    scale = 1 / np.ceil(np.sqrt(grey.size / _MAX_PIXELS))
    return cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def _slopes(logs: np.ndarray) -> np.ndarray:
    """As complex numbers."""
    return (cv2.Sobel(logs, -1, 1, 0) + 1j * cv2.Sobel(logs, -1, 0, 1)) / 8


def _nearby(slopes: np.ndarray) -> np.ndarray:
    """For each direction, the steepest slope within reach."""
    square = np.ones((2 * _REACH + 1,) * 2)
    return np.stack([cv2.dilate(np.float32((slopes / way).real), square) for way in _DIRECTIONS])


def _is_missing(slopes: np.ndarray, nearby: np.ndarray) -> np.ndarray:
    way = np.rint(np.angle(slopes) * len(_DIRECTIONS) / (2 * np.pi)).astype(np.intp) % len(_DIRECTIONS)
    return np.take_along_axis(nearby, way[None], axis=0)[0] < _BORNE_OUT * np.abs(slopes)


def _registered(light: np.ndarray, merged: np.ndarray) -> np.ndarray:
    """By OpenCV, so that the merge's own alignment is judged too: a homography through a dense flow."""
    ranks = np.interp(light, *(np.percentile(each[::4, ::4], np.arange(101)) for each in (light, merged)))
    low, high = np.percentile(ranks, [2, 98])
    one, other = (
        np.uint8(255 * np.clip((each - low) / (high - low + 1e-6), 0, 1)) for each in (merged, ranks)
    )
    corners = cv2.goodFeaturesToTrack(other, 1000, 0.01, 8)
    if corners is None or len(corners) < 20:
        return light
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM).calc(other, one, None)
    x, y = corners[:, 0].astype(np.intp).T
    homography = cv2.findHomography(corners[:, 0], corners[:, 0] + flow[y, x], cv2.RANSAC, 1.0)[0]
    if homography is None:
        return light
    return cv2.warpPerspective(light, homography, light.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
