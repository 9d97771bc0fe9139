"""Which module writes, or reads back, a file name."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..atomic import atomic_path, write_atomically
from ..curves import decode
from ..errors import Error, InputError, OutputError, one_line
from ..render.operators import tone_mapped
from ..render.radiance_data import RadianceData
from ..render.screen import for_screen
from ..stack import Camera
from . import dng, metadata, pfm, picture, pq, rgbe, tiff, ultra_hdr
from .frame import Frame
from .reading import kind_of, read_frame
from .tags import Tags

COMPRESSIONS = ("none", "zip", "piz", "dwaa")
PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png")
_WRITERS = {".hdr": rgbe.write, ".pfm": pfm.write, ".tif": tiff.write, ".tiff": tiff.write}
_PQ_ENCODERS = {".avif": pq.avif, ".jxl": pq.jxl}
SCREEN_SUFFIXES = (*PICTURE_SUFFIXES, *_PQ_ENCODERS)
SUFFIXES = (".exr", ".dng", *_WRITERS, *SCREEN_SUFFIXES)


def check_output(path: Path, inputs: Iterable[Path], suffixes: Collection[str] = SUFFIXES) -> None:
    if path.suffix.lower() not in suffixes:
        raise OutputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise OutputError(f"{path}: is one of the inputs, which are never written to")


def write_for_screen(
    path: Path, hdr: RadianceData, operator: str, sharpen: bool, exposure: float, gain_map: bool
) -> None:
    suffix = path.suffix.lower()
    if suffix in _PQ_ENCODERS:
        with atomic_path(path) as partial:
            partial.write_bytes(_PQ_ENCODERS[suffix](for_screen(hdr, "rec2020", exposure)))
        return
    pixels = tone_mapped(hdr, operator, sharpen=sharpen, exposure=exposure)
    content = picture.file_content(pixels, hdr.camera.metadata, suffix == ".png")
    if gain_map and suffix != ".png":
        content = ultra_hdr.with_gain_map(content, for_screen(hdr, "srgb", exposure))
    write_atomically(path, content)


def write_linear(path: Path, hdr: RadianceData, half: bool, compression: str) -> None:
    with atomic_path(path) as partial:
        try:
            if compression not in COMPRESSIONS and path.suffix.lower() == ".exr":
                raise OutputError(f"unknown compression {compression!r}: use {', '.join(COMPRESSIONS)}")
            if path.suffix.lower() == ".exr":
                from . import exr

                exr.write(partial, hdr, half, compression)
            elif path.suffix.lower() == ".dng":
                dng.write(partial, hdr, half, compression == "zip")
            else:
                _WRITERS[path.suffix.lower()](partial, hdr)
        except OutputError as error:
            raise OutputError(f"{path}: {error}") from error


def read_linear(path: Path, max_megapixels: float) -> tuple[np.ndarray, Camera]:
    """An existing HDR picture as finite float32, RGB or grey."""
    kind, suffix = kind_of(path), path.suffix.lower()
    try:
        if kind in ("EXR", "TIFF"):
            frame = read_frame(path, max_megapixels)
        elif suffix in (".hdr", ".pic"):
            frame = rgbe.read(path, max_megapixels)
        else:
            frame = Frame(
                pfm.read(path, max_megapixels) if suffix == ".pfm" else np.empty(0, np.uint8), Tags()
            )
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: is damaged or cut short ({one_line(error)})") from error
    if frame.pixels.dtype.kind != "f" or not frame.pixels.size:
        raise InputError(f"{path}: is not an HDR picture: use EXR, Radiance .hdr, PFM or float TIFF")
    pixels = np.array(
        frame.pixels if frame.curve is None else decode(frame.curve, frame.pixels), np.float32, order="C"
    )
    if not np.isfinite(pixels).all():  # renderers leave these, and half floats overflow
        pixels = np.nan_to_num(pixels, posinf=pixels[np.isfinite(pixels)].max(initial=1), neginf=0)
    return pixels, replace(frame.camera, metadata=metadata.kept(frame.tags))
