"""Install the plugin that merges from inside darktable."""

from __future__ import annotations

import argparse
from pathlib import Path

from .console import say

EXAMPLES = ("darktable", "darktable --remove")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config-dir", type=Path, metavar="DIR", help="darktable's --configdir (default: its usual one)"
    )
    parser.add_argument("--remove", action="store_true", help="take the plugin out again")


def run(arguments: argparse.Namespace) -> None:
    from ..darktable.installing import install, remove, usual_folder

    folder = arguments.config_dir or usual_folder()
    (remove if arguments.remove else install)(folder)
    if not arguments.quiet:
        shown = "; restart darktable, and find gpuhdr in the lighttable's right panel"
        say(f"removed from {folder}" if arguments.remove else f"installed in {folder}{shown}")
