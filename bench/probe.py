"""Times one piece of work with whichever gpuhdr is first on the path. `bench.release` runs it."""

from __future__ import annotations

import importlib.util
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpuhdr
from gpuhdr.backends import opencl, opencl_drivers

from .common import CAMERA, TIMES, best_time
from .host import host_seconds


def waits(stack: gpuhdr.Stack) -> int:
    backend: Any = opencl.OpenclGpuBackend(opencl_drivers.devices()[0])
    counted, wait = [], backend._wait
    backend._wait = lambda queue: counted.append(wait(queue))
    gpuhdr.merge(stack, backend)
    return len(counted)


def measure(work: str, paths: list[Path]) -> float:
    if work == "jpeg":
        pixels = np.load(paths[0])
        if importlib.util.find_spec("gpuhdr.io.jpeg_strips"):
            return best_time(partial(importlib.import_module("gpuhdr.io.picture_output").jpeg, pixels, {}), 3)
        encoded = importlib.import_module("gpuhdr.io.picture").encoded
        return best_time(partial(encoded, pixels, "JPEG", quality=95, subsampling=0), 3)
    if paths[0].suffix == ".npy":
        stack = gpuhdr.Stack(np.load(paths[0]), TIMES, CAMERA.cfa, CAMERA.black, CAMERA.white)
    else:
        stack = gpuhdr.read_stack(paths)
    if work == "merge":
        return best_time(lambda: gpuhdr.merge(stack), 5)
    return waits(stack) if work == "waits" else host_seconds(stack, 2)


if __name__ == "__main__":
    print(measure(sys.argv[1], [*map(Path, sys.argv[2:])]))
