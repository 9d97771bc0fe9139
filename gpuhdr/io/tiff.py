"""Uncompressed float TIFF, which DNG builds on."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL.ExifTags import Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from ..errors import OutputError
from ..render.image import Image
from .metadata import as_directory
from .rows import write_rows

BYTE, ASCII, SHORT, LONG, RATIONAL, SIGNED_RATIONAL = 1, 2, 3, 4, 5, 10
_LARGEST_BYTES = (1 << 32) - (1 << 20)


def write(path: Path, image: Image) -> None:
    pixels = image.developed()
    if pixels.nbytes > _LARGEST_BYTES:
        import tifffile

        tifffile.imwrite(path, pixels, photometric="rgb", bigtiff=True)
    else:
        write_floats(
            path,
            pixels,
            {Base.PhotometricInterpretation: (SHORT, 2), Base.Orientation: (SHORT, 1)},
            image.camera.metadata,
        )


def write_floats(
    path: Path,
    pixels: np.ndarray,
    tags: Mapping[Any, tuple[int, Any]],
    metadata: Mapping[str, object],
    scale: float = 1.0,
) -> None:
    """Pillow lays out the directory because tifffile cannot write the EXIF and GPS ones inside it."""
    if pixels.nbytes > _LARGEST_BYTES:
        raise OutputError("a DNG holds up to 4 GB, and this picture is larger; save it as EXR")
    channels = 3 if pixels.ndim == 3 else 1
    layout = {
        Base.ImageWidth: (LONG, pixels.shape[1]),
        Base.ImageLength: (LONG, pixels.shape[0]),
        Base.BitsPerSample: (SHORT, (32,) * channels),
        Base.SampleFormat: (SHORT, (3,) * channels),
        Base.SamplesPerPixel: (SHORT, channels),
        Base.Compression: (SHORT, 1),
        Base.PlanarConfiguration: (SHORT, 1),
        Base.RowsPerStrip: (LONG, pixels.shape[0]),
        Base.StripOffsets: (LONG, 0),  # Pillow counts it from the directory's end
        Base.StripByteCounts: (LONG, pixels.nbytes),
    }
    directory = ImageFileDirectory_v2(prefix=b"II")
    for tag, (kind, value) in {**layout, **tags}.items():
        directory.tagtype[int(tag)] = kind
        directory[int(tag)] = value
    directory.update({int(tag): value for tag, value in as_directory(metadata).items()})
    with path.open("wb") as file:
        directory.save(file)
        write_rows(file, pixels, scale)
