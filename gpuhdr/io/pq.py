"""AVIF and JPEG XL, in Rec. 2020 and PQ."""

from __future__ import annotations

import numpy as np

from ..arrays import core_count
from ..errors import OutputError
from ..render.screen import pq_codes

_REC_2020, _PQ = 9, 16  # ITU-T H.273's code points, which both formats use
_AVIF_BITS, _JXL_BITS = 10, 12
_SIZE_BITS = (9, 13, 18, 30)


def avif(linear: np.ndarray) -> bytes:
    import imagecodecs

    tags = {"primaries": _REC_2020, "transfer": _PQ, "matrix": _REC_2020}
    options = {"speed": 9, "bitspersample": _AVIF_BITS, "pixelformat": "444", "numthreads": core_count()}
    return bytes(imagecodecs.avif_encode(pq_codes(linear, _AVIF_BITS), 95, **tags, **options))


def jxl(linear: np.ndarray) -> bytes:
    """Lossless. The encoder's wrapper can only tag sRGB, but lossless samples do not depend on the tag."""
    import imagecodecs

    options = {"lossless": True, "effort": 2, "usecontainer": False, "numthreads": core_count()}
    stream = bytes(imagecodecs.jpegxl_encode(pq_codes(linear, _JXL_BITS), bitspersample=_JXL_BITS, **options))
    bits = "".join(f"{byte:08b}"[::-1] for byte in stream[:32])
    size_end = _end_of_size(bits)
    # Not all default, no extras, 12-bit integers in 16-bit buffers, no more channels, and no XYB.
    expected = "0" + "0" + "001" + "1" + "00" + "0"
    if stream[:2] != b"\xff\x0a" or not bits.startswith(expected, size_end):
        raise OutputError("this release of imagecodecs writes a JPEG XL header that gpuhdr cannot tag")
    end = _end_of_colour(bits, size_end + len(expected)) + 3
    colour = (
        "00" + _enum(0) + _enum(1) + _enum(_REC_2020) + "0" + _enum(_PQ) + _enum(1)
    )  # RGB, D65, relative intent
    peak = "0" + _number(int(np.float16(10_000).view(np.uint16)), 16) + "0" * 33
    header = bits[:size_end] + "0" + "1" + "000" + "000" + expected[2:] + colour + peak + "00" + "1"
    return int(header[::-1], 2).to_bytes(-(-len(header) // 8), "little") + stream[-(-end // 8) :]


def _number(value: int, count: int) -> str:
    """Bits are in the order in which they are read, lowest first."""
    return f"{value:0{count}b}"[::-1]


def _enum(value: int) -> str:
    return _number(value, 2) if value < 2 else _number(2, 2) + _number(value - 2, 4)


def _end_of_size(bits: str) -> int:
    is_small, at = bits[16] == "1", 17

    def skip_side(at: int) -> int:
        return at + (5 if is_small else 2 + _SIZE_BITS[int(bits[at : at + 2][::-1], 2)])

    at = skip_side(at) + 3
    return skip_side(at) if bits[at - 3 : at] == "000" else at  # else the width follows from a ratio


def _end_of_colour(bits: str, at: int) -> int:
    if bits[at] == "1":
        return at + 1
    at += 2
    for field in ("space", "white", "primaries", "transfer", "intent"):
        at += field == "transfer"
        at += {"00": 2, "10": 2, "01": 6, "11": 8}[bits[at : at + 2]]
    return at
