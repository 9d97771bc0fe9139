"""Arrays that may live on the host or on a device."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

Array: TypeAlias = Any
"""A NumPy array, a CuPy array or a backend's own buffer. All have `shape` and `dtype`."""

_MIN_BYTES_PER_THREAD = 8 << 20
_UNTHREADED_PRODUCTS = 1 << 18
Item = TypeVar("Item")
Result = TypeVar("Result")


def is_cupy(array: object) -> bool:
    """Other libraries' arrays have the CUDA interface too, but not CuPy's methods."""
    return hasattr(array, "__cuda_array_interface__") and hasattr(array, "get")


def on_device_of(array: Array) -> AbstractContextManager:
    """CuPy computes on the current device, whichever holds the array."""
    return array.device if is_cupy(array) else nullcontext()


def to_host(array: Array) -> np.ndarray:
    if is_cupy(array) and not array.flags.c_contiguous:
        # If `get` has to pack the array, it puts CuPy back on the default stream, under our kernels.
        with array.device:
            array = array.copy()
    return array if isinstance(array, np.ndarray) else array.get()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], threads: int = 0) -> list[Result]:
    """Map over the cores. It pays only where `work` releases the GIL, as codecs and NumPy do."""
    context = copy_context()  # so that warnings reach whoever collects them
    with ThreadPoolExecutor(threads or core_count()) as pool:
        return list(pool.map(lambda item: context.copy().run(work, item), items))


def copy_in_threads(target: np.ndarray, source: np.ndarray) -> None:
    """One thread cannot keep a bus busy. A few can, and more only queue for the memory."""
    parts = min(8, source.nbytes // _MIN_BYTES_PER_THREAD, len(source))
    if parts < 2 or (parts := min(parts, core_count())) < 2:
        _copy(target, source)
    else:
        pairs = zip(np.array_split(target, parts), np.array_split(source, parts), strict=True)
        in_threads(lambda pair: _copy(*pair), pairs)


def _copy(target: np.ndarray, source: np.ndarray) -> None:
    """NumPy is slow along a short axis, which it has to take for a view such as `frame[..., ::-1]`."""
    if source.ndim == 3 and source.shape[2] <= 4 and not source[0].flags.c_contiguous:
        for channel in range(source.shape[2]):
            target[..., channel] = source[..., channel]
    else:
        target[...] = source


def copy_of(array: Array) -> Array:
    """A contiguous one, on the same device."""
    if not isinstance(array, np.ndarray):
        with on_device_of(array):
            return array.copy()
    _copy(copy := np.empty(array.shape, array.dtype), array)
    return copy


def matmul(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`one @ other`, in pieces that OpenBLAS does alone. Its threads would spin, and starve the kernels."""
    (rows, inner), columns = one.shape[-2:], other.shape[-1]
    step = max(_UNTHREADED_PRODUCTS // max(inner * min(rows, columns), 1), 1)
    if step >= max(rows, columns):
        return one @ other
    out = np.empty(
        (*np.broadcast_shapes(one.shape[:-2], other.shape[:-2]), rows, columns), np.result_type(one, other)
    )
    for part in (slice(start, start + step) for start in range(0, max(rows, columns), step)):
        if rows > columns:
            np.matmul(one[..., part, :], other, out=out[..., part, :])
        else:
            np.matmul(one, other[..., part], out=out[..., part])
    return out


def quantile(values: np.ndarray, share: float, is_sorted: bool = False) -> np.ndarray:
    """Along the last axis. It is NumPy's, without the tenth of a millisecond that each call of that takes."""
    ranked, position = values if is_sorted else np.sort(values), share * (values.shape[-1] - 1)
    below = ranked[..., int(position)]
    return below + (ranked[..., math.ceil(position)] - below) * (position % 1)


def median(values: np.ndarray) -> np.ndarray:
    return quantile(values, 0.5)


def byte_count(shape: Sequence[int], dtype: DTypeLike) -> int:
    return math.prod(shape) * np.dtype(dtype).itemsize
