"""Netpbm's PGM and PPM, as machine-vision cameras and dcraw write them."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from .frame import check_size

_FIELD = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})"


def decode(path: Path, max_megapixels: float) -> tuple[np.ndarray, int]:
    """The samples as stored, and the largest that the header allows. Pillow would cut colour to 8 bits."""
    content = path.read_bytes()
    if not (header := re.match(rb"P([2356])" + 3 * _FIELD + rb"\s", content)):
        raise ValueError("its header is incomplete")
    form, width, height, white = map(int, header.groups())
    check_size(path, width, height, max_megapixels)
    if not 0 < white < 1 << 16:
        raise ValueError(f"its largest value is {white}")
    shape, dtype = (height, width, 3)[: 3 if form % 3 == 0 else 2], np.dtype("u2" if white > 255 else "u1")
    if form > 3:
        samples = np.frombuffer(content, dtype.newbyteorder(">"), math.prod(shape), header.end())
    else:
        samples = np.array(
            re.sub(rb"#.*", b"", content[header.end() :]).split()[: math.prod(shape)], np.int64
        )
    return samples.astype(dtype).reshape(shape), white
