"""Text files in whatever encoding an editor or a spreadsheet has saved them."""

from __future__ import annotations

from pathlib import Path

from ..errors import InputError, one_line

QUOTES = "\"'\u201c\u201d\u2018\u2019"
_LARGEST_BYTES = 1 << 24


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {one_line(error)}") from error
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-32" if content[2:4] == b"\0\0" else "utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
