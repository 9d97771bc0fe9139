"""Finding the tags in a file of any kind."""

from __future__ import annotations

import io
import struct
import threading
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from PIL import Image
from PIL.ExifTags import IFD, Base

from . import xmp
from .embedded import HEAD_BYTES, exif_and_xmp
from .tags import Tags

_quietly = threading.Lock()  # warning filters are shared by all threads


def read_tags(path: Path) -> Tags:
    """Tags that are absent or damaged are no error: the pixels can stand in for them."""
    with suppress(Exception), path.open("rb") as file:
        if file.read(4) == b"v/1\x01":
            from .exr_tags import read

            return read(path)
        tags, block = _read(file)
        packet = xmp.packet_in(block)
        return replace(tags, main=xmp.exif_tags(packet) | dict(tags.main), panorama=xmp.panorama(packet))
    return Tags()


def _read(file: BinaryIO) -> tuple[Tags, bytes]:
    """The EXIF tags, and a block that holds the XMP."""
    file.seek(0)
    head = file.read(96)
    file.seek(0)
    if head.startswith(b"FUJIFILMCCD-RAW"):
        file.seek(struct.unpack_from(">I", head, 84)[0])  # its embedded JPEG has the tags
    elif head[:2] in (b"II", b"MM"):
        # Olympus and Panasonic change TIFF's magic number.
        if head[2:4] not in (b"*\0", b"\0*", b"+\0", b"\0+"):
            file = io.BytesIO((b"II*\0" if head[:2] == b"II" else b"MM\0*") + file.read(HEAD_BYTES)[4:])
        tags = _directories(file)
        block = tags.main.get(Base.XMLPacket)
        block = block[0] if isinstance(block, tuple) and block else block
        block = block.encode("latin-1") if isinstance(block, str) else block
        return tags, block if isinstance(block, bytes) else b""
    elif head[4:11] == b"ftypcrx":
        content = file.read(HEAD_BYTES)
        first, second, gps = (
            _directories(io.BytesIO(content[content.find(box) + 4 :])).main
            for box in (b"CMT1", b"CMT2", b"CMT4")
        )
        return Tags({**first, **second}, gps), content
    exif, block = exif_and_xmp(file)
    return _directories(io.BytesIO(exif)), block


def _directories(file: BinaryIO) -> Tags:
    exif = Image.Exif()

    def directory(pointer: int) -> Mapping[int, Any]:
        with suppress(Exception):  # one damaged directory must not cost the others
            return exif.get_ifd(pointer)
        return {}

    with _quietly, suppress(Exception), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL")
        exif.load_from_fp(file)
        main = {**exif, **directory(IFD.Exif)}
        interoperability = directory(IFD.Interop) if IFD.Interop in main else {}
        is_adobe_rgb = main.get(Base.ColorSpace) == 2 or interoperability.get(1) == "R03"
        return Tags(main, directory(IFD.GPSInfo), is_adobe_rgb)
    return Tags()
