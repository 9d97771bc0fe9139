"""Decoding the picture formats: all but raw files and EXR."""

from __future__ import annotations

import io
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

from ..camera import Camera
from ..curves import srgb_curve
from ..develop.colour import as_camera_matrix
from ..errors import Error, InputError, one_line, warn
from ..stack import default_white
from . import boxes, colour_tags, embedded, jpeg, jpeg_xl_header, pnm
from .colour_tags import Colour
from .frame import DecodedFrame, check_size
from .tags import Tags

_MADE_FOR_VIEWING = ("JPEG", "WebP", "HEIC")
_AVIF_ORIENTATIONS = {None: (1, 8, 3, 6), 0: (4, 5, 2, 7), 1: (2, 7, 4, 5)}
"""EXIF's, by the axis of `imir` and the quarter turns of `irot`."""


@dataclass(frozen=True)
class Decoded:
    pixels: np.ndarray
    """At full precision and as stored, with any alpha channel."""
    white: int | None = None
    """Where the header gives the samples fewer bits than their type has."""
    colour: Colour | None = None
    orientation: int | None = None
    """This and the colour are given where the format has its own, which overrule EXIF."""


def read(path: Path, kind: str, tags: Tags, max_megapixels: float, page: int = 0) -> DecodedFrame:
    decoded, gaps = decode(path, kind, max_megapixels, page), None
    pixels, white = decoded.pixels, decoded.white or default_white(decoded.pixels.dtype)
    if pixels.ndim == 3 and pixels.shape[2] != 3:
        opaque = pixels[..., 3 if pixels.shape[2] > 3 else -1] >= 0.99 * white
        # An extra channel that is 0 all over is padding, and no alpha.
        gaps = ~opaque if opaque.any() and not opaque.all() else None
        pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] < 3 else pixels[..., :3])
    colour = decoded.colour or colour_tags.colour_of(path, kind, tags)
    is_whole = pixels.dtype.kind == "u"
    stated_white = white if white != default_white(pixels.dtype) else None
    if colour.table_profile and pixels.ndim == 3:
        if stated_white:
            pixels, stated_white = (pixels * np.float32(65535 / white)).astype(np.uint16), None
        pixels = colour_tags.through_profile(pixels, colour.table_profile)
    usual = srgb_curve() if is_whole else None
    curve = None if colour.is_linear else usual if colour.curve is None else colour.curve
    if not is_whole and curve is not None and pixels.max() > 1.5:
        curve = None  # radiance, to which an editor has attached the profile of its screen
    matrix = as_camera_matrix(colour.to_srgb) if pixels.ndim == 3 else None
    camera = Camera(xyz_to_camera=matrix, orientation=decoded.orientation or tags.orientation)
    names_curve = colour.curve is not None or colour.table_profile or kind in _MADE_FOR_VIEWING
    return DecodedFrame(
        pixels,
        tags,
        camera,
        curve=curve,
        gaps=gaps,
        stated_white=stated_white,
        # imagecodecs calls every 16-bit picture linear in the JPEG XL files that it writes.
        is_untagged=is_whole and (not names_curve or (kind == "JPEG XL" and curve is None)),
    )


def decode(path: Path, kind: str, max_megapixels: float, page: int = 0) -> Decoded:
    try:
        decoded = _tiff(path, max_megapixels, page) if page else _DECODERS[kind](path, max_megapixels)
    except (Error, MemoryError):
        raise
    except Exception as error:  # each codec has errors of its own
        raise InputError(
            f"{path}: cannot be decoded as {kind}; it may be cut short ({one_line(error)})"
        ) from error
    if decoded.pixels.ndim > 3:
        raise InputError(f"{path}: is an animation, and no frame of a bracket")
    return Decoded(decoded.pixels * np.uint8(255)) if decoded.pixels.dtype == bool else decoded


def _png(path: Path, max_megapixels: float) -> Decoded:
    import imagecodecs  # imageio's Pillow plugin would cut 16-bit colour to 8 bits

    content = path.read_bytes()
    check_size(path, *struct.unpack_from(">II", content, 16), max_megapixels)  # type: ignore[call-arg]
    return Decoded(imagecodecs.png_decode(content))


def _tiff(path: Path, max_megapixels: float, page: int = 0) -> Decoded:
    import imageio.v3 as imageio

    with imageio.imopen(path, "r", plugin="tifffile") as file:
        tags = file.metadata(index=..., page=page)
        check_size(path, tags["ImageWidth"], tags["ImageLength"], max_megapixels)
        pixels = file.read(index=..., page=page)
    photometric = int(tags.get("PhotometricInterpretation", 1))
    if pixels.ndim == 3 and int(tags.get("PlanarConfiguration", 1)) == 2:
        pixels = np.moveaxis(pixels, 0, 2)
    if photometric == 3:
        palette = np.asarray(tags["ColorMap"]).reshape(3, -1).T
        return Decoded((palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)[pixels])
    if photometric in (5, 8, 9):
        raise InputError(f"{path}: is CMYK or Lab; save it as RGB")
    white = _white_of(pixels, int(np.max(tags.get("BitsPerSample", 8))))
    return Decoded((white - pixels if white else ~pixels) if photometric == 0 else pixels, white)


