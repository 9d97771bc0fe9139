"""Dense motion on top of the homography, kept only where it explains the picture better."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..compute.planes import planes_last
from ..compute.warp import Warp
from .estimators import laid_on
from .pair import Pair, as_bytes

_SMALLEST_SIDE = 32  # of an overview; the estimator's pyramid fails below it
_LEAST_MOVING_SHARE = 0.002
_REACH = 6  # in cells: how far a mover's flow bleeds into its surroundings


def with_flows(pairs: Sequence[Pair], warps: Sequence[Warp]) -> list[Warp]:
    """For the frames on one side of the reference, nearest first."""
    overviews, reference = pairs[0].overviews, pairs[0].bracket.reference
    guide, bent = overviews.radiance[reference], []
    if min(guide.shape[:2]) < _SMALLEST_SIDE:
        return list(warps)
    for pair, warp in zip(pairs, warps, strict=True):
        homography = np.linalg.inv(overviews.to_pixels) @ warp.homography @ overviews.to_pixels
        laid = laid_on(overviews.radiance[pair.frame], homography).reshape(guide.shape)
        flow = _flow(pair.toned_overview(guide), pair.toned_overview(laid))
        bent.append(warp if flow is None else _joined(warp, flow, overviews.cell))
        if pair is not pairs[-1]:
            # Where the guide is clipped or lost in noise, this frame guides the next.
            laid = laid if flow is None else _followed(laid, flow).reshape(guide.shape)
            if pair.frame > reference:
                guide = np.where(guide > 0.9 * pair.ceiling, np.maximum(laid, guide), guide)
            else:
                guide = np.where(np.maximum(guide, laid) < pair.floor / 4, laid, guide)
    return bent


def _joined(warp: Warp, flow: np.ndarray, cell: int) -> Warp:
    """The flow was found after the homography, so it turns with it."""
    turned = flow @ (warp.homography[:2, :2] / warp.homography[2, 2] * cell).T.astype(np.float32)
    return Warp(warp.homography, np.ascontiguousarray(planes_last(turned)), cell)


def _flow(target: np.ndarray, moved: np.ndarray) -> np.ndarray | None:
    estimator = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    estimator.setFinestScale(0)
    estimator.setPatchSize(6)
    estimator.setPatchStride(3)
    estimator.setGradientDescentIterations(10)
    estimator.setVariationalRefinementAlpha(15)
    flow = estimator.calc(as_bytes(target, target), as_bytes(moved, target), None)

    # An imperfect response curve leaves a difference that depends on brightness, and is no motion.
    followed, codes = _followed(moved, flow), as_bytes(target, target) >> 3
    offsets = np.bincount(codes.ravel(), np.clip(followed - target, -0.05, 0.05).ravel(), 32) / np.maximum(
        np.bincount(codes.ravel(), None, 32), 1
    )
    target = target + _blur(offsets.astype(np.float32)[codes], 0.5)
    as_is, with_flow = (_blur(_blur(target - other, 0.8) ** 2, 2.5) for other in (moved, followed))
    unclipped = with_flow[::4, ::4][target[::4, ::4] < 0.99]
    noise = np.float32((np.median(unclipped) if unclipped.size else 0) + 1e-7)
    moves = as_is > 2.5 * with_flow + 2 * noise
    if moves.mean() < _LEAST_MOVING_SHARE:
        return None
    detail = _blur((_blur(target, 0.8) - _blur(target, 2)) ** 2, 2.5)
    stays = (detail > 4 * noise) & (as_is < 0.5 * detail) & (as_is < 1.3 * with_flow + noise)
    # Flat and clipped areas cannot tell, and go with what surrounds them.
    share = _filled_in(moves.astype(np.float32), (moves | stays).astype(np.float32))
    flow = _sharpened(flow * np.clip((share - 0.3) * 5, 0, 1)[..., None], target, moved, np.sqrt(noise))
    return _kept_inside(flow)


def _kept_inside(flow: np.ndarray) -> np.ndarray:
    """Flow that leaves the picture cannot be checked, and would cut a ragged border out of the frame."""
    for axis, count in enumerate(flow.shape[1::-1]):
        places = np.arange(count, dtype=np.float32).reshape((1, -1) if axis == 0 else (-1, 1))
        np.clip(flow[..., axis], -places, count - 1 - places, out=flow[..., axis])
    return flow


def _sharpened(flow: np.ndarray, target: np.ndarray, moved: np.ndarray, noise: float) -> np.ndarray:
    """The estimator blurs the edges of movers. A cell takes no flow, or a neighbour's, if it fits better."""

    def cost(seen: np.ndarray) -> np.ndarray:
        return _blur(cv2.absdiff(target, seen), 1.5)

    sharp, best, margin = flow.copy(), cost(_followed(moved, flow, cv2.INTER_LINEAR)), np.float32(0.3 * noise)
    neighbours = (np.roll(flow, step, axis) for axis in (0, 1) for step in (_REACH, -_REACH))
    for candidate, handicap in ((np.zeros_like(flow), 1.0), *((other, 1.3) for other in neighbours)):
        costs = cost(_followed(moved, candidate, cv2.INTER_LINEAR))
        better = (costs * np.float32(handicap) + margin < best).view(np.uint8)
        cv2.copyTo(candidate, better, sharp)
        cv2.copyTo(costs, better, best)
    return sharp


def _filled_in(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Values kept where their weight is 1, and filled in from ever farther around where it is 0."""
    if min(weight.shape) < 4:
        return np.full_like(values, (values * weight).sum() / (weight.sum() + 1e-6))
    coarse_weight = cv2.pyrDown(weight)
    coarse = _filled_in(
        cv2.pyrDown(values * weight) / (coarse_weight + 1e-12), np.minimum(4 * coarse_weight, 1)
    )
    around = cv2.pyrUp(coarse, dstsize=weight.shape[::-1])
    return around + (values - around) * weight


def _followed(image: np.ndarray, flow: np.ndarray, interpolation: int = cv2.INTER_CUBIC) -> np.ndarray:
    across = flow[..., 0] + np.arange(flow.shape[1], dtype=np.float32)
    down = flow[..., 1] + np.arange(flow.shape[0], dtype=np.float32)[:, None]
    return cv2.remap(image, across, down, interpolation, borderMode=cv2.BORDER_REPLICATE)


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(image, (0, 0), sigma)
