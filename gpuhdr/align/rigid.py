"""The camera's own motion between two frames."""

from __future__ import annotations

import numpy as np

from . import estimators
from .evidence import Agreement
from .pair import Pair
from .refine import refined

_NEGLIGIBLE_PIXELS = 0.1


def camera_motion(pair: Pair, only_shift: bool) -> tuple[np.ndarray | None, Agreement]:
    """The homography from the anchor's pixels to the frame's, or None when none explains them."""
    anchor, moved = pair.reduced
    guesses = [None if only_shift else estimators.feature_homography(anchor, moved)]
    only_shift = guesses[0] is None and only_shift
    if guesses[0] is None:
        guesses = [estimators.median_threshold_shift(anchor, moved), estimators.phase_shift(anchor, moved)]
    # A guess has to do clearly better than none: a repeating texture fits in many places.
    scored = [(0.9 * estimators.misfit(anchor, moved, np.eye(3)), np.eye(3))]
    scored += [(estimators.misfit(anchor, moved, guess), guess) for guess in guesses if guess is not None]
    guess = min(scored, key=lambda entry: entry[0])[1]
    to_pixels = pair.overviews.to_pixels
    homography, agreement = refined(pair, to_pixels @ guess @ np.linalg.inv(to_pixels), only_shift)
    laid = estimators.laid_on(moved, np.linalg.inv(to_pixels) @ homography @ to_pixels)
    if agreement.matching < 0.25 and not _resembles(anchor, laid):
        return None, agreement
    whole = estimators.translation(*np.rint(homography[:2, 2]))
    return (
        whole
        if largest_move(np.linalg.inv(whole) @ homography, pair.bracket.shape) < _NEGLIGIBLE_PIXELS
        else homography
    ), agreement


def largest_move(homography: np.ndarray, shape: tuple[int, ...]) -> float:
    corners = np.array([[0, 0, 1], [shape[1], 0, 1], [0, shape[0], 1], [shape[1], shape[0], 1]])
    moved = corners @ homography.T
    return float(np.abs(moved[:, :2] / moved[:, 2:] - corners[:, :2]).max())


def _resembles(anchor: np.ndarray, laid: np.ndarray) -> bool:
    one, other = anchor - anchor.mean(), laid - laid.mean()
    return bool(np.mean(one * other) > 0.7 * one.std() * other.std() + 1e-12)