def _bmp(path: Path, max_megapixels: float) -> Decoded:
    import imageio.v3 as imageio

    with path.open("rb") as file:
        header_size, width, height = struct.unpack_from("<Iii", file.read(26), 14)
    if header_size > 12:
        check_size(path, abs(width), abs(height), max_megapixels)
    return Decoded(imageio.imread(path, plugin="pillow"))


def _webp(path: Path, max_megapixels: float) -> Decoded:
    from PIL import WebPImagePlugin

    with path.open("rb") as file:
        profile = embedded.webp_chunks(file).get(b"ICCP")
    with WebPImagePlugin.WebPImageFile(path) as picture:
        check_size(path, *picture.size, max_megapixels)
        return Decoded(np.array(picture), colour=colour_tags.from_profile(path, profile) if profile else None)


def _heic(path: Path, max_megapixels: float) -> Decoded:
    """Upright, as the decoder applies the file's turns."""
    for name in ("pi_heif", "pillow_heif"):
        with suppress(ImportError):
            file = import_module(name).open_heif(io.BytesIO(path.read_bytes()), convert_hdr_to_8bit=False)
            break
    else:
        raise InputError(f"{path}: is HEIC, which needs gpuhdr to be installed with the extra heic")
    check_size(path, *file.size, max_megapixels)  # type: ignore[call-arg]
    codes, profile = file.info.get("nclx_profile", {}), file.info.get("icc_profile")
    colour = (
        colour_tags.from_profile(path, profile)
        if profile
        else colour_tags.from_cicp(
            path, codes.get("color_primaries", 1), codes.get("transfer_characteristics", 13)
        )
    )
    return Decoded(np.array(file), colour=colour, orientation=1)


def _avif(path: Path, max_megapixels: float) -> Decoded:
    import imagecodecs

    content = path.read_bytes()
    listed = boxes.Heif.of(io.BytesIO(content)).properties()
    found = {part[:4] if kind == b"colr" else kind: part for kind, part in listed}
    check_size(path, *struct.unpack(">4xII", found[b"ispe"]), max_megapixels)  # type: ignore[call-arg]
    if profile := found.get(b"prof") or found.get(b"rICC"):
        colour = colour_tags.from_profile(path, profile[4:])
    else:
        colour = colour_tags.from_cicp(path, *struct.unpack_from(">4xHH", found.get(b"nclx", bytes(8))))
    axis = found[b"imir"][0] & 1 if b"imir" in found else None
    pixels = imagecodecs.avif_decode(content)
    orientation = _AVIF_ORIENTATIONS[axis][found.get(b"irot", b"\0")[0] & 3]
    return Decoded(pixels, _white_of(pixels, found.get(b"pixi", b"\x08")[-1]), colour, orientation)


def _jpeg_xl(path: Path, max_megapixels: float) -> Decoded:
    import imagecodecs

    content = path.read_bytes()
    header = jpeg_xl_header.read(content)
    check_size(path, header.width, header.height, max_megapixels)
    if header.has_profile:
        warn(f"{path}: a JPEG XL file's ICC profile cannot be read, so it is taken as sRGB")
        colour = Colour()
    else:
        curve = (
            colour_tags.power_curve(header.gamma)
            if header.gamma
            else colour_tags.from_cicp(path, 1, header.transfer).curve
        )
        colour = Colour(curve, colour_tags.from_chromaticities(header.chromaticities))
    pixels = imagecodecs.jpegxl_decode(content, keeporientation=True)
    return Decoded(pixels, _white_of(pixels, header.bits), colour, header.orientation)


def _white_of(pixels: np.ndarray, bits: int) -> int | None:
    return (1 << bits) - 1 if pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize else None


_DECODERS: dict[str, Callable[[Path, float], Decoded]] = {
    "JPEG": lambda path, limit: Decoded(jpeg.decode(path, path.read_bytes(), limit)),
    "PNM": lambda path, limit: Decoded(*pnm.decode(path, limit)),
    "PNG": _png,
    "TIFF": _tiff,
    "BMP": _bmp,
    "WebP": _webp,
    "HEIC": _heic,
    "AVIF": _avif,
    "JPEG XL": _jpeg_xl,
}
