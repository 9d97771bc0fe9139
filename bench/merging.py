"""Merging arrays, beside OpenCV on the same arrays."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import gpuhdr
from gpuhdr import backends, simulate
from gpuhdr.backends.recycling import allocate_recycled
from gpuhdr.compute.bands import Band, for_bands
from gpuhdr.compute.footprint import Footprint

from .common import (
    CAMERA,
    TIMES,
    Figure,
    beside_debevec,
    best_time,
    duration,
    hand_held,
    photographs,
    process,
    read_photographs,
    scene,
    speed_up,
    still,
)

_CORE = (("debevec", "mosaic", 20), ("debevec", "rgb", 30), ("kang", "mosaic", 6))
_NAMES = {"mosaic": "16-bit mosaic", "rgb": "8-bit RGB"}
_PEAK_MEMORY = """
import sys, numpy, gpuhdr
stack = gpuhdr.Stack(numpy.load(sys.argv[1]), [4, 1, 0.25], "RGGB", 2048, 16383)
gpuhdr.merge(stack, method="kang", align="none")
"""


def figures() -> Iterator[Figure]:
    wheel = next(
        (
            found.name
            for found in backends.list_devices()
            if found.backend and "wheel" in found.backend.device
        ),
        None,
    )
    for method, kind, target in _CORE:
        work, stack = f"`{method}`, 3 x 24 MP {_NAMES[kind]}", still(kind)
        seconds, peer = beside_debevec(partial(gpuhdr.merge, stack, method=method, align="none"), kind)
        yield speed_up(work, seconds, "`MergeDebevec`", peer, target)
        if wheel:
            slower = best_time(partial(gpuhdr.merge, stack, wheel, method, "none"))
            yield Figure(
                "The same on the PoCL wheel",
                f"{duration(slower)}; {slower / seconds:.1f} times as long",
                "2.5 times",
                slower < 2.5 * seconds,
            )
    for kind, name in _NAMES.items():
        yield Figure(f"Only reading and writing those bytes, {name}", duration(_traffic(still(kind))))
    yield _kang_memory()
    seconds, peer = beside_debevec(partial(gpuhdr.merge, still("mosaic")), "mosaic")
    yield speed_up("`auto`, still 3 x 24 MP mosaic, with calibration", seconds, "`MergeDebevec`", peer, 8)
    yield _hand_held()
    if photographs():
        yield _real()
    seconds, peer = beside_debevec(partial(gpuhdr.merge, still("rgb"), method="sung", align="none"), "rgb", 1)
    yield speed_up("`sung`, 3 x 24 MP 8-bit RGB", seconds, "`MergeDebevec`", peer, 1)
    yield _long_granados()


def _traffic(stack: gpuhdr.Stack) -> float:
    """Through the same bands and copies, into memory such as a merge writes."""
    backend, frames = backends.select(), [frame.reshape(len(frame), -1) for frame in stack.frames]
    kernel = backends.Kernel.of("traffic", SAMPLE=backends.C_TYPES[frames[0].dtype.name])

    def copy() -> None:
        out = allocate_recycled(frames[0].shape, np.float32)

        def work(band: Band) -> None:
            first, addresses = backend.list_arrays(
                [backend.rows_in(frame, band.top, band.bottom) for frame in frames]
            )
            rows, width = backend.rows_out(out, band.top, band.bottom), out.shape[1]
            backend.run(
                kernel,
                (width, band.rows),
                first=first,
                addresses=addresses,
                count=len(frames),
                out=rows,
                width=width,
                height=band.rows,
            )

        for_bands(backend, (len(out), out[0].size), work, Footprint(planes=1))

    return best_time(copy) if backend.runs_kernels else float("nan")


def _kang_memory() -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "frames.npy"), frames := np.stack(still("mosaic").frames))
        extra = (
            process([sys.executable, "-c", _PEAK_MEMORY, Path(folder, "frames.npy")]).megabytes
            - (frames.nbytes + frames[0].size * 4) / 1e6
        )
    return Figure(
        "Peak memory of a process running `kang`",
        f"inputs + output + {extra:.0f} MB",
        "+ 400 MB",
        extra <= 400,
    )


def _hand_held() -> Figure:
    mosaic, frames = hand_held("mosaic"), list(hand_held("rgb").frames)

    def opencv() -> None:
        aligned = [frame.copy() for frame in frames]
        cv2.createAlignMTB().process(frames, aligned)
        cv2.createMergeDebevec().process(aligned, np.float32(TIMES))

    ours = best_time(lambda: gpuhdr.merge(mosaic), 3)
    return speed_up(
        "`auto`, hand-held 3 x 24 MP mosaic with movers",
        ours,
        "`AlignMTB` + `MergeDebevec` on RGB",
        best_time(opencv, 2),
        6,
    )


def _real() -> Figure:
    stack = read_photographs()
    frames, times = list(stack.frames), np.float32(stack.exposures)
    return speed_up(
        f"`auto`, the real bracket `{photographs()[0].parent.name}`, with calibration and alignment",
        best_time(lambda: gpuhdr.merge(stack), 3),
        "`MergeDebevec` alone",
        best_time(lambda: cv2.createMergeDebevec().process(frames, times), 1),
        1,
    )


def _long_granados() -> Figure:
    views = [simulate.with_ball(scene(1236, 1648), 0.15 + 0.08 * step, 0.75)[0] for step in range(9)]
    stack = CAMERA.pictures(views, 2.0 ** np.arange(4, -5, -1))
    seconds = best_time(lambda: gpuhdr.merge(stack, method="granados"), 1)
    return Figure("`granados`, 9 x 1648x1236 RGB with a mover", duration(seconds))
