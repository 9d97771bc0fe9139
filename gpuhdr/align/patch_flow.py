"""The flow of overlapping patches, from coarse to fine.

In each round a patch tries its neighbours' flows, which carries a mover's motion out to its edges, and
then polishes the best by a Lucas-Kanade step. Patches do not depend on each other within a round.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends import Backend, Kernel
from .levels import Pyramid

PITCH = 4
_PATCH = 2 * PITCH
_SEARCHED_PIXELS = 12_000
"""On levels of fewer pixels every offset is tried, which finds small things that move fast."""
_REACH = 6
"""In pixels: the largest offset of that search."""
_ROUNDS = (3, 2)
"""How many patches away the diagonal neighbours lie in each round."""
_OFFSET_SHARE = 0.5
"""The share of a difference in mean brightness that is forgiven."""
_SMOOTHNESS = 0.004
"""In brightness: the cost of a pixel of difference from the neighbours' flow."""
_CHARGED_STEPS = (0.5, 2.5)
"""In pixels: smaller differences cost nothing, and larger ones no more, so that a mover may have edges."""
_TIE = 1e-6
"""In brightness: the difference in cost under which rounding would decide. It also damps the steps."""


class PatchFit(NamedTuple):
    """Per patch, as (rows, columns). Differences are the moved picture less the anchor."""

    still_variance: np.ndarray
    """The variance of the difference with no flow."""
    moved_variance: np.ndarray
    detail: np.ndarray
    """The anchor's own variance."""
    mean: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    """The anchor's structure tensor."""


class _Step(NamedTuple):
    """The numbers of one round, as `patch_flow.cl` explains them."""

    flow_scale: float
    is_coarser: int
    every: int
    near: int
    far: int
    reach: int


