"""Putting frames in order of brightness, and matching the levels of each with the next."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ..arrays import median, quantile
from ..compute.sensor import CLIPPED
from ..compute.warp import Warp
from ..curves import decode_nearest
from ..stack import StackData
from .exposures import darkest_usable
from .histograms import Matches, match, refine_matches
from .response import black_floor, fit_curve
from .sample_tiles import BlockMeans, SampleTiles, highlight_block_means

_DARK_SATURATION = 0.1
"""A frame whose mean saturation fraction is under this may show nothing but a lamp."""
_SCANT_BLOCKS = 50
"""A pair with fewer blocks than this in common is matched again on its highlights."""


def match_frames(
    stack: StackData,
    sample_tiles: SampleTiles,
    block_means: BlockMeans,
    fits_curve: bool,
    is_rough: bool = False,
) -> tuple[np.ndarray, np.ndarray | None, list[Matches | None]]:
    """The frames from the brightest to the darkest, the response curve, and a match for each step."""
    stated = np.ones(len(stack.frames)) if stack.exposures is None else stack.exposures
    order = np.lexsort(
        (-stated, -np.minimum(sample_tiles.saturation_fractions, CLIPPED).mean(axis=(1, 2, 3)).round(5))
    )
    steps = stated_steps(stack, order)
    curve, matches = match_pairs(block_means, order, stack.curve, steps, fits_curve, is_rough)
    if curve is None and None in matches:  # in fine, harsh texture every block holds a clipped sample
        singles = match_pairs(sample_tiles.block_means(1), order, None, steps, False)[1]
        matches = [pair or single for pair, single in zip(matches, singles, strict=True)]
    return order, curve, matches


def stated_steps(stack: StackData, order: np.ndarray) -> np.ndarray | None:
    """The logarithm of each frame's stated exposure over the next one's."""
    return None if stack.exposures is None else -np.diff(np.log(stack.exposures[order]))


def _is_scant(pair: Matches | None) -> bool:
    return pair is None or pair.support < _SCANT_BLOCKS


def with_highlights(
    stack: StackData,
    clip: np.ndarray,
    warps: Mapping[int, Warp],
    overall: np.ndarray,
    order: np.ndarray,
    matches: list[Matches | None],
) -> tuple[np.ndarray, list[Matches | None]]:
    """Frames that show nothing but a sun or a lamp are put in order and matched on that.

    `overall` has each frame's mean saturation fraction.
    """
    if not any(map(_is_scant, matches)):
        return order, matches
    first = [_is_scant(pair) for pair in matches].index(True)
    block_means = highlight_block_means(stack, clip, warps, int(order[first + 1]))
    if block_means is None:
        return order, matches
    # A mover may hide the highlights in one frame, so only frames that are dark overall are reordered.
    first = max(first, int(np.count_nonzero(overall[order] > _DARK_SATURATION)))
    light, dark = np.minimum(block_means.saturation_fraction, CLIPPED).mean(axis=1), order[first:]
    if len(dark) > 1 and np.ptp(light[dark]) < 1e-4:
        return order, matches
    ranked = np.concatenate([order[:first], dark[np.argsort(-light[dark], kind="stable")]])
    known = dict(zip(pairwise(order.tolist()), matches, strict=True))
    close = match_pairs(block_means, ranked, stack.curve, stated_steps(stack, ranked), False)[1]
    # Highlights that agree on no one ratio are edges that do not quite meet.
    close = [near if near and near.usual_step is None else None for near in close]
    pairs = zip((known.get(pair) for pair in pairwise(ranked.tolist())), close, strict=True)
    return ranked, [(near or wide) if _is_scant(wide) else wide for wide, near in pairs]


def _noise_floor(block_means: BlockMeans, brightest: int) -> float:
    """The level under which blocks are left out of matching. It is 0 unless the brightest frame is mostly
    noise.

    Noise looks the same at every exposure, so in a night scene it would pull the ratios towards 1.
    """
    level, contrast = block_means.level[brightest, ::4], block_means.contrast[brightest, ::4]
    is_dark = level <= quantile(level, 0.7)
    spread = float(median(contrast[is_dark]))
    return 2.5 * spread if spread > 1.5 * level[is_dark].mean() else 0.0


def match_pairs(
    block_means: BlockMeans,
    order: np.ndarray,
    curve: np.ndarray | None,
    stated: np.ndarray | None,
    fits_curve: bool,
    is_rough: bool = False,
) -> tuple[np.ndarray | None, list[Matches | None]]:
    """Match whole histograms, and then again with only the blocks that stayed put.

    A curve that `is_rough` is fitted to the first alone.
    """
    floor = black_floor(block_means, order) if fits_curve else 0.0
    darkest = max(floor + darkest_usable(curve), _noise_floor(block_means, order[0]))
    pairs = list(pairwise(order))
    overall = [match(block_means, *pair, darkest) for pair in pairs]
    named = curve if fits_curve else None
    if named is not None:
        curve = fit_curve(overall, stated, floor, named)
    signal = block_means.level
    if curve is not None:
        signal = decode_nearest(curve, block_means.level)
    matches: list[Matches | None] = []
    for pair, rough in zip(pairs, overall, strict=True):
        sure = rough and refine_matches(rough, block_means, *pair, darkest, signal)
        matches.append(sure or (rough if stated is None else None))
    return (curve if named is None or is_rough else fit_curve(matches, stated, floor, named)), matches
