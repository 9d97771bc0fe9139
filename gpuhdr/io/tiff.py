"""Float TIFF, and the directories that DNG builds on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from PIL.ExifTags import Base
from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2

from ..render.radiance_data import RadianceData
from .authorship import SOFTWARE
from .chunked import write_rows
from .colour_tags import profile_for
from .metadata import as_directory

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL = 1, 2, 3, 4, 5, 7, 10
LARGEST_BYTES = (1 << 32) - (1 << 24)
HEADER = b"II*\0\x08\0\0\0"
Directory = dict[Any, tuple[int, Any]]
"""By tag, its type and its value. Rationals are floats."""


def write(path: Path, hdr: RadianceData) -> None:
    pixels, profile = hdr.developed(), profile_for(hdr.primaries)
    if pixels.nbytes > LARGEST_BYTES:
        import tifffile

        tifffile.imwrite(path, pixels, photometric="rgb", bigtiff=True, software=SOFTWARE, iccprofile=profile)
        return
    tags = float_layout(pixels.shape, 32) | one_strip(len(pixels), pixels.nbytes)
    tags |= {Base.PhotometricInterpretation: (SHORT, 2), Base.Orientation: (SHORT, 1)}
    with path.open("wb") as file:
        file.write(
            HEADER
            + encoded(tags | {Base.InterColorProfile: (UNDEFINED, profile)}, hdr.camera.metadata, len(HEADER))
        )
        write_rows(file, pixels)


def float_layout(shape: Sequence[int], bits: int) -> Directory:
    channels = 3 if len(shape) == 3 else 1
    return {
        Base.ImageWidth: (LONG, shape[1]),
        Base.ImageLength: (LONG, shape[0]),
        Base.BitsPerSample: (SHORT, (bits,) * channels),
        Base.SampleFormat: (SHORT, (3,) * channels),
        Base.SamplesPerPixel: (SHORT, channels),
        Base.Compression: (SHORT, 1),
        Base.PlanarConfiguration: (SHORT, 1),
    }


def one_strip(rows: int, size: int) -> Directory:
    """For data that follows its directory, from whose end Pillow counts the offset."""
    return {Base.RowsPerStrip: (LONG, rows), Base.StripOffsets: (LONG, 0), Base.StripByteCounts: (LONG, size)}


def encoded(tags: Directory, metadata: Mapping[str, object] | None, offset: int) -> bytes:
    """Pillow lays out the directory because tifffile cannot write the EXIF and GPS ones inside it."""
    directory = ImageFileDirectory_v2(prefix=b"II")
    if metadata is not None:
        directory.update({int(tag): value for tag, value in as_directory(metadata).items()})
    for tag, (kind, value) in tags.items():
        directory.tagtype[int(tag)] = kind
        directory[int(tag)] = tuple(map(_rational, value)) if kind in (RATIONAL, SIGNED_RATIONAL) else value
    return directory.tobytes(offset)


def _rational(value: float) -> IFDRational:
    denominator = 1_000_000 if abs(value) < 2000 else 1000
    return IFDRational(round(value * denominator), denominator)
