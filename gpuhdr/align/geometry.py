"""Building, rescaling and checking homographies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class _Limits(NamedTuple):
    tilt: float
    """The share by which depth may change across the picture."""
    area: float
    """The factor by which area may change."""


PLAUSIBLE = _Limits(0.4, 2.0)
"""What a camera does between the frames of a bracket."""


def translation(across: float, down: float) -> np.ndarray:
    return np.array([[1, 0, across], [0, 1, down], [0, 0, 1]], np.float64)


def rotation(degrees: float, shape: tuple[int, ...]) -> np.ndarray:
    """About the middle of a picture, clockwise."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    middle = translation((shape[1] - 1) / 2, (shape[0] - 1) / 2)
    return middle @ np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]) @ np.linalg.inv(middle)


def rescale_homography(homography: np.ndarray, factor: float, shift: float = 0.0) -> np.ndarray:
    """The same motion for a picture in which position p has become factor x p + shift."""
    change = np.array([[factor, 0, shift], [0, factor, shift], [0, 0, 1]])
    return change @ homography @ np.linalg.inv(change)


def map_points(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For (n, 2) points as x and y."""
    moved = points @ homography[:, :2].T + homography[:, 2]
    return moved[:, :2] / moved[:, 2:]


def largest_move(homography: np.ndarray, shape: tuple[int, ...]) -> float:
    return float(np.abs(map_points(homography, _corners(shape)) - _corners(shape)).max())


def is_plausible(homography: np.ndarray, shape: tuple[int, ...]) -> bool:
    if (
        not np.isfinite(homography).all()
        or np.abs(_corners(shape) @ homography[2, :2]).max() > PLAUSIBLE.tilt * homography[2, 2]
    ):
        return False
    return bool(1 / PLAUSIBLE.area < np.linalg.det(homography[:2, :2] / homography[2, 2]) < PLAUSIBLE.area)


def _corners(shape: tuple[int, ...]) -> np.ndarray:
    return np.array([[0, 0], [shape[1], 0], [0, shape[0]], [shape[1], shape[0]]], np.float64)
