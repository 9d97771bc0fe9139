"""Which module writes, or reads back, a file name."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from ..atomic import atomic_path
from ..errors import Error, InputError, OutputError, one_line
from ..render.image import Image
from ..stack import Camera
from . import dng, metadata, pfm, picture, rgbe, tiff
from .reading import kind_of
from .tags import read_tags

PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png")
_WRITERS = {".dng": dng.write, ".hdr": rgbe.write, ".pfm": pfm.write, ".tif": tiff.write, ".tiff": tiff.write}
SUFFIXES = (".exr", *_WRITERS, *PICTURE_SUFFIXES)


def check_output(path: Path, inputs: Iterable[Path], suffixes: Collection[str] = SUFFIXES) -> None:
    if path.suffix.lower() not in suffixes:
        raise OutputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise OutputError(f"{path}: is one of the inputs, which are never written to")


def write_linear(path: Path, image: Image, half: bool, compression: str) -> None:
    with atomic_path(path) as partial:
        try:
            if path.suffix.lower() == ".exr":
                from . import exr

                if compression not in exr.COMPRESSIONS:
                    raise OutputError(
                        f"unknown compression {compression!r}: use {', '.join(exr.COMPRESSIONS)}"
                    )
                exr.write(partial, image, half, compression)
            else:
                _WRITERS[path.suffix.lower()](partial, image)
        except OutputError as error:
            raise OutputError(f"{path}: {error}") from error


def read_linear(path: Path, max_megapixels: float) -> tuple[np.ndarray, Camera]:
    """An existing HDR picture as finite float32, RGB or grey."""
    kind, suffix = kind_of(path), path.suffix.lower()
    try:
        if suffix == ".exr":
            from . import exr

            pixels = exr.read(path, max_megapixels)
        elif suffix in (".hdr", ".pic", ".pfm"):
            pixels = (pfm if suffix == ".pfm" else rgbe).read(path, max_megapixels)
        else:
            pixels = picture.read(path, kind, max_megapixels) if kind == "TIFF" else np.empty(0, np.uint8)
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: is damaged or cut short ({one_line(error)})") from error
    if pixels.dtype.kind != "f" or not pixels.size:
        raise InputError(f"{path}: is not an HDR picture: use EXR, Radiance .hdr, PFM or float TIFF")
    tags, pixels = read_tags(path), np.array(pixels, np.float32, order="C")
    if not np.isfinite(pixels).all():  # renderers leave these, and half floats overflow
        pixels = np.nan_to_num(pixels, posinf=pixels[np.isfinite(pixels)].max(initial=1), neginf=0)
    return pixels, Camera(orientation=tags.orientation, metadata=metadata.kept(tags))
