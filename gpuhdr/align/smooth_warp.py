"""From the flows of single patches to what may be done with them.

A patch's flow is evidence only as far as the reference confirms it. The evidence gives a smooth warp, for the
places that the reference does not show, and it votes on the regions that keep their patches' own flows.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import median
from ..compute.planes import ramp
from ..compute.sensor import CLIPPED
from .interpolation import interpolate_flow, vote
from .patch_flow import PatchFit
from .structure_tensor import DAMPING

_CONFIRMED = (0.7, 0.2)
"""The share of a patch's variance that its flow leaves unexplained, as it goes from no evidence to full."""
_CLEARLY = 2.0
"""A variance is clearly larger than another from this many times."""
_MIN_MOVING_SHARE = 0.002
"""If a smaller share of the patches moves, the frame keeps its homography."""
_MAJORITY = 0.4
"""The share of its votes that a region needs to move, in a scene that otherwise stands still."""
_ALONG_EDGES = 0.3
"""The weight that a patch's flow has in every direction, beside 1 across its edges."""
_BACKGROUND_ROUNDS = ((8.0, 3), (3.0, 2), (1.5, 1))
"""For each fit of the background: the distance in cells at which a flow is an outlier, and the halvings."""
_APART = (0.25, 1.0)
"""The squared distance in cells over which a flow goes from the background's to a mover's."""
_BENT = 0.7
"""The background is bent only if the homography holds under this share of the evidence that the bend does."""
_BRIGHT = (0.5, 0.9)
"""The mean brightnesses over which a patch comes to speak for the clipped places beside it."""
_HOLDING_VOTES = 3.0
"""The votes against following a mover, of a clipped patch which, as it lies, is flat in the frame too."""


class Evidence:
    """The patches' flows, in cells, with how far each is confirmed. Planes come first."""

    def __init__(self, flows: np.ndarray, fit: PatchFit) -> None:
        self._flow, self._fit = flows.swapaxes(0, 1), fit
        unclipped = fit.moved_variance[::2, ::2][fit.mean[::2, ::2] < _BRIGHT[1]]
        noise = (max(float(median(unclipped)), 0) if unclipped.size else 0) + 1e-7
        self._has_detail = fit.detail > _CLEARLY * noise
        self._weight = ramp(fit.moved_variance / (np.abs(fit.detail) + 1e-12), *_CONFIRMED) * self._has_detail
        self._moves = self._weight * (fit.still_variance > _CLEARLY * fit.moved_variance + noise)
        self._stays = (self._weight - self._moves) * (_CLEARLY * fit.still_variance < fit.detail)
        self._holds = (fit.mean > CLIPPED) & (fit.still_variance < _CLEARLY * noise)

    @classmethod
    def sparse(cls, flows: np.ndarray, fit: PatchFit) -> Evidence:
        """Of every other patch each way. These do not overlap, and are enough for a smooth warp."""
        return cls(
            np.ascontiguousarray(flows[::2, :, ::2]), PatchFit(*(each[::2, ::2].copy() for each in fit))
        )

    @cached_property
    def _tensor(self) -> np.ndarray:
        fit = self._fit
        tensor = np.stack([fit.xx, fit.xy, fit.yy]) / (fit.xx + fit.yy + np.float32(1e-12))
        tensor[::2] += np.float32(_ALONG_EDGES)
        return tensor

    def shows_motion(self, is_aligned: bool) -> bool:
        """Where no homography fits, much of the detail has to be confirmed, since some is by chance."""
        if not is_aligned and self._weight.sum() <= _MAJORITY * np.count_nonzero(self._has_detail):
            return False
        return bool(self._moves.mean() >= _MIN_MOVING_SHARE)

    def background(self) -> np.ndarray:
        """The smooth flow that most of the picture has, as by parallax or a rolling shutter."""
        flow = still = np.zeros_like(self._flow)
        for reach, halvings in _BACKGROUND_ROUNDS:
            weight = self._weight * self._closeness(flow, reach)
            flow = interpolate_flow(self._flow, self._tensor * weight, halvings)
        held_still, held = (np.sum(self._weight * (1 - self._is_apart(each))) for each in (still, flow))
        return flow if held_still < _BENT * held else still

    def with_bright_movers(self, background: np.ndarray) -> np.ndarray:
        """A clipped place follows a mover only if the bright patches around it do.

        So a dark mover does not drag a window along.
        """
        apart, bright = self._moves * self._is_apart(background), ramp(self._fit.mean, *_BRIGHT) ** 2
        stillness = 1 - apart.sum() / self._weight.sum()
        reach, halvings = _BACKGROUND_ROUNDS[0][0], _BACKGROUND_ROUNDS[1][1]
        movers = interpolate_flow(self._flow - background, self._tensor * (apart * bright), 0)
        # Matches by chance point every way, so the flow that is made of them does not bear them out.
        following = apart * bright * self._closeness(background + movers, reach)
        staying = bright * self._has_detail - following + _HOLDING_VOTES * stillness**2 * self._holds
        return background + movers * ramp(vote(following, staying, halvings) - _MAJORITY * stillness, 0, 0.1)

    def moving_regions(self, background: np.ndarray) -> np.ndarray:
        """Each patch's own flow where its region moves, and elsewhere that of the `sparse` background."""
        rows, columns = self._weight.shape
        background = background.repeat(2, axis=1).repeat(2, axis=2)[:, :rows, :columns]
        # The majority that a region needs falls with the share of still patches, as when a whole scene sways.
        stillness = self._stays.sum() / (self._stays.sum() + self._moves.sum() + 1e-9)
        own = self._across_edges(background) if background.any() else self._flow
        return np.where(vote(self._moves, self._stays, 0) > _MAJORITY * stillness, own, background)

    def _across_edges(self, background: np.ndarray) -> np.ndarray:
        """A patch on a straight edge slides along it unchecked, so that way it goes with the background."""
        fit, (x, y) = self._fit, background - self._flow
        damping = np.float32(DAMPING) * (fit.xx + fit.yy) + np.float32(1e-12)
        xx, xy, yy = fit.xx / damping + 1, fit.xy / damping, fit.yy / damping + 1
        return self._flow + np.stack([yy * x - xy * y, xx * y - xy * x]) / (xx * yy - xy * xy)

    def _squared_distance(self, flow: np.ndarray) -> np.ndarray:
        (x, y), (xx, xy, yy) = flow - self._flow, self._tensor
        return xx * x * x + 2 * xy * x * y + yy * y * y

    def _closeness(self, flow: np.ndarray, reach: float) -> np.ndarray:
        return 1 / (1 + self._squared_distance(flow) / np.float32(reach**2)) ** 2

    def _is_apart(self, flow: np.ndarray) -> np.ndarray:
        return ramp(self._squared_distance(flow), *_APART)
