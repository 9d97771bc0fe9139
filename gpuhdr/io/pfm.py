"""Portable float maps. Their rows run from the bottom."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..develop.development import Development
from ..errors import InputError
from .chunked import write_rows
from .frame import check_size


def write(path: Path, source: Development) -> None:
    pixels = source.rgb()
    with path.open("wb") as file:
        file.write(f"PF\n{pixels.shape[1]} {pixels.shape[0]}\n-1.0\n".encode())
        write_rows(file, pixels[::-1])


def read(path: Path, max_megapixels: float) -> np.ndarray:
    content = path.read_bytes()
    if not (header := re.match(rb"P([Ff])\s+(\d+)\s+(\d+)\s+(-?)\S+\s", content[:100])):
        raise InputError(f"{path}: is not a PFM file")
    check_size(path, int(header[2]), int(header[3]), max_megapixels)
    shape = (int(header[3]), int(header[2]), *((3,) if header[1] == b"F" else ()))
    return np.ndarray(shape, "<f4" if header[4] else ">f4", content, header.end())[::-1]
