"""HDR10's static metadata: the mastering display (SMPTE ST 2086), and MaxCLL and MaxFALL (CTA-861.3)."""

from __future__ import annotations

import math
import mmap
import struct
from functools import cache
from pathlib import Path

import numpy as np

from ..io import boxes
from ..render.screen import PEAK_NITS, pq_to_linear

_DISPLAY = (8500, 39850, 6550, 2300, 35400, 14600, 15635, 16450, PEAK_NITS * 10_000, 1)
"""What the pictures are made for, Rec. 2020 and all of PQ's range: green, blue, red and white in units of
0.00002, and the most and the least luminance in 0.0001 cd/m^2."""
_UNKNOWN = (54_321, 43_210)
"""The levels are known only after the last picture, so the encoder gets these, which are then replaced."""
X265_OPTIONS = (
    "log-level=none:hdr10=1:repeat-headers=1:"
    "master-display=G({},{})B({},{})R({},{})WP({},{})L({},{}):max-cll={},{}".format(*_DISPLAY, *_UNKNOWN)
)
_MESSAGE = bytes((144, 4))
"""The type and the size of the SEI message for them."""
_TO_SAMPLE_ENTRY = {b"moov": 0, b"trak": 0, b"mdia": 0, b"minf": 0, b"stbl": 0, b"stsd": 8}
"""The boxes around it, each with the bytes before its children."""


class LightLevels:
    """In cd/m^2: the brightest colour of any pixel, and the highest mean of that over a picture."""

    def __init__(self) -> None:
        self._peak = self._mean = 1.0

    def add(self, codes: np.ndarray) -> None:
        """16-bit PQ."""
        some = codes[::2, ::2]
        brightest = np.maximum(np.maximum(some[..., 0], some[..., 1]), some[..., 2])
        self._peak = max(self._peak, float(_nits()[codes.max()]))
        self._mean = max(self._mean, float(_nits().take(brightest).mean()))

    def write_into(self, path: Path) -> None:
        """Into the stream and the boxes of an MP4 file of one track, whose index comes last."""
        peak, mean = (min(math.ceil(level), PEAK_NITS) for level in (self._peak, self._mean))
        levels = struct.pack(">2H", peak + (peak % 256 == 0), mean)  # two zero bytes would need an escape
        unknown = _MESSAGE + struct.pack(">2H", *_UNKNOWN)
        with path.open("r+b") as file:
            with mmap.mmap(file.fileno(), 0) as content:
                at = 0
                while (at := content.find(unknown, at)) >= 0:
                    content[at : at + len(unknown)] = _MESSAGE + levels
            start = next(file.tell() - 8 for kind, _ in boxes.walk(file) if kind == b"moov")
            added = boxes.box(b"mdcv", struct.pack(">8H2I", *_DISPLAY)) + boxes.box(b"clli", levels)
            file.seek(start)
            index = _with_boxes(file.read(), added)
            file.seek(start)
            file.write(index)


@cache
def _nits() -> np.ndarray:
    return (PEAK_NITS * pq_to_linear(np.linspace(0, 1, 1 << 16))).astype(np.float32)


def _with_boxes(content: bytes, added: bytes) -> bytes:
    parts = []
    for kind, inner in boxes.children(content):
        if (skip := _TO_SAMPLE_ENTRY.get(kind)) is not None:
            inner = inner[:skip] + _with_boxes(inner[skip:], added)
        parts.append(boxes.box(kind, inner + added if kind in (b"hvc1", b"hev1") else inner))
    return b"".join(parts)
