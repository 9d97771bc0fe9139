"""The papers' own experiments, redone on the simulator."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

import cv2
import numpy as np

import gpuhdr
from gpuhdr import backends, simulate
from gpuhdr.compute.planes import repeat_cells
from gpuhdr.methods.granados.granados import Consistency
from gpuhdr.pipeline import load_stack, measure

from .common import CAMERA, TIMES, Figure, scene

NOISY = simulate.SimulatedCamera(gain=4, read_variance=480)
Detector = Callable[[gpuhdr.Stack], np.ndarray]


def figures() -> Iterator[Figure]:
    detectors: dict[str, Detector] = {
        f"Granados, alpha {alpha}, {'with' if sigma else 'without'} the filter": _granados(
            gpuhdr.Granados(alpha=alpha, spatial_sigma=sigma)
        )
        for sigma in (0, 3)
        for alpha in (0.95, 0.98, 0.999)
    }
    detectors |= {"Grosch": _grosch, "Sidib\u00e9": _sidibe, "Pece-Kautz": _pece_kautz}
    detectors |= {f"`{method}`": _own(method) for method in ("kang", "sung", "auto")}
    trials = [_trial(seed) for seed in range(4)]
    for name, detect in detectors.items():
        found, moved = (
            np.array([detect(stack) for stack, _ in trials]),
            np.array([mask for _, mask in trials]),
        )
        paper = "paper: 0.51, 0.95" if "0.98, with " in name else ""
        yield Figure(
            f"Motion detection: {name}",
            f"sensitivity {found[moved].mean():.2f}, specificity {1 - found[~moved].mean():.3f}",
            paper,
        )
    yield _shadow_noise()
    yield from _opencv_agreement()


def _trial(seed: int) -> tuple[gpuhdr.Stack, np.ndarray]:
    """Balls from far darker to far brighter than what they pass, at ISO 800."""
    rng = np.random.default_rng(seed)
    views, moved = [simulate.room(600, 900, seed)] * 3, np.zeros((600, 900), bool)
    for brightness in (0.003, 0.01, 0.03, 0.1, 0.5):
        (x, y), step = rng.uniform(0.15, 0.85, 2), rng.uniform(0.02, 0.08)
        views, masks = zip(
            *(simulate.with_ball(view, x + step * n, y, 0.07, brightness) for n, view in enumerate(views)),
            strict=True,
        )
        moved |= np.any(masks, axis=0)
    return NOISY.stack(views, TIMES, seed), moved


def _granados(options: gpuhdr.Granados) -> Detector:
    def detect(stack: gpuhdr.Stack) -> np.ndarray:
        device = backends.select()
        found = Consistency.of(
            measure(load_stack(stack), device, options, "none", 1).bracket(device), options
        )
        return repeat_cells(found.conflicts.any(axis=0), found.cell, stack.frames[0].shape)

    return detect


def _own(method: str) -> Detector:
    return lambda stack: (
        gpuhdr.merge(stack, method=method, align="none", reference=1, maps=True).motion.max(axis=0) > 0.5
    )


def _levels(stack: gpuhdr.Stack) -> np.ndarray:
    return (np.float32(stack.frames) - NOISY.black) / (NOISY.white - NOISY.black)


def _grosch(stack: gpuhdr.Stack) -> np.ndarray:
    """The difference in irradiance, above its median by three deviations."""
    levels, found = _levels(stack), []
    for one, other in combinations(range(3), 2):
        valid, difference = (
            levels[one] < 0.98,
            np.abs(levels[one] / TIMES[one] - levels[other] / TIMES[other]),
        )
        middle = np.median(difference[valid])
        found.append(valid & (difference > middle + 3 * np.median(np.abs(difference[valid] - middle))))
    return np.any(found, axis=0)


def _sidibe(stack: gpuhdr.Stack) -> np.ndarray:
    """A shorter exposure that is brighter than a longer one."""
    return (np.diff(_levels(stack), axis=0) > 0).any(axis=0)


def _pece_kautz(stack: gpuhdr.Stack) -> np.ndarray:
    """Median threshold bitmaps that differ."""
    bitmaps = [cv2.blur(level, (2, 2)) > np.median(level) for level in _levels(stack)]
    return np.any(bitmaps, axis=0) & ~np.all(bitmaps, axis=0)


def _shadow_noise() -> Figure:
    truth, stack = NOISY.sample(scene(600, 900)), NOISY.stack([scene(600, 900)] * 3, TIMES)
    levels, shadows = _levels(stack), truth < np.percentile(truth, 20)
    weights = np.exp(-16 * (np.float32(stack.frames) / NOISY.white - 0.5) ** 2)
    gaussian = (weights * levels / np.reshape(TIMES, (3, 1, 1))).sum(axis=0) / weights.sum(axis=0)
    ratio = np.std((gpuhdr.merge(stack, method="kang", reference=1).data - truth)[shadows]) / np.std(
        (gaussian - truth)[shadows]
    )
    return Figure(
        "Shadow noise of `kang` over a Gaussian-weighted merge's",
        f"{ratio:.2f}",
        "paper: 0.54 to 0.65",
        ratio <= 0.65,
    )


def _opencv_agreement() -> Iterator[Figure]:
    frames, times = list(CAMERA.pictures([scene(600, 900)] * 3, TIMES).frames), np.float32(TIMES)
    curve = cv2.createCalibrateDebevec().process(frames, times)
    for method, peer in (("debevec", cv2.createMergeDebevec()), ("robertson", cv2.createMergeRobertson())):
        ours = gpuhdr.merge(gpuhdr.Stack(frames, TIMES, response=curve), method=method).data
        theirs = peer.process(frames, times, curve)
        ratio = ours[theirs > 0] / theirs[theirs > 0]
        gap = np.median(np.abs(ratio / np.median(ratio) - 1))
        yield Figure(f"`{method}` against OpenCV's, median difference", f"{gap:.2%}", "1%", gap <= 0.01)
