"""Ultra HDR: a JPEG with a second one behind it, whose gains make it HDR.

The gains are described twice, in Adobe's XMP and as ISO 21496-1 has it, since viewers read one or the other.
"""

from __future__ import annotations

import struct

import numpy as np

from ..render.screen import GAIN_OFFSET, gain_map
from . import picture

_XMP, _ISO = b"http://ns.adobe.com/xap/1.0/\0", b"urn:iso:std:iso:ts:21496:-1\0"
_APP1, _APP2 = 0xFFE1, 0xFFE2
_IN_BASE_COLOURS = 0x40
_DIRECTORY = """<Container:Directory><rdf:Seq>
<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="Primary" Item:Mime="image/jpeg"/></rdf:li>
<rdf:li rdf:parseType="Resource">
<Container:Item Item:Semantic="GainMap" Item:Mime="image/jpeg" Item:Length="{length}"/></rdf:li>
</rdf:Seq></Container:Directory>"""
_CONTAINER = "http://ns.google.com/photos/1.0/container/"


def with_gain_map(base: bytes, linear: np.ndarray) -> bytes:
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
    described = _xmp(" ".join(f'hdrgm:{name}="{value}"' for name, value in attributes.items()), "")
    described += _segment(_APP2, _ISO + struct.pack(">HHB", 0, 0, _IN_BASE_COLOURS) + b"".join(fractions))
    head, rest = _split(picture.encoded(codes, "JPEG", quality=95, subsampling=0))
    gains = head + described + rest

    head, rest = _split(base)
    names = f'xmlns:Container="{_CONTAINER}" xmlns:Item="{_CONTAINER}item/"'
    head += _xmp(names, _DIRECTORY.format(length=len(gains))) + _segment(_APP2, _ISO + bytes(4))
    size = len(head) + len(_index(0, 0, 0)) + len(rest)
    return head + _index(size, len(gains), size - len(head) - 8) + rest + gains


def _split(content: bytes) -> tuple[bytes, bytes]:
    """After the application segments that it starts with."""
    at = 2
    while 0xE0 <= content[at + 1] <= 0xEF:
        at += 2 + struct.unpack_from(">H", content, at + 2)[0]
    return content[:at], content[at:]


def _segment(marker: int, content: bytes) -> bytes:
    return struct.pack(">HH", marker, len(content) + 2) + content


def _xmp(attributes: str, content: str) -> bytes:
    packet = (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="" xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" '
        f'hdrgm:Version="1.0" {attributes}>{content}</rdf:Description></rdf:RDF></x:xmpmeta>'
    )
    return _segment(_APP1, _XMP + packet.encode())


def _index(base_size: int, gains_size: int, gains_offset: int) -> bytes:
    """CIPA's Multi-Picture index. Offsets count from its own TIFF header."""
    tags = struct.pack(">HHI4s HHII HHII", 0xB000, 7, 4, b"0100", 0xB001, 4, 1, 2, 0xB002, 7, 32, 50)
    entries = struct.pack(">III4x III4x", 0x030000, base_size, 0, 0, gains_size, gains_offset)
    return _segment(_APP2, b"MPF\0MM\0*" + struct.pack(">IH", 8, 3) + tags + bytes(4) + entries)
