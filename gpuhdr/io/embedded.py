"""Finding the EXIF and XMP blocks of a file that is no TIFF. They may follow the pixels."""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from . import boxes

HEAD_BYTES = 1 << 20
_LARGEST_TEXT = 1 << 24


def exif_and_xmp(file: BinaryIO) -> tuple[bytes, bytes]:
    """From where the file stands: a block that starts with TIFF's header, and one that holds XMP."""
    start = file.tell()
    head = file.read(12)
    file.seek(start)
    if head.startswith(b"\x89PNG"):
        exif, xmp = _of_png(file)
    elif head[8:] == b"WEBP":
        chunks = webp_chunks(file)
        exif, xmp = chunks.get(b"EXIF", b""), chunks.get(b"XMP ", b"")
    elif head[4:8] == b"JXL ":
        exif, xmp = _of_jpeg_xl(file)
    elif head[4:8] == b"ftyp":
        heif = boxes.Heif.of(file)
        exif, xmp = heif.item(boxes.EXIF), heif.item(boxes.XMP)
    else:
        xmp = file.read(HEAD_BYTES)
        exif = xmp.partition(b"Exif\0\0")[2]
    # Writers put an offset, JPEG's marker, both or nothing before the header.
    header = re.search(rb"II\*\0|MM\0\*", exif[:64])
    return exif[header.start() :] if header else b"", xmp


def png_chunks(file: BinaryIO, wanted: tuple[bytes, ...]) -> Iterator[tuple[bytes, bytes]]:
    file.seek(8)
    while len(header := file.read(8)) == 8 and header[4:] != b"IEND":
        size, kind = struct.unpack(">I4s", header)
        end = file.tell() + size + 4
        if kind in wanted:
            yield kind, file.read(min(size, _LARGEST_TEXT))
        file.seek(end)


def webp_chunks(file: BinaryIO) -> dict[bytes, bytes]:
    """Those that hold tags."""
    found = {}
    file.seek(12)
    while len(header := file.read(8)) == 8:
        kind, size = struct.unpack("<4sI", header)
        end = file.tell() + size + size % 2
        if kind in (b"EXIF", b"XMP ", b"ICCP"):
            found[kind] = file.read(min(size, _LARGEST_TEXT))
        file.seek(end)
    return found


def _of_png(file: BinaryIO) -> tuple[bytes, bytes]:
    found: dict[bytes, bytes] = {}
    for kind, content in png_chunks(file, (b"eXIf", b"tEXt", b"zTXt", b"iTXt")):
        if kind == b"eXIf":
            found[b"exif"] = content
            continue
        keyword, _, text = content.partition(b"\0")
        with suppress(ValueError, IndexError, zlib.error):
            if keyword == b"XML:com.adobe.xmp":
                found[b"xmp"] = _png_text(kind, text)
            elif keyword.startswith(b"Raw profile type "):  # ImageMagick's: a name, a length, then hex digits
                name = keyword[17:].lower().replace(b"app1", b"exif")
                found.setdefault(name, bytes.fromhex(b"".join(_png_text(kind, text).split()[2:]).decode()))
    return found.get(b"exif", b""), found.get(b"xmp", b"")


def _png_text(kind: bytes, content: bytes) -> bytes:
    is_compressed = kind == b"zTXt" or (kind == b"iTXt" and content[0] == 1)
    text = content[2:].split(b"\0", 2)[2] if kind == b"iTXt" else content[is_compressed:]
    return zlib.decompressobj().decompress(text, _LARGEST_TEXT) if is_compressed else text


def _of_jpeg_xl(file: BinaryIO) -> tuple[bytes, bytes]:
    found = {}
    for kind, size in boxes.walk(file):
        if kind in (b"Exif", b"xml "):
            found[kind] = file.read(size)
        elif kind == b"brob" and (inner := file.read(4)) in (b"Exif", b"xml "):
            import imagecodecs

            found[inner] = bytes(imagecodecs.brotli_decode(file.read(size - 4)))
    return found.get(b"Exif", b""), found.get(b"xml ", b"")
