"""Choose the exposure times of the next bracket."""

from __future__ import annotations

import argparse

from . import flags, idle_flags, options, values
from .console import say

EXAMPLES = ("meter *.NEF", "meter *.NEF --method noise --snr 30 --longest 0.5")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from ..metering import METERING_METHODS

    flags.add_files(parser)
    parser.add_argument("--count", type=values.count, metavar="N", help="how many exposures to choose")
    parser.add_argument("--method", choices=METERING_METHODS, default="hbets")
    parser.add_argument(
        "--snr",
        type=values.positive,
        default=20.0,
        help="the signal-to-noise ratio that noise aims at (default: 20)",
    )
    parser.add_argument("--shortest", metavar="TIME", help="the camera's limit, such as 1/8000")
    parser.add_argument("--longest", metavar="TIME")


def run(arguments: argparse.Namespace) -> None:
    from ..io.exposure_list import parse_value
    from ..metering import meter

    if arguments.method != "noise":
        idle_flags.warn_if_given(arguments, "snr", "without --method noise")
    limits = {
        name: parse_value(text) for name in ("shortest", "longest") if (text := getattr(arguments, name))
    }
    for time in meter(
        options.read(arguments), arguments.count, method=arguments.method, snr=arguments.snr, **limits
    ):
        say(f"{time:.4g}")
