"""From the flow of patches to a flow for every cell, with sharp edges at movers."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.grids import upsample
from ..compute.planes import convolve, pad, planes_last, ramp, shift_view
from .patch_flow import PITCH

_FAR = 6
"""In cells. Patches on a mover's edge are mixed, so its outline takes the flow of those farther off."""
_NOISE = 0.003
"""The brightness difference under which candidates fit equally well."""


def dense_flow(
    backend: Backend,
    anchor: Array,
    moved: Array,
    flows: np.ndarray,
    smooth: np.ndarray,
    unseen: tuple[float, float],
    reach: int,
    turn: np.ndarray,
) -> np.ndarray:
    """On the host: planes x and y, multiplied by the 2 x 2 matrix `turn`.

    Over the anchor's brightness `unseen`, the patches' `flows` give way to the `smooth` ones, which have an
    entry for every other patch. It is a mean over `reach` cells, since the surroundings of a small
    light confirm its flow.
    """
    height, _, width = anchor.shape
    if not backend.runs_kernels:
        flow = _blend_flows(anchor[:, 0], moved[:, 0], flows)
        brightness = convolve(
            pad(planes_last(anchor), reach), np.where(np.arange(2 * reach + 1) % reach, 0, 1 / 3)
        )
        flow += (upsample(smooth, 2 * PITCH, 0, range(height), width) - flow) * ramp(brightness, *unseen)
        return np.ascontiguousarray(planes_last(flow @ turn.T), np.float32)
    out = backend.scratch((height, 2, width))
    backend.run(
        Kernel.of("dense_flow", stencil=True, PITCH=PITCH, FAR=_FAR, NOISE=_NOISE),
        (width, height),
        anchor=anchor,
        moved=moved,
        flows=backend.rows_in(flows, 0, len(flows)),
        smooth=backend.rows_in(smooth, 0, len(smooth)),
        turn=backend.rows_in(turn, 0, 2),
        out=out,
        width=width,
        height=height,
        seen_brightness=unseen[0],
        unseen_brightness=unseen[1],
        reach=reach,
    )
    return backend.download(out)


def _blend_flows(anchor: np.ndarray, moved: np.ndarray, flows: np.ndarray) -> np.ndarray:
    height, width = anchor.shape
    spread = pad(planes_last(flows).repeat(PITCH, axis=0).repeat(PITCH, axis=1)[:height, :width], _FAR + 1)
    positions = np.stack(np.meshgrid(np.arange(-1, width + 1), np.arange(-1, height + 1)), axis=2).astype(
        np.float32
    )
    last, half = np.array([width - 1, height - 1], np.float32), PITCH // 2
    near = [(down, right) for down in (-half, half) for right in (-half, half)]
    total, weights = np.zeros((height, width, 2), np.float32), np.zeros((height, width, 1), np.float32)
    for step in (*near, (0, -_FAR), (0, _FAR), (-_FAR, 0), (_FAR, 0)):
        flow = shift_view(spread, _FAR, *step)
        at = np.clip(positions + flow, 0, last)
        floored = np.minimum(np.floor(at), last - 1)
        (across, down), index = np.moveaxis(at - floored, 2, 0), floored.astype(np.intp) @ [1, width]
        upper, lower = (
            moved.take(row) + (moved.take(row + 1) - moved.take(row)) * across
            for row in (index, index + width)
        )
        misfit = convolve(np.abs(upper + (lower - upper) * down - pad(anchor, 1)), [1 / 3] * 3)
        weight = 1 / (misfit[..., None] + _NOISE) ** 4
        total += weight * shift_view(flow, 1, 0, 0)
        weights += weight
    # Flow that leaves the picture cannot be checked, and would cut a ragged border out of the frame.
    return np.clip(total / weights, -positions[1:-1, 1:-1], last - positions[1:-1, 1:-1])
