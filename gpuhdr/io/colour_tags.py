"""What a picture's colour tags say about its curve and its primaries. Little CMS reads the profiles."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base

from ..curves import srgb_curve
from ..errors import InputError, one_line, warn
from ..primaries import ADOBE_RGB, D50_TO_SRGB, H273_PRIMARIES, PRIMARIES, conversion
from .embedded import png_chunks
from .tags import Tags

_LEVELS = np.linspace(0, 1, 255 * 16 + 1)
_CICP_GAMMAS = {4: 2.2, 5: 2.8, 8: 1.0}
_CICP_HDR = (16, 18)


@dataclass(frozen=True)
class Colour:
    """The defaults say that there are no tags."""

    curve: np.ndarray | None = None
    """(levels, 3)."""
    to_srgb: np.ndarray | None = None
    table_profile: bytes | None = None
    """A profile that no curve and matrix can stand for."""

    @property
    def is_linear(self) -> bool:
        return self.curve is not None and bool(np.abs(self.curve - _LEVELS[:, None]).max() < 2e-3)


def colour_of(path: Path, kind: str, tags: Tags) -> Colour:
    info: dict = {"icc_profile": tags.main.get(Base.InterColorProfile)}
    if kind in ("JPEG", "PNG"):
        from PIL import JpegImagePlugin, PngImagePlugin

        reader = JpegImagePlugin.JpegImageFile if kind == "JPEG" else PngImagePlugin.PngImageFile
        with suppress(Exception), reader(path) as picture:  # tags that are damaged are no error
            info = dict(picture.info)
    if kind == "PNG" and (codes := _cicp(path)):
        return from_cicp(path, *codes)
    if info.get("icc_profile"):
        return from_profile(path, bytes(info["icc_profile"]))
    if "srgb" not in info and (info.get("gamma") or "chromaticity" in info):
        white_first = info.get("chromaticity")
        curve = power_curve(1 / info["gamma"]) if info.get("gamma") else None
        return Colour(curve, white_first and from_chromaticities((*white_first[2:], *white_first[:2])))
    # Cameras mark Adobe RGB in EXIF alone.
    return Colour(power_curve(563 / 256), conversion(ADOBE_RGB)) if tags.is_adobe_rgb else Colour()


def from_chromaticities(chromaticities: Sequence[float]) -> np.ndarray | None:
    """The matrix to sRGB, or None if they make no colour space."""
    with suppress(ArithmeticError, ValueError), np.errstate(all="raise"):
        matrix = conversion(chromaticities)
        return matrix if np.linalg.cond(matrix) < 1e4 else None
    return None


def from_cicp(path: Path, primaries: int, transfer: int) -> Colour:
    """ITU-T H.273's code points, as in PNG and HEIC."""
    if transfer in _CICP_HDR:
        raise InputError(f"{path}: is an HDR picture in PQ or HLG already, and no frame of a bracket")
    video = np.where(_LEVELS < 0.081, _LEVELS / 4.5, ((_LEVELS + 0.099) / 1.099) ** (1 / 0.45))
    curve = power_curve(_CICP_GAMMAS[transfer]) if transfer in _CICP_GAMMAS else srgb_curve()
    curve = np.repeat(video[:, None], 3, axis=1) if transfer in (1, 6, 14, 15) else curve
    return Colour(curve, conversion(H273_PRIMARIES.get(primaries, PRIMARIES["srgb"])))


def from_profile(path: Path, profile: bytes) -> Colour:
    if profile[16:20] not in (b"RGB ", b"GRAY", b""):
        return Colour()  # the decoder has made RGB of it
    try:
        return _probe(profile)
    except (RuntimeError, ValueError) as error:
        warn(f"{path}: its colour profile is damaged ({one_line(error)}), so it is taken as sRGB")
        return Colour()


def through_profile(pixels: np.ndarray, profile: bytes) -> np.ndarray:
    """As 16-bit sRGB."""
    import imagecodecs

    spaces = {"colorspace": "rgb", "outcolorspace": "rgb", "outdtype": np.uint16, "intent": 1}
    return imagecodecs.cms_transform(
        np.ascontiguousarray(pixels), profile, imagecodecs.cms_profile("srgb"), **spaces
    )


@cache
def profile_for(chromaticities: tuple[float, ...] | None) -> bytes:
    """A linear ICC profile, or for None sRGB's own."""
    import imagecodecs

    if chromaticities is None:
        profile = imagecodecs.cms_profile("srgb")
    else:
        points = np.column_stack([np.reshape(chromaticities, (4, 2)), np.ones(4)])
        profile = imagecodecs.cms_profile(
            "rgb", whitepoint=points[3].tolist(), primaries=points[:3].ravel().tolist(), gamma=1.0
        )
    # With a fixed date, the same picture gives the same file.
    return profile[:24] + struct.pack(">6H", 2026, 1, 1, 0, 0, 0) + profile[36:]


@cache
def _probe(profile: bytes) -> Colour:
    import imagecodecs

    is_grey = profile[16:20] == b"GRAY"

    def xyz(colours: np.ndarray) -> np.ndarray:
        given = np.ascontiguousarray(colours[None, :, 0] if is_grey else colours[None], np.float32)
        spaces = {
            "colorspace": "gray" if is_grey else "rgb",
            "outcolorspace": "xyz",
            "outdtype": np.float32,
            "intent": 1,
        }
        return imagecodecs.cms_transform(given, profile, imagecodecs.cms_profile("xyz"), **spaces)[0].astype(
            np.float64
        )

    greys, columns = xyz(np.repeat(_LEVELS[:, None], 3, axis=1)), xyz(np.eye(3)).T
    curve = np.repeat(greys[:, 1:2], 3, axis=1) if is_grey else np.linalg.solve(columns, greys.T).T
    if not curve[-1, 1] > curve[0, 1]:
        raise ValueError("its curve does not rise")
    curve = np.maximum(curve, 0) / curve[-1, 1]
    curve = srgb_curve() if np.abs(curve - srgb_curve()).max() < 5e-4 else curve
    if is_grey:
        return Colour(curve)
    mixtures = np.random.default_rng(0).integers(0, len(_LEVELS), (64, 3))
    if np.abs(curve[mixtures, [0, 1, 2]] @ columns.T - xyz(_LEVELS[mixtures])).max() > 0.01:
        return Colour(table_profile=profile)
    return Colour(curve, D50_TO_SRGB @ columns)


def power_curve(gamma: float) -> np.ndarray:
    return np.repeat(_LEVELS[:, None] ** gamma, 3, axis=1)


def _cicp(path: Path) -> tuple[int, ...]:
    with path.open("rb") as file:
        return next((tuple(codes[:2]) for _, codes in png_chunks(file, (b"cICP",)) if len(codes) > 1), ())
