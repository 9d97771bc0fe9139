"""Dense motion on top of the homography, kept only where it explains the picture better."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..compute.bands import one_band
from ..compute.warp import Warp
from .dense_flow import dense_flow
from .gating import gate_flows
from .laying import laid
from .pair import Pair
from .patch_flow import patch_flows

_SMALLEST_SIDE = 32  # of an overview


def with_flows(pairs: Sequence[Pair], warps: Sequence[Warp], are_aligned: Sequence[bool]) -> list[Warp]:
    """For the frames on one side of the reference, nearest first."""
    overviews = pairs[0].overviews
    if min(overviews.shape) < _SMALLEST_SIDE:
        return list(warps)
    overviews.make()
    bent: list[Warp] = []
    for pair, warp, is_aligned in zip(pairs, warps, are_aligned, strict=True):
        with one_band(pair.backend):
            bent.append(_bent(pair, _guide(pair, bent[-1] if bent else None), warp, is_aligned))
    return bent


def _guide(pair: Pair, anchor_warp: Warp | None) -> Array:
    """The reference, and where that is clipped or lost in noise, the anchor as it was laid on it."""
    backend, overviews, reference = pair.backend, pair.overviews, pair.bracket.reference
    if anchor_warp is None:
        return pair.overview(reference)
    flow = None if anchor_warp.flow is None else backend.rows_in(anchor_warp.flow, 0, len(anchor_warp.flow))
    anchor = laid(
        backend,
        pair.overview(pair.anchor),
        overviews.in_cells(anchor_warp.homography),
        flow,
        1 / overviews.cell,
    )
    ceiling = float(pair.bracket.sensor.ceiling(reference).min())
    sound = (-pair.floor, 0.6 * ceiling) if pair.frame > reference else (pair.floor / 4, 2 * pair.ceiling)
    return pair.overview(reference, anchor, sound)


def _bent(pair: Pair, guide: Array, warp: Warp, is_aligned: bool) -> Warp:
    backend, overviews, homography = pair.backend, pair.overviews, warp.homography
    moved = laid(backend, pair.overview(pair.frame), overviews.in_cells(homography))
    flows, fit = patch_flows(backend, guide, moved)
    used = gate_flows(flows, fit, pair.frame > pair.anchor, pair.bracket.sensor.is_rendered, is_aligned)
    if used is None:
        return warp
    # The flow was found after the homography, so it turns with it.
    turn = (homography[:2, :2] / homography[2, 2] * overviews.cell).astype(np.float32)
    return Warp(homography, dense_flow(backend, guide, moved, used, turn), overviews.cell)
