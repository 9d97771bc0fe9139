"""Label maps: a PNG whose colours name sets of frames, so that they survive any editor.

One frame alone has its colour from `frame_colours`. A larger set's colour is its bit mask times an
odd number, modulo 2^24, which looks distinct and can be undone. Bit n is the nth longest exposure.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from PIL.PngImagePlugin import PngInfo

from ..atomic import write_atomically
from ..develop.colour import as_stored, upright
from ..errors import InputError
from ..render.maps import frame_colours
from ..stack import MAX_MEGAPIXELS
from . import picture, picture_output
from .kinds import kind_of

_KEY = "gpuhdr-labels"
_VERSION = 1
_COLOURS = 1 << 24
_MULTIPLIER = 0x9E3779
_NEAR = 24  # a colour picked by eye, or shifted by an editor's colour management
_PLACES = np.array([16, 8, 0])


def _colour_of(sets: np.ndarray, frames: int) -> np.ndarray:
    colours = ((sets.astype(np.int64) * _MULTIPLIER % _COLOURS)[:, None] >> _PLACES & 255).astype(np.uint8)
    for frame, colour in enumerate(frame_colours(frames)):
        colours[sets == 1 << frame] = colour
    return colours


def write(path: Path, sets: np.ndarray, frames: int, orientation: int) -> None:
    """`sets` has one per stored pixel. The file is upright."""
    found = np.unique(sets)
    text = PngInfo()
    text.add_text(_KEY, f"version={_VERSION} frames={frames}")
    pixels = _colour_of(found, frames)[np.searchsorted(found, upright(sets, orientation))]
    write_atomically(path, picture_output.encode(pixels, "PNG", pnginfo=text, compress_level=3))


def read(path: Path, shape: tuple[int, ...], frames: int, orientation: int) -> np.ndarray:
    """A set per stored pixel. It is 0 where the map is transparent, or its colour names no set."""
    if kind_of(path) != "PNG":
        raise InputError(f"{path}: a label map must be saved as PNG, which keeps its colours exact")
    # Editors may drop this text. A map without it is of version 1.
    if stated := re.search(_KEY.encode() + rb"\0version=(\d+) frames=(\d+)", path.read_bytes()):
        if int(stated[1]) > _VERSION:
            raise InputError(f"{path}: label map version {int(stated[1])} needs a newer gpuhdr")
        if int(stated[2]) != frames:
            raise InputError(
                f"{path}: labels a bracket of {int(stated[2])} frames, and this one has {frames}"
            )
    pixels = as_stored(np.atleast_3d(picture.decode(path, "PNG", MAX_MEGAPIXELS).pixels), orientation)
    if pixels.shape[:2] != shape[:2]:
        raise InputError(
            f"{path}: is {pixels.shape[1]}x{pixels.shape[0]}, but the frames are {shape[1]}x{shape[0]}"
        )
    pixels = pixels >> 8 if pixels.dtype == np.uint16 else pixels
    rgb = pixels[..., :3] if pixels.shape[2] > 2 else pixels[..., :1]
    found, index = np.unique(
        (rgb.astype(np.int32) << _PLACES.astype(np.int32)).sum(axis=2, dtype=np.int32), return_inverse=True
    )
    sets = found.astype(np.int64) * pow(_MULTIPLIER, -1, _COLOURS) % _COLOURS
    sets[sets >= 1 << frames] = 0
    for frame, colour in enumerate(frame_colours(frames)):
        distance = np.abs((found[:, None] >> _PLACES & 255) - colour).max(axis=1)
        sets[(distance == 0) | ((distance <= _NEAR) & (sets == 0))] = 1 << frame
    painting = sets.astype(np.int32)[index.reshape(shape[:2])]
    return painting * (pixels[..., -1] > 127) if pixels.shape[2] in (2, 4) else painting
