"""The camera's own motion between two frames.

A pair's work is a generator that yields where it needs the device's results. So one wait serves all pairs.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compute.bands import one_band
from .agreement import FEW_TILES, MANY_TILES, STILL_PIXELS, Agreement
from .first_guess import SIDE, match_level, wider_guess
from .geometry import largest_move, translation
from .levels import Pyramid, warp_level
from .motion import Entry, as_motion, homography_of, no_motion
from .pair import Pair
from .positions import corner_centres, even_centres
from .refine import refine, refine_on_tiles
from .structure_tensor import Comparison, tensors_shape
from .tiles import Tiles, cut

_MATCHING_PIXELS = 50_000
"""The largest level on which tiles are matched."""
_MATCHING_GAIN = 1.2
"""A homography has to make this many times more tiles match than no move does."""
_CHANCE_LIKENESS = 0.2
"""The `_edge_likeness` that a homography fitted to unrelated pictures stays under."""


class CameraMotion(NamedTuple):
    homography: np.ndarray | None
    """From the anchor's pixels to the frame's, or None when none explains them."""
    agreement: Agreement


class _Fit(NamedTuple):
    """On the host, after the next wait."""

    motion: np.ndarray
    tensors: np.ndarray
    tensors_as_is: np.ndarray


def camera_motions(
    pairs: Sequence[Pair], only_shift: bool, is_demanded: bool, is_expected: bool
) -> list[CameraMotion]:
    """Frames with nothing to align on count as still, unless alignment `is_demanded`.

    If motion `is_expected`, the quick test for still frames is left out.
    """
    found = {index: known for index, pair in enumerate(pairs) if (known := _recalled(pair))}
    running = {
        index: _motion(pair, only_shift, is_demanded, is_expected)
        for index, pair in enumerate(pairs)
        if index not in found
    }
    while running:
        with pairs[0].backend.lock:
            for index, work in list(running.items()):
                try:
                    next(work)
                except StopIteration as end:
                    found[index] = end.value
                    _keep(pairs[index], end.value)
                    del running[index]
            pairs[0].backend.finish()
    return [found[index] for index in range(len(pairs))]


def _keep(pair: Pair, found: CameraMotion) -> None:
    """In a clip the two frames meet again, with either as the anchor."""
    anchor, frame = pair.bracket.frames[pair.anchor], pair.bracket.frames[pair.frame]
    back = None if found.homography is None else np.linalg.inv(found.homography)
    frame.made_on(pair.backend)[weakref.ref(anchor)] = found
    anchor.made_on(pair.backend)[weakref.ref(frame)] = found._replace(homography=back)


def _recalled(pair: Pair) -> CameraMotion | None:
    frames = pair.bracket.frames
    return frames[pair.frame].made_on(pair.backend).get(weakref.ref(frames[pair.anchor]))


def _motion(
    pair: Pair, only_shift: bool, is_demanded: bool, is_expected: bool
) -> Generator[None, None, CameraMotion]:
    backend = pair.backend
    if not is_expected:
        centres = even_centres(pair)
        with one_band(backend, waits=False):
            tensors = _compare_as_is(pair, cut(pair, pair.anchor, centres), centres)
        yield
        if (as_is := Agreement.of(tensors)).is_still:
            return CameraMotion(np.eye(3), as_is)
        if as_is.tiles >= MANY_TILES and as_is.unlike < as_is.tiles / 4 and as_is.close > 0.5:
            # The frames are within a pixel or so, which Lucas-Kanade steps reach without a search.
            with one_band(backend, waits=False):
                motion, tensors = _starting_at(pair, np.eye(3)), backend.scratch(tensors_shape(centres))
                refine_on_tiles(pair, motion, cut(pair, pair.anchor, centres), centres, tensors, only_shift)
                motion, tensors = backend.request(motion), backend.request(tensors)
            yield
            is_better = (agreement := Agreement.of(tensors)).matching > _MATCHING_GAIN * as_is.matching
            return CameraMotion(_snap_to_pixels(pair, motion) if is_better else np.eye(3), agreement)
    return (yield from _search(pair, only_shift, is_demanded))


def _search(pair: Pair, only_shift: bool, is_demanded: bool) -> Generator[None, None, CameraMotion]:
    anchors, moved = pair.pyramid(pair.anchor), pair.pyramid(pair.frame)
    last = anchors.last(2 * SIDE)
    start = min(sum(math.prod(anchors.shape(index)) > _MATCHING_PIXELS for index in range(last + 1)), last)
    can_match = min(pair.coarse_shape) >= SIDE
    fit = _fit(pair, anchors, moved, start, only_shift, None if can_match else np.eye(3))
    yield
    if (as_is := Agreement.of(fit.tensors_as_is)).is_still:
        return CameraMotion(np.eye(3), as_is)
    if can_match and not fit.motion[Entry.IS_CONVINCING]:
        guess = yield from wider_guess(pair, anchors, moved, range(start, last + 1), fit.motion, only_shift)
        if guess is not None:
            fit = _fit(pair, anchors, moved, start, only_shift, guess)
            yield
    agreement = Agreement.of(fit.tensors)
    if agreement.matching >= max(FEW_TILES, _MATCHING_GAIN * as_is.matching, agreement.tiles / 4):
        return CameraMotion(_snap_to_pixels(pair, fit.motion), agreement)

    # Few tiles match when the frames are far apart, when the scene itself bends, or when only a shift may be
    # used. The edges of the coarse levels decide.
    with one_band(pair.backend, waits=False):
        levels = anchors[start], moved[start], warp_level(pair.backend, moved[start], fit.motion)
        pictures = [pair.backend.request(level.picture) for level in levels]
    yield
    anchor, *others = (_edge_directions(picture[:, 0]) for picture in pictures)
    unaligned, aligned = (_edge_likeness(anchor, other) for other in others)
    if aligned > max(unaligned, _CHANCE_LIKENESS):
        return CameraMotion(_snap_to_pixels(pair, fit.motion), agreement)
    lies_on_it = as_is.unlike <= as_is.tiles / 2 if as_is.tiles else not is_demanded
    return CameraMotion(np.eye(3) if unaligned > _CHANCE_LIKENESS or lies_on_it else None, as_is)


def _fit(
    pair: Pair, anchors: Pyramid, moved: Pyramid, start: int, only_shift: bool, guess: np.ndarray | None
) -> _Fit:
    """From the level `start` to full resolution. With no `guess`, tiles are matched for one."""
    backend = pair.backend
    with one_band(backend, waits=False):
        centres = corner_centres(pair, anchors[0])
        if guess is None:
            motion, growth = match_level(pair, anchors[start], moved[start], None, only_shift), 0.0
        else:
            motion, growth = _starting_at(pair, guess), np.abs(guess[:2, :2]).sum(axis=1).max() - 1
        tensors = backend.scratch(tensors_shape(centres))
        # Cells of 2 x 2 add nothing between the level above them and the tiles.
        for index in range(start, 0 if start and pair.cell == 2 else -1, -1):
            comparison = Comparison.of_levels(anchors[index], moved[index], centres)
            if min(anchors.shape(index)) >= comparison.side:
                refine(pair, comparison, motion, tensors, only_shift)
        tiles = cut(pair, pair.anchor, centres)
        refine_on_tiles(pair, motion, tiles, centres, tensors, only_shift, growth)
        return _Fit(backend.request(motion), backend.request(tensors), _compare_as_is(pair, tiles, centres))


def _compare_as_is(pair: Pair, anchors: Tiles, centres: Array) -> np.ndarray:
    tensors, comparison = (
        pair.backend.scratch(tensors_shape(centres)),
        Comparison.of_tiles(anchors, cut(pair, pair.frame, centres)),
    )
    comparison.measure(pair.backend, no_motion(), tensors)
    return pair.backend.request(tensors)


def _starting_at(pair: Pair, homography: np.ndarray) -> Array:
    motion = as_motion(homography)
    return pair.backend.rows_in(motion, 0, len(motion))


def _snap_to_pixels(pair: Pair, motion: np.ndarray) -> np.ndarray:
    """Round a homography that is nearly a shift by whole pixels, since that needs no interpolation."""
    homography = homography_of(motion)
    rounded = translation(*np.rint(homography[:2, 2]))
    is_whole = largest_move(np.linalg.inv(rounded) @ homography, pair.bracket.shape) < STILL_PIXELS
    return rounded if is_whole else homography


def _edge_directions(brightness: np.ndarray) -> np.ndarray:
    slopes = np.stack(
        [brightness[1:-1, 2:] - brightness[1:-1, :-2], brightness[2:, 1:-1] - brightness[:-2, 1:-1]]
    )
    lengths = np.sqrt(np.square(slopes).sum(axis=0))
    return (slopes / (lengths + (lengths.mean() + 1e-12))).ravel()  # faint ones are noise, and count less


def _edge_likeness(one: np.ndarray, other: np.ndarray) -> float:
    """The correlation of the gradients' directions, which no exposure ratio or tone curve changes."""
    return float(one @ other / (np.sqrt((one @ one) * (other @ other)) + 1e-12))
