"""AVIF and JPEG XL, in Rec. 2020 and PQ."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import core_count
from ..errors import OutputError
from ..render.screen import pq_codes
from . import boxes, jpeg_xl_header, metadata, xmp

# ITU-T H.273's code points, which both formats use
_REC_601 = 6
_REC_2020 = 9
_PQ = 16
_AVIF_BITS = 10
_JXL_BITS = 12


def write_avif(path: Path, linear: np.ndarray, tags: Mapping[str, Any]) -> None:
    import imagecodecs

    colour = {"primaries": _REC_2020, "transfer": _PQ, "matrix": _REC_2020}
    # The format's name as text differs between releases of imagecodecs.
    options = {"bitspersample": _AVIF_BITS, "pixelformat": imagecodecs.AVIF.PIXEL_FORMAT.YUV444}
    codes = pq_codes(linear, _AVIF_BITS)
    encode = partial(imagecodecs.avif_encode, codes, 95, speed=9, numthreads=core_count(), **options)
    try:
        content = bytes(encode(**colour))
    except TypeError:
        # Releases for Python 3.10 take no colour, and use the Rec. 601 matrix. The box overrules the stream.
        head, mark, rest = bytes(encode()).partition(b"colrnclx")
        content = head + mark + struct.pack(">3H", _REC_2020, _PQ, _REC_601) + rest[6:]
    path.write_bytes(
        boxes.with_tags(content, metadata.exif_block(tags, codes.shape, False), xmp.packet(tags))
    )


def write_jxl(path: Path, linear: np.ndarray, tags: Mapping[str, Any]) -> None:
    parts = {
        b"JXL ": b"\r\n\x87\n",
        b"ftyp": b"jxl \0\0\0\0jxl ",
        b"Exif": bytes(4) + metadata.exif_block(tags, linear.shape, False),
        b"xml ": xmp.packet(tags),
        b"jxlc": _codestream(linear),
    }
    with path.open("wb") as file:
        file.writelines(boxes.box(kind, content) for kind, content in parts.items())


def _codestream(linear: np.ndarray) -> bytes:
    """Lossless. The encoder's wrapper can only tag sRGB, but lossless samples do not depend on the tag."""
    import imagecodecs

    options = {"lossless": True, "effort": 2, "usecontainer": False, "numthreads": core_count()}
    stream = bytes(imagecodecs.jpegxl_encode(pq_codes(linear, _JXL_BITS), bitspersample=_JXL_BITS, **options))
    bits, given = "".join(f"{byte:08b}"[::-1] for byte in stream[:32]), jpeg_xl_header.read(stream)
    # Not all default, no extras, 12-bit integers in 16-bit buffers, no more channels, and no XYB.
    expected = "0" + "0" + "001" + "1" + "00" + "0"
    if not stream.startswith(jpeg_xl_header.SIGNATURE) or not bits.startswith(expected, given.size_end):
        raise OutputError("this release of imagecodecs writes a JPEG XL header that gpuhdr cannot tag")
    end = given.colour_end + 3
    # RGB, D65, and a relative intent.
    colour = "00" + _enum(0) + _enum(1) + _enum(_REC_2020) + "0" + _enum(_PQ) + _enum(1)
    peak = "0" + _number(int(np.float16(10_000).view(np.uint16)), 16) + "0" * 33
    header = bits[: given.size_end] + "0" + "1" + "000" + "000" + expected[2:] + colour + peak + "00" + "1"
    return int(header[::-1], 2).to_bytes(-(-len(header) // 8), "little") + stream[-(-end // 8) :]


def _number(value: int, count: int) -> str:
    """Bits are in the order in which they are read, lowest first."""
    return f"{value:0{count}b}"[::-1]


def _enum(value: int) -> str:
    return _number(value, 2) if value < 2 else _number(2, 2) + _number(value - 2, 4)
