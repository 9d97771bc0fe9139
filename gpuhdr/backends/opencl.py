"""OpenCL through PyOpenCL: in host memory on a CPU, through staged buffers on a GPU."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyopencl as cl
from numpy.typing import DTypeLike

from ..arrays import Array, byte_count
from .base import Backend
from .opencl_programs import Programs
from .source import GPU_SHAPE, Kernel, Shape
from .staged import StagedBackend


def is_gpu(device: Any) -> bool:
    return bool(device.type & cl.device_type.GPU)


def is_pocl_wheel(device: Any) -> bool:
    return "PoCL 3.0-rc2" in device.platform.version


def knows_the_cpu(device: Any) -> bool:
    """PoCL builds nothing for a CPU that is newer than its compiler, such as Zen 5 for the wheel."""
    return not ("PoCL" in device.version and device.version.endswith("-generic"))


def describe(device: Any) -> str:
    driver = "the PoCL wheel" if is_pocl_wheel(device) else f"{device.platform.name} {device.driver_version}"
    return f"{device.name.strip()} ({driver})"


def rank(device: Any) -> tuple[int, ...]:
    """Discrete GPUs, integrated ones, CPUs, then accelerators, which are mostly FPGAs or their emulators."""
    if is_gpu(device):
        return (0, bool(getattr(device, "host_unified_memory", False)), -int(device.global_mem_size))
    return (1 if device.type & cl.device_type.CPU else 2, is_pocl_wheel(device))


def create(device: Any) -> Backend:
    return OpenclCpuBackend(device) if device.type & cl.device_type.CPU else OpenclGpuBackend(device)


class OpenclCpuBackend(Backend):
    """Kernels work straight on the NumPy arrays."""

    name = "opencl"
    band_bytes = 44 << 20  # smaller ones lose more to halos and launches than they gain from the cache

    def __init__(self, device: Any, max_lanes: int = 16) -> None:
        super().__init__()
        self.device = describe(device)
        # Two AVX vectors at a time hide each other's latency. The PoCL wheel kills the process on float16.
        wide = device.native_vector_width_float >= 8 and not is_pocl_wheel(device)
        self._programs = Programs(device, Shape(lanes=max_lanes if wide else 8))
        self._queue = cl.CommandQueue(self._programs.context)
        self._may_copy = "PoCL" not in device.platform.version
        self._in_use: list[Any] = []
        self._arriving: list[tuple[np.ndarray, np.ndarray]] = []

    def prepare(self, kernel: Kernel) -> object:
        return self._programs.compiled(kernel)

    def launch(self, kernel: Kernel, size: tuple[int, int], *arguments: Array | int | float) -> None:
        passed = [self._wrap(given) if isinstance(given, np.ndarray) else given for given in arguments]
        with self._driver_call(f"on the kernel {kernel.name}"):
            self._programs.enqueue(self._queue, kernel, size, passed)
        if self._may_copy:
            # Other drivers work on a copy of an unaligned array until its buffer is mapped.
            for buffer in passed:
                if isinstance(buffer, cl.Buffer) and buffer.flags & cl.mem_flags.READ_WRITE:
                    mapped, _ = cl.enqueue_map_buffer(
                        self._queue, buffer, cl.map_flags.READ, 0, buffer.size, "u1"
                    )
                    mapped.base.release(self._queue)
        self._in_use.append(passed)  # a buffer keeps its array alive
        self._queue.flush()

    def list_arrays(self, arrays: Sequence[Array]) -> tuple[Array, Array]:
        self._in_use.append(arrays)  # an address keeps nothing alive
        return arrays[0], np.array([array.ctypes.data for array in arrays], np.int64)

    @contextmanager
    def band(self, overlaps: bool = False) -> Iterator[None]:
        try:
            with super().band():
                yield
        finally:
            self.finish()

    def request(self, array: Array) -> np.ndarray:
        host = np.empty_like(array)
        self._arriving.append((host, array))
        return host

    def finish(self) -> None:
        with self._driver_call("while running kernels"):
            self._queue.finish()
        self._in_use.clear()
        while self._arriving:
            np.copyto(*self._arriving.pop())

    def is_from_driver(self, error: Exception) -> bool:
        return isinstance(error, cl.Error)

    def _wrap(self, array: np.ndarray) -> Any:
        access = cl.mem_flags.READ_WRITE if array.flags.writeable else cl.mem_flags.READ_ONLY
        return cl.Buffer(self._programs.context, access | cl.mem_flags.USE_HOST_PTR, hostbuf=array)


@dataclass
class DeviceArray:
    buffer: Any
    shape: tuple[int, ...]
    dtype: np.dtype
    queue: Any

    def offset(self, row: int) -> int:
        return row * byte_count(self.shape[1:], self.dtype)

    def __getitem__(self, steps: tuple[slice, slice]) -> np.ndarray:
        """Every nth row and column, on the host."""
        rows = range(self.shape[0])[steps[0]]
        host, size = np.empty((len(rows), *self.shape[1:]), self.dtype), self.offset(1)
        origins = {"buffer_origin": (self.offset(rows.start), 0), "host_origin": (0, 0)}
        pitches = {"buffer_pitches": (size * rows.step,), "host_pitches": (size,)}
        cl.enqueue_copy(self.queue, host, self.buffer, region=(size, len(rows)), **origins, **pitches)
        return host[:, steps[1]]

    def get(self) -> np.ndarray:
        host = np.empty(self.shape, self.dtype)
        cl.enqueue_copy(self.queue, host, self.buffer)
        return host


class OpenclGpuBackend(StagedBackend):
    name = "opencl"

    def __init__(self, device: Any) -> None:
        self.device = describe(device)
        self.is_gpu = is_gpu(device)
        self._programs = Programs(device, GPU_SHAPE)
        self._memory = int(device.global_mem_size)
        self._copies: dict[Any, list[Any]] = {}
        self.band_bytes = min(self.band_bytes, self._memory // 8)
        super().__init__([cl.CommandQueue(self._programs.context) for _ in range(2)])

    def prepare(self, kernel: Kernel) -> object:
        return self._programs.compiled(kernel)

    def launch(self, kernel: Kernel, size: tuple[int, int], *arguments: Array | int | float) -> None:
        passed = [given.buffer if isinstance(given, DeviceArray) else given for given in arguments]
        with self._driver_call(f"on the kernel {kernel.name}"):
            self._programs.enqueue(self.queue, kernel, size, passed)
        self.queue.flush()

    def holds(self, array: Array) -> bool:
        return isinstance(array, DeviceArray)

    def list_arrays(self, arrays: Sequence[Array]) -> tuple[Array, Array]:
        # OpenCL 1.2 has no pointers between buffers, so the arrays are copied into one.
        sizes = [byte_count(array.shape, array.dtype) for array in arrays]
        offsets = np.cumsum([0, *sizes], dtype=np.int64)
        joined = self.scratch((int(offsets[-1]),), np.uint8)
        for array, size, offset in zip(arrays, sizes, offsets.tolist(), strict=False):
            cl.enqueue_copy(self.queue, joined.buffer, array.buffer, byte_count=size, dst_offset=offset)
        return joined, self.rows_in(offsets, 0, len(arrays))

    def _allocate(self, size: int) -> Any:
        return cl.Buffer(self._programs.context, cl.mem_flags.READ_WRITE, size)

    def _allocate_pinned(self, size: int) -> np.ndarray:
        buffer = cl.Buffer(
            self._programs.context, cl.mem_flags.READ_WRITE | cl.mem_flags.ALLOC_HOST_PTR, size
        )
        access = cl.map_flags.READ | cl.map_flags.WRITE
        return cl.enqueue_map_buffer(self.queue, buffer, access, 0, size, np.uint8)[0]

    def _view(self, block: Any, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return DeviceArray(block, tuple(shape), np.dtype(dtype), self.queue)

    def _copy_in(self, target: Array, source: np.ndarray, start: int = 0) -> None:
        if start:  # two queues must not write one buffer at the same time
            self._settle(self._lanes[1])
        self._start_copy(target.buffer, source, dst_offset=target.offset(start))

    def _copy_out(self, target: np.ndarray, source: Array) -> None:
        self._start_copy(target, source.buffer)

    def _start_copy(self, target: Any, source: Any, **place: int) -> None:
        # PyOpenCL waits for a host copy when its event is dropped, which would undo the overlap.
        event = cl.enqueue_copy(self.queue, target, source, is_blocking=False, **place)
        self._copies.setdefault(self.queue, []).append(event)
        self.queue.flush()

    def _resident_rows(self, array: Array, start: int, stop: int) -> Array:
        if start == 0:
            return self._view(array.buffer, (stop, *array.shape[1:]), array.dtype)
        # A sub-buffer must be aligned, and a row need not be.
        rows = self.scratch((stop - start, *array.shape[1:]), array.dtype)
        size = array.offset(stop - start)
        cl.enqueue_copy(
            self.queue, rows.buffer, array.buffer, byte_count=size, src_offset=array.offset(start)
        )
        return rows

    def _store_rows(self, array: Array, start: int, rows: Array) -> None:
        # Two queues must not write one buffer at the same time, even in different places.
        self._settle(self._lanes[1])
        size = array.offset(rows.shape[0])
        cl.enqueue_copy(
            self.queue, array.buffer, rows.buffer, byte_count=size, dst_offset=array.offset(start)
        )

    def _wait(self, queue: Any) -> None:
        with self._driver_call("while running kernels"):
            queue.finish()
        self._copies.pop(queue, None)

    def _free_bytes(self) -> int:
        return self._memory  # OpenCL does not tell what is free

    def is_out_of_memory(self, error: Exception) -> bool:
        if not isinstance(error, cl.Error):
            return False
        code, codes = getattr(error, "code", None), cl.status_code
        # From a launch or a wait, OUT_OF_RESOURCES is too many registers, a fault or a timeout.
        is_allocating = "buffer" in getattr(error, "routine", "").lower()
        return code in (codes.MEM_OBJECT_ALLOCATION_FAILURE, codes.INVALID_BUFFER_SIZE) or (
            code == codes.OUT_OF_RESOURCES and is_allocating and "Read" not in error.routine
        )

    def is_from_driver(self, error: Exception) -> bool:
        return isinstance(error, cl.Error)
