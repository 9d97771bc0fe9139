"""Where flow is believed. It must not bend what stood still, so the patches vote by regions."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..compute.planes import ramp
from .patch_flow import Facts

_LEAST_MOVING_SHARE = 0.002
_MAJORITY = 0.6
"""The share of its votes that a region needs to move, in a scene that otherwise stands still."""
_HIGHLIGHT_REACH = 5.0
"""In patches."""
_HOLDING_VOTES = {False: (3.0, 0.6), True: (6.0, 1.0)}
"""By whether the frames are rendered: the votes of a clipped patch that is bright in the shorter frame too,
and the majority that bright patches then need."""


def believed(facts: Facts, is_shorter: bool, is_rendered: bool) -> np.ndarray | None:
    """For each patch whether its flow is used. None when next to nothing moved."""
    unclipped = facts.moved_variance[::2, ::2][facts.mean[::2, ::2] < 0.95]
    noise = (max(float(np.median(unclipped)), 0) if unclipped.size else 0) + 1e-7
    has_detail, gains = facts.detail > 2 * noise, facts.still_variance > 2 * facts.moved_variance + noise
    moves = has_detail & gains & (facts.moved_variance < 0.3 * facts.detail)
    stays = (
        has_detail
        & ~gains
        & (facts.still_variance < np.minimum(facts.detail / 2, 1.3 * facts.moved_variance + noise))
    )
    moving, staying = np.count_nonzero(moves), np.count_nonzero(stays)
    if moving < _LEAST_MOVING_SHARE * moves.size:
        return None
    # Where the whole scene sways, flow needs little proof.
    stillness = staying / (moving + staying)
    if not is_shorter:
        # Flat areas cannot tell, and go with what surrounds them.
        return (
            _filled_in(moves.astype(np.float32), (moves | stays).astype(np.float32), 4)
            > _MAJORITY * stillness
        )

    # A shorter frame matters in the highlights, where flow cannot be checked. A dark mover must not drag
    # a bright background along, so only bright patches vote.
    holding_votes, majority = _HOLDING_VOTES[is_rendered]
    is_darker = facts.still_offset < np.minimum(facts.moved_offset - 0.02, -0.03)
    bright, quiet = ramp(facts.mean, 0.55, 0.8), ~(moves | is_darker)
    ayes = (
        (moves | (is_darker & (facts.mean <= 0.99))) * bright * (0.5 + 0.5 * ramp(facts.dim_share, 0.05, 0))
    )
    noes = quiet * (stays * bright + (facts.mean > 0.97) * np.float32(holding_votes * stillness))
    down, across = (_blurring(size, size, _HIGHLIGHT_REACH) for size in moves.shape)
    ayes, noes = (down @ votes @ across.T for votes in (ayes, noes))
    return (
        _filled_in(ayes / (ayes + noes + 1e-12), np.minimum(3 * (ayes + noes), 1), 1.5) > majority * stillness
    )


def _filled_in(values: np.ndarray, weight: np.ndarray, growth: float) -> np.ndarray:
    """Values kept where their weight is 1, and filled in from ever farther around where it is 0."""
    if min(weight.shape) < 3:
        return np.full_like(values, (values * weight).sum() / (weight.sum() + 1e-20))
    down, across = (_blurring((size + 1) // 2, size, 1.0) for size in weight.shape)
    total, coarse_weight = (down @ part @ across.T for part in (values * weight, weight))
    coarse = _filled_in(total / (coarse_weight + 1e-20), np.minimum(growth * coarse_weight, 1), growth)
    down, across = (_blurring(size, (size + 1) // 2, 0.45) for size in weight.shape)
    around = down @ coarse @ across.T
    return around + (values - around) * weight


@lru_cache(maxsize=128)
def _blurring(size: int, source_size: int, sigma: float) -> np.ndarray:
    """The matrix that blurs a row with a Gaussian, and resamples it to `size`."""
    distance = ((np.arange(size) + 0.5) * (source_size / size) - 0.5)[:, None] - np.arange(source_size)
    weights = np.exp(-0.5 * (distance / sigma) ** 2) * (np.abs(distance) <= 3 * sigma)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
