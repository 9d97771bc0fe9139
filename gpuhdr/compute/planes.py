"""NumPy counterparts of the helpers in `shaders/backends/lanes.h`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

MIRROR = 0


def inside(position: np.ndarray, size: int, period: int = 1) -> np.ndarray:
    """Where positions outside a picture read from: its last period again, or its mirror image."""
    before = position % period if period else -position
    after = size - period + (position - size) % period if period else 2 * size - 2 - position
    return np.clip(np.where(position < 0, before, np.where(position >= size, after, position)), 0, size - 1)


def pad(image: np.ndarray, margin: int, period: tuple[int, int] = (1, 1)) -> np.ndarray:
    height, width = image.shape[:2]
    rows = inside(np.arange(-margin, height + margin), height, period[0])
    return image[rows][:, inside(np.arange(-margin, width + margin), width, period[1])]


def shift_view(image: np.ndarray, margin: int, down: int, right: int) -> np.ndarray:
    """The picture inside a margin, seen from (down, right) away."""
    height, width = image.shape[0] - 2 * margin, image.shape[1] - 2 * margin
    return image[margin + down : margin + down + height, margin + right : margin + right + width]


def neighbours(image: np.ndarray) -> list[np.ndarray]:
    """The 3 x 3 values around each, which costs a margin of 1."""
    return [shift_view(image, 1, down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]


def convolve(image: np.ndarray, taps: Sequence[float] | np.ndarray) -> np.ndarray:
    """A separable filter. The result loses the margin that the taps need."""
    height, width = image.shape[0] - len(taps) + 1, image.shape[1] - len(taps) + 1
    rows = reduce(np.add, (np.float32(tap) * image[:, at : at + width] for at, tap in enumerate(taps)))
    return reduce(np.add, (np.float32(tap) * rows[at : at + height] for at, tap in enumerate(taps)))


def tile_pattern(pattern: np.ndarray, shape: tuple[int, ...], margin: int = 0) -> np.ndarray:
    """A per-position value for every sample of a picture that starts `margin` before the pattern."""
    rows = pattern.take((np.arange(shape[1]) - margin) % pattern.shape[1], axis=1)
    if len(rows) == 1:
        return np.broadcast_to(rows, (shape[0], *rows.shape[1:]))
    return rows.take((np.arange(shape[0]) - margin) % len(rows), axis=0)


def repeat_cells(cells: np.ndarray, cell: int, shape: tuple[int, ...]) -> np.ndarray:
    """A value per cell, repeated for its pixels."""
    rows = np.minimum(np.arange(shape[0]) // cell, cells.shape[0] - 1)
    return cells[rows][:, np.minimum(np.arange(shape[1]) // cell, cells.shape[1] - 1)]


def ramp(value: np.ndarray, start: float, end: float) -> np.ndarray:
    return np.minimum(np.maximum((value - start) / (end - start), 0), 1)


def largest(values: np.ndarray) -> np.ndarray:
    """Along the last axis, which stays. For three colours this is ten times faster than `max`."""
    return reduce(np.maximum, np.moveaxis(values, -1, 0))[..., None]


def average(values: np.ndarray) -> np.ndarray:
    """Like `largest`."""
    return (reduce(np.add, np.moveaxis(values, -1, 0)) / values.shape[-1])[..., None]


def planes_last(planes: np.ndarray) -> np.ndarray:
    """Swap between the kernels' (row, plane, column) and NumPy's usual (row, column, plane)."""
    return planes.transpose(0, 2, 1)