def patch_flows(
    backend: Backend, anchors: Pyramid, moved: Pyramid, every: int
) -> tuple[np.ndarray, PatchFit]:
    """On the host: planes x and y of the flow, and what it explains, for `every` patch or every second."""
    coarsest, kernel = anchors.last(2 * _PATCH), _kernel()
    rows, columns = (-(-size // (PITCH * every)) for size in anchors.shape(0))
    flows = fit = backend.scratch((rows, len(PatchFit._fields), columns))
    for index in range(coarsest, -1, -1):
        (height, width), taken = anchors.shape(index), 1 if index else every
        search = [(0, _REACH)] if height * width < _SEARCHED_PIXELS and index else []
        for number, (far, reach) in enumerate([*search, *((far, 0) for far in _ROUNDS)]):
            scale = 1.0 if number else 2.0 * (index < coarsest)
            step = _Step(scale, int(not number or taken > 1), taken, taken if number else 1, far, reach)
            out = backend.scratch((-(-height // (PITCH * taken)), 2, -(-width // (PITCH * taken))))
            one, other, writes_fit = (
                anchors[index].picture,
                moved[index].picture,
                not index and far == _ROUNDS[-1],
            )
            if backend.runs_kernels:
                backend.run(
                    kernel,
                    out.shape[::-2],
                    anchor=one,
                    moved=other,
                    flows=flows,
                    out=out,
                    fit=fit,
                    width=width,
                    height=height,
                    writes_fit=int(writes_fit),
                    **step._asdict(),
                )
            else:
                _Round(one[:, 0], other[:, 0], flows, step).run(out, fit if writes_fit else None)
            flows = out
    flows = backend.request(flows)
    return flows, PatchFit(*backend.download(fit).swapaxes(0, 1))


def _kernel() -> Kernel:
    return Kernel.of(
        "patch_flow",
        NARROW=True,
        PITCH=PITCH,
        PATCH=_PATCH,
        OFFSET_SHARE=_OFFSET_SHARE,
        SMOOTHNESS=_SMOOTHNESS,
        FREE_STEP=_CHARGED_STEPS[0],
        LARGEST_STEP=_CHARGED_STEPS[1],
        TIE=_TIE,
    )


class _Round:
    """`patch_flow.cl` in NumPy. Flows are (patches, 2)."""

    def __init__(self, anchor: np.ndarray, moved: np.ndarray, flows: np.ndarray, step: _Step) -> None:
        self.moved, self.shape = moved, (-(-anchor.shape[0] // PITCH), -(-anchor.shape[1] // PITCH))
        self.row, self.column = np.indices(self.shape)[:, :: step.every, :: step.every].reshape(2, -1)
        self.tops, self.lefts = (
            np.clip(at * PITCH - (_PATCH - PITCH) // 2, 0, size - _PATCH)
            for at, size in zip((self.row, self.column), anchor.shape, strict=True)
        )
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(anchor, 1, mode="edge"), (_PATCH + 2,) * 2)
        wide = windows[self.tops, self.lefts]
        self.own = wide[:, 1:-1, 1:-1].reshape(len(wide), -1)
        slopes = [wide[:, 1:-1, 2:] - wide[:, 1:-1, :-2], wide[:, 2:, 1:-1] - wide[:, :-2, 1:-1]]
        self.gradients = np.stack(slopes, axis=1).reshape(len(wide), 2, -1) / 2
        self.flows, self.step, near = flows, step, step.near
        self.around = [
            self._flow(right, down) for right, down in ((near, 0), (-near, 0), (0, near), (0, -near))
        ]

    def run(self, out: np.ndarray, fit: np.ndarray | None) -> None:
        own, far, reach = self._flow(0, 0), self.step.far, self.step.reach
        best, kept = own.copy(), self._difference(own)
        min_cost = self._cost(kept, own)
        if reach:
            steps = np.arange(-reach, reach + 1, dtype=np.float32)
            others = [np.broadcast_to([right, down], own.shape) for down in steps for right in steps]
        else:
            others = [
                *self.around,
                *(self._flow(right, down) for down in (far, -far) for right in (far, -far)),
            ]
        for tried in (np.zeros_like(own), *others):
            new = np.flatnonzero(_l1_distance(tried, own) > _CHARGED_STEPS[0] / 2)  # or it is much the same
            difference = self._difference(tried, new)
            cost = self._cost(difference, tried, new)
            wins = cost < min_cost[new] - _TIE
            best[new[wins]], kept[new[wins]], min_cost[new[wins]] = (
                tried[new[wins]],
                difference[wins],
                cost[wins],
            )
        polished = self._polish(best)
        difference = self._difference(polished)
        wins = self._cost(difference, polished) < min_cost + _TIE
        best[wins], kept[wins] = polished[wins], difference[wins]
        out[...] = best.reshape(*out.shape[::2], 2).swapaxes(1, 2)
        if fit is not None:
            still = self._difference(np.zeros_like(own))
            measures = [part.var(axis=1) for part in (still, kept, self.own)]
            x, y = self.gradients.swapaxes(0, 1)
            measures += [part.mean(axis=1) for part in (self.own, x * x, x * y, y * y)]
            fit[...] = np.reshape(measures, (-1, *out.shape[::2])).swapaxes(0, 1)

    def _flow(self, right: int, down: int) -> np.ndarray:
        if not self.step.flow_scale:
            return np.zeros((len(self.row), 2), np.float32)
        row, column = (
            np.clip(self.row + down, 0, self.shape[0] - 1),
            np.clip(self.column + right, 0, self.shape[1] - 1),
        )
        return (
            self.flows[row >> self.step.is_coarser, :, column >> self.step.is_coarser] * self.step.flow_scale
        )

    def _difference(self, flow: np.ndarray, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        floored, steps = (flow[chosen] + np.float32(4096)).astype(np.intp) - 4096, np.arange(_PATCH + 1)
        across, down = (flow[chosen] - floored.astype(np.float32)).T[..., None, None]
        rows = np.clip((self.tops[chosen] + floored[:, 1])[:, None] + steps, 0, self.moved.shape[0] - 1)
        columns = np.clip((self.lefts[chosen] + floored[:, 0])[:, None] + steps, 0, self.moved.shape[1] - 1)
        seen = self.moved.take(rows[:, :, None] * self.moved.shape[1] + columns[:, None])
        seen = seen[..., :-1] + (seen[..., 1:] - seen[..., :-1]) * across
        seen = seen[:, :-1] + (seen[:, 1:] - seen[:, :-1]) * down
        return seen.reshape(-1, _PATCH**2) - self.own[chosen]

    def _cost(
        self, difference: np.ndarray, flow: np.ndarray, chosen: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        misfit = np.square(difference).mean(axis=1) - _OFFSET_SHARE * difference.mean(axis=1) ** 2
        steps = np.clip([_l1_distance(flow[chosen], other[chosen]) for other in self.around], *_CHARGED_STEPS)
        return np.sqrt(np.maximum(misfit, 0) + 1e-8) + _SMOOTHNESS * (steps - _CHARGED_STEPS[0]).mean(axis=0)

    def _polish(self, flow: np.ndarray) -> np.ndarray:
        shifted = self.gradients - _OFFSET_SHARE * self.gradients.mean(axis=2, keepdims=True)
        tensor = shifted @ self.gradients.swapaxes(1, 2) / _PATCH**2 + _TIE * np.eye(2, dtype=np.float32)
        pushed = shifted @ self._difference(flow)[..., None] / _PATCH**2
        return flow - np.clip(np.linalg.solve(tensor, pushed)[..., 0], -1, 1)


def _l1_distance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(one[:, 0] - other[:, 0]) + np.abs(one[:, 1] - other[:, 1])
