"""Arrays that may live on the host or on a device."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias, TypeVar

import numpy as np

Array: TypeAlias = Any
"""A NumPy array, a CuPy array or a backend's own buffer. All have `shape` and `dtype`."""

Item = TypeVar("Item")
Result = TypeVar("Result")


def is_cupy(array: object) -> bool:
    return hasattr(array, "__cuda_array_interface__")


def to_host(array: Array) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.get()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map over the cores. It pays only where `work` releases the GIL, as codecs and NumPy do."""
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(work, items))
