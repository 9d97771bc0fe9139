"""OpenEXR."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

from ..arrays import core_count
from ..errors import InputError
from ..render.image import Image
from .frame import check_size

COMPRESSIONS = ("none", "zip", "piz", "dwaa")
_SRGB_CHROMATICITIES = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.3290)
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
}


def write(path: Path, image: Image, half: bool, compression: str) -> None:
    metadata = image.camera.metadata
    header: dict[str, Any] = {
        "type": OpenEXR.scanlineimage,
        "compression": getattr(
            OpenEXR, f"{'NO' if compression == 'none' else compression.upper()}_COMPRESSION"
        ),
        "chromaticities": _SRGB_CHROMATICITIES,
        **{attribute: metadata[name] for name, attribute in _STANDARD_ATTRIBUTES.items() if name in metadata},
        **_position(metadata.get("GPS", {})),
    }
    if hasattr(OpenEXR, "set_global_thread_count"):  # with nothing to compress, threads only add work
        OpenEXR.set_global_thread_count(0 if compression == "none" else core_count())
    pixels = np.ascontiguousarray(image.developed(np.float16 if half else np.float32))
    OpenEXR.File(header, {"RGB": pixels}).write(str(path))
    # OpenEXR writes its last bytes in a destructor, which cannot report a full disk.
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        file.write(bytes(1))
        file.truncate(size)


def _position(gps: Any) -> Mapping[str, float]:
    position = {}
    for attribute, tag, negative in (("latitude", 2, "S"), ("longitude", 4, "W")):
        with suppress(KeyError, TypeError, ValueError):
            degrees = sum(float(part) / 60**place for place, part in enumerate(gps[tag]))
            position[attribute] = -degrees if gps.get(tag - 1) == negative else degrees
    return position


def read(path: Path, max_megapixels: float) -> np.ndarray:
    low, high = OpenEXR.File(str(path), header_only=True).header()["dataWindow"]
    check_size(path, int(high[0]) - int(low[0]) + 1, int(high[1]) - int(low[1]) + 1, max_megapixels)
    channels = OpenEXR.File(str(path)).channels()
    for name in ("RGB", "RGBA"):
        if name in channels:
            return channels[name].pixels[..., :3]
    if "Y" in channels or len(channels) == 1:
        return channels["Y" if "Y" in channels else next(iter(channels))].pixels
    raise InputError(f"{path}: has neither R, G and B channels nor Y")
