"""The camera's own motion between two frames."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..compute.bands import one_band
from .first_guess import SIDE, first_guess
from .geometry import largest_move, rescale_homography, translation
from .pair import Pair, pyramid
from .positions import corner_cells, tile_corners
from .refine import refine_homography, refine_on_level
from .structure_tensor import FEW_TILES, MANY_TILES, STILL_PIXELS, Agreement, agreement_as_is, even_positions
from .warping import warp_picture

_MATCHING_PIXELS = 50_000
"""The largest level on which tiles are matched."""
_MATCHING_GAIN = 1.2
"""A homography has to make this many times more tiles match than no move does."""
_CHANCE_LIKENESS = 0.2
"""The `_edge_likeness` that a homography fitted to unrelated pictures stays under."""


def camera_motion(pair: Pair, only_shift: bool, is_demanded: bool) -> tuple[np.ndarray | None, Agreement]:
    """The homography from the anchor's pixels to the frame's, or None when none explains them.

    Frames with nothing to align on count as still, unless alignment `is_demanded`.
    """
    with one_band(pair.backend):
        as_is = agreement_as_is(pair, even_positions(pair))
        if as_is.is_still:
            return np.eye(3), as_is
        if as_is.tiles >= MANY_TILES and as_is.unlike < as_is.tiles / 4 and as_is.close > 0.5:
            # The frames are within a pixel or so, which Lucas-Kanade steps reach without a search.
            homography, agreement = refine_homography(pair, np.eye(3), even_positions(pair), only_shift)
            is_better = agreement.matching > _MATCHING_GAIN * as_is.matching
            return (_snap_to_pixels(pair, homography) if is_better else np.eye(3)), agreement
    pair.coarse_levels.make()
    with one_band(pair.backend):
        anchors, moved = (
            pyramid(pair.backend, pair.coarse_level(frame), 2 * SIDE) for frame in (pair.anchor, pair.frame)
        )
        return _search(pair, anchors, moved, only_shift, is_demanded)


def _search(
    pair: Pair, anchors: list[Array], moved: list[Array], only_shift: bool, is_demanded: bool
) -> tuple[np.ndarray | None, Agreement]:
    backend, cells = pair.backend, corner_cells(pair, anchors[0])
    positions = tile_corners(pair, cells)
    as_is = agreement_as_is(pair, positions)
    if as_is.is_still:
        return np.eye(3), as_is
    guess, start = np.eye(3), _first_level(anchors, _MATCHING_PIXELS)
    if min(pair.coarse_levels.shape) >= SIDE:
        guess = rescale_homography(first_guess(backend, anchors[start:], moved[start:], only_shift), 0.5)
        for level in range(start, -1, -1):
            guess = refine_on_level(
                backend,
                anchors[level],
                moved[level],
                rescale_homography(guess, 2),
                cells / 2**level,
                only_shift,
            )
    homography, agreement = refine_homography(
        pair, pair.coarse_levels.in_pixels(guess), positions, only_shift
    )
    if agreement.matching >= max(FEW_TILES, _MATCHING_GAIN * as_is.matching, agreement.tiles / 4):
        return _snap_to_pixels(pair, homography), agreement

    # Few tiles match when the frames are far apart, when the scene itself bends, or when only a shift may be
    # used. The edges of the coarse levels decide.
    on_level = rescale_homography(pair.coarse_levels.in_cells(homography), 0.5**start)
    anchor, *others = _download(
        backend, anchors[start], moved[start], warp_picture(backend, moved[start], on_level)
    )
    unaligned, aligned = (_edge_likeness(anchor, other) for other in others)
    if aligned > max(unaligned, _CHANCE_LIKENESS):
        return _snap_to_pixels(pair, homography), agreement
    lies_on_it = as_is.unlike <= as_is.tiles / 2 if as_is.tiles else not is_demanded
    return (np.eye(3) if unaligned > _CHANCE_LIKENESS or lies_on_it else None), as_is


def _first_level(levels: list[Array], max_pixels: int) -> int:
    return min(sum(level.shape[0] * level.shape[2] > max_pixels for level in levels), len(levels) - 1)


def _download(backend: Backend, *pictures: Array) -> list[np.ndarray]:
    return [backend.download(picture)[:, 0] for picture in pictures]


def _snap_to_pixels(pair: Pair, homography: np.ndarray) -> np.ndarray:
    """Round a homography that is nearly a shift by whole pixels, since that needs no interpolation."""
    whole = translation(*np.rint(homography[:2, 2]))
    is_whole = largest_move(np.linalg.inv(whole) @ homography, pair.bracket.shape) < STILL_PIXELS
    return whole if is_whole else homography


def _edge_likeness(anchor: np.ndarray, other: np.ndarray) -> float:
    """The correlation of the gradients' directions, which no exposure ratio or tone curve changes."""

    def directions(tones: np.ndarray) -> np.ndarray:
        slopes = np.stack([tones[1:-1, 2:] - tones[1:-1, :-2], tones[2:, 1:-1] - tones[:-2, 1:-1]])
        lengths = np.sqrt(np.square(slopes).sum(axis=0))
        return slopes / (lengths + lengths.mean() + 1e-12)  # faint ones are noise, and count less

    one, two = directions(anchor), directions(other)
    return float(np.sum(one * two) / (np.sqrt(np.sum(one * one) * np.sum(two * two)) + 1e-12))
