"""Laying out TIFF directories, as TIFF, DNG and every EXIF block have them.

tifffile cannot write the EXIF and GPS directories, and Pillow guesses the types of the tags in them.
"""

from __future__ import annotations

import struct
from fractions import Fraction
from typing import Any

from PIL.ExifTags import Base

BYTE = 1
ASCII = 2
SHORT = 3
LONG = 4
RATIONAL = 5
UNDEFINED = 7
SIGNED_RATIONAL = 10
DOUBLE = 12
HEADER = b"II*\0\x08\0\0\0"
Directory = dict[Any, tuple[int, Any]]
"""By tag, its type and its value: bytes, numbers, or a further directory. Rationals are floats."""
_CODES = {
    BYTE: "B",
    SHORT: "H",
    LONG: "I",
    RATIONAL: "I",
    8: "h",
    9: "i",
    SIGNED_RATIONAL: "i",
    11: "f",
    DOUBLE: "d",
}
_LARGEST_TERM = (1 << 31) - 1


def one_strip(rows: int, size: int) -> Directory:
    """For data that follows its directory."""
    return {Base.RowsPerStrip: (LONG, rows), Base.StripOffsets: (LONG, 0), Base.StripByteCounts: (LONG, size)}


def encode(tags: Directory, offset: int = len(HEADER)) -> bytes:
    """Little-endian, to lie at `offset` of a file. The offset of a strip counts from its end."""
    if Base.StripOffsets not in tags:
        return _serialise(tags, offset)
    return _serialise(tags | {Base.StripOffsets: (LONG, offset + len(_serialise(tags, offset)))}, offset)


def _serialise(tags: Directory, offset: int) -> bytes:
    entries, rest, start = [], b"", offset + 6 + 12 * len(tags)
    for tag, (kind, value) in sorted(tags.items()):
        if isinstance(value, dict):
            entries.append(struct.pack("<HHII", tag, LONG, 1, start + len(rest)))
            rest += _serialise(value, start + len(rest))
            continue
        count, content = _pack(kind, value)
        is_inline = len(content) <= 4
        place = content if is_inline else struct.pack("<I", start + len(rest))
        entries.append(struct.pack("<HHI4s", tag, kind, count, place))
        rest += b"" if is_inline else content + bytes(len(content) % 2)
    return struct.pack("<H", len(entries)) + b"".join(entries) + bytes(4) + rest


def _pack(kind: int, value: Any) -> tuple[int, bytes]:
    if isinstance(value, str | bytes):
        content = (value.encode(errors="replace") if isinstance(value, str) else value) + b"\0" * (
            kind == ASCII
        )
        return len(content), content
    values = value if isinstance(value, tuple) else (value,)
    terms = (
        [term for each in values for term in _ratio(each)] if kind in (RATIONAL, SIGNED_RATIONAL) else values
    )
    return len(values), struct.pack(f"<{len(terms)}{_CODES[kind]}", *terms)


def _ratio(value: float) -> tuple[int, int]:
    value = min(max(float(value), -_LARGEST_TERM), _LARGEST_TERM)
    ratio = Fraction(value).limit_denominator(min(int(_LARGEST_TERM / (abs(value) + 1)) or 1, 1_000_000))
    return ratio.numerator, ratio.denominator
