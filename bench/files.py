"""Whole processes, from file to file."""

from __future__ import annotations

import compileall
import importlib.util
import os
import shutil
import struct
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

import gpuhdr

from .common import CAMERA, GPUHDR, Figure, duration, process, scene, speed_up, still, write_bracket

_HDRUTILS = """
import sys, HDRutils
# It finds neither the exposures nor a matrix in a DNG.
tags = dict(exp=[0.04, 0.01, 0.0025], gain=[1] * 3, aperture=[1] * 3, color_space="raw")
HDRutils.imwrite(sys.argv[1], HDRutils.merge(sys.argv[2:], demosaic_first=False, **tags)[0])
"""
_OPENCV = """
import sys, cv2, numpy
frames, times = [cv2.imread(path) for path in sys.argv[3:]], numpy.float32(sys.argv[2].split(","))
cv2.createAlignMTB().process(frames, frames)
response = cv2.createCalibrateDebevec().process(frames, times)
cv2.imwrite(sys.argv[1], cv2.createMergeDebevec().process(frames, times, response))
"""


def figures() -> Iterator[Figure]:
    compileall.compile_dir(Path(gpuhdr.__file__).parent, quiet=1)  # as pip does, except for a checkout
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        raws = write_bracket(folder, still("mosaic"))
        yield from _raw_to_file(folder, raws)
        yield _jpeg_to_file(folder)
        merge, caches = [*GPUHDR, "merge", *raws, "-o", folder / "out.dng", "--force"], str(folder / "caches")
        first, second = (
            process(merge, GPUHDR_CACHE_DIR=caches, POCL_CACHE_DIR=caches, CUPY_CACHE_DIR=caches)
            for _ in range(2)
        )
        extra = first.seconds - second.seconds
        yield Figure(
            "First merge with empty kernel caches", f"{extra:.1f} s longer than the second", "8 s", extra <= 8
        )
        yield Figure("`gpuhdr --help`", duration(process([*GPUHDR, "--help"], 3).seconds))
        yield _refusal(folder)


def _raw_to_file(folder: Path, raws: list[Path]) -> Iterator[Figure]:
    dng, exr = (
        process([*GPUHDR, "merge", *raws, "-o", folder / name, "--force"], 5)
        for name in ("out.dng", "out.exr")
    )
    work = "3 x 24 MP still DNG to float DNG"
    if shutil.which("hdrmerge"):
        peer = process(
            ["hdrmerge", "-p", "none", "-o", folder / "peer.dng", *raws], 2, QT_QPA_PLATFORM="offscreen"
        )
        yield speed_up(work, dng.seconds, "`hdrmerge -p none`", peer.seconds, 2)
    else:
        yield Figure(work, f"{duration(dng.seconds)}; hdrmerge is not installed")
    yield Figure("Its peak memory", f"{dng.megabytes:.0f} MB", "800 MB", dng.megabytes <= 800)
    if importlib.util.find_spec("HDRutils"):
        peer = process([sys.executable, "-c", _HDRUTILS, folder / "peer.exr", *raws], 2)
        yield speed_up("The same to EXR", exr.seconds, "HDRutils", peer.seconds, 2)
    else:
        yield Figure("The same to EXR", f"{duration(exr.seconds)}; HDRutils is not installed")
    zipped = process(
        [*GPUHDR, "merge", *raws, "-o", folder / "out.exr", "--force", "--compression", "zip"], 2
    )
    yield Figure("The same with `--compression zip`", duration(zipped.seconds))


def _jpeg_to_file(folder: Path) -> Figure:
    """The JPEGs in the folder BENCH_JPEGS, or else simulated ones."""
    if source := os.environ.get("BENCH_JPEGS"):
        paths, name = (
            sorted(path for path in Path(source).iterdir() if path.suffix.lower() == ".jpg"),
            f"`{Path(source).name}`",
        )
        listed = Path(source, "times.txt")
        times = gpuhdr.read_stack(paths, listed if listed.exists() else None).exposures or ()
    else:
        times, name = tuple(2.0 ** np.arange(2, -4, -1)), "Simulated"
        paths = [folder / f"{index}.jpg" for index in range(6)]
        for path, frame in zip(paths, CAMERA.pictures([scene(3244, 4900)] * 6, times).frames, strict=True):
            cv2.imwrite(str(path), frame)
    ours = process([*GPUHDR, "merge", *paths, "-o", folder / "out.hdr", "--force"], 4)
    peer = process([sys.executable, "-c", _OPENCV, folder / "peer.hdr", ",".join(map(str, times)), *paths], 2)
    return speed_up(f"{name}, {len(paths)} x 16 MP JPEG to .hdr", ours.seconds, "OpenCV", peer.seconds, 3)


def _refusal(folder: Path) -> Figure:
    (folder / "huge.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 40000, 40000) + bytes(40)
    )
    capped = [
        "sh",
        "-c",
        'ulimit -v 2000000; exec "$@"',
        "sh",
        *GPUHDR,
        "merge",
        folder / "huge.png",
        "-o",
        folder / "huge.exr",
    ]
    usage = process(capped, 3, check=False)
    return Figure(
        "Refusing a 1,600 MP header under a 2 GB cap",
        duration(usage.seconds),
        "1 s",
        usage.seconds < 1 and "limit" in usage.output,
    )
