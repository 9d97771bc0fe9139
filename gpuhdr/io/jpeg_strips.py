"""Encoding a JPEG on all cores: strips are joined at restart markers (ITU-T T.81, E.1.4)."""

from __future__ import annotations

import struct

import numpy as np

from ..arrays import in_threads

_BLOCK = 8
_STRIP_ROWS = 256
"""Strips do not depend on the cores, so every machine writes the same file."""
_MAX_BLOCKS = 0xFFFF
_FRAME = 0xC0
_SCAN = 0xDA
_INTERVAL = 0xFFDD
_RESTART = 0xD0
_END = b"\xff\xd9"


def encode_strips(pixels: np.ndarray, quality: int) -> list[bytes | memoryview]:
    """The parts of a baseline file that follow its application segments. Colour is not subsampled."""
    import imagecodecs  # unlike Pillow's, its encoder releases the GIL

    height, across = len(pixels), -(-pixels.shape[1] // _BLOCK)
    rows = min(_STRIP_ROWS, _MAX_BLOCKS // across * _BLOCK)

    def encode(top: int) -> bytes:
        strip = np.ascontiguousarray(pixels[top : top + rows])
        # Without optimizing, all strips have the standard's Huffman tables.
        return bytes(imagecodecs.jpeg8_encode(strip, quality, subsampling="444", optimize=False))

    strips = in_threads(encode, range(0, height, rows))
    parts: list[bytes | memoryview] = []
    at, marker = 2, 0
    while marker != _SCAN:
        marker, length = struct.unpack_from(">xBH", strips[0], at)
        segment, at = strips[0][at : at + 2 + length], at + 2 + length
        if marker == _FRAME:
            segment = segment[:5] + struct.pack(">H", height) + segment[7:]
        elif marker == _SCAN:
            parts.append(struct.pack(">HHH", _INTERVAL, 4, across * rows // _BLOCK))
        if not 0xE0 <= marker <= 0xEF:
            parts.append(segment)
    for index, strip in enumerate(strips):
        parts += [memoryview(strip)[at : -len(_END)], bytes([0xFF, _RESTART + index % 8])]
    return [*parts[:-1], _END]
