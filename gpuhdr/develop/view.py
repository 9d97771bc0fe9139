"""How merged radiance is to be seen: the options of developing, and the picture's geometry."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..camera import Camera
from ..compute.grids import grid_steps
from ..errors import InputError
from ..primaries import PRIMARIES
from .colour import upright
from .lens.optics import Optics
from .linear import RGBE
from .white_balance import WhiteBalance

_MAX_DENOISE = 100
MAX_SHARPENING = 4


@dataclass(frozen=True)
class View:
    is_picture: bool = False
    """Whether it is to be looked at, which decides what None means for the next four."""
    denoise: float | None = None
    white_balance: WhiteBalance = None
    capture_sharpening: float | None = None
    defringe: bool | None = None
    lens: str = "embedded"
    """For `lens/correction.py`, which gives the camera that is developed."""
    optics: Optics | None = None
    """In a sequence: what to take in place of the picture's own."""
    window: tuple[int, int, int, int] | None = None
    """The top, left, bottom and right of what is shown."""
    primaries: tuple[float, ...] = PRIMARIES["srgb"]
    scale: float = 1.0
    nits: float | None = None
    """The luminance of 1 after that scale, in cd/m^2, if it is known."""
    adapt: Callable[[np.ndarray, bool], tuple[np.ndarray, float]] | None = None
    """In a sequence: the levels to tone by and `SceneStatistics.fade`, from the picture's own levels and
    whether the operator is local."""
    flicker: float = 0.0
    """In a time-lapse: the logarithm by which this picture came out too light."""

    def __post_init__(self) -> None:
        if self.denoise is not None:
            check_amount(self.denoise, "denoise", _MAX_DENOISE)
        if self.capture_sharpening is not None:
            check_amount(self.capture_sharpening, "capture_sharpening", MAX_SHARPENING)
        if self.defringe not in (None, True, False):
            raise InputError(f"defringe must be True, False or None, not {self.defringe!r}")

    @property
    def strength(self) -> float:
        """The strength of denoising."""
        return float(self.is_picture if self.denoise is None else self.denoise)

    def present(self, picture: np.ndarray, camera: Camera) -> np.ndarray:
        """A picture in the data's geometry as it is to be seen: cropped, with square pixels, and upright."""
        if self.window is not None:
            picture = picture[self.window[0] : self.window[2], self.window[1] : self.window[3]]
        if abs(camera.pixel_aspect - 1) > 0.005:
            picture = _stretch(picture, camera.pixel_aspect)
        return upright(picture, camera.orientation)


def check_amount(value: object, name: str, most: float) -> None:
    if not (isinstance(value, int | float | np.integer | np.floating) and 0 <= value <= most):
        raise InputError(f"{name} must be a number from 0 to {most}, not {value!r}")


def _stretch(picture: np.ndarray, aspect: float) -> np.ndarray:
    """Only ever enlarged, so that nothing is lost."""
    axis, factor = (1, aspect) if aspect > 1 else (0, 1 / aspect)
    before, after, share = grid_steps(
        np.arange(round(picture.shape[axis] * factor)), factor, picture.shape[axis]
    )
    if picture.dtype == RGBE and picture.shape[2] == 2:  # which cannot be blended
        return picture.take(np.where(share < 0.5, before, after), axis)
    first, share = picture.take(before, axis).astype(np.float32), np.expand_dims(share, (1 - axis, 2))
    return (first + (picture.take(after, axis) - first) * share + 0.5 * (picture.dtype.kind == "u")).astype(
        picture.dtype
    )
