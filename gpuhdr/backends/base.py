"""What every backend offers: allocate, copy, compile, launch."""

from __future__ import annotations

import threading
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, byte_count, copy_in_threads, to_host
from ..errors import DriverError, one_line
from .recycling import allocate_recycled, touching_ahead
from .source import Kernel

_LOOSEST_FIT = 2
_size_of = itemgetter(0)


class Scratch:
    """Blocks of memory handed out by size and taken back all at once.

    Each band of a picture asks for the same arrays as the one before, so after the first
    band nothing is allocated and no fresh page is touched.
    """

    def __init__(self) -> None:
        self._free: list[tuple[int, Any]] = []
        self._taken: list[tuple[int, Any]] = []

    def take(self, size: int, allocate: Any) -> Any:
        """The smallest free block that fits. A new one replaces a block that is a little too small."""
        index = bisect_left(self._free, size, key=_size_of)
        if index < len(self._free) and self._free[index][0] <= _LOOSEST_FIT * size + 4096:
            self._taken.append(self._free.pop(index))
        else:
            if index and _LOOSEST_FIT * self._free[index - 1][0] > size:
                del self._free[index - 1]
            roomy = size + size // 16 + 64  # bands of a warped frame differ by a few rows
            self._taken.append((roomy, allocate(roomy)))
        return self._taken[-1][1]

    def reset(self) -> None:
        self._free, self._taken = sorted(self._free + self._taken, key=_size_of), []

    @property
    def size(self) -> int:
        return sum(map(_size_of, self._free + self._taken))


class Backend:
    """A place to compute. As it stands it works in host memory; GPU backends override that."""

    name: str
    device: str
    runs_kernels = True
    is_gpu = False
    failure: str | None = None
    """Why it can no longer be used."""
    band_bytes = 24 << 20
    """The working set of one band."""
    spare_bytes = 256 << 20
    """What may go to whole frames that are kept only so as not to compute them twice."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._scratch = Scratch()

    def launch(self, kernel: Kernel, size: tuple[int, int], *arguments: Array | int | float) -> None:
        """`run` with positional arguments. Ints go as int32 and floats as float32."""
        raise NotImplementedError

    def prepare(self, kernel: Kernel) -> object:
        """Compile a kernel, or load it from the cache."""
        raise NotImplementedError

    def run(self, kernel: Kernel, size: tuple[int, int], /, **arguments: Array | int | float) -> None:
        """Run `kernel` over (width, height) pixels, with the arguments named as in the shader."""
        self.launch(kernel, size, *kernel.order_arguments(arguments))

    def constant(self, array: Array) -> Array:
        """Inside a band: a small table for its kernels, which may be on the device already."""
        return np.ascontiguousarray(array)

    def keep(self, arrays: Sequence[Array]) -> list[Array]:
        """Upload arrays that will be read more than once, if they fit on the device."""
        return list(arrays)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        return allocate_recycled(shape, dtype)

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        """An array for `rows_out` and `rows_in`: on the device if it has space, or else on the host."""
        return allocate_recycled(shape, dtype)

    def expecting(self, shape: tuple[int, ...]) -> AbstractContextManager[None]:
        """Around work that leaves a core idle, and after which such a float array is allocated."""
        return touching_ahead(byte_count(shape, np.float32))

    def fetch(self, array: Array) -> np.ndarray:
        """Outside a band: an array from `allocate`, on the host."""
        return to_host(array)

    @contextmanager
    def _driver_call(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self.is_out_of_memory(error):
                raise
            raise self.driver_error(what, error) from error

    def driver_error(self, what: str, error: Exception) -> DriverError:
        return DriverError(f"{self.device} failed {what} ({one_line(error)}); update its driver")

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError)

    def is_from_driver(self, error: Exception) -> bool:
        """After one failure, a driver may raise at any call, such as a slice of one of its arrays."""
        return False

    def holds(self, array: Array) -> bool:
        """Whether kernels can write `array` where it is."""
        return isinstance(array, np.ndarray)

    @contextmanager
    def band(self, overlaps: bool = False) -> Iterator[None]:
        """The life of the arrays from `scratch`, `rows_in` and `rows_out`.

        A band follows the one before it, unless it `overlaps`: then it may not read what that one writes.
        """
        self._scratch.reset()
        yield

    def scratch(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        size = byte_count(shape, dtype)
        block = self._scratch.take(size, lambda roomy: np.empty(roomy, np.uint8))
        return block[:size].view(dtype).reshape(shape)

    def rows_in(self, array: Array, start: int, stop: int) -> Array:
        """Rows of a host or device array, for kernels to read."""
        rows = to_host(array[start:stop])
        if rows.flags.c_contiguous and rows.flags.aligned:
            return rows
        packed = self.scratch(rows.shape, rows.dtype)
        copy_in_threads(packed, rows)
        return packed

    def rows_out(self, array: Array, start: int, stop: int) -> Array:
        """Where kernels write rows of a contiguous array. They have arrived after `finish`."""
        return array[start:stop]

    def list_arrays(self, arrays: Sequence[Array]) -> tuple[Array, Array]:
        """Any number of a band's arrays as two arguments, which a kernel reads with `NTH_ARRAY`."""
        raise NotImplementedError

    def request(self, array: Array) -> np.ndarray:
        """Inside a band: a copy for the host, which arrives with the next wait. The array stays as it is."""
        return self.download(array)

    def in_place(self, array: Array) -> Array | None:
        """A whole array, if kernels can read it where it lies."""
        is_plain = isinstance(array, np.ndarray) and array.flags.c_contiguous and array.flags.aligned
        return array if is_plain and array.nbytes <= self.spare_bytes else None

    def download(self, array: Array) -> np.ndarray:
        """Inside a band: wait for the kernels so far, and return a copy on the host."""
        self.finish()
        copy = allocate_recycled(array.shape, array.dtype)
        copy[...] = array
        return copy

    def finish(self) -> None:
        """Wait for every band."""

    def trim(self) -> None:
        """After a piece of work: leave the device's memory to others, unless little is held."""

    def release(self) -> None:
        """Give back the memory kept for bands, and forget unfinished ones."""
        self._scratch = Scratch()
