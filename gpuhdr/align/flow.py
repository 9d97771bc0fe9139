"""Flow on top of the homography: dense where the reference confirms it, and smooth where it shows nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compute.bands import one_band
from ..compute.grids import upsample
from ..compute.planes import planes_last
from ..compute.sensor import CLIPPED
from ..compute.warp import Warp
from .dense_flow import dense_flow
from .levels import Pyramid, warp_level
from .motion import as_motion
from .pair import Pair
from .patch_flow import PITCH, patch_flows
from .smooth_warp import Evidence


def with_flows(
    pairs: Sequence[Pair], warps: Sequence[Warp], are_aligned: Sequence[bool], is_demanded: bool
) -> list[Warp]:
    """For the frames on one side of the reference, nearest first."""
    if min(pairs[0].coarse_shape) < 8 * PITCH:
        return list(warps)
    non_rigid: list[Warp] = []
    for pair, warp, is_aligned in zip(pairs, warps, are_aligned, strict=True):
        anchors, frames = pair.pyramid(pair.anchor), pair.pyramid(pair.frame)
        with one_band(backend := pair.backend):
            guides = _guides(pair, anchors, non_rigid[-1]) if non_rigid else anchors
            if warp.excess.any():
                frames = Pyramid(
                    backend, warp_level(backend, frames[0], as_motion(warp.homography)), backend.scratch
                )
            non_rigid.append(_add_flow(pair, guides, frames, warp, is_aligned, is_demanded))
    return non_rigid


def _guides(pair: Pair, anchors: Pyramid, anchor_warp: Warp) -> Pyramid:
    """What flow is matched against: the reference, or the warped anchor where that is clipped or black."""
    backend, reference = pair.backend, pair.bracket.reference
    flow, (height, width) = anchor_warp.flow, pair.coarse_shape
    if flow is not None and anchor_warp.flow_cell != pair.cell:
        flow = planes_last(upsample(flow, 2 * PITCH, 0, range(height), width))
    flow = None if flow is None else backend.rows_in(flow, 0, height)
    anchor = warp_level(backend, anchors[0], as_motion(anchor_warp.homography), flow).picture
    ceiling = float(pair.bracket.sensor.ceiling(reference).min())
    well_exposed = (
        (-pair.floor, 0.6 * ceiling) if pair.frame > reference else (pair.floor / 4, 2 * pair.ceiling)
    )
    guide = pair.coarse_level(reference, backend.scratch(anchor.shape), anchor, well_exposed)
    return Pyramid(backend, guide, backend.scratch)


def _add_flow(
    pair: Pair, guides: Pyramid, moved: Pyramid, warp: Warp, is_aligned: bool, is_demanded: bool
) -> Warp:
    backend, homography = pair.backend, warp.homography
    is_shorter = pair.frame > pair.anchor
    # Such a frame is of use only where the reference clips, so no dense flow could be confirmed.
    is_smooth = is_shorter and pair.bracket.sensor.is_display_referred and not is_demanded
    flows, fit = patch_flows(backend, guides, moved, every=2 if is_smooth else 1)
    evidence = Evidence(flows, fit) if is_smooth else Evidence.sparse(flows, fit)
    if not evidence.shows_motion(is_aligned):
        return warp
    # Flow was measured on the frame as the homography warped it, so its vectors need the same rotation.
    turn = (homography[:2, :2] / homography[2, 2] * pair.cell).astype(np.float32)
    background = evidence.background()
    smooth = (evidence.with_bright_movers(background) if is_shorter else background).swapaxes(0, 1)
    if is_smooth:
        return Warp(homography, turn @ smooth, 2 * PITCH * pair.cell) if smooth.any() else warp
    patches, margin = (
        Evidence(flows, fit).moving_regions(background).swapaxes(0, 1),
        (1 - CLIPPED) / 2,
    )
    # Where the background holds still it is the better guess, and a dark mover must not carry a rim of it
    # along. Where all of the scene moves, whatever a patch shows is.
    is_still = is_aligned and not background.any()
    bright = (CLIPPED - 2 * margin, CLIPPED) if is_still else (1 - margin, 1.0)
    unseen, reach = bright if is_shorter else (margin, 0.0), 1 if is_still else PITCH - 1
    flow = dense_flow(backend, guides[0].picture, moved[0].picture, patches, smooth, unseen, reach, turn)
    return Warp(homography, flow, pair.cell)
