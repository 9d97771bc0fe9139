"""Radiance .hdr."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..camera import Camera
from ..develop.colour import XYZ_TO_SRGB, as_camera_matrix
from ..develop.development import Development
from ..develop.linear import RGBE
from ..errors import InputError
from ..primaries import PRIMARIES
from . import SOFTWARE
from .chunked import write_rows
from .colour_tags import from_chromaticities
from .frame import DecodedFrame, check_size
from .tags import Tags

_EFFICACY = 179
"""In lumens per watt: Radiance's tools take luminance as this x value / EXPOSURE, in cd/m^2."""


def write(path: Path, source: Development) -> None:
    """Flat scanlines, which the format allows: run lengths save little on a photograph, and take long."""
    pixels = source.rgb(RGBE)
    primaries = (
        ""
        if source.view.primaries == PRIMARIES["srgb"]
        else f"PRIMARIES= {' '.join(map(str, source.view.primaries))}\n"
    )
    exposure = "" if source.view.nits is None else f"EXPOSURE={_EFFICACY / source.view.nits:g}\n"
    header = f"#?RADIANCE\nSOFTWARE={SOFTWARE}\n{primaries}{exposure}FORMAT=32-bit_rle_rgbe\n"
    with path.open("wb") as file:
        file.write(f"{header}\n-Y {pixels.shape[0]} +X {pixels.shape[1]}\n".encode())
        write_rows(file, pixels)


def read(path: Path, max_megapixels: float) -> DecodedFrame:
    content = path.read_bytes()
    size = re.search(rb"\n\r?\n([-+])([XY]) +(\d+) +([-+])([XY]) +(\d+)\r?\n", content[: 1 << 20])
    if not size or size[2] == size[5]:
        raise InputError(f"{path}: is not a Radiance picture")
    lines, length, header = int(size[3]), int(size[6]), content[: size.start()].decode("latin-1")
    check_size(path, length, lines, max_megapixels)
    pixels = _decode(content[size.end() :], lines, length)
    signs = {size[2]: size[1], size[5]: size[4]}
    pixels = pixels if size[2] == b"Y" else pixels.swapaxes(0, 1)
    pixels = pixels[:: 1 if signs[b"Y"] == b"-" else -1, :: 1 if signs[b"X"] == b"+" else -1]

    def values(name: str) -> list[list[float]]:
        return [[*map(float, line.split())] for line in re.findall(rf"(?m)^{name}=(.*)$", header)]

    # These tell what has been done to the pixels, and add up over the programs that did it.
    factors = np.prod([[1.0] * 3, *(each * 3 for each in values("EXPOSURE")), *values("COLORCORR")], axis=0)
    pixels, to_srgb = pixels / factors.astype(np.float32), None
    if "32-bit_rle_xyze" in header:
        pixels = pixels @ XYZ_TO_SRGB.T.astype(np.float32)
    elif values("PRIMARIES"):
        to_srgb = from_chromaticities(values("PRIMARIES")[-1])
    aspect = float(np.clip(1 / np.prod([[1.0], *values("PIXASPECT")]), 0.1, 10))
    return DecodedFrame(pixels, Tags(), Camera(xyz_to_camera=as_camera_matrix(to_srgb), pixel_aspect=aspect))


def _decode(data: bytes, lines: int, length: int) -> np.ndarray:
    if 8 <= length < 1 << 15 and data[:4] == bytes([2, 2, length >> 8, length & 255]):
        import imagecodecs

        return imagecodecs.rgbe_decode(
            data, header=False, rle=True, out=np.empty((lines, length, 3), np.float32)
        )
    codes = np.frombuffer(data, np.uint8, len(data) // 4 * 4).reshape(-1, 4)
    if len(codes) < lines * length:
        codes = _with_old_runs(codes, lines * length)
    mantissas, exponents = np.split(codes[: lines * length].reshape(lines, length, 4), [3], axis=2)
    return np.ldexp(mantissas.astype(np.float32), exponents.astype(np.int32) - 136) * (exponents > 0)


def _with_old_runs(codes: np.ndarray, size: int) -> np.ndarray:
    """The old run lengths: (1, 1, 1, n) repeats the pixel before, and each further one counts 256-fold."""
    is_run, positions = (codes[:, :3] == 1).all(axis=1), np.arange(len(codes))
    source = np.maximum.accumulate(np.where(is_run, 0, positions))
    counts = np.where(is_run, codes[:, 3].astype(np.int64) << np.clip(8 * (positions - source - 1), 0, 24), 1)
    if counts.sum() != size:
        raise ValueError("its pixels do not fill its size")
    return codes[source].repeat(counts, axis=0)
