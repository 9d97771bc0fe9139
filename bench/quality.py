"""The default merge's quality, for scoring a change: on simulated brackets, or on folders of real ones."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np

import gpuhdr
from gpuhdr import simulate
from gpuhdr.align.geometry import translation

from .common import CAMERA, TIMES, Figure, scene
from .edges import invented_and_lost, luminance

_SHAPE, _SEEDS = (600, 900), range(2)
_BORDER = np.s_[24:-24, 24:-24]
"""Without the rim, which a hand-held frame does not cover."""
_WRONG_STOPS = 1 / 3
_Views = Callable[[int, Sequence[int]], list[np.ndarray]]
"""From a seed and moments to the views at those moments. The reference's is 0."""


def _still(seed: int, moments: Sequence[int]) -> list[np.ndarray]:
    return [simulate.room(*_SHAPE, seed)] * len(moments)


def _night(seed: int, moments: Sequence[int]) -> list[np.ndarray]:
    return [view**1.6 * np.float32(0.4) for view in _still(seed, moments)]


def _foliage(sky: float) -> _Views:
    def views(seed: int, moments: Sequence[int]) -> list[np.ndarray]:
        return [simulate.with_leaves(scene(*_SHAPE), np.multiply(sky, (0.7, 0.85, 1)), seed)] * len(moments)

    return views


def _balls(brightness: float, speed: float) -> _Views:
    """One ball before the window, and one on the floor."""

    def views(seed: int, moments: Sequence[int]) -> list[np.ndarray]:
        room = simulate.room(*_SHAPE, seed)
        upper = [simulate.with_ball(room, 0.62 + speed * at, 0.33, 0.12, brightness)[0] for at in moments]
        return [
            simulate.with_ball(view, 0.3 - speed * at, 0.8, 0.1, brightness)[0]
            for view, at in zip(upper, moments, strict=True)
        ]

    return views


def _hand_held(views: _Views, parallax: float = 0.0) -> _Views:
    """`parallax` is in pixels, and bends the picture smoothly."""

    def shaken(seed: int, moments: Sequence[int]) -> list[np.ndarray]:
        rng, (y, x), result = np.random.default_rng(seed), np.indices(_SHAPE, np.float32), []
        for view, at in zip(views(seed, moments), moments, strict=True):
            if at:
                across, down = (at * parallax * np.sin(each / 150 + seed) for each in (y, x))
                bent = cv2.remap(view, x + across, y + down, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)
                view = simulate.warp_view(bent, simulate.shake(rng, view.shape)).clip(0)
            result.append(view)
        return result

    return shaken


def _drifting_moon(seed: int, moments: Sequence[int]) -> list[np.ndarray]:
    y, x = np.indices(_SHAPE)
    face = (np.hypot(x - 400, y - 300) < 70)[..., None] * (
        6 + 30 * simulate.room(*_SHAPE, seed)[::-1].clip(0, 1)
    )
    moon = simulate.blur(np.float32(face), 1) + np.float32(0.004)
    return [simulate.warp_view(moon, translation(2 * at, 1.5 * at)).clip(0) for at in moments]


@dataclass(frozen=True)
class _Case:
    name: str
    views: _Views
    exposures: tuple[float, ...] = TIMES
    """The reference's is 1."""
    is_raw: bool = False
    is_tagged: bool = True


CASES = (
    _Case("Raws, still", _still, is_raw=True),
    _Case("Raws, dark movers", _balls(0.2, 0.04), is_raw=True),
    _Case("Raws, bright movers, hand-held", _hand_held(_balls(2.5, 0.012)), is_raw=True),
    _Case("Raws, parallax", _hand_held(_still, 3), is_raw=True),
    _Case("Raws, a moon that drifts", _drifting_moon, (8, 1, 1 / 8, 1 / 64), is_raw=True),
    _Case("JPEGs, still, at night", _night),
    _Case("JPEGs, dark movers, five frames", _balls(0.2, 0.03), (4, 2, 1, 1 / 2, 1 / 4)),
    _Case("JPEGs, bright movers, hand-held", _hand_held(_balls(2.5, 0.012))),
    _Case("Two JPEGs 5 stops apart, foliage", _foliage(16), (1, 1 / 32), is_tagged=False),
    _Case("The same with parallax", _hand_held(_foliage(16), 3), (1, 1 / 32), is_tagged=False),
    _Case("Two JPEGs 9 stops apart, hand-held", _hand_held(_foliage(200)), (1, 1 / 512), is_tagged=False),
)


@cache
def _shoot(case: _Case, seed: int) -> tuple[gpuhdr.Stack, np.ndarray]:
    reference = case.exposures.index(1)
    views = case.views(seed, range(-reference, len(case.exposures) - reference))
    stack = (CAMERA.stack if case.is_raw else simulate.COMPACT.photographs)(views, case.exposures, seed)
    truth = np.minimum(views[reference], 1 / min(case.exposures))
    return stack if case.is_tagged else gpuhdr.Stack(stack.frames), truth


def simulated_scores(case: _Case) -> np.ndarray:
    """The shares of wrong pixels, and of invented and lost edges."""
    scores = []
    for seed in _SEEDS:
        stack, truth = _shoot(case, seed)
        levels = (stack.cfa, stack.black_level, stack.white_level)
        merged = _merged(stack, case.exposures.index(1))
        frames = [_merged(gpuhdr.Stack([frame], None, *levels))[_BORDER] for frame in stack.frames]
        scores.append([_wrong_share(merged, truth), *invented_and_lost(merged[_BORDER], frames)])
    return np.mean(scores, axis=0)


def _merged(stack: gpuhdr.Stack | list[Path], reference: int | None = None) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpuhdr.HdrWarning)
        return gpuhdr.merge(stack, reference=reference).rgb()


def _wrong_share(merged: np.ndarray, truth: np.ndarray) -> float:
    """Against the rising curve that best takes the truth there, since no merge knows a camera's exactly."""
    merged, truth = (
        np.log2(simulate.blur(luminance(each), 0.7) + 0.004)[_BORDER] for each in (merged, truth)
    )
    ranks = np.linspace(0, 100, 41)
    expected = np.interp(truth, *(np.percentile(each[::3, ::3], ranks) for each in (truth, merged)))
    return float(np.mean(np.abs(merged - expected) > _WRONG_STOPS))


def figures() -> Iterator[Figure]:
    for case in CASES:
        yield Figure(case.name, "{:.2%} wrong; {:.2%} invented; {:.2%} lost".format(*simulated_scores(case)))


def folder_figures(folders: Sequence[Path]) -> Iterator[Figure]:
    """Each folder is a bracket, or holds a folder for each. `times.txt` may list its exposures."""
    scores = []
    for folder in folders:
        for bracket in sorted(path for path in folder.iterdir() if path.is_dir()) or [folder]:
            paths = sorted(path for path in bracket.iterdir() if path.suffix.lower() not in (".txt", ".md"))
            listed = bracket / "times.txt"
            merged = _merged(gpuhdr.read_stack(paths, listed if listed.exists() else None))
            scores.append(invented_and_lost(merged, [_merged([path]) for path in paths]))
            yield Figure(bracket.name, "{:.2%} invented; {:.2%} lost".format(*scores[-1]))
    yield Figure("Mean", "{:.2%} invented; {:.2%} lost".format(*np.mean(scores, axis=0)))
