"""What a file says about itself, read without decoding any pixel."""

from __future__ import annotations

import io
import math
import re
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

_HEAD_BYTES = 1 << 20
_quietly = threading.Lock()  # warning filters are shared by all threads


@dataclass(frozen=True)
class Tags:
    main: Mapping[int, Any] = field(default_factory=dict)
    """The first directory and the EXIF one together: writers differ in which they use."""
    gps: Mapping[int, Any] = field(default_factory=dict)
    is_adobe_rgb: bool = False
    is_panorama: bool = False
    """Whether its left and right edges meet."""

    def number(self, tag: int) -> float | None:
        """None for a value that is absent or 0, as a manual lens leaves the f-number."""
        value = self.main.get(tag)
        with suppress(TypeError, ValueError, IndexError, ZeroDivisionError):
            number = float(value[0] if isinstance(value, tuple) else value)  # type: ignore[arg-type]
            return number if math.isfinite(number) and number > 0 else None
        return None

    def text(self, tag: int) -> str:
        value = self.main.get(tag)
        text = (
            value.decode("latin-1") if isinstance(value, bytes) else value if isinstance(value, str) else ""
        )
        with suppress(UnicodeError):  # the standard says ASCII, and cameras write UTF-8
            text = text.encode("latin-1").decode("utf-8")
        return text.replace("\0", " ").strip()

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
        tags = _read(file)
        file.seek(0)
        xmp = bytes(tags.main.get(Base.XMLPacket) or b"") or file.read(_HEAD_BYTES // 4)
        return replace(tags, is_panorama=_goes_all_round(xmp))
    return Tags()


def _goes_all_round(xmp: bytes) -> bool:
    def value(name: bytes) -> bytes | None:
        match = re.search(rb"GPano:" + name + rb"""(?:=["']|>)\s*(\w+)""", xmp)
        return match[1] if match else None

    widths = value(b"CroppedAreaImageWidthPixels"), value(b"FullPanoWidthPixels")
    return value(b"ProjectionType") in (b"equirectangular", b"cylindrical") and (
        None in widths or widths[0] == widths[1]
    )


def _read(file: BinaryIO) -> Tags:
    head = file.read(96)
    file.seek(0)
    if head.startswith(b"FUJIFILMCCD-RAW"):
        file.seek(struct.unpack_from(">I", head, 84)[0])  # its embedded JPEG has the tags
    elif head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return _directories(file)
    elif head[:2] in (b"II", b"MM"):  # Olympus and Panasonic change only TIFF's magic number
        return _directories(
            io.BytesIO((b"II*\0" if head[:2] == b"II" else b"MM\0*") + file.read(_HEAD_BYTES)[4:])
        )
    content = file.read(_HEAD_BYTES)
    if head[4:11] == b"ftypcrx":
        first, exif, gps = (
            _directories(io.BytesIO(content[content.find(box) + 4 :])).main
            for box in (b"CMT1", b"CMT2", b"CMT4")
        )
        return Tags({**first, **exif}, gps)
    if head[4:8] == b"ftyp" and (start := re.search(rb"(?:Exif\0\0|\0{4})(II\*\0|MM\0\*)", content)):
        return _directories(io.BytesIO(content[start.start(1) :]))
    marker = b"eXIf" if head.startswith(b"\x89PNG") else b"Exif\0\0"
    tags = _directories(io.BytesIO(content.partition(marker)[2]))
    return tags if tags.seconds else replace(tags, main={**_from_xmp(content), **tags.main})


def _from_xmp(content: bytes) -> dict[int, Any]:
    """Some editors export the camera's tags only there, as attributes or as elements."""
    packet = content.partition(b"<x:xmpmeta")[2].partition(b"</x:xmpmeta")[0].decode(errors="replace")
    found: dict[int, Any] = {}
    for name in ("ExposureTime", "FNumber", "ISOSpeedRatings", "Make", "Model", "DateTimeOriginal"):
        if match := re.search(rf"\b(?:exif|tiff):{name}(?:=[\"']|>(?:\s*<rdf:\w+>)*)([^\"'<]+)", packet):
            found[Base[name]] = text = match[1].strip()
            if ratio := re.fullmatch(r"(\d{1,12})/([1-9]\d{0,12})", text):
                found[Base[name]] = int(ratio[1]) / int(ratio[2])
            elif name == "DateTimeOriginal":
                found[Base[name]] = text[:19].replace("-", ":").replace("T", " ")
    return found


def _directories(file: BinaryIO) -> Tags:
    exif = Image.Exif()
    with _quietly, suppress(Exception), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL")
        exif.load_from_fp(file)
        main = {**exif, **exif.get_ifd(IFD.Exif)}
        interoperability = exif.get_ifd(IFD.Interop) if IFD.Interop in main else {}
        is_adobe_rgb = main.get(Base.ColorSpace) == 2 or interoperability.get(1) == "R03"
        return Tags(main, exif.get_ifd(IFD.GPSInfo), is_adobe_rgb)
    return Tags()
