"""The tags that pass from the reference frame to an output. Geometry, levels and opcodes never do.

They are brought to the standard's types and to sizes that every format holds, so that none can stop a write.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from PIL.ExifTags import GPS, IFD, Base

from . import SOFTWARE, directories, xmp
from .directories import ASCII, BYTE, LONG, RATIONAL, SHORT, UNDEFINED, Directory
from .tags import Tags, as_text

_MAIN_TEXT = ("Make", "Model", "Artist", "Copyright", "ImageDescription", "DateTime")
_EXIF_TEXT = ("DateTimeOriginal", "OffsetTimeOriginal", "SubsecTimeOriginal", "LensMake", "LensModel")
_EXIF_RATIONALS = ("ExposureTime", "FNumber", "FocalLength")
_TEXT_BYTES = {"Artist": 1000, "Copyright": 2000, "ImageDescription": 5000}
_OTHER_TEXT_BYTES = 200
"""Together, and escaped as XML, they fit the 64 KB of a JPEG segment."""
_GPS_FORMS = {
    **dict.fromkeys((1, 3, 8, 9, 10, 12, 14, 16, 18, 19, 21, 23, 25, 29), (ASCII, 0)),
    **dict.fromkeys((2, 4, 7, 20, 22), (RATIONAL, 3)),
    **dict.fromkeys((6, 11, 13, 15, 17, 24, 26, 31), (RATIONAL, 1)),
    **{0: (BYTE, 4), 5: (BYTE, 1), 27: (UNDEFINED, 0), 28: (UNDEFINED, 0), 30: (SHORT, 1)},
}
"""By tag: its type, and how many numbers it has."""
_NEGATIVE = {GPS.GPSLatitude: "S", GPS.GPSLongitude: "W", GPS.GPSAltitude: (1,)}
"""What the tag before each of these says for a value below 0."""
_SRGB = 1
_UNCALIBRATED = 65535


def select_tags(tags: Tags) -> dict[str, object]:
    """By EXIF name, with the GPS directory under "GPS" and a panorama's projection under "GPano"."""
    values: dict[str, object] = {
        name: _shorten(tags.text(Base[name]), _TEXT_BYTES.get(name, _OTHER_TEXT_BYTES))
        for name in (*_MAIN_TEXT, *_EXIF_TEXT)
    }
    numbers = {name: tags.number(Base[name]) or 0 for name in (*_EXIF_RATIONALS, "ISOSpeedRatings")}
    values |= {name: number for name, number in numbers.items() if number < 1 << 31}
    values |= {"GPS": _position(tags.gps), "GPano": tags.panorama}
    values["IsPanorama"] = xmp.goes_all_round(tags.panorama)
    return {name: value for name, value in values.items() if value}


def as_directory(metadata: Mapping[str, Any], exif: Directory | None = None) -> Directory:
    """With the further tags `exif` in the EXIF directory."""
    own: Directory = {Base[name]: (ASCII, metadata[name]) for name in _EXIF_TEXT if name in metadata}
    own |= {Base[name]: (RATIONAL, metadata[name]) for name in _EXIF_RATIONALS if name in metadata}
    if "ISOSpeedRatings" in metadata:
        own[Base.ISOSpeedRatings] = SHORT, min(round(metadata["ISOSpeedRatings"]), 65535)
    main: Directory = {Base[name]: (ASCII, metadata[name]) for name in _MAIN_TEXT if name in metadata}
    main[Base.Software] = ASCII, SOFTWARE
    main[IFD.Exif] = LONG, own | {Base.ExifVersion: (UNDEFINED, b"0232")} | (exif or {})
    if "GPS" in metadata:
        position = {GPS.GPSVersionID: (2, 3, 0, 0), **metadata["GPS"]}
        main[IFD.GPSInfo] = LONG, {tag: (_GPS_FORMS[tag][0], value) for tag, value in position.items()}
    return main


def of_picture(metadata: Mapping[str, Any], is_srgb: bool, exif: Directory | None = None) -> Directory:
    """With what Exif requires of every upright picture."""
    required = {
        Base.FlashPixVersion: (UNDEFINED, b"0100"),
        Base.ColorSpace: (SHORT, _SRGB if is_srgb else _UNCALIBRATED),
    }
    return as_directory(metadata, required | (exif or {})) | {
        Base.Orientation: (SHORT, 1),
        Base.XResolution: (RATIONAL, 72),
        Base.YResolution: (RATIONAL, 72),
        Base.ResolutionUnit: (SHORT, 2),
    }


def exif_block(metadata: Mapping[str, Any], shape: tuple[int, ...], is_srgb: bool = True) -> bytes:
    """For a compressed picture, of which Exif requires a few more tags."""
    size = {
        Base.ComponentsConfiguration: (UNDEFINED, bytes((1, 2, 3, 0))),
        Base.ExifImageWidth: (LONG, shape[1]),
        Base.ExifImageHeight: (LONG, shape[0]),
    }
    tags = of_picture(metadata, is_srgb, size) | {Base.YCbCrPositioning: (SHORT, 1)}
    return directories.HEADER + directories.encode(tags)


def _shorten(text: str, size: int) -> str:
    return text.encode(errors="replace")[:size].decode(errors="ignore")


def _position(gps: Mapping[int, Any]) -> dict[int, Any]:
    """What cannot be read as the standard's type is left out."""
    position: dict[int, Any] = {}
    for tag in sorted(_GPS_FORMS.keys() & gps.keys()):
        (kind, count), value = _GPS_FORMS[tag], gps[tag]
        if not count:
            content = value[:_OTHER_TEXT_BYTES] if isinstance(value, bytes) else as_text(value).encode()
            position[tag] = content if kind == UNDEFINED else _shorten(as_text(value), _OTHER_TEXT_BYTES)
            continue
        with suppress(TypeError, ValueError, ZeroDivisionError):
            numbers = _numbers(value, kind)
            if tag in _NEGATIVE and numbers and numbers[0] < 0:
                position[tag - 1] = _NEGATIVE[GPS(tag)]
            sizes = (*map(abs, numbers), 0.0, 0.0, 0.0)[:count]
            if numbers and all(math.isfinite(size) and (kind == RATIONAL or size < 256) for size in sizes):
                position[tag] = sizes if kind == RATIONAL else tuple(map(int, sizes))
    return {tag: value for tag, value in position.items() if value}


def _numbers(value: Any, kind: int) -> list[float]:
    if isinstance(value, str) or (isinstance(value, bytes) and kind == RATIONAL):  # such as "12:30:00"
        return [float(part) for part in re.findall(r"-?\d+" if kind == BYTE else r"-?[\d.]+", as_text(value))]
    return [float(part) for part in (value if isinstance(value, tuple | bytes) else [value])]
