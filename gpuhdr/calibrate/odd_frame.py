"""One frame that does not belong in the chain of ratios: its tag is wrong, or a flash lit it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..stack import StackData
from .exposures import measured_steps, precision
from .frame_pairs import match_pairs, stated_steps
from .histograms import Matches
from .sample_tiles import BlockMeans

_CONTRADICTED = np.log(2) / 2
"""By how much a measured step has to miss the stated one, beyond its precision."""


@dataclass(frozen=True)
class OddFrame:
    index: int
    rest: np.ndarray
    """The other frames, brightest first."""
    curve: np.ndarray | None
    matches: list[Matches | None]
    """Like the curve, of those alone."""
    pair: np.ndarray
    """It and a neighbour, the brighter first."""
    match: Matches | None
    """Of that pair. None if no one ratio holds for the whole picture."""


def find_odd_frame(
    stack: StackData,
    block_means: BlockMeans,
    order: np.ndarray,
    matches: list[Matches | None],
    fits_curve: bool,
) -> OddFrame | None:
    """The frame without which the pixels confirm all stated exposures, if they do not with it."""
    # Where the curve's power is unknown, one step that is left would confirm itself.
    if stack.exposures is None or len(order) < 3 + fits_curve:
        return None
    misses = _misses(stack, order, matches, fits_curve)
    if misses.max() < _CONTRADICTED:
        return None
    found = []
    for rank in (int(misses.argmax()), int(misses.argmax()) + 1):
        rest = np.delete(order, rank)
        curve, own = match_pairs(block_means, rest, stack.curve, stated_steps(stack, rest), fits_curve)
        if None not in own and (miss := _misses(stack, rest, own, fits_curve).max()) < _CONTRADICTED / 2:
            found.append((miss, rank, rest, curve, own))
    if not found:
        return None
    _, rank, rest, curve, own = min(found, key=lambda each: each[:2])
    first = max(rank - 1, 0)
    pair = order[first : first + 2]
    (match,) = match_pairs(block_means, pair, curve, stated_steps(stack, pair), False)[1]
    usual = max(each.scatter for each in own if each)
    if match and match.usual_step is not None and match.scatter > 2 * usual:
        match = None
    return OddFrame(int(order[rank]), rest, curve, own, pair, match)


def _misses(
    stack: StackData, order: np.ndarray, matches: list[Matches | None], fits_curve: bool
) -> np.ndarray:
    """For each step, as a logarithm. A curve that is yet to be measured may scale all steps alike."""
    measured, stated = measured_steps(matches, stack.curve), np.asarray(stated_steps(stack, order))
    if fits_curve and (tells := measured > _CONTRADICTED).any():
        measured = measured * np.clip(np.median(stated[tells] / measured[tells]), 0.5, 2)
    slack = [precision(pair, stack.curve) if pair else 0 for pair in matches]
    return np.nan_to_num(np.abs(measured - stated) - slack)
