"""Where the result of a merge goes: into the caller's array, or a new one on the device or the host."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, is_cupy
from ..errors import InputError
from .bracket import Bracket


def result_array(bracket: Bracket, out: Array | None, *, for_host: bool = False) -> Array:
    """`for_host` is whether the host writes into it."""
    backend, first = bracket.backend, bracket.frames[0].pixels
    if out is None and is_cupy(first) and backend.holds(first):
        return backend.empty(bracket.shape)
    if out is None:  # it stays on the device until the caller asks for the data
        return np.empty(bracket.shape, np.float32) if for_host else backend.allocate(bracket.shape)
    on_host = isinstance(out, np.ndarray) and out.flags.writeable
    if (
        not (on_host or (is_cupy(out) and backend.holds(out)))
        or out.shape != bracket.shape
        or out.dtype != np.float32
        or not out.flags.c_contiguous
    ):
        raise InputError(f"out must be a writable, contiguous float32 array of the shape {bracket.shape}")
    if any(_overlap(out, frame.pixels) for frame in bracket.frames):
        raise InputError("out shares memory with a frame, and frames are never written to")
    return out


def _overlap(out: Array, frame: Array) -> bool:
    # CuPy arrays answer NumPy's function too.
    return is_cupy(out) == is_cupy(frame) and bool(np.may_share_memory(out, frame))
