"""Flow on top of the homography: dense where the reference confirms it, and smooth where it shows nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..compute.bands import one_band
from ..compute.grids import upsample
from ..compute.planes import planes_last
from ..compute.warp import Warp
from .dense_flow import dense_flow
from .pair import CLIPPED_TONE, Pair
from .patch_flow import PITCH, patch_flows
from .smooth_warp import Evidence
from .warping import warp_picture


def with_flows(
    pairs: Sequence[Pair], warps: Sequence[Warp], are_aligned: Sequence[bool], is_demanded: bool
) -> list[Warp]:
    """For the frames on one side of the reference, nearest first."""
    coarse_levels = pairs[0].coarse_levels
    if min(coarse_levels.shape) < 8 * PITCH:
        return list(warps)
    coarse_levels.make()
    non_rigid: list[Warp] = []
    for pair, warp, is_aligned in zip(pairs, warps, are_aligned, strict=True):
        with one_band(pair.backend):
            non_rigid.append(
                _add_flow(
                    pair, _guide(pair, non_rigid[-1] if non_rigid else None), warp, is_aligned, is_demanded
                )
            )
    return non_rigid


def _guide(pair: Pair, anchor_warp: Warp | None) -> Array:
    """What flow is matched against: the reference, or the warped anchor where that is clipped or black."""
    backend, coarse_levels, reference = pair.backend, pair.coarse_levels, pair.bracket.reference
    if anchor_warp is None:
        return pair.coarse_level(reference)
    flow, (height, width) = anchor_warp.flow, coarse_levels.shape
    if flow is not None and anchor_warp.flow_cell != coarse_levels.cell:
        flow = planes_last(upsample(flow, 2 * PITCH, 0, range(height), width))
    anchor = warp_picture(
        backend,
        pair.coarse_level(pair.anchor),
        coarse_levels.in_cells(anchor_warp.homography),
        None if flow is None else backend.rows_in(flow, 0, height),
        1 / coarse_levels.cell,
    )
    ceiling = float(pair.bracket.sensor.ceiling(reference).min())
    well_exposed = (
        (-pair.floor, 0.6 * ceiling) if pair.frame > reference else (pair.floor / 4, 2 * pair.ceiling)
    )
    return pair.coarse_level(reference, anchor, well_exposed)


def _add_flow(pair: Pair, guide: Array, warp: Warp, is_aligned: bool, is_demanded: bool) -> Warp:
    backend, coarse_levels, homography = pair.backend, pair.coarse_levels, warp.homography
    moved = warp_picture(backend, pair.coarse_level(pair.frame), coarse_levels.in_cells(homography))
    flows, fit = patch_flows(backend, guide, moved)
    evidence, is_shorter = Evidence.sparse(flows, fit), pair.frame > pair.anchor
    if not evidence.shows_motion(is_aligned):
        return warp
    # Flow was measured on the frame as the homography warped it, so its vectors need the same rotation.
    turn = (homography[:2, :2] / homography[2, 2] * coarse_levels.cell).astype(np.float32)
    background = evidence.background()
    smooth = (evidence.with_bright_movers(background) if is_shorter else background).swapaxes(0, 1)
    if is_shorter and pair.bracket.sensor.is_display_referred and not is_demanded:
        # Such a frame is of use only where the reference clips, so no dense flow could be confirmed.
        return Warp(homography, turn @ smooth, 2 * PITCH * coarse_levels.cell) if smooth.any() else warp
    patches, margin = Evidence(flows, fit).moving_regions(background).swapaxes(0, 1), (1 - CLIPPED_TONE) / 2
    # Where the background holds still it is the better guess, and a dark mover must not carry a rim of it
    # along. Where all of the scene moves, whatever a patch shows is.
    is_still = is_aligned and not background.any()
    bright = (CLIPPED_TONE - 2 * margin, CLIPPED_TONE) if is_still else (1 - margin, 1.0)
    unseen, reach = bright if is_shorter else (margin, 0.0), 1 if is_still else PITCH - 1
    flow = dense_flow(backend, guide, moved, patches, smooth, unseen, reach, turn)
    return Warp(homography, flow, coarse_levels.cell)
