"""Radiance .hdr."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..render.image import RGBE, Image
from .frame import check_size
from .rows import write_rows


def write(path: Path, image: Image) -> None:
    """Flat scanlines, which the format allows: run lengths save little on a photograph, and take long."""
    pixels = image.developed(RGBE)
    with path.open("wb") as file:
        file.write(
            f"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y {pixels.shape[0]} +X {pixels.shape[1]}\n".encode()
        )
        write_rows(file, pixels)


def read(path: Path, max_megapixels: float) -> np.ndarray:
    import cv2

    content = path.read_bytes()
    if not (size := re.search(rb"\n-Y (\d+) \+X (\d+)\n", content[:65536])):
        raise InputError(f"{path}: is not a Radiance picture with rows from the top")
    check_size(path, int(size[2]), int(size[1]), max_megapixels)
    getattr(cv2.utils, "logging", cv2).setLogLevel(0)  # silent; the function moved after OpenCV 4.12
    pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise InputError(f"{path}: is damaged or cut short")
    return pixels[..., ::-1]
