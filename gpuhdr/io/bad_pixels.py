"""Mending the samples that a raw file marks as bad."""

from __future__ import annotations

import numpy as np

from ..layout import Layout

_MAX_SHARE = 0.1
"""More samples than this at the marking value are black, and no faults."""
_REACH = 6

_EMPTY = 0.25
"""As a share of the black level. Lossy compression leaves an empty sample near 0, but not at it."""
_MAX_EMPTY_SHARE = 0.005
"""More is a black border, which is left as it is."""


def with_value(pixels: np.ndarray, value: int) -> np.ndarray:
    """Flat indices."""
    positions = np.flatnonzero(pixels == value) if value or not pixels.min() else np.zeros(0, np.intp)
    return positions[: 0 if len(positions) > _MAX_SHARE * pixels.size else None]


def empty_in_margins(pixels: np.ndarray, crop: tuple[int, int, int, int] | None, black: float) -> np.ndarray:
    """Flat indices of samples outside the crop that hold nothing. Some cameras stop short of the edge."""
    if crop is None or black <= 0:
        return np.zeros(0, np.intp)
    (top, left, bottom, right), found = crop, []
    for y, x, end_y, end_x in (
        (0, 0, top, None),
        (bottom, 0, None, None),
        (top, 0, bottom, left),
        (top, right, bottom, None),
    ):
        rows, columns, *colours = np.nonzero(pixels[y:end_y, x:end_x] < _EMPTY * black)
        found.append(np.ravel_multi_index((rows + y, columns + x, *colours), pixels.shape))
    positions = np.sort(np.concatenate(found))
    return positions[: 0 if len(positions) > _MAX_EMPTY_SHARE * pixels.size else None]


def mend(pixels: np.ndarray, positions: np.ndarray, layout: Layout) -> None:
    """In place. Each takes the mean of good samples of its colour, mostly of the line that varies least."""
    is_bad = np.zeros(pixels.shape, bool)
    is_bad.flat[positions] = True
    while len(positions):  # a large area closes from its rim
        at = np.unravel_index(positions, pixels.shape)
        total, weights = np.zeros(len(positions)), np.zeros(len(positions))
        for step in ((0, 1), (1, 0), (1, 1), (1, -1)):
            (before, back), (after, ahead) = (
                _nearest(pixels, is_bad, at, layout, step, sign) for sign in (-1, 1)
            )
            has_both, span = back * ahead > 0, np.maximum(back + ahead, 1)
            value = np.where(has_both, (before * ahead + after * back) / span, before + after)
            roughness = np.abs(before - after) / (np.abs(before + after) + 1e-9) + 0.01
            weight = np.where(has_both, 1 / (roughness * span) ** 2, 1e-6 * (back + ahead > 0))
            total, weights = total + weight * value, weights + weight
        is_known = weights > 0
        if not is_known.any():
            return
        pixels.flat[positions[is_known]] = total[is_known] / weights[is_known] + 0.5 * (
            pixels.dtype.kind == "u"
        )
        is_bad.flat[positions[is_known]], positions = False, positions[~is_known]


def _nearest(
    pixels: np.ndarray,
    is_bad: np.ndarray,
    at: tuple[np.ndarray, ...],
    layout: Layout,
    step: tuple[int, int],
    sign: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The first good sample of the same colour in a direction, and its distance. Both are 0 for none."""
    pattern, (period_y, period_x) = layout.colours[..., 0], layout.period
    values, distances = np.zeros(len(at[0])), np.zeros(len(at[0]))
    for count in range(_REACH, 0, -1):
        y, x = (at[axis] + sign * count * step[axis] for axis in (0, 1))
        near = (y.clip(0, pixels.shape[0] - 1), x.clip(0, pixels.shape[1] - 1), *at[2:])
        is_like = pattern[y % period_y, x % period_x] == pattern[at[0] % period_y, at[1] % period_x]
        is_good = is_like & (near[0] == y) & (near[1] == x) & ~is_bad[near]
        values[is_good], distances[is_good] = pixels[near][is_good], count * np.hypot(*step)
    return values, distances
