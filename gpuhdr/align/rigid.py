"""The camera's own motion between two frames."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..compute.bands import one_band
from .evidence import Agreement, even_places, unmoved
from .first_guess import SIDE, first_guess
from .geometry import largest_move, rescaled, translation
from .laying import laid
from .pair import Pair, pyramid
from .places import detailed_cells, square_corners
from .refine import refined, refined_on_level

_NEGLIGIBLE_PIXELS = 0.1
"""Resampling would blur more than a misalignment of this size does."""
_MATCHING_PIXELS = 50_000
"""The largest level on which squares are matched."""
_CHECKING_PIXELS = 150_000
"""The largest level on which whole overviews are compared."""
_ENOUGH_SQUARES, _LEAST_MATCHES = 30, 5
"""With detail, to trust a fit that had no search; and matching, to trust one that had."""
_MATCHING_GAIN = 1.2
"""A homography has to make this many times more squares match than no move does."""
_FLAT_TONES = 0.25
"""An overview whose tones span less, where clipping is 1, has nothing to align on."""
_CHANCE_SHARE = 0.8
"""A homography that leaves this share of the squares unlike was fitted to chance matches."""
_MISFIT_LEFT = 0.85
"""A homography that few squares confirm may leave this share of the overviews' difference."""
_LARGEST_MISFIT = 0.1
"""In tones. A larger difference is a mover, and counts no more."""
_RESEMBLANCE = 0.7
"""The correlation of two overviews of one scene."""


def camera_motion(pair: Pair, only_shift: bool, is_demanded: bool) -> tuple[np.ndarray | None, Agreement]:
    """The homography from the anchor's pixels to the frame's, or None when none explains them.

    Frames with nothing to align on count as still, unless alignment `is_demanded`.
    """
    with one_band(pair.backend):
        as_is = unmoved(pair, even_places(pair))
        if as_is.is_still:
            return np.eye(3), as_is
        if as_is.squares >= _ENOUGH_SQUARES and as_is.unlike < as_is.squares / 4 and as_is.close > 0.5:
            # So near that matching would tell nothing new.
            homography, agreement = refined(pair, np.eye(3), even_places(pair), only_shift)
            is_better = agreement.matching > _MATCHING_GAIN * as_is.matching
            return (_snapped(pair, homography) if is_better else np.eye(3)), agreement
    pair.overviews.make()
    with one_band(pair.backend):
        anchors, moved = (
            pyramid(pair.backend, pair.overview(frame), 2 * SIDE) for frame in (pair.anchor, pair.frame)
        )
        # The squares can miss a small subject, such as a moon; the overview cannot.
        if not as_is.squares and all(
            np.ptp(pair.backend.download(each[0])) <= _FLAT_TONES for each in (anchors, moved)
        ):
            return (None if is_demanded else np.eye(3)), as_is
        return _searched(pair, anchors, moved, only_shift)


def _searched(
    pair: Pair, anchors: list[Array], moved: list[Array], only_shift: bool
) -> tuple[np.ndarray | None, Agreement]:
    backend, cells = pair.backend, detailed_cells(pair, anchors[0])
    places = square_corners(pair, cells)
    as_is = unmoved(pair, places)
    if as_is.is_still:
        return np.eye(3), as_is
    guess, start = np.eye(3), _first_level(anchors, _MATCHING_PIXELS)
    if min(pair.overviews.shape) >= SIDE:
        guess = rescaled(first_guess(backend, anchors[start:], moved[start:], only_shift), 0.5)
        for level in range(start, -1, -1):
            guess = refined_on_level(
                backend, anchors[level], moved[level], rescaled(guess, 2), cells / 2**level, only_shift
            )
    homography, agreement = refined(pair, pair.overviews.in_pixels(guess), places, only_shift)
    if agreement.matching >= max(_LEAST_MATCHES, _MATCHING_GAIN * as_is.matching, agreement.squares / 4):
        return _snapped(pair, homography), agreement

    # Few squares match when the scene itself bends, or when only a shift may be used. The overviews decide.
    level = _first_level(anchors, _CHECKING_PIXELS)
    on_level = rescaled(pair.overviews.in_cells(homography), 0.5**level)
    anchor, unaligned, aligned = _downloaded(
        backend, anchors[level], moved[level], laid(backend, moved[level], on_level)
    )
    is_chance = agreement.unlike > _CHANCE_SHARE * agreement.squares and not only_shift
    if (
        not is_chance
        and _misfit(anchor, aligned) < _MISFIT_LEFT * _misfit(anchor, unaligned)
        and _resembles(anchor, aligned)
    ):
        return _snapped(pair, homography), agreement
    return (np.eye(3) if as_is.unlike <= as_is.squares / 2 or _resembles(anchor, unaligned) else None), as_is


def _first_level(levels: list[Array], most_pixels: int) -> int:
    return min(sum(level.shape[0] * level.shape[2] > most_pixels for level in levels), len(levels) - 1)


def _downloaded(backend: Backend, *pictures: Array) -> list[np.ndarray]:
    return [backend.download(picture)[:, 0] for picture in pictures]


def _snapped(pair: Pair, homography: np.ndarray) -> np.ndarray:
    """A move by whole pixels, or none, keeps every sample as it is."""
    whole = translation(*np.rint(homography[:2, 2]))
    is_whole = largest_move(np.linalg.inv(whole) @ homography, pair.bracket.shape) < _NEGLIGIBLE_PIXELS
    return whole if is_whole else homography


def _misfit(anchor: np.ndarray, other: np.ndarray) -> float:
    """The mean difference, blurred against noise, and capped so that movers do not decide it."""
    difference = anchor - other
    difference = difference[1:] + difference[:-1]
    difference = (difference[:, 1:] + difference[:, :-1]) / 4
    return float(np.minimum(np.abs(difference - np.median(difference[::4, ::4])), _LARGEST_MISFIT).mean())


def _resembles(anchor: np.ndarray, other: np.ndarray) -> bool:
    one, other = anchor - anchor.mean(), other - other.mean()
    return bool(np.mean(one * other) > _RESEMBLANCE * one.std() * other.std() + 1e-12)
