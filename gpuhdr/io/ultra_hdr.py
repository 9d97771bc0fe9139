"""Ultra HDR: a JPEG with a second one behind it, whose gains make it HDR.

The gains are described twice, in Adobe's XMP and as ISO 21496-1 has it, since viewers read one or the other.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..render.screen import GAIN_OFFSET, gain_map
from . import xmp
from .picture_output import APP1, APP2, XMP_MARK, encode, segment, split_jpeg

_ISO = b"urn:iso:std:iso:ts:21496:-1\0"
_IN_BASE_COLOURS = 0x40
_DIRECTORY = """<Container:Directory><rdf:Seq>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="Primary" Item:Mime="image/jpeg"/></rdf:li>
<rdf:li rdf:parseType="Resource">
<Container:Item Item:Semantic="GainMap" Item:Mime="image/jpeg" Item:Length="{length}"/></rdf:li>
</rdf:Seq></Container:Directory>"""
_CONTAINER = "http://ns.google.com/photos/1.0/container/"


def with_gain_map(base: bytes, linear: np.ndarray, tags: Mapping[str, Any]) -> bytes:
    """`base` is a whole JPEG file, and `linear` what an HDR screen is to show in its place."""
    import imagecodecs

    # Against the base as viewers will see it, so that its compression errors are not multiplied.
    codes, low, high = gain_map(linear, imagecodecs.jpeg8_decode(base))
    numbers = {
        "GainMapMin": low,
        "GainMapMax": high,
        "Gamma": 1,
        "OffsetSDR": GAIN_OFFSET,
        "OffsetHDR": GAIN_OFFSET,
    }
    attributes = numbers | {"HDRCapacityMin": 0, "HDRCapacityMax": high, "BaseRenditionIsHDR": False}
    fractions = (struct.pack(">iI", round(value * 4096), 4096) for value in (0, high, *numbers.values()))
    described = _xmp({}, " ".join(f'hdrgm:{name}="{value}"' for name, value in attributes.items()))
    described += segment(APP2, _ISO + struct.pack(">HHB", 0, 0, _IN_BASE_COLOURS) + b"".join(fractions))
    head, rest = split_jpeg(encode(codes, "JPEG", quality=95, subsampling=0))
    gains = head + described + rest

    head, rest = split_jpeg(base)
    names = f'xmlns:Container="{_CONTAINER}" xmlns:Item="{_CONTAINER}item/"'
    head += _xmp(tags, names, _DIRECTORY.format(length=len(gains))) + segment(APP2, _ISO + bytes(4))
    size = len(head) + len(_index(0, 0, 0)) + len(rest)
    return head + _index(size, len(gains), size - len(head) - 8) + rest + gains


def _xmp(tags: Mapping[str, Any], attributes: str, elements: str = "") -> bytes:
    version = 'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"'
    return segment(APP1, XMP_MARK + xmp.packet(tags, f"{version} {attributes}", elements))


def _index(base_size: int, gains_size: int, gains_offset: int) -> bytes:
    """CIPA's Multi-Picture index. Offsets count from its own TIFF header."""
    tags = struct.pack(">HHI4s HHII HHII", 0xB000, 7, 4, b"0100", 0xB001, 4, 1, 2, 0xB002, 7, 32, 50)
    entries = struct.pack(">III4x III4x", 0x030000, base_size, 0, 0, gains_size, gains_offset)
    return segment(APP2, b"MPF\0MM\0*" + struct.pack(">IH", 8, 3) + tags + bytes(4) + entries)
