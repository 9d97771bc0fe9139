"""Measure every target, or the named groups. With no names, rewrite the table in docs/performance.md."""

from __future__ import annotations

import importlib
import platform
import re
import sys
from pathlib import Path

import cv2

from gpuhdr.arrays import core_count
from gpuhdr.backends import select

GROUPS = ("merging", "rendering", "files", "scaling", "papers")
PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"


def main(names: list[str]) -> None:
    backend = select()
    lines = [
        f"Hardware: {backend.name} on {backend.device}, {core_count()} CPU cores, {platform.system()} "
        f"{platform.machine()}. Python {platform.python_version()}, OpenCV {cv2.__version__}.",
        "",
        "| Work | Measured | Target | |",
        "|---|---|---|---|",
    ]
    print(*lines, sep="\n")
    for name in names or GROUPS:
        for figure in importlib.import_module(f"bench.{name}").figures():
            lines.append(figure.row())
            print(lines[-1], flush=True)
    if not names:
        table = "\n".join(lines)
        PAGE.write_text(
            re.sub(
                r"(?s)(<!-- bench -->\n).*(<!-- /bench -->)",
                lambda old: f"{old[1]}{table}\n{old[2]}",
                PAGE.read_text(),
            )
        )


main(sys.argv[1:])
