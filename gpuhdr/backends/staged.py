"""Bands on a device with its own memory: copies go through pinned buffers and overlap with compute."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, byte_count, copy_in_threads, is_cupy, to_host
from ..errors import DeviceMemoryError, DriverError, one_line
from .base import Backend, Scratch
from .recycling import allocate_recycled
from .source import Kernel

_PIECE_BYTES = 64 << 20
_SMALL_BYTES = 4 << 20
"""For less than this, the driver is not asked how much is free."""
_HELD_BYTES = 192 << 20
"""This much device memory may be kept between calls, so that a stream of small brackets allocates none."""


class PinnedArena:
    """Pinned memory in blocks of a power of two, to which CuPy's pool would round them anyway.

    What one array leaves of a block serves the next.
    """

    def __init__(self) -> None:
        self._blocks: list[np.ndarray] = []
        self._used: list[int] = []

    def take(self, size: int, allocate: Callable[[int], np.ndarray]) -> np.ndarray:
        aligned = -(-max(size, 1) // 256) * 256
        fitting = (n for n, block in enumerate(self._blocks) if len(block) - self._used[n] >= aligned)
        if (index := next(fitting, None)) is None:
            self._blocks.append(allocate(1 << max(aligned - 1, 1 << 19).bit_length()))
            self._used.append(0)
            index = -1
        self._used[index] += aligned
        return self._blocks[index][self._used[index] - aligned :][:size]

    @property
    def used(self) -> int:
        return sum(self._used)

    def reset(self) -> None:
        self._used = [0] * len(self._blocks)


@dataclass
class Lane:
    """One queue with its buffers. Bands that overlap take turns on two: one copies while one computes."""

    queue: Any
    device: Scratch = field(default_factory=Scratch)
    tables: Scratch = field(default_factory=Scratch)
    pinned: PinnedArena = field(default_factory=PinnedArena)
    arriving: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    constants: dict[int, tuple[np.ndarray, Array]] = field(default_factory=dict)
    in_use: list[Array] = field(default_factory=list)
    """What queued work reads. Its owner may drop it before the next wait."""
    is_busy: bool = False
    """Whether anything may have been queued since the last wait."""


class StagedBackend(Backend):
    is_gpu = True
    band_bytes = 128 << 20
    spare_bytes = 1 << 30

    def __init__(self, queues: Sequence[Any]) -> None:
        super().__init__()
        self._lanes = [Lane(queue) for queue in queues]
        self._leaving: list[tuple[Array, Array, int]] = []

    @property
    def queue(self) -> Any:
        return self._lanes[0].queue

    def _allocate(self, size: int) -> Any:
        raise NotImplementedError

    def _allocate_pinned(self, size: int) -> np.ndarray:
        raise NotImplementedError

    def _view(self, block: Any, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        raise NotImplementedError

    def _copy_in(self, target: Array, source: np.ndarray, start: int = 0) -> None:
        """Start a copy to the device, into the rows from `start`."""
        raise NotImplementedError

    def _copy_out(self, target: np.ndarray, source: Array) -> None:
        """Start a copy to the host."""
        raise NotImplementedError

    def _resident_rows(self, array: Array, start: int, stop: int) -> Array:
        raise NotImplementedError

    def _store_rows(self, array: Array, start: int, rows: Array) -> None:
        raise NotImplementedError

    def _wait(self, queue: Any) -> None:
        raise NotImplementedError

    def _free_bytes(self) -> int:
        raise NotImplementedError

    @contextmanager
    def _on_device(self) -> Iterator[None]:
        """Surrounds every call into the driver."""
        try:
            yield
        except Exception as error:
            if self.is_out_of_memory(error):
                raise DeviceMemoryError(f"{self.device} is out of memory: {one_line(error)}") from error
            raise

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        with self.lock, self._on_device():
            return self._new_array(shape, dtype)

    def _new_array(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return self._view(self._allocate(max(byte_count(shape, dtype), 1)), shape, dtype)

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        with suppress(DeviceMemoryError), self.lock, self._on_device():
            if (size := byte_count(shape, dtype)) < _SMALL_BYTES or size < self._free_bytes() // 4:
                return self._new_array(shape, dtype)
        return np.empty(shape, dtype)

    def expecting(self, shape: tuple[int, ...]) -> AbstractContextManager[None]:
        return nullcontext()

    def constant(self, array: Array) -> Array:
        """Each queue gets its own copy, which lasts until the next wait."""
        if not isinstance(array, np.ndarray):
            return array
        constants = self._lanes[0].constants
        if id(array) not in constants:  # the array is held too, so that no other can take its id
            block = self._lanes[0].tables.take(array.nbytes, self._allocate)
            constants[id(array)] = array, self._upload(array, self._view(block, array.shape, array.dtype))
        return constants[id(array)][1]

    def keep(self, arrays: Sequence[Array]) -> list[Array]:
        size = sum(byte_count(array.shape, array.dtype) for array in arrays if not self.holds(array))
        try:
            with self.lock, self._on_device():
                fits = size < self._free_bytes() // 3
            if fits:
                with self.lock:
                    return [array if self.holds(array) else self._send(to_host(array)) for array in arrays]
        except DeviceMemoryError:
            self.release()  # bands are then uploaded each time they are read
        return list(arrays)

    def _send(self, host: np.ndarray) -> Array:
        """In pieces, so that one is copied to pinned memory while the last crosses the bus."""
        resident, rows = self.empty(host.shape, host.dtype), max(_PIECE_BYTES // max(host[0].nbytes, 1), 1)
        for start in self._overlapping(range(0, len(host), rows)):
            with self.band(overlaps=start > 0):
                piece = host[start : start + rows]
                pinned = self._pinned_buffer(piece.shape, piece.dtype)
                copy_in_threads(pinned, piece)
                self._copy_in(resident, pinned, start)
        return resident

    def _overlapping(self, starts: range) -> Iterator[int]:
        """Both queues start after all earlier work, and have ended before any later."""
        if len(starts) > 1:
            self.finish()
        yield from starts
        if len(starts) > 1:
            self.finish()

    @contextmanager
    def band(self, overlaps: bool = False) -> Iterator[None]:
        if overlaps:
            self._lanes.reverse()
        lane = self._lanes[0]
        self._leaving = []
        with self._on_device():
            if overlaps or not lane.is_busy or lane.pinned.used > _PIECE_BYTES:
                self._drain(lane)
            else:  # the queue's order protects device memory, but not the pinned memory that the host writes
                lane.device.reset()
            lane.is_busy = True
            yield
            for rows, array, start in self._leaving:
                lane.is_busy = True
                if self.holds(array):
                    self._store_rows(array, start, rows)
                else:
                    pinned = self._pinned_buffer(rows.shape, rows.dtype)
                    self._copy_out(pinned, rows)
                    lane.arriving.append((array[start : start + len(pinned)], pinned))

    def scratch(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        block = self._lanes[0].device.take(byte_count(shape, dtype), self._allocate)
        return self._view(block, shape, dtype)

    def rows_in(self, array: Array, start: int, stop: int) -> Array:
        if self.holds(array):
            self._lanes[0].is_busy = True
            self._lanes[0].in_use.append(array)
            return self._resident_rows(array, start, stop)
        source = to_host(array[start:stop])
        return self._upload(source, self.scratch(source.shape, source.dtype))

    def _upload(self, source: np.ndarray, rows: Array) -> Array:
        if any(np.may_share_memory(source, target) for target, _ in self._lanes[0].arriving):
            self._deliver(self._lanes[0])
        pinned = self._pinned_buffer(source.shape, source.dtype)
        copy_in_threads(pinned, source)
        self._copy_in(rows, pinned)
        return rows

    def rows_out(self, array: Array, start: int, stop: int) -> Array:
        rows = self.scratch((stop - start, *array.shape[1:]), array.dtype)
        self._leaving.append((rows, array, start))
        return rows

    def request(self, array: Array) -> np.ndarray:
        host, pinned = (
            allocate_recycled(array.shape, array.dtype),
            self._pinned_buffer(array.shape, array.dtype),
        )
        self._copy_out(pinned, array)
        self._lanes[0].arriving.append((host, pinned))
        return host

    def in_place(self, array: Array) -> Array | None:
        return array if self.holds(array) and (not is_cupy(array) or array.flags.c_contiguous) else None

    def download(self, array: Array) -> np.ndarray:
        if not self.holds(array):
            return array
        host = self.request(array)
        self._deliver(self._lanes[0])
        return host

    def run(self, kernel: Kernel, size: tuple[int, int], /, **arguments: Array | int | float) -> None:
        self._lanes[0].is_busy = True
        super().run(kernel, size, **arguments)

    def fetch(self, array: Array) -> np.ndarray:
        if not self.holds(array):
            return to_host(array)
        host = allocate_recycled(array.shape, array.dtype)
        rows = max(self.band_bytes // 8 // max(host[0].nbytes, 1), 1)
        with self.lock:
            for start in self._overlapping(range(0, len(host), rows)):
                with self.band(overlaps=start > 0):
                    self._leaving.append(
                        (self.rows_in(array, start, min(start + rows, len(host))), host, start)
                    )
            self.finish()
        return host

    def finish(self) -> None:
        with self._on_device():
            for lane in self._lanes:
                self._drain(lane)

    def trim(self) -> None:
        with self.lock:
            if self._held_bytes() > _HELD_BYTES:
                self.finish()  # another thread's work may not have waited
                # A pool's spare blocks include scratch that was outgrown, so returning them is often enough.
                is_much = StagedBackend._held_bytes(self) > _HELD_BYTES * 2 // 3
                for lane in self._lanes if is_much else ():
                    lane.device, lane.tables, lane.constants = Scratch(), Scratch(), {}
                self._give_back()

    def _held_bytes(self) -> int:
        return sum(lane.device.size + lane.tables.size for lane in self._lanes)

    def _give_back(self) -> None:
        """Return to the driver what a pool has kept."""

    def release(self) -> None:
        for lane in self._lanes:
            with suppress(DriverError):  # which is often why this is called
                self._wait(lane.queue)
                lane.is_busy = False
                self._deliver(lane)  # of earlier work that did not wait
        self._lanes = [Lane(lane.queue) for lane in self._lanes]
        self._leaving = []
        self._give_back()

    def _pinned_buffer(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        self._lanes[0].is_busy = True  # a copy is about to use it
        size = byte_count(shape, dtype)
        return self._lanes[0].pinned.take(size, self._allocate_pinned).view(dtype).reshape(shape)

    def _settle(self, lane: Lane) -> None:
        if lane.is_busy:
            self._wait(lane.queue)
            lane.is_busy = False

    def _deliver(self, lane: Lane) -> None:
        self._settle(lane)
        for target, pinned in lane.arriving:
            copy_in_threads(target, pinned)
        lane.arriving.clear()

    def _drain(self, lane: Lane) -> None:
        self._deliver(lane)
        lane.constants.clear()
        lane.in_use.clear()
        lane.device.reset()
        lane.tables.reset()
        lane.pinned.reset()
