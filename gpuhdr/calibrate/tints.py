"""The white balance of each frame against the reference's: a camera on auto chooses it anew for each."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..curves import decode
from .patches import Patches

_BRIGHTEST, _DARKEST = 0.85, 0.03
"""The fills between which a colour is free of bleaching and of noise."""
_LEAST_SPOTS = 50


def frame_tints(patches: Patches, curve: np.ndarray | None, order: np.ndarray, reference: int) -> np.ndarray:
    """(frames, 3) factors for RGB frames. Their product is about 1, as brightness is the exposures' part."""
    count, side = len(order), min(patches.levels.shape[-2:]) // 2
    tints = np.ones((count, 3))
    if not side:
        return tints
    halves = np.repeat(np.eye(2, dtype=np.float32), side, axis=0) / side
    flat = patches.levels[..., : 2 * side, : 2 * side].reshape(-1, 4 * side * side)
    levels = (flat @ np.kron(halves, halves)).reshape(count, -1, 3, 2, 2)
    fills = np.moveaxis(levels / patches.clip[..., None, None], 2, 1).reshape(count, 3, -1)
    levels = np.moveaxis(levels, 2, 1).reshape(count, 3, -1)
    darkest, brightest = fills.min(axis=1), fills.max(axis=1)
    rank = order.tolist().index(reference)
    for outwards in (order[rank::-1], order[rank:]):
        for nearer, frame in pairwise(outwards):
            pair = [nearer, frame]
            floor = _DARKEST if curve is not None else _DARKEST / 10
            sound = (brightest[pair].max(axis=0) < _BRIGHTEST) & (darkest[pair].min(axis=0) > floor)
            tints[frame] = tints[nearer]
            if np.count_nonzero(sound) >= _LEAST_SPOTS:
                tints[frame] *= _cast(levels[pair][..., sound], curve)
    return tints


def _cast(pair: np.ndarray, curve: np.ndarray | None) -> np.ndarray:
    signals = pair if curve is None else np.stack([decode(curve, pair[:, c], c) for c in range(3)], axis=1)
    ratios = -np.diff(np.log(np.maximum(signals, 1e-6)), axis=0)[0]
    ratios -= ratios.mean(axis=0)
    cast = np.median(ratios, axis=1)
    # A camera's colour processing shifts each hue its own way. Only what they share is white balance.
    scatter = np.median(np.abs(ratios - cast[:, None]), axis=1)
    return np.exp(cast**3 / (cast**2 + (scatter / 2) ** 2 + 1e-9))
