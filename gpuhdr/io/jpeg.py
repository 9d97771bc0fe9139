"""Decoding JPEG. libjpeg paints over damaged data and goes on, so its remarks are heeded here."""

from __future__ import annotations

import io
import re
import struct
from pathlib import Path

import numpy as np

from ..errors import InputError, one_line, warn
from .frame import check_size

_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_START = b"\xff\xd8"
_SCAN = 0xDA
_END = b"\xff\xd9"
_SEGMENT = re.compile(rb"\xff[\xc0-\xcf\xda-\xfe]")
_DAMAGE = re.compile("corrupt|premature|bad huffman|unsupported marker|bogus", re.I)
_FEW_BYTES = 64
"""Cameras leave up to about this many bytes of padding after a scan."""


def decode(path: Path, content: bytes, max_megapixels: float, *, only_check: bool = False) -> np.ndarray:
    """Grey or RGB. `only_check` decodes at an eighth of the size, which still reads all the data."""
    import simplejpeg  # the one binding that passes libjpeg's warnings on

    content, (precision, height, width, components) = _without_stray_bytes(path, content)
    check_size(path, width, height, max_megapixels)
    if precision == 8:
        size = {"min_height": 1, "min_width": 1, "min_factor": 8} if only_check or components == 4 else {}
        try:
            pixels = simplejpeg.decode_jpeg(content, {1: "GRAY", 4: "CMYK"}.get(components, "RGB"), **size)
        except ValueError as error:
            _judge(path, content, one_line(error))
        else:
            if components != 4:
                return pixels[..., 0] if components == 1 else pixels
    if components == 4:
        from PIL import Image

        return np.asarray(Image.open(io.BytesIO(content)).convert("RGB"))
    import imagecodecs  # for 12 bits, unusual subsampling, and what drew a harmless remark

    pixels = imagecodecs.jpeg8_decode(content)
    return pixels << (16 - precision) if precision > 8 else pixels


def _without_stray_bytes(path: Path, content: bytes) -> tuple[bytes, tuple[int, ...]]:
    """And the frame header. libjpeg tells only its first remark, so a harmless one would hide damage."""
    parts, at, frame = [_START], len(_START), (8, 0, 0, 3)
    while (marker := _SEGMENT.search(content, at)) and marker[0][1] != _SCAN:
        if marker[0][1] in _FRAME_MARKERS:
            frame = struct.unpack_from(">BHHB", content, marker.start() + 4)
        at = marker.end() + struct.unpack_from(">H", content, marker.end())[0]
        parts.append(content[marker.start() : at])
    if not marker or content.rfind(_END) < marker.start():
        raise InputError(f"{path}: is cut short: the JPEG data has no end")
    is_clean = sum(map(len, parts)) == marker.start()
    return content if is_clean else b"".join([*parts, content[marker.start() :]]), frame


def _judge(path: Path, content: bytes, remark: str) -> None:
    """Raises for a remark that means wrong pixels."""
    if left_over := re.search(r"(\d+) extraneous bytes", remark):
        # Padding is left over too. Zeros that replaced data are not: the decoder has used some of them.
        count, scan = int(left_over[1]), content[content.rfind(bytes([0xFF, _SCAN])) : content.rfind(_END)]
        if bytes(count + _FEW_BYTES) not in scan and (
            count <= _FEW_BYTES or scan.endswith(scan[-1:] * count)
        ):
            return
        if bytes(4 * _FEW_BYTES) not in scan:
            warn(f"{path}: may be damaged, so look at the result ({remark})")
            return
    if _DAMAGE.search(remark):
        raise InputError(f"{path}: is damaged ({remark})")
