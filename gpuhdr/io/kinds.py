"""Which format a file is in. Content decides, since cameras give JPEGs names such as `.insp`."""

from __future__ import annotations

import re
from pathlib import Path

from PIL.ExifTags import Base

from ..errors import InputError, one_line
from .tag_reading import read_tags

RAW = "raw"
RAW_SUFFIXES = frozenset({
    ".3fr", ".ari", ".arw", ".bay", ".cr2", ".cr3", ".crw", ".dcr", ".dcs", ".dng", ".erf", ".fff", ".gpr",
    ".iiq", ".k25", ".kdc", ".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".ori", ".pef", ".raf", ".raw",
    ".rw2", ".rwl", ".sr2", ".srf", ".srw", ".x3f",
})  # fmt: skip
PICTURE_SUFFIXES = frozenset({
    ".avif", ".bmp", ".exr", ".heic", ".heif", ".hif", ".jpe", ".jpeg", ".jpg", ".jxl", ".pgm", ".png",
    ".pnm", ".ppm", ".tif", ".tiff", ".webp",
})  # fmt: skip
VIDEO_SUFFIXES = frozenset({
    ".3gp", ".avi", ".h264", ".h265", ".hevc", ".lrv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpg",
    ".mts", ".mxf", ".ts", ".webm", ".wmv", ".y4m",
})  # fmt: skip
_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "EXR": rb"v/1\x01",
    "PNM": rb"P[2356]\s+[\d#]",
    "WebP": rb"RIFF....WEBP",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "AVIF": rb"....ftyp(?:.{4}){0,6}?avi[fs]",
    "HEIC": rb"....ftyp(?:hei[cx]|hevc|mif1|msf1)",
    RAW: rb"FUJIFILMCCD|....ftypcrx|II.{4}HEAPCCDR|II\*\0....CR|IIU\0|IIR[OS]|MMOR|\0MRM|FOVb",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
}
_UNREAD = {"GIF": rb"GIF8", "Photoshop": rb"8BPS", "JPEG 2000": rb"....jP  ", "FITS": rb"SIMPLE  ="}
_HDR_PICTURES = rb"#\?(?:RADIANCE|RGBE)|P[Ff]\s"


def sniff(path: Path) -> str | None:
    """The format of a frame, or None if the content shows none. Some raw formats have no signature."""
    if not (head := _head(path)):
        raise InputError(f"{path}: is empty")
    kind = next((name for name, start in _SIGNATURES.items() if re.match(start, head, re.S)), None)
    is_named_raw = path.suffix.lower() in RAW_SUFFIXES
    if kind == "TIFF":  # most raw formats are TIFF inside
        return RAW if is_named_raw or Base.DNGVersion in read_tags(path).main else kind
    # Two bytes are too weak a signature for a dump that may start with any sample.
    return RAW if is_named_raw and (kind is None or head.startswith(b"\xff\x0a")) else kind


def kind_of(path: Path) -> str:
    """As `sniff`, but what nothing else claims is left to LibRaw."""
    if kind := sniff(path):
        return kind
    head = _head(path)
    if name := next((name for name, start in _UNREAD.items() if re.match(start, head, re.S)), None):
        raise InputError(f"{path}: is a {name} file, which gpuhdr does not read; save it as TIFF or PNG")
    if re.match(_HDR_PICTURES, head):
        raise InputError(f"{path}: is an HDR picture and no frame of a bracket; use gpuhdr tonemap")
    if path.suffix.lower() in VIDEO_SUFFIXES:
        raise InputError(f"{path}: is a video; gpuhdr video merges one at a time")
    if path.suffix.lower() in PICTURE_SUFFIXES:
        raise InputError(f"{path}: is not an image")
    return RAW


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(40)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {one_line(error)}") from error
