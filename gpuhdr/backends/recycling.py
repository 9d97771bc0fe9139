"""Large host arrays whose memory is used again. The system zeroes fresh pages, which a fast merge feels."""

from __future__ import annotations

import mmap
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import byte_count

_MIN_BYTES = 32 << 20
"""Smaller blocks are recycled by the C library."""
_CAN_LEND = hasattr(mmap, "MADV_FREE") and hasattr(mmap, "MADV_HUGEPAGE")
_spare: deque[mmap.mmap] = deque(maxlen=3)
"""The blocks that were dropped last: a result and two warped frames. The system may take their pages back."""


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


def _spare_of(size: int) -> mmap.mmap | None:
    """If none has the size, all are let go, so that they never add to the peak."""
    with suppress(IndexError):
        for _ in range(len(_spare)):
            if len(block := _spare.pop()) == size:
                return block
            _spare.appendleft(block)
    _spare.clear()
    return None


def _map_memory(size: int) -> mmap.mmap:
    block = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    with suppress(OSError):
        block.madvise(mmap.MADV_HUGEPAGE)
    return block


def _give_back(block: mmap.mmap) -> None:
    with suppress(OSError):
        block.madvise(mmap.MADV_FREE)
        _spare.append(block)
