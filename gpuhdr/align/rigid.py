"""The camera's own motion between two frames."""

from __future__ import annotations

import numpy as np

from . import estimators
from .evidence import Agreement, even_places, unmoved
from .pair import Pair
from .refine import detailed_places, refined

_NEGLIGIBLE_PIXELS = 0.1


def camera_motion(pair: Pair, as_is: Agreement, only_shift: bool) -> tuple[np.ndarray | None, Agreement]:
    """The homography from the anchor's pixels to the frame's, or None when none explains them."""
    if as_is.squares >= 30 and as_is.unlike < as_is.squares / 4 and as_is.close > 0.5:
        # So near that features would tell nothing new.
        homography, agreement = refined(pair, np.eye(3), even_places(pair), only_shift)
        is_better = agreement.matching > 1.2 * as_is.matching
        return (_snapped(pair, homography) if is_better else np.eye(3)), agreement
    places = detailed_places(pair)
    as_is = unmoved(pair, places)
    if as_is.is_still:
        return np.eye(3), as_is
    anchor, moved = pair.reduced
    to_pixels, unaligned = pair.overviews.to_pixels, estimators.misfit(anchor, moved, np.eye(3))
    guess = _first_guess(anchor, moved, unaligned, only_shift)
    homography, agreement = refined(pair, to_pixels @ guess @ np.linalg.inv(to_pixels), places, only_shift)
    reduced = np.linalg.inv(to_pixels) @ homography @ to_pixels
    if agreement.matching >= max(5, 1.2 * as_is.matching, agreement.squares / 4):
        return _snapped(pair, homography), agreement
    # Few squares match when the scene itself bends, or when only a shift may be used. The overviews decide.
    if estimators.misfit(anchor, moved, reduced) < 0.85 * unaligned and _resembles(
        anchor, estimators.laid_on(moved, reduced)
    ):
        return _snapped(pair, homography), agreement
    return (np.eye(3) if as_is.unlike <= as_is.squares / 2 or _resembles(anchor, moved) else None), as_is


def _first_guess(anchor: np.ndarray, moved: np.ndarray, unaligned: float, only_shift: bool) -> np.ndarray:
    featured = None if only_shift else estimators.feature_homography(anchor, moved)
    guesses = (
        [featured]
        if featured is not None
        else [estimators.median_threshold_shift(anchor, moved), estimators.phase_shift(anchor, moved)]
    )
    # A guess has to do clearly better than none: a repeating texture fits in many places.
    scored = [
        (0.9 * unaligned, np.eye(3)),
        *((estimators.misfit(anchor, moved, guess), guess) for guess in guesses),
    ]
    return min(scored, key=lambda entry: entry[0])[1]


def _snapped(pair: Pair, homography: np.ndarray) -> np.ndarray:
    """A move by whole pixels, or none, keeps every sample as it is."""
    whole = estimators.translation(*np.rint(homography[:2, 2]))
    return (
        whole
        if largest_move(np.linalg.inv(whole) @ homography, pair.bracket.shape) < _NEGLIGIBLE_PIXELS
        else homography
    )


def largest_move(homography: np.ndarray, shape: tuple[int, ...]) -> float:
    corners = np.array([[0, 0, 1], [shape[1], 0, 1], [0, shape[0], 1], [shape[1], shape[0], 1]])
    moved = corners @ homography.T
    return float(np.abs(moved[:, :2] / moved[:, 2:] - corners[:, :2]).max())


def _resembles(anchor: np.ndarray, laid: np.ndarray) -> bool:
    one, other = anchor - anchor.mean(), laid - laid.mean()
    return bool(np.mean(one * other) > 0.7 * one.std() * other.std() + 1e-12)
