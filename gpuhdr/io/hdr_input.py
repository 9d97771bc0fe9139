"""Reading a finished HDR picture, to tone-map it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..camera import Camera
from ..curves import decode
from ..errors import Error, InputError, one_line
from . import metadata, pfm, rgbe
from .frame import DecodedFrame
from .kinds import sniff
from .reading import read_frames
from .tags import Tags


def read_linear(path: Path, max_megapixels: float) -> tuple[np.ndarray, Camera]:
    """As finite float32, RGB or grey."""
    kind, suffix = sniff(path), path.suffix.lower()
    try:
        if kind in ("EXR", "TIFF"):
            frame = read_frames(path, max_megapixels)[0]
        elif suffix in (".hdr", ".pic"):
            frame = rgbe.read(path, max_megapixels)
        else:
            frame = DecodedFrame(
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
    return pixels, replace(frame.camera, metadata=metadata.select_tags(frame.tags))
