"""Telling gpuhdr's own outputs from other files."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from PIL.ExifTags import Base

from . import SOFTWARE
from .tag_reading import read_tags
from .tags import Tags

_MARKS = {
    ".hdr": b"\nSOFTWARE=gpuhdr\n",
    ".html": b"<title>gpuhdr batch</title>",
    ".htm": b"<title>gpuhdr batch</title>",
    ".png": b"tEXtgpuhdr-labels",
    ".pfm": b"PF\n",  # the format has no room for more
}


def is_our_output(path: Path, tags: Tags | None = None) -> bool:
    if (tags or read_tags(path)).text(Base.Software) == SOFTWARE:
        return True
    if mark := _MARKS.get(path.suffix.lower()):
        with suppress(OSError), path.open("rb") as file:
            return mark in file.read(1 << 14)
    return False
