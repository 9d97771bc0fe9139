"""CUDA through CuPy."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, is_cupy
from ..errors import BackendUnavailableError, one_line
from ..progress import stage
from .source import GPU_SHAPE, Kernel, assemble, to_c_scalars
from .staged import StagedBackend

COMPILER_OPTIONS = ("--std=c++17", "--prec-div=false", "--prec-sqrt=false")
_INSTALL = "install gpuhdr with the extra cuda12 or cuda13, to match the NVIDIA driver"


def _import_cupy() -> Any:
    try:
        import cupy
    except ModuleNotFoundError:
        raise BackendUnavailableError(f"CuPy is not installed; {_INSTALL}") from None
    except ImportError as error:
        raise BackendUnavailableError(f"CuPy does not load ({one_line(error)}); {_INSTALL}") from error
    except OSError as error:
        cure = "set CUPY_CACHE_DIR to a folder that can be written"
        raise BackendUnavailableError(f"CuPy does not load ({one_line(error)}); {cure}") from error
    return cupy


def _has_cupy_but_no_driver() -> bool:
    """Importing CuPy to find that out takes a quarter of a second."""
    spec = None if sys.platform != "linux" or "cupy" in sys.modules else find_spec("cupy")
    if spec is None or not spec.origin or not Path(spec.origin).parent.with_name("cupy_backends").is_dir():
        return False
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return True
    return False


def device_count() -> int:
    cure = "install the NVIDIA driver, and start containers with --gpus all"
    if _has_cupy_but_no_driver():
        raise BackendUnavailableError(f"CUDA finds no GPU (libcuda.so.1 is missing); {cure}")
    cupy = _import_cupy()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:
        raise BackendUnavailableError(f"CUDA finds no GPU ({one_line(error)}); {cure}") from error
    if not count:
        raise BackendUnavailableError(f"CUDA finds no GPU; {cure}")
    return count


class CudaBackend(StagedBackend):
    name = "cuda"

    def __init__(self, index: int) -> None:
        self._cupy = cupy = _import_cupy()
        self._kernels: dict[Kernel, Any] = {}
        try:
            self._device = cupy.cuda.Device(index)
            self.device = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
            with self._device:
                super().__init__([cupy.cuda.Stream(non_blocking=True) for _ in range(2)])
                self.prepare(Kernel.of("probe"))
        except Exception as error:
            raise BackendUnavailableError(
                f"CUDA cannot run a kernel ({one_line(error)}); {_INSTALL}"
            ) from error

    def prepare(self, kernel: Kernel) -> object:
        with self._device:
            return self._compile(kernel).compile()

    def launch(self, kernel: Kernel, size: tuple[int, int], *arguments: Array | int | float) -> None:
        try:
            self._compile(kernel)(GPU_SHAPE.tiles(kernel, size), GPU_SHAPE.threads, to_c_scalars(arguments))
        except Exception:
            # Entering this for every launch would take a tenth of its time.
            with self._driver_call(f"on the kernel {kernel.name}"):
                raise

    def holds(self, array: Array) -> bool:
        return is_cupy(array) and array.device.id == self._device.id

    def rows_out(self, array: Array, start: int, stop: int) -> Array:
        return array[start:stop] if self.holds(array) else super().rows_out(array, start, stop)

    def list_arrays(self, arrays: Sequence[Array]) -> tuple[Array, Array]:
        addresses = np.array([array.data.ptr for array in arrays], np.int64)
        return arrays[0], self.rows_in(addresses, 0, len(arrays))

    def _held_bytes(self) -> int:
        with self._device:
            return super()._held_bytes() + int(self._cupy.get_default_memory_pool().free_bytes())

    def _give_back(self) -> None:
        with suppress(Exception), self._device:  # a driver that has failed fails this too
            self._cupy.get_default_memory_pool().free_all_blocks()

    def _compile(self, kernel: Kernel) -> Any:
        if (known := self._kernels.get(kernel)) is None:  # CuPy keeps the binaries on disk itself
            stage(f"loading {kernel.name}, or compiling it the first time")
            source = assemble(kernel, "cuda", GPU_SHAPE)
            known = self._kernels[kernel] = self._cupy.RawKernel(
                source, kernel.name, options=COMPILER_OPTIONS
            )
        return known

    @contextmanager
    def _on_device(self) -> Iterator[None]:
        with super()._on_device(), self._device:
            # The caller's CuPy frames may still be being written on the caller's own stream.
            callers = self._cupy.cuda.get_current_stream()
            if callers is self.queue:
                yield
                return
            self.queue.wait_event(callers.record())
            # Leaving a `with` block would forget a stream that the caller set with `use()`.
            self.queue.use()
            try:
                yield
            finally:
                callers.use()

    def _allocate(self, size: int) -> Any:
        return self._cupy.empty(size, np.uint8)

    def _allocate_pinned(self, size: int) -> np.ndarray:
        return np.frombuffer(self._cupy.cuda.alloc_pinned_memory(size), np.uint8, size)

    def _view(self, block: Any, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return self._cupy.ndarray(shape, dtype, block.data)

    def _copy_in(self, target: Array, source: np.ndarray, start: int = 0) -> None:
        (target if len(source) == target.shape[0] else target[start : start + len(source)]).set(
            source, stream=self.queue
        )

    def _copy_out(self, target: np.ndarray, source: Array) -> None:
        source.get(stream=self.queue, out=target, blocking=False)

    def _resident_rows(self, array: Array, start: int, stop: int) -> Array:
        rows = array[start:stop]
        if rows.flags.c_contiguous:
            return rows
        packed = self.scratch(rows.shape, rows.dtype)
        packed[...] = rows
        return packed

    def _wait(self, queue: Any) -> None:
        with self._driver_call("while running kernels"):
            queue.synchronize()

    def _free_bytes(self) -> int:
        return int(self._device.mem_info[0] + self._cupy.get_default_memory_pool().free_bytes())

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, self._cupy.cuda.memory.OutOfMemoryError) or any(
            name in str(error) for name in ("cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")
        )

    def is_from_driver(self, error: Exception) -> bool:
        return type(error).__name__ in ("CUDARuntimeError", "CUDADriverError")
