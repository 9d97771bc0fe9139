"""Warning of flags that have no effect on any output of a run."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import warn

if TYPE_CHECKING:
    from ..io.formats import Format

_MOVIE_OPTIONS = ("fps", "quality", "hdr10")
_OF_LOCAL = ("tone_strength", "contrast", "saturation")


def warn_about(
    arguments: argparse.Namespace, outputs: Iterable[Path], among: Sequence[Format] | None = None
) -> None:
    """The flags for saving. `among` are the command's formats, if it does not have all."""
    from ..io.formats import FORMATS

    outputs = list(outputs)
    used = {name for path in outputs for name in _used_by(path, arguments, among or FORMATS)}
    names = {name for each in FORMATS for name in each.options} | {"compression", "bit_depth", "operator"}
    suffixes = " or ".join(dict.fromkeys(path.suffix.lower() for path in outputs))
    for name in sorted({*names, *_MOVIE_OPTIONS} - used):
        warn_if_given(
            arguments, name, f"on {suffixes}" + " with --hdr10" * getattr(arguments, "hdr10", False)
        )
    if (operator := getattr(arguments, "operator", getattr(arguments, "tonemap", "local"))) != "local":
        for name in used.intersection(_OF_LOCAL):
            warn_if_given(arguments, name, f"on the operator {operator}")


def warn_if_given(arguments: argparse.Namespace, name: str, where: str) -> None:
    """`name` is the flag's, as in Python."""
    if name in arguments and (value := getattr(arguments, name)) != arguments.default_of(name):
        warn(f"--{'no-' * (value is False)}{name.replace('_', '-')} has no effect {where}")


def _used_by(path: Path, arguments: argparse.Namespace, among: Sequence[Format]) -> set[str]:
    from ..io.formats import format_for, suffixes_of

    if path.suffix.lower() not in suffixes_of(among):
        from ..video.pictures import HDR_OPTIONS, SDR_OPTIONS

        return {*_MOVIE_OPTIONS, *(HDR_OPTIONS if arguments.hdr10 else SDR_OPTIONS)}
    chosen = format_for(path, arguments.bit_depth, among)
    used = {*chosen.options, *["operator"] * ("tonemap" in chosen.options)}
    used |= {"bit_depth"} if arguments.bit_depth in chosen.bit_depths else set()
    used |= {"compression"} if chosen.compressions else set()  # a writer names the one that it lacks
    is_plain_dng = chosen.name == "DNG" and arguments.compression not in chosen.compressions[1:]
    return used - {"half"} if is_plain_dng else used
