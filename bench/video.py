"""HDR video: speed at 1080p, steadiness, and memory."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np

import gpuhdr
from gpuhdr import simulate

from .common import CAMERA, Figure, process, scene

_CYCLE = (2.0, 0.25)
_ENDLESS = """
import sys, itertools, numpy, gpuhdr
from gpuhdr import simulate
shots = simulate.SimulatedCamera().pictures([simulate.room(360, 640)] * 2, (2, 0.25)).frames
for hdr in gpuhdr.merge_video(itertools.islice(itertools.cycle(shots), int(sys.argv[1]))):
    hdr.tonemap()
"""


def figures() -> Iterator[Figure]:
    yield from _speed()
    yield _flat_change()
    for path in filter(None, os.environ.get("BENCH_CLIPS", "").split(os.pathsep)):
        yield _pulse(Path(path))
    short, long = (process([sys.executable, "-c", _ENDLESS, count], 2).megabytes for count in (30, 300))
    yield Figure(
        "Peak memory, 30 and 300 frames of 640x360",
        f"{short:.0f} MB and {long:.0f} MB",
        "5%",
        long < 1.05 * short,
    )


def _shoot(views: list[np.ndarray]) -> list[np.ndarray]:
    return list(CAMERA.pictures(views, _CYCLE * (len(views) // 2)).frames)


def _speed() -> Iterator[Figure]:
    views = [simulate.with_ball(scene(1080, 1920), 0.5 + 0.008 * step, 0.4)[0] for step in range(6)]
    frames = _shoot(views + views[::-1]) * 2
    brackets = [(frames[at - 1 : at + 2], [_CYCLE[(at + n) % 2] for n in (-1, 0, 1)]) for at in range(1, 7)]

    def rate(work: Callable[[], list[object]]) -> float:
        rates = []
        for _ in range(2):
            started = time.perf_counter()
            rates.append(len(work()) / (time.perf_counter() - started))
        return max(rates)

    def opencv(pictures: list[np.ndarray], times: list[float]) -> object:
        return cv2.createTonemap(2.2).process(cv2.createMergeDebevec().process(pictures, np.float32(times)))

    ours = rate(lambda: [hdr.tonemap().shape for hdr in gpuhdr.merge_video(frames)])
    calls = rate(lambda: [gpuhdr.merge(gpuhdr.Stack(*each), reference=1).tonemap() for each in brackets])
    peer = rate(lambda: [opencv(*each) for each in brackets])
    yield Figure("1080p with a mover, period 2, to tone-mapped frames", f"{ours:.1f} frames a second")
    for name, theirs, target in (
        ("`merge` and `tonemap` for each frame", calls, 2),
        ("`MergeDebevec` and `Tonemap`", peer, 1),
    ):
        yield Figure(
            f"The same by {name}",
            f"{theirs:.1f} frames a second; {ours / theirs:.1f}x",
            f"{target}x",
            ours >= target * theirs,
        )


def _flat_change() -> Figure:
    flat = np.ones((240, 360, 3), np.float32) * np.float32(np.geomspace(0.005, 3, 6).repeat(60))[:, None]
    frames = list(
        simulate.SimulatedCamera(gain=4, read_variance=500).pictures([flat] * 24, _CYCLE * 12).frames
    )
    merger = gpuhdr.Merger(gpuhdr.Stack(frames[:2], _CYCLE), reference=0)
    fixed = [merger.tonemap(merger.merge(frames[at : at + 2])) for at in range(0, len(frames), 2)]
    own = [hdr.tonemap() for hdr in gpuhdr.merge_video(frames, exposures=_CYCLE)]
    ours, theirs = (np.abs(np.diff(np.float32(each[4:]), axis=0)).mean() for each in (own, fixed))
    measured = f"{ours:.2f} codes; with a fixed reference {theirs:.2f}"
    return Figure(
        "Change between frames of a still, noisy, flat scene", measured, "1.25 times", ours <= 1.25 * theirs
    )


def _pulse(path: Path) -> Figure:
    found = [(hdr.tonemap().mean(), len(hdr.exposures)) for hdr in gpuhdr.merge_video(path)]
    means, period = np.array(found)[:, 0], max(count for _, count in found)
    excess = means[1 : len(means) - period + 2] - np.convolve(means, np.ones(period) / period, "valid")
    pulse = np.ptp([excess[slot::period].mean() for slot in range(period)])
    return Figure(f"Pulse of the mean brightness, `{path.name}`", f"{pulse:.2f} codes", "1", pulse < 1)
