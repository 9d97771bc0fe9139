"""What a file says about itself, read without decoding any pixel."""

from __future__ import annotations

import io
import math
import struct
import threading
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

from PIL import Image
from PIL.ExifTags import IFD, Base

from . import xmp
from .embedded import HEAD_BYTES, exif_and_xmp

_quietly = threading.Lock()  # warning filters are shared by all threads


@dataclass(frozen=True)
class Tags:
    main: Mapping[int, Any] = field(default_factory=dict)
    """The first directory and the EXIF one together: writers differ in which they use."""
    gps: Mapping[int, Any] = field(default_factory=dict)
    is_adobe_rgb: bool = False
    panorama: Mapping[str, str] = field(default_factory=dict)
    """XMP's GPano properties."""

    def number(self, tag: int) -> float | None:
        """None for a value that is absent or 0, as a manual lens leaves the f-number."""
        value = self.main.get(tag)
        with suppress(TypeError, ValueError, IndexError, ZeroDivisionError):
            number = float(value[0] if isinstance(value, tuple) else value)  # type: ignore[arg-type]
            return number if math.isfinite(number) and number > 0 else None
        return None

    def text(self, tag: int) -> str:
        return as_text(self.main.get(tag))

    @property
    def seconds(self) -> float | None:
        return self.number(Base.ExposureTime)

    @property
    def iso(self) -> float | None:
        return self.number(Base.ISOSpeedRatings)

    @property
    def f_number(self) -> float | None:
        return self.number(Base.FNumber)

    @property
    def camera(self) -> str:
        return camera_name(self.text(Base.Make), self.text(Base.Model))

    @property
    def orientation(self) -> int:
        value = self.number(Base.Orientation)
        return int(value) if value and value in range(1, 9) else 1

    @property
    def taken(self) -> float | None:
        """The capture time in seconds on the camera's clock."""
        with suppress(ValueError):
            moment = datetime.strptime(
                self.text(Base.DateTimeOriginal) or self.text(Base.DateTime), "%Y:%m:%d %H:%M:%S"
            )
            fraction = self.text(Base.SubsecTimeOriginal)
            return (moment - datetime(1970, 1, 1)).total_seconds() + (
                float(f"0.{fraction}") if fraction.isdigit() else 0
            )
        return None


def as_text(value: object) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else value if isinstance(value, str) else ""
    with suppress(UnicodeError):  # the standard says ASCII, and cameras write UTF-8
        text = text.encode("latin-1").decode("utf-8")
    return text.replace("\0", " ").strip()


def camera_name(make: str, model: str) -> str:
    return model if model.lower().startswith(make.lower()[:5]) else f"{make} {model}".strip()


def exposures_of(frames: list[Tags]) -> list[float] | None:
    """Time x ISO / f-number squared. A factor that any frame lacks is left out for all."""
    factors = [
        ([tags.seconds for tags in frames], 1),
        ([tags.iso for tags in frames], 1),
        ([tags.f_number for tags in frames], -2),
    ]
    if not all(factors[0][0]):
        return None
    known = [[value**power for value in values if value] for values, power in factors if all(values)]
    return [math.prod(parts) for parts in zip(*known, strict=True)]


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
        if head[2:4] not in (
            b"*\0",
            b"\0*",
            b"+\0",
            b"\0+",
        ):  # Olympus and Panasonic change TIFF's magic number
            file = io.BytesIO((b"II*\0" if head[:2] == b"II" else b"MM\0*") + file.read(HEAD_BYTES)[4:])
        tags = _directories(file)
        block = tags.main.get(Base.XMLPacket)
        block = block[0] if isinstance(block, tuple) and block else block
        return tags, block.encode("latin-1") if isinstance(block, str) else block if isinstance(
            block, bytes
        ) else b""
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
