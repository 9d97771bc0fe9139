"""OpenEXR."""

from __future__ import annotations

import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

from ..arrays import core_count
from ..camera import Camera
from ..curves import srgb_to_linear
from ..develop.colour import XYZ_TO_SRGB, as_camera_matrix
from ..develop.development import Development
from ..errors import InputError, one_line, warn
from ..primaries import PRIMARIES, adaptation, to_d50, white_of
from . import exr_tags
from .colour_tags import from_chromaticities
from .frame import DecodedFrame, check_size, library_name

_LARGEST_HALF = np.float16(65504)
_MAX_COLOUR_GAIN = 64
"""White balance, shading and a colour matrix lift no sample further than this above the ceiling."""
_printing = threading.Lock()


def write(path: Path, source: Development, half: bool, compression: str) -> None:
    header: dict[str, Any] = {
        "type": OpenEXR.scanlineimage,
        "compression": getattr(
            OpenEXR, f"{'NO' if compression == 'none' else compression.upper()}_COMPRESSION"
        ),
        **exr_tags.attributes(source.camera.metadata, source.view.primaries, source.view.nits),
    }
    pixels = np.ascontiguousarray(source.rgb(np.float16 if half else np.float32))
    may_overflow = half and source.view.scale * np.max(source.hdr.ceiling) * _MAX_COLOUR_GAIN > float(
        _LARGEST_HALF
    )
    # Halves above 0 are in the order of their bits, which NumPy compares far faster.
    if may_overflow and pixels.view(np.int16).max() >= _LARGEST_HALF.view(np.int16):
        warn("the brightest pixels do not fit in half floats, so the EXR has full ones")
        pixels = np.ascontiguousarray(source.rgb())
        # DWAA would round them to halves again.
        header["compression"] = OpenEXR.ZIP_COMPRESSION if compression == "dwaa" else header["compression"]
    if hasattr(OpenEXR, "set_global_thread_count"):  # with nothing to compress, threads only add work
        OpenEXR.set_global_thread_count(0 if compression == "none" else core_count())
    with library_name(path, "wb") as name:
        OpenEXR.File(header, {"RGB": pixels}).write(name)
    # OpenEXR writes its last bytes in a destructor, which cannot report a full disk.
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        file.write(bytes(1))
        file.truncate(size)


class _OthersOutput:
    """Stands in for stdout, and passes on what other threads print."""

    def __init__(self) -> None:
        self._usual, self._thread = sys.stdout, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._thread else self._usual.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)


@contextmanager
def _silence_stdout() -> Iterator[None]:
    """The library prints on stdout what it should raise."""
    with _printing, redirect_stdout(_OthersOutput()):
        yield


def read(path: Path, max_megapixels: float) -> DecodedFrame:
    """The display window of the first part that holds a picture, as float32 RGB or grey."""
    try:
        with library_name(path) as name, _silence_stdout():
            for part in OpenEXR.File(name, header_only=True).parts:
                for window in ("dataWindow", "displayWindow"):
                    width, height = np.subtract(*part.header[window][::-1], dtype=np.int64) + 1
                    check_size(path, int(width), int(height), max_megapixels)
            parts = OpenEXR.File(name, separate_channels=True).parts
    except (RuntimeError, ValueError, KeyError) as error:
        raise InputError(f"{path}: is damaged or cut short ({one_line(error)})") from error
    if not parts:
        raise InputError(f"{path}: is damaged or cut short")
    flat = [part for part in parts if part.type() in (OpenEXR.scanlineimage, OpenEXR.tiledimage)]
    if not flat:
        raise InputError(f"{path}: is a deep image; flatten it first")
    for wanted in (("R", "G", "B"), ("Y", "RY", "BY"), ("Y",), ()):
        for part in flat:
            if names := _layer(list(part.channels), wanted):
                return _frame(path, part, names, is_chroma="RY" in wanted)
    raise InputError(f"{path}: has neither R, G and B channels nor Y")


def _layer(channels: list[str], wanted: tuple[str, ...]) -> list[str]:
    """The channels with those last names: the plain ones, or else a renderer's finished layer."""
    if not wanted:
        return channels if len(channels) == 1 else []
    layers = [name.removesuffix(wanted[0]) for name in channels if name.rpartition(".")[2] == wanted[0]]
    layers.sort(key=lambda layer: (layer != "", not re.search("combined|beauty|rgba?", layer.lower())))
    return next(
        (
            [layer + last for last in wanted]
            for layer in layers
            if all(layer + last in channels for last in wanted)
        ),
        [],
    )


