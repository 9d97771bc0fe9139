"""The header of a JPEG XL codestream (ISO 18181-1, annex D), which imagecodecs does not pass on."""

from __future__ import annotations

import io
from dataclasses import dataclass

from ..primaries import PRIMARIES
from . import boxes

SIGNATURE = b"\xff\x0a"
_Choices = tuple[tuple[int, int], ...]
"""Two bits choose an offset, and how many further bits add to it."""
_ENUM: _Choices = ((0, 0), (1, 0), (2, 4), (18, 6))
_SIDE: _Choices = ((1, 9), (1, 13), (1, 18), (1, 30))
_CHROMATICITY: _Choices = ((0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21))
_RATIOS = (1, 12 / 10, 4 / 3, 3 / 2, 16 / 9, 5 / 4, 2)
_RGB = 0
_CUSTOM = 2
_SRGB_CURVE = 13
_WHITES = {1: (0.3127, 0.3290), 10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}
_PRIMARIES = {1: "srgb", 9: "rec2020", 11: "display-p3"}


@dataclass
class Header:
    width: int = 0
    height: int = 0
    orientation: int = 1
    bits: int = 8
    has_profile: bool = False
    """An ICC profile, which only a full decoder can unpack, then stands for the three fields below."""
    chromaticities: tuple[float, ...] = PRIMARIES["srgb"]
    transfer: int = _SRGB_CURVE
    """ITU-T H.273's code point."""
    gamma: float | None = None
    size_end: int = 0
    colour_end: int = 0
    """In bits from the signature's start."""


def read(content: bytes) -> Header:
    if not content.startswith(SIGNATURE):
        file = io.BytesIO(content)
        start = next(
            file.tell() + 4 * (kind == b"jxlp") for kind, _ in boxes.walk(file) if kind in (b"jxlc", b"jxlp")
        )
        content = content[start : start + 4096]
    bits = _Bits(content[:4096])
    header = Header(*_size(bits))
    header.size_end = bits.at
    if not bits.take(1):
        if bits.take(1):
            header.orientation = 1 + bits.take(3)
            if bits.take(1):
                _size(bits)
            if bits.take(2):
                raise ValueError("it is an animation, or has a preview")
        header.bits = _depth(bits)
        bits.take(1)
        for _ in range(bits.choose((0, 0), (1, 0), (2, 4), (1, 12))):
            _skip_extra_channel(bits)
        bits.take(1)
        _colour(bits, header)
    header.colour_end = bits.at
    return header


class _Bits:
    def __init__(self, content: bytes) -> None:
        self._all, self.at = int.from_bytes(content, "little"), 8 * len(SIGNATURE)

    def take(self, count: int) -> int:
        self.at += count
        return self._all >> (self.at - count) & ((1 << count) - 1)

    def choose(self, *choices: tuple[int, int]) -> int:
        offset, count = choices[self.take(2)]
        return offset + self.take(count)


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take(1)

    def side() -> int:
        return 8 * (1 + bits.take(5)) if is_small else bits.choose(*_SIDE)

    height, ratio = side(), bits.take(3)
    return int(height * _RATIOS[ratio - 1]) if ratio else side(), height


def _depth(bits: _Bits) -> int:
    if not bits.take(1):
        return bits.choose((8, 0), (10, 0), (12, 0), (1, 6))
    depth = bits.choose((32, 0), (16, 0), (24, 0), (1, 6))
    bits.take(4)
    return depth


def _skip_extra_channel(bits: _Bits) -> None:
    if bits.take(1):
        return
    kind = bits.choose(*_ENUM)
    _depth(bits)
    bits.choose((0, 0), (3, 0), (4, 0), (1, 3))
    bits.take(8 * bits.choose((0, 0), (0, 4), (16, 5), (48, 10)))
    bits.take({0: 1, 2: 64}.get(kind, 0))  # of alpha, and of a spot colour
    if kind == 5:  # a filter pattern's channel
        bits.choose((1, 0), (0, 2), (3, 4), (19, 8))


def _colour(bits: _Bits, header: Header) -> None:
    def coordinates(count: int) -> tuple[float, ...]:
        packed = [bits.choose(*_CHROMATICITY) for _ in range(count)]
        return tuple((-(value + 1) if value % 2 else value) / 2e6 for value in packed)

    if bits.take(1):
        return
    header.has_profile, space = bool(bits.take(1)), bits.choose(*_ENUM)
    if header.has_profile:
        return
    code = bits.choose(*_ENUM)
    white = coordinates(2) if code == _CUSTOM else _WHITES[code]
    code = bits.choose(*_ENUM) if space == _RGB else 1
    header.chromaticities = (
        *(coordinates(6) if code == _CUSTOM else PRIMARIES[_PRIMARIES[code]][:6]),
        *white,
    )
    if bits.take(1):
        header.gamma = 1e7 / bits.take(24)
    else:
        header.transfer = bits.choose(*_ENUM)
    bits.choose(*_ENUM)
