"""Host arrays whose memory is used again. The system zeroes fresh pages, which a fast merge feels."""

from __future__ import annotations

import mmap
import threading
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import byte_count

_MIN_BYTES = 1 << 20
_LARGE_BYTES = 32 << 20
_MAX_SPARE = 32
"""How many blocks are kept."""
_MAX_SMALL_BYTES = 160 << 20
"""The most that is kept in blocks that are not large."""
_CAN_LEND = hasattr(mmap, "MADV_FREE") and hasattr(mmap, "MADV_HUGEPAGE")
_spare: deque[mmap.mmap] = deque(maxlen=_MAX_SPARE)
"""The blocks that were dropped last. The system may take a large one's pages back whenever it needs them."""


def allocate_recycled(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Like `np.empty`. Once the array and all its views are gone, its memory serves the next of its size."""
    size = byte_count(shape, dtype)
    if size < _MIN_BYTES or not _CAN_LEND:
        return np.empty(shape, dtype)
    try:
        block = _spare_of(size) or _map_memory(size)
    except OSError:
        return np.empty(shape, dtype)  # which says what did not fit
    owner = np.frombuffer(block, dtype)
    weakref.finalize(owner, _give_back, block).atexit = False
    return owner.reshape(shape)


@contextmanager
def touching_ahead(size: int) -> Iterator[None]:
    """Meanwhile a thread has the system zero a large block, which is then spare."""
    if size < _LARGE_BYTES or not _CAN_LEND or size in map(len, _spare.copy()):
        yield
        return

    def touch() -> None:
        with suppress(MemoryError):  # it is for the real allocation to say so
            allocate_recycled((size,), np.uint8)[:: mmap.PAGESIZE] = 0

    (thread := threading.Thread(target=touch, daemon=True)).start()
    try:
        yield
    finally:
        thread.join()


def keep_free_heap() -> None:
    """For clips: stop glibc from returning NumPy's temporaries to the system after every picture.

    It keeps twice as much free heap as the largest block that has been freed. That costs about 30 MB.
    """
    np.empty(6 << 20, np.uint8)


def drop_small_spares() -> None:
    """For the commands, which would hold them while they decode and write."""
    with suppress(IndexError):
        for _ in range(len(_spare)):
            if len(block := _spare.pop()) >= _LARGE_BYTES:
                _spare.appendleft(block)


def _spare_of(size: int) -> mmap.mmap | None:
    """With none of a large size, the largest is resized and the rest let go, so as not to add to the peak."""
    with suppress(IndexError):  # another thread, or the collector, may be at the list too
        for _ in range(len(_spare)):
            if len(block := _spare.pop()) == size:
                return block
            _spare.appendleft(block)
    if size < _LARGE_BYTES:
        return None
    blocks = []
    with suppress(IndexError):
        while True:
            blocks.append(_spare.pop())
    with suppress(ValueError, OSError, BufferError):  # there is none, or it cannot change
        (block := max(blocks, key=len)).resize(size)
        return block
    return None


def _map_memory(size: int) -> mmap.mmap:
    block = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    with suppress(OSError):
        block.madvise(mmap.MADV_HUGEPAGE)
    return block


def _give_back(block: mmap.mmap) -> None:
    with suppress(OSError, IndexError):
        if len(block) >= _LARGE_BYTES:
            block.madvise(mmap.MADV_FREE)
        _spare.append(block)
        while sum(size for size in map(len, _spare.copy()) if size < _LARGE_BYTES) > _MAX_SMALL_BYTES:
            _spare.popleft()
