"""The table of output formats. The writers, the checks of names and options, and the help follow from it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..develop.development import Development
from ..errors import OptionError, OutputError
from . import dng, pfm, picture_output, pq, rgbe, tiff

LINEAR = "linear"
TONE_MAPPED = "tone-mapped"
PQ = "PQ"
_SCALED = ("scale", "luminance_factor")
DEVELOPING = ("denoise", "capture_sharpening", "defringe", "lens")
_DEVELOPED = (*_SCALED, "primaries", *DEVELOPING)
_FOR_VIEWING = ("exposure", *DEVELOPING)
TONING = (*_FOR_VIEWING, "tonemap", "sharpen", "tone_strength", "contrast", "saturation")


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    content: str
    write: Callable[..., None]
    """After the path, a linear format takes a `Development`, and the others their pixels and tags."""
    options: tuple[str, ...]
    """Of `Radiance.save`, besides `crop` and `white_balance`. It ignores the others."""
    bit_depths: tuple[int, ...] = ()
    """Those that `bit_depth` can choose, the default first."""
    compressions: tuple[str, ...] = ()
    longest_side: int = (1 << 31) - 1


def _write_exr(path: Path, source: Development, half: bool, compression: str) -> None:
    from . import exr  # its library takes long to load

    exr.write(path, source, half, compression)


_TIFF = (".tif", ".tiff")
FORMATS = (
    Format(
        "EXR",
        (".exr",),
        LINEAR,
        _write_exr,
        (*_DEVELOPED, "half"),
        compressions=("none", "zip", "piz", "dwaa"),
    ),
    Format("DNG", (".dng",), LINEAR, dng.write, (*_SCALED, "half"), compressions=("none", "zip")),
    Format("Radiance", (".hdr",), LINEAR, rgbe.write, _DEVELOPED),
    Format("PFM", (".pfm",), LINEAR, pfm.write, _DEVELOPED),
    Format("float TIFF", _TIFF, LINEAR, tiff.write_linear, _DEVELOPED, (32,)),
    Format(
        "JPEG",
        (".jpg", ".jpeg"),
        TONE_MAPPED,
        picture_output.write_jpeg,
        (*TONING, "gain_map"),
        (8,),
        longest_side=65_500,
    ),
    Format("PNG", (".png",), TONE_MAPPED, picture_output.write_png, TONING, (8, 16), longest_side=1_000_000),
    Format("16-bit TIFF", _TIFF, TONE_MAPPED, tiff.write_picture, TONING, (16, 8)),
    Format("AVIF", (".avif",), PQ, pq.write_avif, _FOR_VIEWING, longest_side=32_768),
    Format("JPEG XL", (".jxl",), PQ, pq.write_jxl, _FOR_VIEWING),
)
PICTURES = tuple(each for each in FORMATS if each.content == TONE_MAPPED)
FOR_SCREENS = tuple(each for each in FORMATS if each.content != LINEAR)
COMPRESSIONS = tuple(dict.fromkeys(name for each in FORMATS for name in each.compressions))
BIT_DEPTHS = tuple(sorted({bits for each in FORMATS for bits in each.bit_depths}))


def suffixes_of(formats: Iterable[Format]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(suffix for each in formats for suffix in each.suffixes))


def format_for(path: Path, bit_depth: int | None = None, among: Sequence[Format] = FORMATS) -> Format:
    """Where a name could mean two formats, the bit depth decides, and then the order of the table."""
    check_name(path, (), suffixes_of(among))
    named = [each for each in among if path.suffix.lower() in each.suffixes]
    return next((each for each in named if bit_depth in each.bit_depths), named[0])


def sample_type(chosen: Format, bit_depth: int | None) -> type[np.unsignedinteger]:
    """Of a tone-mapped format."""
    return (
        np.uint16
        if (bit_depth if bit_depth in chosen.bit_depths else chosen.bit_depths[0]) == 16
        else np.uint8
    )


def check_name(path: Path, inputs: Iterable[Path], suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise OutputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise OutputError(f"{path}: is one of the inputs, which are never written to")


def check_choices(path: Path, options: Mapping[str, Any]) -> None:
    for name, choices in (("compression", COMPRESSIONS), ("bit_depth", (None, *BIT_DEPTHS))):
        if options[name] not in choices:
            known = ", ".join(str(choice) for choice in choices if choice)
            raise OptionError(f"{path}: unknown {name} {options[name]!r}: use {known}")


def check_size(chosen: Format, shape: Sequence[int]) -> None:
    if max(shape[:2]) > chosen.longest_side:
        raise OutputError(
            f"{chosen.name} holds up to {chosen.longest_side:,} pixels a side, "
            f"and this picture has {max(shape[:2]):,}; save it as TIFF"
        )


def help_on_names(formats: Sequence[Format]) -> str:
    """Such as "linear .exr or .hdr; tone-mapped .jpg". A shared suffix stands with its default format."""
    meant = [each for each in formats if format_for(Path(f"a{each.suffixes[0]}"), among=formats) is each]
    return "; ".join(
        f"{content} {_join_words([each.suffixes[0] for each in meant if each.content == content], 'or')}"
        for content in dict.fromkeys(each.content for each in meant)
    )


def help_on_option(option: str) -> str:
    return f"for {_join_words([each.name for each in FORMATS if option in each.options], 'and')}"


def help_on_compression() -> str:
    return "; ".join(
        f"{each.name} has {_join_words(each.compressions[1:], 'and')}"
        for each in FORMATS
        if each.compressions
    )


def _join_words(words: Sequence[str], last: str) -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]
