"""Writing TIFF: linear floats, or a display-referred picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL.ExifTags import Base

from ..develop.development import Development
from . import SOFTWARE, directories, metadata, xmp
from .chunked import write_rows
from .colour_tags import profile_for
from .directories import BYTE, DOUBLE, LONG, SHORT, UNDEFINED, Directory

LARGEST_BYTES = (1 << 32) - (1 << 24)
_SAMPLE_TO_NITS = 37439


def write_linear(path: Path, source: Development) -> None:
    unit: Directory = {} if source.view.nits is None else {_SAMPLE_TO_NITS: (DOUBLE, source.view.nits)}
    _write(path, source.rgb(), source.camera.metadata, source.view.primaries, unit)


def write_picture(path: Path, pixels: np.ndarray, tags: Mapping[str, Any]) -> None:
    """Upright sRGB in 8 or 16 bits."""
    _write(path, pixels, tags, None, {})


def sample_layout(shape: Sequence[int], bits: int, is_float: bool = True) -> Directory:
    channels = 3 if len(shape) == 3 else 1
    return {
        Base.ImageWidth: (LONG, shape[1]),
        Base.ImageLength: (LONG, shape[0]),
        Base.BitsPerSample: (SHORT, (bits,) * channels),
        Base.SampleFormat: (SHORT, (3 if is_float else 1,) * channels),
        Base.SamplesPerPixel: (SHORT, channels),
        Base.Compression: (SHORT, 1),
        Base.PlanarConfiguration: (SHORT, 1),
    }


def _write(
    path: Path,
    pixels: np.ndarray,
    kept: Mapping[str, Any],
    primaries: tuple[float, ...] | None,
    more: Directory,
) -> None:
    profile, packet = profile_for(primaries), xmp.packet(kept)
    if pixels.nbytes > LARGEST_BYTES:
        import tifffile

        options = {
            "software": SOFTWARE,
            "iccprofile": profile,
            "extratags": [(700, BYTE, len(packet), packet)],
        }
        tifffile.imwrite(path, pixels, photometric="rgb", bigtiff=True, **options)
        return
    tags = sample_layout(pixels.shape, 8 * pixels.itemsize, pixels.dtype.kind == "f")
    tags |= directories.one_strip(len(pixels), pixels.nbytes) | metadata.of_picture(kept, primaries is None)
    tags |= {
        Base.PhotometricInterpretation: (SHORT, 2),
        Base.InterColorProfile: (UNDEFINED, profile),
        Base.XMLPacket: (BYTE, packet),
    }
    with path.open("wb") as file:
        file.write(directories.HEADER + directories.encode(tags | more))
        write_rows(file, pixels)
