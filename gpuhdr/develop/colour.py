"""Camera colours to linear sRGB, and turning a stored picture upright."""

from __future__ import annotations

import numpy as np

from ..camera import Camera
from ..layout import Layout

XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
_FILTER_COLOURS = {
    "R": (1, 0, 0),
    "G": (0, 1, 0),
    "B": (0, 0, 1),
    "C": (0, 1, 1),
    "M": (1, 0, 1),
    "Y": (1, 1, 0),
    "E": (0, 2, 1),
    "W": (1, 1, 1),
}


def to_srgb_matrix(camera: Camera, layout: Layout) -> np.ndarray:
    """(3, colours), for white-balanced samples. White stays white."""
    if len(layout.letters) == 1:
        return np.ones((3, 1), np.float32)
    if camera.xyz_to_camera is None and layout.letters == "RGB":
        return np.eye(3, dtype=np.float32)
    if camera.xyz_to_camera is None:
        from_srgb = np.array([_FILTER_COLOURS[letter] for letter in layout.letters], np.float64)
    else:
        from_srgb = camera.xyz_to_camera @ np.linalg.inv(XYZ_TO_SRGB)
    return np.ascontiguousarray(np.linalg.pinv(from_srgb / from_srgb.sum(axis=1, keepdims=True)), np.float32)


def as_camera_matrix(to_srgb: np.ndarray | None) -> np.ndarray | None:
    """The `Camera.xyz_to_camera` for which `to_srgb_matrix` gives this. None stands for sRGB itself."""
    if to_srgb is None or (to_srgb.shape == (3, 3) and np.abs(to_srgb - np.eye(3)).max() < 2e-3):
        return None
    return np.linalg.pinv(to_srgb) @ XYZ_TO_SRGB


def upright(picture: np.ndarray, orientation: int) -> np.ndarray:
    """A view of a stored picture as its EXIF orientation says to show it."""
    if orientation > 4:
        picture = picture.swapaxes(0, 1)
    return picture[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def as_stored(picture: np.ndarray, orientation: int) -> np.ndarray:
    """The inverse of `upright`."""
    return upright(picture, {6: 8, 8: 6}.get(orientation, orientation))
