"""An EXR's attributes, to and from the tags that other formats have."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import OpenEXR
from PIL.ExifTags import Base

from ..primaries import ADOBE_RGB, PRIMARIES
from . import SOFTWARE
from .frame import library_name
from .tags import Tags

XYZ = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3)
_STANDARD_ATTRIBUTES = {
    "Copyright": "owner",
    "Artist": "artist",
    "ImageDescription": "comments",
    "DateTimeOriginal": "capDate",
    "Make": "cameraMake",
    "Model": "cameraModel",
    "LensMake": "lensMake",
    "LensModel": "lensModel",
    "ExposureTime": "expTime",
    "FNumber": "aperture",
    "ISOSpeedRatings": "isoSpeed",
    "FocalLength": "nominalFocalLength",
    "Software": "software",
}
INTEROP_PRIMARIES = {
    "rec709": PRIMARIES["srgb"],
    "p3d65": PRIMARIES["display-p3"],
    "rec2020": PRIMARIES["rec2020"],
    "ap1": PRIMARIES["acescg"],
    "ap0": PRIMARIES["aces2065-1"],
    "adobergb": ADOBE_RGB,
    "ciexyzd65": XYZ,
}
"""By the middle word of the Color Interop Forum's names, such as lin_ap1_scene."""


def attributes(
    metadata: Mapping[str, Any], primaries: tuple[float, ...], nits: float | None
) -> dict[str, Any]:
    space = next(name for name, known in INTEROP_PRIMARIES.items() if known == primaries)
    is_sphere = metadata.get("IsPanorama") and metadata["GPano"]["ProjectionType"] == "equirectangular"
    return {
        "chromaticities": primaries,
        "colorInteropID": f"lin_{space}_scene",
        "software": SOFTWARE,
        **({} if nits is None else {"whiteLuminance": nits}),
        **({"envmap": OpenEXR.ENVMAP_LATLONG} if is_sphere else {}),
        **{attribute: metadata[name] for name, attribute in _STANDARD_ATTRIBUTES.items() if name in metadata},
        **_position(metadata.get("GPS", {})),
    }


def read(path: Path) -> Tags:
    with library_name(path) as name, OpenEXR.File(name, header_only=True) as file:
        return of_header(file.header())


def of_header(header: Mapping[str, Any]) -> Tags:
    main = {Base[name]: header[own] for name, own in _STANDARD_ATTRIBUTES.items() if own in header}
    is_sphere = "LATLONG" in str(header.get("envmap", "")).upper()
    return Tags(main, panorama={"ProjectionType": "equirectangular"} if is_sphere else {})  # type: ignore[arg-type]


def _position(gps: Any) -> Mapping[str, float]:
    position = {}
    for attribute, tag, negative in (("latitude", 2, "S"), ("longitude", 4, "W")):
        with suppress(KeyError):
            degrees = sum(part / 60**place for place, part in enumerate(gps[tag]))
            position[attribute] = -degrees if gps.get(tag - 1) == negative else degrees
    return position
