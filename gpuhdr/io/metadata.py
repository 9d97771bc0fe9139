"""The tags that pass from the reference frame to an output. Geometry, levels and opcodes never do."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from PIL.ExifTags import IFD, Base

from .authorship import SOFTWARE
from .tags import Tags

_MAIN_TEXT = ("Make", "Model", "Artist", "Copyright", "ImageDescription", "DateTime")
_EXIF_TEXT = ("DateTimeOriginal", "OffsetTimeOriginal", "SubsecTimeOriginal", "LensMake", "LensModel")
_EXIF_NUMBERS = ("ExposureTime", "FNumber", "FocalLength", "ISOSpeedRatings")
_GPS_TAGS = range(32)


def kept(tags: Tags) -> dict[str, object]:
    """By EXIF name, with the GPS directory under "GPS"."""
    values: dict[str, object] = {name: tags.text(Base[name]) for name in (*_MAIN_TEXT, *_EXIF_TEXT)}
    values |= {name: tags.number(Base[name]) for name in _EXIF_NUMBERS}
    values["GPS"] = {
        tag: value for tag, value in tags.gps.items() if tag in _GPS_TAGS and value not in ("", b"", ())
    }
    values["IsPanorama"] = tags.is_panorama
    return {name: value for name, value in values.items() if value}


def as_directory(metadata: Mapping[str, Any]) -> dict[int, Any]:
    """As nested TIFF tags. Text goes as UTF-8 bytes, or Pillow would turn accents into question marks."""
    main: dict[int, Any] = {Base[name]: metadata[name].encode() for name in _MAIN_TEXT if name in metadata}
    exif: dict[int, Any] = {Base[name]: metadata[name] for name in _EXIF_TEXT if name in metadata}
    exif |= {Base[name]: _rational(metadata[name]) for name in _EXIF_NUMBERS[:-1] if name in metadata}
    if "ISOSpeedRatings" in metadata:
        exif[Base.ISOSpeedRatings] = min(round(metadata["ISOSpeedRatings"]), 65535)
    main[Base.Software] = SOFTWARE
    return main | {
        int(tag): value for tag, value in ((IFD.Exif, exif), (IFD.GPSInfo, metadata.get("GPS"))) if value
    }


def _rational(value: float) -> Any:
    from fractions import Fraction

    from PIL.TiffImagePlugin import IFDRational

    return IFDRational(Fraction(value).limit_denominator(1_000_000))
