"""Where a picture is light and where dark, which tells one scene from the next in a sequence."""

from __future__ import annotations

import numpy as np

_BLOCK = 4
_MIN_CONTRAST = 0.02
"""The least standard deviation of the blocks' logarithms at which a picture shows something."""
_SAME_SCENE = 0.4
"""The least correlation of two layouts of one scene."""


def layout_of(levels: np.ndarray) -> np.ndarray | None:
    """Block means as ranks of unit length, which no exposure or response changes. None if all are alike."""
    rows, columns = (size // _BLOCK for size in levels.shape)
    if min(rows, columns) < 2:
        return None
    blocks = (
        levels[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK).mean(axis=(1, 3))
    )
    if np.log(np.maximum(blocks, 0) + 0.01).std() < _MIN_CONTRAST:
        return None
    ordered = np.sort(blocks, axis=None)
    ranks = np.add(
        *(np.searchsorted(ordered, blocks.ravel(), side) for side in ("left", "right")), dtype=float
    )
    return (ranks - ranks.mean()) / np.linalg.norm(ranks - ranks.mean())


def is_cut(layout: np.ndarray, other: np.ndarray) -> bool:
    return len(layout) != len(other) or bool(layout @ other < _SAME_SCENE)
