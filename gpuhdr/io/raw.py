"""Camera raw files, through rawpy."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
from PIL.ExifTags import Base

from ..errors import InputError, one_line
from ..layout import Layout
from ..render.colour import XYZ_TO_SRGB
from ..stack import Camera
from .frame import Frame, check_size
from .tags import Tags

_ORIENTATION_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)
_DAYLIGHT = (1, 4, 9, 20, 21, 22, 23)


def read(path: Path, tags: Tags, max_megapixels: float) -> Frame:
    try:
        with rawpy.RawPy() as raw:
            raw.open_file(str(path))
            check_size(path, raw.sizes.raw_width, raw.sizes.raw_height, max_megapixels)
            raw.unpack()
            frame = _frame(raw, tags)
    except rawpy.LibRawFileUnsupportedError as error:
        raise InputError(
            f"{path}: is not an image, or is a raw format that LibRaw does not support"
        ) from error
    except (rawpy.LibRawError, NotImplementedError, UnicodeError) as error:
        raise InputError(
            f"{path}: cannot be decoded as a raw file; it may be cut short ({one_line(error)})"
        ) from error
    if not (frame.pixels[::37].any() or frame.pixels.any()):
        raise InputError(f"{path}: holds no picture: every sample is 0")
    return frame


def _frame(raw: Any, tags: Tags) -> Frame:
    pixels, letters = raw.raw_image_visible, raw.color_desc.decode()
    if pixels.ndim == 3 or raw.num_colors == 1:
        colours = np.arange(1 if raw.num_colors == 1 else 3).reshape(1, 1, -1)
        pixels = pixels if pixels.ndim == 2 else pixels[..., 0] if raw.num_colors == 1 else pixels[..., :3]
        layout = Layout(channels=colours.size)
    else:
        colours = _visible_pattern(raw)[..., None]
        layout = Layout(1, tuple("".join(letters[colour] for colour in row.ravel()) for row in colours))
    # LibRaw counts colours in its own order, and a Bayer mosaic's second green as a fourth.
    own = [letters.index(letter) for letter in layout.letters] if len(layout.letters) > 1 else []
    matrix = _xyz_to_camera(raw, tags)[own] if own else None
    matrix = matrix if matrix is not None and np.linalg.matrix_rank(matrix) == 3 else None
    camera = Camera(_balance(raw, own, matrix), matrix, _ORIENTATION_OF_FLIP[raw.sizes.flip & 7])
    black = np.array(raw.black_level_per_channel, np.float64)[colours]
    # The array dies with the file object.
    return Frame(
        np.array(pixels, order="C"),
        _completed(tags, raw),
        camera,
        layout.cfa,
        black,
        np.full_like(black, raw.white_level),
    )


def _visible_pattern(raw: Any) -> np.ndarray:
    """The smallest repeating block from the first visible pixel; `raw_pattern` starts at the margin."""
    pattern = np.roll(raw.raw_pattern, (-raw.sizes.top_margin, -raw.sizes.left_margin), axis=(0, 1))
    for axis in (0, 1):
        size = pattern.shape[axis]
        period = next(
            step for step in range(2, size + 1) if np.array_equal(pattern, np.roll(pattern, step, axis))
        )
        pattern = pattern.take(range(period), axis)
    return pattern


def _xyz_to_camera(raw: Any, tags: Tags) -> np.ndarray:
    """LibRaw knows matrices by camera name. A DNG carries its own, of which the daylight one is wanted."""
    stated = [
        (tags.main.get(Base.ColorMatrix1), Base.CalibrationIlluminant1),
        (tags.main.get(Base.ColorMatrix2), Base.CalibrationIlluminant2),
    ]
    usable = [
        (tags.number(light) in _DAYLIGHT, rank, matrix)
        for rank, (matrix, light) in enumerate(stated)
        if matrix and len(matrix) == 3 * raw.num_colors
    ]
    return np.nan_to_num(
        np.array(max(usable)[2] if usable else raw.rgb_xyz_matrix, np.float64).reshape(-1, 3)
    )


def _balance(raw: Any, own: list[int], matrix: np.ndarray | None) -> tuple[float, ...] | None:
    """As shot, or else daylight, with green at 1."""
    factors = np.array(raw.camera_whitebalance, np.float64)[own]
    if not (own and np.isfinite(factors).all() and (factors > 0).all()):
        white = None if matrix is None else matrix @ np.linalg.inv(XYZ_TO_SRGB).sum(axis=1)
        if white is None or (white <= 0).any():
            return None
        factors = 1 / white
    return tuple((factors / (factors[1] if len(own) == 3 else factors.min())).tolist())


def _completed(tags: Tags, raw: Any) -> Tags:
    """Formats that are not TIFF inside keep their exposure where only LibRaw finds it."""
    if tags.seconds:
        return tags
    other = raw.other
    found = {
        Base.ExposureTime: other.shutter_speed,
        Base.ISOSpeedRatings: other.iso_speed,
        Base.FNumber: other.aperture,
    }
    return replace(tags, main={**tags.main, **{tag: value for tag, value in found.items() if value}})
