"""Flags that several commands share. Each is named like its Python argument.

The library is imported inside the functions, so that `gpuhdr --help` does not wait for NumPy.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from . import values
from .method_options import add_method

if TYPE_CHECKING:
    from ..io.formats import Format


def add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", type=Path, metavar="FILE", help="the frames of one bracket, or their folder"
    )
    add_reading(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    from ..stack import MAX_FRAMES

    group = parser.add_argument_group("reading")
    group.add_argument(
        "--exposures",
        nargs="+",
        metavar="VALUE",
        help="one per file, such as 1/250 1/60 1/15, or a text file of them (default: from the tags)",
    )
    add_levels(group)
    group.add_argument("--max-frames", type=values.count, default=MAX_FRAMES, metavar="N")
    add_size_limit(group)


def add_levels(group: argparse._ActionsContainer) -> None:
    group.add_argument("--cfa", metavar="PATTERN", help="for a mosaic stored as a grey picture, such as RGGB")
    group.add_argument(
        "--black-level",
        type=values.levels,
        metavar="CODE",
        help="one number, or one per position with commas",
    )
    group.add_argument("--white-level", type=values.levels, metavar="CODE")
    group.add_argument(
        "--response", choices=("linear", "srgb"), help="how the values are encoded (default: measured)"
    )


def add_size_limit(parser: argparse._ActionsContainer) -> None:
    from ..stack import MAX_MEGAPIXELS

    parser.add_argument("--max-megapixels", type=values.positive, default=MAX_MEGAPIXELS, metavar="MP")


def add_backend(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("backend")
    group.add_argument(
        "--backend",
        type=values.backend,
        default="auto",
        help="auto, cuda, opencl or numpy, or a device such as cuda:1",
    )
    group.add_argument(
        "--fallback",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="use the next backend if that one cannot run",
    )


def add_alignment(parser: argparse._ActionsContainer, has_reference: bool = True) -> None:
    from ..align.modes import MODES

    parser.add_argument("--align", choices=MODES, default="auto")
    if not has_reference:
        return
    parser.add_argument(
        "--reference",
        type=int,
        metavar="N",
        help="the frame whose moment is kept, counted from 0 (default: the best exposed)",
    )


def add_merging(parser: argparse.ArgumentParser, has_reference: bool = True) -> None:
    group = parser.add_argument_group("merging")
    add_method(group)
    add_alignment(group, has_reference)
    group.add_argument("--calibration", type=Path, metavar="FILE", help="from gpuhdr calibrate")
    for flag, meaning in (
        ("--dark-frames", "taken with the lens capped, to subtract"),
        ("--flat-fields", "of an evenly lit surface, to divide by"),
    ):
        group.add_argument(
            flag,
            nargs="+",
            action="extend",
            type=Path,
            metavar="FILE",
            help=f"{meaning}; files or their folder",
        )
    if has_reference:
        group.add_argument(
            "--labels", type=Path, metavar="PNG", help="a painted label map, for auto and granados"
        )
    add_backend(parser)
    _add_saving(parser)


def _add_saving(parser: argparse.ArgumentParser) -> None:
    from ..io.formats import BIT_DEPTHS, COMPRESSIONS, help_on_compression, help_on_option
    from ..merge_info import SCALES
    from ..primaries import PRIMARIES
    from ..render.tone_map import OPERATORS

    group = parser.add_argument_group("saving")
    group.add_argument(
        "--tonemap",
        choices=OPERATORS,
        default="local",
        nargs="?",
        const="local",
        help=help_on_option("tonemap"),
    )
    add_look(group)
    add_lens(group)
    group.add_argument(
        "--bit-depth",
        type=int,
        choices=BIT_DEPTHS,
        help="16 makes a .tif a tone-mapped picture, to finish in an editor, and a .png a deeper one "
        "(default: linear floats in .tif, and 8 in .png)",
    )
    group.add_argument(
        "--half",
        action=argparse.BooleanOptionalAction,
        default=True,
        help=f"16-bit floats, {help_on_option('half')} if it is compressed",
    )
    group.add_argument("--compression", choices=COMPRESSIONS, default="none", help=help_on_compression())
    group.add_argument(
        "--primaries",
        type=values.primaries,
        default="srgb",
        metavar="NAME",
        help=f"{help_on_option('primaries')}: {', '.join(PRIMARIES)}",
    )
    group.add_argument(
        "--scale",
        choices=SCALES,
        default="reference",
        help=f"{help_on_option('scale')}: absolute is the same for every bracket, with 1 at about 100 cd/m2",
    )
    group.add_argument(
        "--luminance-factor",
        type=values.positive,
        metavar="K",
        help="the absolute scale times this calibration factor, as from merge --meter-reading",
    )
    group.add_argument(
        "--crop", action="store_true", help="apply the camera's crop, and trim what alignment left uncovered"
    )


def add_developing(parser: argparse._ActionsContainer) -> None:
    from ..develop.view import MAX_SHARPENING

    parser.add_argument(
        "--denoise",
        type=values.up_to(100),
        metavar="S",
        help="0 is off, and 1 suits the measured noise (default: 1 for pictures, 0 for linear outputs)",
    )
    parser.add_argument(
        "--white-balance",
        type=values.white_balance,
        metavar="CHOICE",
        help="camera, auto, daylight, cloudy, shade, tungsten, fluorescent, flash, kelvins such as 3200K, "
        "or multipliers such as 2.1,1,1.5 "
        "(default: the camera's, and auto for a picture of a mosaic that has none)",
    )
    parser.add_argument(
        "--capture-sharpening",
        type=values.up_to(MAX_SHARPENING),
        metavar="S",
        help="0 is off, and 1 undoes the measured blur (default: 1 for pictures from raws, else 0)",
    )
    parser.add_argument(
        "--defringe",
        action=argparse.BooleanOptionalAction,
        help="measure and remove colour fringes (default: in pictures, and not in linear outputs)",
    )


def add_lens(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--lens",
        type=values.lens,
        default="embedded",
        metavar="CHOICE",
        help="distortion and vignetting: embedded for those that a DNG states (default), none, "
        "or auto or a lens's name for Lensfun's as well",
    )


def add_look(parser: argparse._ActionsContainer) -> None:
    from ..io.formats import help_on_option
    from ..render.controls import MAX_CONTROL

    add_developing(parser)
    for flag, meaning in (
        ("--tone-strength", "how far shadows and highlights are evened out"),
        ("--contrast", "the contrast"),
        ("--saturation", "the strength of colours"),
    ):
        words = f"{meaning} in the local tone map, from 0 to {MAX_CONTROL} (default: 1)"
        parser.add_argument(flag, type=values.up_to(MAX_CONTROL), default=1.0, metavar="S", help=words)
    parser.add_argument("--sharpen", action="store_true", help="denoise and sharpen the tone-mapped picture")
    parser.add_argument(
        "--exposure",
        type=values.stops,
        default=0.0,
        metavar="STOPS",
        help=f"brighter or darker, {help_on_option('exposure')}",
    )
    parser.add_argument("--gain-map", action="store_true", help="write JPEGs as Ultra HDR, for HDR screens")


def add_movie(group: argparse._ActionsContainer) -> None:
    from ..video.encoding import USUAL_QUALITY, USUAL_RATE

    group.add_argument("--hdr10", action="store_true", help="10-bit HEVC in PQ and BT.2020, for HDR screens")
    group.add_argument(
        "--fps",
        type=values.rate,
        metavar="RATE",
        help=f"for frames with no clock, such as 30000/1001 (default: as they state, or {USUAL_RATE})",
    )
    group.add_argument(
        "--quality",
        type=values.up_to(100),
        default=USUAL_QUALITY,
        metavar="Q",
        help="of a movie, from 0 to 100: 15 more take about twice the space",
    )


def add_picture_depth(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bit-depth", type=int, choices=(8, 16), help="of TIFF and PNG (default: 16 in .tif, and 8 in .png)"
    )


def add_outputs(parser: argparse.ArgumentParser, formats: Sequence[Format]) -> None:
    from ..io.formats import help_on_names

    parser.add_argument(
        "-o",
        "--output",
        action="append",
        required=True,
        type=Path,
        metavar="OUT",
        help=f"{help_on_names(formats)}; repeatable",
    )
    add_force(parser)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object on stdout")


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite existing outputs")
