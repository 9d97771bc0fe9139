"""JPEG, PNG, TIFF, BMP and HEIC."""

from __future__ import annotations

import io
import struct
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from ..atomic import write_atomically
from ..errors import Error, InputError, one_line
from .colour_tags import profile_for
from .frame import check_size
from .metadata import as_directory

SUFFIXES = frozenset({".jpg", ".jpeg", ".jpe", ".png", ".tif", ".tiff", ".bmp", ".heic", ".heif", ".hif"})
_SIGNATURES = {b"\xff\xd8\xff": "JPEG", b"\x89PNG": "PNG", b"BM": "BMP", b"v/1\x01": "EXR"}
_HEIC_BRANDS = (b"ftypheic", b"ftypheix", b"ftyphevc", b"ftypmif1", b"ftypmsf1")
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


def format_of(path: Path, head: bytes) -> str | None:
    """By content, except that most raw formats are TIFF inside, so there the name decides."""
    found = next((name for signature, name in _SIGNATURES.items() if head.startswith(signature)), None)
    if head[4:12] in _HEIC_BRANDS:
        return "HEIC"
    if found or path.suffix.lower() not in SUFFIXES:
        return found
    if head[:2] in (b"II", b"MM"):
        return "TIFF"
    raise InputError(f"{path}: is not an image")


def read(path: Path, kind: str, max_megapixels: float, *, alpha: bool = False) -> np.ndarray:
    """Grey or RGB at full precision, as stored. With `alpha`, a last channel stays if there is one."""
    try:
        pixels = {"JPEG": _jpeg, "PNG": _png, "TIFF": _tiff, "BMP": _bmp, "HEIC": _heic}[kind](
            path, max_megapixels
        )
    except (Error, MemoryError):
        raise
    except Exception as error:  # each codec has errors of its own
        raise InputError(
            f"{path}: cannot be decoded as {kind}; it may be cut short ({one_line(error)})"
        ) from error
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    if pixels.ndim == 3 and not alpha and pixels.shape[2] != 3:
        return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] < 3 else pixels[..., :3])
    return pixels


def _jpeg(path: Path, max_megapixels: float) -> np.ndarray:
    import imagecodecs

    content, at, components = path.read_bytes(), 2, 3
    while (marker := content[at + 1]) != 0xDA:  # up to the first scan
        if marker in _FRAME_MARKERS:
            height, width, components = struct.unpack_from(">HHB", content, at + 5)
            check_size(path, width, height, max_megapixels)
        at += 1 if marker == 0xFF else 2 + struct.unpack_from(">H", content, at + 2)[0]
    if content.rfind(b"\xff\xd9") < at:  # libjpeg would fill the rest with grey
        raise InputError(f"{path}: is cut short: the JPEG data has no end")
    if components == 4:
        return np.asarray(Image.open(io.BytesIO(content)).convert("RGB"))
    return imagecodecs.jpeg8_decode(content)


def _png(path: Path, max_megapixels: float) -> np.ndarray:
    import imagecodecs  # imageio's Pillow plugin would cut 16-bit colour to 8 bits

    content = path.read_bytes()
    check_size(path, *struct.unpack_from(">II", content, 16), max_megapixels)  # type: ignore[call-arg]
    return imagecodecs.png_decode(content)


def _tiff(path: Path, max_megapixels: float) -> np.ndarray:
    import imageio.v3 as imageio

    with imageio.imopen(path, "r", plugin="tifffile") as file:
        tags = file.metadata(index=..., page=0)
        check_size(path, tags["ImageWidth"], tags["ImageLength"], max_megapixels)
        pixels = file.read(index=..., page=0)
    photometric = int(tags.get("PhotometricInterpretation", 1))
    if pixels.ndim == 3 and int(tags.get("PlanarConfiguration", 1)) == 2:
        pixels = np.moveaxis(pixels, 0, 2)
    if photometric == 3:
        palette = np.asarray(tags["ColorMap"]).reshape(3, -1).T
        return (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)[pixels]
    if photometric in (5, 8, 9):
        raise InputError(f"{path}: is CMYK or Lab; save it as RGB")
    return ~pixels if photometric == 0 else pixels


def _bmp(path: Path, max_megapixels: float) -> np.ndarray:
    import imageio.v3 as imageio

    with path.open("rb") as file:
        header_size, width, height = struct.unpack_from("<Iii", file.read(26), 14)
    if header_size > 12:
        check_size(path, abs(width), abs(height), max_megapixels)
    return imageio.imread(path, plugin="pillow")


def heic_file(path: Path) -> Any:
    for name in ("pi_heif", "pillow_heif"):
        with suppress(ImportError):
            return import_module(name).open_heif(io.BytesIO(path.read_bytes()), convert_hdr_to_8bit=False)
    raise InputError(f"{path}: is HEIC, which needs gpuhdr to be installed with the extra heic")


def _heic(path: Path, max_megapixels: float) -> np.ndarray:
    """Upright, as the decoder applies the file's turns."""
    file = heic_file(path)
    check_size(path, *file.size, max_megapixels)  # type: ignore[call-arg]
    return np.array(file)


def encoded(pixels: np.ndarray, kind: str, **options: Any) -> bytes:
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, kind, **options)
    return content.getvalue()


def file_content(pixels: np.ndarray, metadata: Mapping[str, object], is_png: bool) -> bytes:
    """Of upright 8-bit sRGB."""
    exif = Image.Exif()
    exif.update(as_directory(metadata) | {Base.Orientation: 1})
    options: dict[str, Any] = {"compress_level": 2} if is_png else {"quality": 95, "subsampling": 0}
    return encoded(pixels, "PNG" if is_png else "JPEG", exif=exif, icc_profile=profile_for(None), **options)


def write(path: Path, pixels: np.ndarray, metadata: Mapping[str, object]) -> None:
    """As JPEG or PNG, by the name."""
    write_atomically(path, file_content(pixels, metadata, path.suffix.lower() == ".png"))
