"""Writing an array that may be a turned view, without a second copy of all of it."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

_CHUNK_BYTES = 1 << 20


def write_rows(file: BinaryIO, pixels: np.ndarray, scale: float = 1.0) -> None:
    rows = max(_CHUNK_BYTES // pixels[0].nbytes, 1 if pixels.flags.c_contiguous else 64)
    for top in range(0, len(pixels), rows):
        chunk = pixels[top : top + rows]
        file.write(
            np.ascontiguousarray(
                chunk if scale == 1 else chunk * np.float32(scale), chunk.dtype.newbyteorder("<")
            ).data
        )
