"""The part of a frame that is no picture: a black border, or what lies around a fisheye's circle."""

from __future__ import annotations

import numpy as np

from ..arrays import median, quantile

_BORDER_DEPTH = 200
"""A border is at least this many times darker than the picture's bright parts."""
_CIRCLE_DEPTH = 3
"""Nearly all that lies outside a lens's circle is this many times darker than the usual level just inside."""
_LEAST_RADIUS = 0.8
"""As a share of half the shorter side: the smallest circle."""
_RIM = 0.07
"""In that unit: how far its rim reaches to each side."""


def surround(luminance: np.ndarray) -> np.ndarray:
    return _border(luminance) | _outside_circle(luminance)


def _outside_circle(luminance: np.ndarray) -> np.ndarray:
    """Flare lights the lens's barrel, so this goes by the circle's shape and not by blackness."""
    nothing, (height, width) = np.zeros(luminance.shape, bool), luminance.shape
    middle = luminance[height // 4 : 3 * height // 4 + 1 : 2, width // 3 : 2 * width // 3 + 1 : 2]
    corners = luminance[[0, 0, -1, -1], [0, -1, 0, -1]]
    if min(height, width) < 48 or _CIRCLE_DEPTH * corners.max() > quantile(middle.ravel(), 0.75):
        return nothing
    y, x = (np.arange(size, dtype=np.float32) - (size - 1) / 2 for size in (height, width))
    rings = np.sqrt(y[:, None] ** 2 + x**2)
    some, their_rings = luminance[::2, ::3].ravel(), rings[::2, ::3].ravel().astype(np.intp)
    roots = np.bincount(their_rings, np.sqrt(np.sqrt(some))) / np.maximum(np.bincount(their_rings), 1)
    rim, least = (round(share * min(height, width) / 2) for share in (_RIM, _LEAST_RADIUS))
    radius = least + int((roots[least - rim : -2 * rim - 3] - roots[least + rim : -3]).argmax())
    inside, outside = some[np.abs(their_rings - (radius - 2 * rim)) <= rim], some[their_rings > radius + rim]
    is_circle = _CIRCLE_DEPTH * quantile(outside, 0.95) < median(inside)
    return rings > radius - rim / 2 if is_circle else nothing


def _border(luminance: np.ndarray) -> np.ndarray:
    """Black from the edge inwards, and without detail."""
    limit = quantile(luminance[::2, ::2].ravel(), 0.9) / _BORDER_DEPTH
    is_dark = luminance <= limit
    if not (is_dark[[0, -1]].any() or is_dark[:, [0, -1]].any()):
        return np.zeros_like(is_dark)
    reached = _from_the_edges(is_dark)
    pairs = reached[::2, 1:] & reached[::2, :-1]
    if not pairs.any():
        return reached
    # Unlike a dark wall, a border has a mean within its noise, or is all one value.
    level, noise = median(luminance[::2, 1:][pairs]), median(np.abs(np.diff(luminance[::2], axis=1))[pairs])
    if not (level < 2 * noise or (noise == 0 and level <= limit / 5)):
        return np.zeros_like(is_dark)
    return reached & (luminance <= 2 * level + 8 * noise)


def _from_the_edges(mask: np.ndarray) -> np.ndarray:
    """The runs that start at an edge."""
    reached = np.zeros_like(mask)
    for own, found in ((mask, reached), (mask.T, reached.T)):
        places = np.arange(own.shape[1], dtype=np.int32)
        first, last = (
            np.where(own.all(axis=1), len(places), each.argmin(axis=1)).astype(np.int32)[:, None]
            for each in (own, own[:, ::-1])
        )
        found |= (places < first) | (places >= len(places) - last)
    return reached
