"""Writing upright sRGB as JPEG or PNG, with its profile and tags."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from . import metadata, xmp
from .colour_tags import profile_for
from .jpeg_strips import encode_strips

APP1 = 0xFFE1
APP2 = 0xFFE2
XMP_MARK = b"http://ns.adobe.com/xap/1.0/\0"
_AFTER_PNG_HEADER = 33


def encode(pixels: np.ndarray, kind: str, **options: Any) -> bytes:
    """8 bits with no tags, by Pillow's name for the format."""
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, kind, **options)
    return content.getvalue()


def jpeg(pixels: np.ndarray, tags: Mapping[str, Any]) -> bytes:
    """With all but the XMP, which a gain map adds to."""
    exif = b"Exif\0\0" + metadata.exif_block(tags, pixels.shape)
    head, _ = split_jpeg(encode(pixels[:1, :1], "JPEG", exif=exif, icc_profile=profile_for(None)))
    return b"".join([head, *encode_strips(pixels, quality=95)])


def write_jpeg(path: Path, pixels: np.ndarray, tags: Mapping[str, Any]) -> None:
    head, rest = split_jpeg(jpeg(pixels, tags))
    with path.open("wb") as file:
        file.writelines([head, segment(APP1, XMP_MARK + xmp.packet(tags)), rest])


def split_jpeg(content: bytes) -> tuple[bytes, bytes]:
    """After the application segments that it starts with."""
    at = 2
    while 0xE0 <= content[at + 1] <= 0xEF:
        at += 2 + struct.unpack_from(">H", content, at + 2)[0]
    return content[:at], content[at:]


def segment(marker: int, content: bytes) -> bytes:
    return struct.pack(">HH", marker, len(content) + 2) + content


def write_png(path: Path, pixels: np.ndarray, tags: Mapping[str, Any]) -> None:
    import imagecodecs  # Pillow cannot write 16-bit colour

    content = memoryview(imagecodecs.png_encode(np.ascontiguousarray(pixels), level=2))
    chunks = (
        b"iCCPsRGB\0\0" + zlib.compress(profile_for(None)),
        b"eXIf" + metadata.exif_block(tags, pixels.shape),
        b"iTXtXML:com.adobe.xmp" + bytes(5) + xmp.packet(tags),
    )
    with path.open("wb") as file:
        file.write(content[:_AFTER_PNG_HEADER])
        for chunk in chunks:
            file.write(struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)))
        file.write(content[_AFTER_PNG_HEADER:])
