"""Finding where the reference's pixels lie in each other frame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..compute.bracket import Bracket
from ..compute.warp import Warp
from ..errors import warn
from .agreement import Agreement
from .flow import with_flows
from .pair import Pair
from .rigid import camera_motions
from .tiles import tile_side


@dataclass(frozen=True)
class _Step:
    pair: Pair
    homography: np.ndarray
    """From the reference."""
    agreement: Agreement
    is_aligned: bool
    """Whether a homography was found."""

    @property
    def gains_from_flow(self) -> bool:
        """Without flow, what moved comes from the reference alone, with its noise and its clipping."""
        pair, bracket = self.pair, self.pair.bracket
        if not self.agreement.has_movers:
            return False
        has_parallax = self.agreement.shifted > self.agreement.unlike and Warp(self.homography).excess.any()
        if pair.anchor == bracket.reference and (bracket.sensor.curve is None or has_parallax):
            return True
        # Compression has already smoothed a picture's noise, and a farther frame adds little to a nearer one.
        return pair.frame > pair.anchor and self.agreement.clipped_movers >= 2


def find_warps(
    bracket: Bracket, mode: str, allow_flow: bool, name: Callable[[int], str], expects_motion: bool = False
) -> dict[int, Warp]:
    """A warp for each frame that needs one. Each is matched with its neighbour, which it resembles most."""
    if mode == "none" or min(bracket.shape[:2]) < tile_side(Pair(bracket, 0, 0)):
        return {}
    sides = range(bracket.reference + 1, len(bracket.frames)), range(bracket.reference - 1, -1, -1)
    pairs = {frame: Pair(bracket, frame - side.step, frame) for side in sides for frame in side}
    found = camera_motions(list(pairs.values()), mode == "shift", mode != "auto", expects_motion)
    motions, warps = dict(zip(pairs, found, strict=True)), dict[int, Warp]()
    for side in sides:
        steps, homography = [], np.eye(3)
        for frame in side:
            pair, (motion, agreement) = pairs[frame], motions[frame]
            homography = homography if motion is None else motion @ homography
            steps.append(_Step(pair, homography, agreement, motion is not None))
        warps |= _warps(steps, mode == "flow", mode == "auto" and allow_flow)
        for step in steps:
            frame, anchor = step.pair.frame, step.pair.anchor
            if not step.is_aligned and (frame not in warps or warps[frame].flow is None):
                warn(f"{name(frame)}: could not be aligned with {name(anchor)}, and is taken to lie on it")
    return warps


def _warps(steps: list[_Step], always_flow: bool, may_flow: bool) -> dict[int, Warp]:
    pairs, warps = [step.pair for step in steps], [Warp(step.homography) for step in steps]
    wanted = [always_flow or (may_flow and step.gains_from_flow) for step in steps]
    if any(wanted):
        count = len(wanted) - wanted[::-1].index(True)
        warps[:count] = with_flows(
            pairs[:count], warps[:count], [step.is_aligned for step in steps[:count]], always_flow
        )
    return {
        pair.frame: warp
        for pair, warp in zip(pairs, warps, strict=True)
        if warp.flow is not None or warp.excess.any()
    }
