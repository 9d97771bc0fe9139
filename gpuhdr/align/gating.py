"""Where flow is believed. It must not bend what stood still, so the patches vote by regions."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..compute.planes import ramp
from .patch_flow import PatchFit

_LEAST_MOVING_SHARE = 0.002
"""Of the patches. Below it the frame keeps its homography."""
_MAJORITY = 0.6
"""The share of its votes that a region needs to move, in a scene that otherwise stands still."""
_FLOW_GAIN, _UNEXPLAINED_DETAIL = 2, 0.3
"""A patch moves if flow divides the variance of its difference by this, and leaves at most this share of the
patch's own variance."""
_LEAST_EXPLAINED = 0.25
"""Of the patches with detail that take a flow, this share must then match. Fewer match by chance."""
_EXPLAINED_ALONE = 0.5
"""Where no homography fits, a flow has to match this share of all patches with detail."""
_RIM_WEIGHT = 0.3
"""How far a bright or black patch that matches keeps its flow. The rest comes from those around it."""
_BLACK = (0.1, 0.25)
"""Mean tones over which a patch of a picture comes to show something."""
_STILL_SLACK = 1.3
"""A patch stays if its difference has, without flow, at most this many times the variance."""
_BRIGHT, _NEAR_CLIPPING, _CLIPPED, _WHOLLY_CLIPPED = (0.55, 0.8), 0.95, 0.97, 0.99
"""Mean tones of a patch, where clipping is 1. Its vote in the highlights grows over the first two."""
_DIM_SHARE = 0.05
"""A bright patch with this share of dim pixels may be following a dark mover, and has half a vote."""
_DARKER_TONE, _DARKER_THAN_MOVED = 0.03, 0.02
"""Something is in the way if without flow the frame is this much darker than the anchor, and than with it."""
_HIGHLIGHT_REACH = 5.0
"""The sigma, in patches, over which votes are gathered in the highlights."""
_HOLDING_VOTES = {False: (3.0, 0.6), True: (6.0, 1.0)}
"""By whether the frames are rendered: the votes of a clipped patch that is bright in the shorter frame too,
and the majority that bright patches then need."""


def gate_flows(
    flows: np.ndarray, fit: PatchFit, is_shorter: bool, is_rendered: bool, is_aligned: bool
) -> np.ndarray | None:
    """`flows` with zeros where the homography stays. None where it stays everywhere."""
    unclipped = fit.moved_variance[::2, ::2][fit.mean[::2, ::2] < _NEAR_CLIPPING]
    noise = (max(float(np.median(unclipped)), 0) if unclipped.size else 0) + 1e-7
    used = _believed(fit, noise, is_shorter, is_rendered)
    if used is None:
        return None
    tells = fit.detail > 2 * noise
    is_explained = tells & (fit.moved_variance < _UNEXPLAINED_DETAIL * fit.detail)
    if np.count_nonzero(is_explained & used) <= _LEAST_EXPLAINED * np.count_nonzero(tells & used):
        return None
    if not is_aligned and np.count_nonzero(is_explained) <= _EXPLAINED_ALONE * np.count_nonzero(tells):
        return None
    if is_rendered:
        # Black matches anything dark. Glare moves a highlight's outline, and following it makes edges wavy.
        is_plain = ramp(fit.mean, *_BRIGHT[::-1]) ** 2 if is_shorter else ramp(fit.mean, *_BLACK)
        weight = np.maximum(is_explained * np.float32(_RIM_WEIGHT), is_plain)
        flows = np.stack([_filled_in(flows[:, axis], weight, growth=2) for axis in (0, 1)], axis=1)
    return flows * used[:, None]


def _believed(fit: PatchFit, noise: float, is_shorter: bool, is_rendered: bool) -> np.ndarray | None:
    """For each patch whether its flow is used. None when next to nothing moved."""
    has_detail, gains = fit.detail > 2 * noise, fit.still_variance > _FLOW_GAIN * fit.moved_variance + noise
    moves = has_detail & gains & (fit.moved_variance < _UNEXPLAINED_DETAIL * fit.detail)
    fits_as_is = fit.still_variance < np.minimum(fit.detail / 2, _STILL_SLACK * fit.moved_variance + noise)
    stays = has_detail & ~gains & fits_as_is
    moving, staying = np.count_nonzero(moves), np.count_nonzero(stays)
    if moving < _LEAST_MOVING_SHARE * moves.size:
        return None
    # Where the whole scene sways, flow needs little proof.
    stillness = staying / (moving + staying)
    if is_shorter:
        return _believed_in_highlights(fit, moves, stays, stillness, is_rendered)
    # Flat areas cannot tell, and go with what surrounds them.
    ayes = _filled_in(moves.astype(np.float32), (moves | stays).astype(np.float32), growth=4)
    return ayes > _MAJORITY * stillness


def _believed_in_highlights(
    fit: PatchFit, moves: np.ndarray, stays: np.ndarray, stillness: float, is_rendered: bool
) -> np.ndarray:
    """A shorter frame matters in the highlights, where flow cannot be checked.

    A dark mover must not drag a bright background along, so only bright patches vote.
    """
    holding_votes, majority = _HOLDING_VOTES[is_rendered]
    is_darker = fit.still_offset < np.minimum(fit.moved_offset - _DARKER_THAN_MOVED, -_DARKER_TONE)
    bright, quiet = ramp(fit.mean, *_BRIGHT), ~(moves | is_darker)
    needs_flow = moves | (is_darker & (fit.mean <= _WHOLLY_CLIPPED))
    ayes = needs_flow * bright * (0.5 + 0.5 * ramp(fit.dim_share, _DIM_SHARE, 0))
    noes = quiet * (stays * bright + (fit.mean > _CLIPPED) * np.float32(holding_votes * stillness))
    down, across = (_blurring(size, size, _HIGHLIGHT_REACH) for size in moves.shape)
    ayes, noes = (down @ votes @ across.T for votes in (ayes, noes))
    turnout = np.minimum(3 * (ayes + noes), 1)  # a third of the patches around decide alone
    return _filled_in(ayes / (ayes + noes + 1e-12), turnout, growth=1.5) > majority * stillness


def _filled_in(values: np.ndarray, weight: np.ndarray, growth: float) -> np.ndarray:
    """Values kept where their weight is 1, and filled in from ever farther around where it is 0.

    Weights are multiplied by `growth` at each halving, so a larger one fills in from nearer by.
    """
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
