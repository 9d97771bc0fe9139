"""A decoder's frames as arrays of full-range RGB, grey or a mosaic, by their tags (ITU-T H.273)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .libav import ACCURATE, Filters

MATRICES = {1: "bt709", 4: "fcc", 5: "bt601", 6: "bt601", 7: "smpte240m", 9: "bt2020", 10: "bt2020"}
UNSPECIFIED = 2
_FULL_RANGE = 2
_SD_ROWS = 576
"""Players take untagged video up to this height for Rec. 601, and larger for Rec. 709."""
_BLACK = 16
"""This and the next two are the codes of limited range in 8 bits."""
_WHITE = 235
_TOP = 255
SUPER_WHITE = (_TOP - _BLACK) / (_WHITE - _BLACK)
"""The highest code's level. Many cameras record up to there."""
_RINGING = 6
"""In codes: how far ringing reaches over white."""
_LEAST_SHARE = 0.002
"""A camera records above white if this share of a frame lies higher."""


def cfa_of(frame: Any) -> str | None:
    return frame.format.name[6:10].upper() if frame.format.name.startswith("bayer_") else None


def is_grey(frame: Any) -> bool:
    colours = [part for part in frame.format.components if not part.is_alpha]
    return len(colours) == 1 and not frame.format.has_palette


def is_limited(frame: Any) -> bool:
    form = frame.format
    if form.is_rgb or form.has_palette or form.name.startswith("yuvj"):
        return False
    return int(frame.color_range) != _FULL_RANGE and bool(frame.color_range or not is_grey(frame))


def has_super_whites(av: Any, frames: Sequence[Any]) -> bool:
    if not is_limited(frames[0]):
        return False
    small = ("scale", "w=128:h=72:in_range=pc:out_range=pc:flags=neighbor"), ("format", "yuv444p")
    lumas = (Filters(av, frame, *small)(_untagged(frame)).to_ndarray()[0] for frame in frames)
    return any(np.mean(luma > _WHITE + _RINGING) > _LEAST_SHARE for luma in lumas)


class Unpacker:
    """Every frame gets the size and type of the `first`, as a player shows a stream that changes them.

    With `super_whites`, the highest code stands for white. A grey frame that `is_dump` keeps its codes.
    """

    def __init__(self, av: Any, first: Any, super_whites: bool, is_dump: bool) -> None:
        self._av, self._super_whites, self._is_dump = av, super_whites, is_dump
        self._size = f"w={first.width}:h={first.height}"
        self._is_grey, self._is_deep = is_grey(first), first.format.components[0].bits > 8
        self._form: tuple[Any, ...] = ()
        self._unpack: Callable[[Any], np.ndarray] = _mosaic

    def __call__(self, frame: Any) -> np.ndarray:
        form = (frame.width, frame.height, frame.format.name, frame.colorspace, frame.color_range)
        if form != self._form and not cfa_of(frame):
            self._form, self._unpack = form, (self._for_grey if self._is_grey else self._for_colour)(frame)
        return np.ascontiguousarray(self._unpack(_untagged(frame)))

    def _for_grey(self, like: Any) -> Callable[[Any], np.ndarray]:
        """swscale takes all grey for full range."""
        name, dtype = ("gray16le", np.uint16) if self._is_deep else ("gray", np.uint8)
        options = f"{self._size}:in_range=pc:out_range=pc:{ACCURATE}"
        filters = Filters(self._av, like, ("scale", options), ("format", name))
        if self._is_dump or not is_limited(like):
            return lambda frame: filters(frame).to_ndarray()
        top, bits = np.iinfo(dtype).max, like.format.components[0].bits
        codes = np.arange(top + 1) / top * (2**bits - 1) / 2 ** (bits - 8)
        levels = (codes - _BLACK) / ((_TOP if self._super_whites else _WHITE) - _BLACK)
        table = np.rint(levels.clip(0, 1) * top).astype(dtype)
        return lambda frame: table.take(filters(frame).to_ndarray())

    def _for_colour(self, like: Any) -> Callable[[Any], np.ndarray]:
        matrix = MATRICES.get(int(like.colorspace), "bt709" if like.height > _SD_ROWS else "bt601")
        steps = []
        if self._super_whites and is_limited(like):
            # Scaled down in 16 bits first, since the conversion to RGB clips at white.
            luma, chroma = (f"{zero}+(val-{zero})/{SUPER_WHITE}" for zero in (_BLACK << 8, 128 << 8))
            planes = "yuv420p16le" if like.format.chroma_height() < like.height else "yuv444p16le"
            steps += [("scale", f"in_range=tv:out_range=tv:{ACCURATE}"), ("format", planes)]
            steps += [("lutyuv", f"y={luma}:u={chroma}:v={chroma}")]
        given = f"in_color_matrix={matrix}:in_range={'tv' if is_limited(like) else 'pc'}"
        steps += [("scale", f"{self._size}:{given}:out_range=pc:interl=-1:{ACCURATE}")]
        filters = Filters(self._av, like, *steps, ("format", "rgb48le" if self._is_deep else "rgb24"))
        return lambda frame: filters(frame).to_ndarray()


def _untagged(frame: Any) -> Any:
    """swscale turns down curves and matrices that it does not know, though it is not asked to apply them."""
    frame.color_trc = frame.color_primaries = frame.colorspace = UNSPECIFIED
    return frame


def _mosaic(frame: Any) -> np.ndarray:
    dtype = np.dtype({"le": "<u2", "be": ">u2"}.get(frame.format.name[-2:], "u1"))
    plane = frame.planes[0]
    rows = np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
    return rows.astype(dtype.newbyteorder("="))