def _frame(path: Path, part: Any, names: list[str], is_chroma: bool) -> DecodedFrame:
    header, (low, high) = part.header, np.array(part.header["dataWindow"], np.int64)
    shape = (high - low + 1)[::-1]
    planes = [_full_size(part.channels[name], shape) for name in names]
    chromaticities, transfer = _colour_space(path, header)
    to_srgb = from_chromaticities(chromaticities)
    if is_chroma:
        own = PRIMARIES["srgb"] if to_srgb is None else chromaticities
        weights = (np.linalg.inv(adaptation(white_of(*own[6:]))) @ to_d50(own))[1].astype(np.float32)
        red, blue = ((difference + 1) * planes[0] for difference in planes[1:])
        planes = [red, (planes[0] - weights[0] * red - weights[2] * blue) / weights[1], blue]
    pixels = np.dstack(planes) if len(planes) == 3 else planes[0]
    if transfer == "srgb":
        pixels = srgb_to_linear(pixels)
    elif transfer != "lin":
        pixels = np.sign(pixels) * np.abs(pixels) ** np.float32(int(transfer[1:]) / 10)
    shown_low, shown_high = np.array(header["displayWindow"], np.int64)
    if (shown_low != low).any() or (shown_high != high).any():
        shown = np.zeros((*(shown_high - shown_low + 1)[::-1], *pixels.shape[2:]), np.float32)
        start, stop = np.maximum(low, shown_low), np.minimum(high, shown_high) + 1
        if (stop > start).all():
            target, source = (
                tuple(map(slice, (start - at)[::-1], (stop - at)[::-1])) for at in (shown_low, low)
            )
            shown[target] = pixels[source]
        pixels = shown
    if pixels.ndim == 3 and to_srgb is not None and chromaticities[:6] == (1, 0, 0, 1, 0, 0):
        pixels, to_srgb = (
            pixels @ XYZ_TO_SRGB.T.astype(np.float32),
            None,
        )  # XYZ, whose white is no white balance
    camera = Camera(
        xyz_to_camera=as_camera_matrix(to_srgb) if pixels.ndim == 3 else None,
        pixel_aspect=float(np.clip(header.get("pixelAspectRatio", 1), 0.1, 10)),
    )
    return DecodedFrame(pixels, exr_tags.of_header(header), camera)


def _colour_space(path: Path, header: Any) -> tuple[tuple[float, ...], str]:
    """Its chromaticities and its curve. The name comes first, since programs pass stale chromaticities on."""
    name = str(header.get("colorInteropID", "unknown"))
    parts = re.fullmatch(r"(?:\w+:)?(lin|srgbe?|g\d\d)_(\w+)_(?:scene|display)", name)
    if parts and parts[2] in exr_tags.INTEROP_PRIMARIES:
        return exr_tags.INTEROP_PRIMARIES[parts[2]], parts[1].rstrip("e")
    if header.get("acesImageContainerFlag") == 1:
        return PRIMARIES["aces2065-1"], "lin"
    if "chromaticities" not in header and name not in ("unknown", "data", ""):
        warn(f"{path}: its colour space {name} is unknown, so it is taken as linear sRGB")
    return tuple(header.get("chromaticities", PRIMARIES["srgb"])), "lin"


def _full_size(channel: Any, shape: np.ndarray) -> np.ndarray:
    """A sample of a subsampled channel lies on the first pixel that it stands for."""
    rows, columns = -(-shape // (channel.ySampling, channel.xSampling))
    # OpenEXR 3.4 packs the samples at the start of a whole plane, and leaves the rest unset.
    plane = channel.pixels.ravel()[: rows * columns].reshape(rows, columns).astype(np.float32)
    for axis, step in enumerate((channel.ySampling, channel.xSampling)):
        if step > 1:
            before, rest = np.divmod(np.arange(shape[axis]), step)
            first, second = plane.take(before, axis), plane.take(before + 1, axis, mode="clip")
            plane = first + (second - first) * np.expand_dims(rest / step, 1 - axis).astype(np.float32)
    return plane
