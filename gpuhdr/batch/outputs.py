"""Knowing a result again, so that one which the user has changed is never replaced."""

from __future__ import annotations

import os
from datetime import datetime
from pathlib import Path
from typing import Any

from ..io.authorship import is_our_output

_CHUNK_BYTES = 1 << 20
_CLOCK_STEP = 3.0
"""Seconds. A record has whole ones, and FAT keeps file times to two."""


def describe(path: Path) -> dict[str, Any]:
    """The fields that a record has for an output."""
    status = path.stat()
    return {"size": status.st_size, "modified_ns": status.st_mtime_ns, "crc32": _checksum(path)}


def looks_unchanged(path: Path, written: dict[str, Any]) -> bool:
    """Enough to leave a file alone. It is read only if its time has changed, as by a copy."""
    if not path.is_file() or (status := path.stat()).st_size != written.get("size"):
        return False
    if "crc32" not in written or status.st_mtime_ns == written.get("modified_ns"):
        return True
    return _checksum(path) == written["crc32"]


def is_unchanged(path: Path, written: dict[str, Any], finished: str | None) -> bool:
    """Enough to replace a file. An editor may keep both the size and the time."""
    if "size" not in written:  # claimed by an earlier release's run, which was killed
        return is_our_output(path)
    if path.stat().st_size != written["size"]:
        return False
    if "crc32" in written:
        return _checksum(path) == written["crc32"]
    return bool(
        finished and path.stat().st_mtime < datetime.fromisoformat(finished).timestamp() + _CLOCK_STEP
    )


def state_of(path: Path) -> tuple[int, ...] | None:
    """Differs after any write to the file."""
    if not os.path.lexists(path):
        return None
    status = path.lstat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _checksum(path: Path) -> str:
    from imagecodecs import deflate_crc32  # ten times as fast as SHA-256, so it costs a batch no time

    value = 0
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            value = deflate_crc32(chunk, value)
    return f"{value:08x}"
