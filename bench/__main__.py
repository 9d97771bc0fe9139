"""Measure every target, or the named groups. With no names, rewrite the tables in docs/performance.md.

`python -m bench quality FOLDER ...` scores the brackets in those folders.
"""

from __future__ import annotations

import importlib
import platform
import re
import sys
from pathlib import Path

import cv2

from gpuhdr.arrays import core_count
from gpuhdr.backends import select

GROUPS = (
    "files",
    "merging",
    "host",
    "rendering",
    "video",
    "scaling",
    "papers",
    "methods",
    "quality",
)
PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"


def main(names: list[str]) -> None:
    backend = select()
    hardware = (
        f"Hardware: {backend.name} on {backend.device}, {core_count()} CPU cores, {platform.system()} "
        f"{platform.machine()}. Python {platform.python_version()}, OpenCV {cv2.__version__}."
    )
    print(hardware, "", "| Work | Measured | Target | |", "|---|---|---|---|", sep="\n")
    blocks = {"hardware": [hardware]}
    for name in names or GROUPS:
        blocks[name] = ["| Work | Measured |", "|---|---|"]
        for figure in importlib.import_module(f"bench.{name}").figures():
            print(figure.row(), flush=True)
            blocks[name].append(f"| {figure.work} | {figure.measured} |")
    if not names:
        marked = r"(?s)(<!-- bench (\w+) -->)\n.*?(<!-- /bench -->)"
        PAGE.write_text(
            re.sub(marked, lambda old: "\n".join([old[1], *blocks[old[2]], old[3]]), PAGE.read_text())
        )


def score_folders(folders: list[str]) -> None:
    from .quality import folder_figures

    for figure in folder_figures(list(map(Path, folders))):
        print(f"{figure.work:32}{figure.measured}", flush=True)


if sys.argv[1:2] == ["quality"] and set(sys.argv[2:]) - set(GROUPS):
    score_folders(sys.argv[2:])
else:
    main(sys.argv[1:])
