"""Linear 5x5 filters that estimate every colour at every position of a mosaic."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..layout import Layout

RADIUS = 2
_DOWN, _RIGHT = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1]


def _symmetric(quadrant: list[list[float]]) -> np.ndarray:
    return np.array(quadrant)[np.abs(_DOWN), np.abs(_RIGHT)] / 8


# Malvar, He and Cutler (2004), each from the centre outwards.
_GREEN = _symmetric([[4, 2, -1], [2, 0, 0], [-1, 0, 0]])
_ALONG_ROW = _symmetric([[5, 4, -1], [0, -1, 0], [0.5, 0, 0]])
_DIAGONAL = _symmetric([[6, 0, -1.5], [0, 2, 0], [-1.5, 0, 0]])
_ITSELF = 1.0 * ((_DOWN == 0) & (_RIGHT == 0))


@cache
def filters(layout: Layout, for_warp: bool) -> np.ndarray:
    """(period rows, period columns, colours, 5, 5).

    A warp borrows a third as much detail from the other colours, since their noise and hue come with it.
    """
    pattern, (period_y, period_x) = layout.colours[..., 0], layout.period
    table = np.zeros((period_y, period_x, len(layout.letters), *_DOWN.shape), np.float32)
    for y, x, colour in np.ndindex(table.shape[:3]):
        around = pattern[(y + _DOWN) % period_y, (x + _RIGHT) % period_x]
        if pattern[y, x] == colour:
            table[y, x, colour] = _ITSELF
        else:
            table[y, x, colour] = _malvar(around, colour) if layout.is_bayer else _kriging(around, colour)
            table[y, x, colour][around != colour] *= 1 / 3 if for_warp else 1
    return table


def _malvar(around: np.ndarray, colour: int) -> np.ndarray:
    if colour == 1:
        return _GREEN
    if around[RADIUS, RADIUS] != 1:
        return _DIAGONAL
    return _ALONG_ROW if around[RADIUS, RADIUS + 1] == colour else _ALONG_ROW.T


def _kriging(around: np.ndarray, colour: int) -> np.ndarray:
    """The best linear estimate when detail is shared by the colours and hue changes slowly."""
    colours, places = around.ravel(), np.stack([_DOWN.ravel(), _RIGHT.ravel()], axis=1)

    def covariance(distance: np.ndarray, same_colour: np.ndarray) -> np.ndarray:
        return np.exp(-distance / 4) + same_colour * np.exp(-distance / 8)

    among = covariance(np.linalg.norm(places[:, None] - places, axis=2), colours[:, None] == colours)
    wanted = covariance(np.linalg.norm(places, axis=1), colours == colour)
    # Flat colour must come back exactly: this colour's weights sum to 1, and each other's to 0.
    present = np.unique(colours)
    sums = 1.0 * (present[:, None] == colours)
    system = np.block([[among, sums.T], [sums, np.zeros((len(present),) * 2)]])
    return np.linalg.solve(system, np.concatenate([wanted, present == colour]))[: len(colours)].reshape(
        around.shape
    )
