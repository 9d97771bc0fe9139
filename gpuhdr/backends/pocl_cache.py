"""PoCL's own cache. It loads libraries from there unchecked, and aborts on one that was cut short."""

from __future__ import annotations

import os
import re
import shutil
import struct
from pathlib import Path

_ELF_HEADER = struct.Struct("<4sB35xQ10xHH")
"""The mark, the class, and the offset, size and count of the section headers, which end the file."""


def discard_if_damaged(binary: bytes) -> bool:
    """Remove the folder that PoCL made for this program of ours, if a library in it is not whole."""
    named = re.search(rb"[A-P]{2}/[A-P]{20,}", binary[:128]) if binary.startswith(b"poclbin") else None
    if named is None:
        return False
    home = os.environ.get("XDG_CACHE_HOME") or f"{os.environ.get('HOME', '')}/.cache"
    folder = Path(os.environ.get("POCL_CACHE_DIR") or f"{home}/pocl/kcache", named[0].decode())
    is_damaged = not all(map(_is_whole, folder.glob("*/*/*.so")))
    if is_damaged:
        shutil.rmtree(folder, ignore_errors=True)
    return is_damaged


def _is_whole(library: Path) -> bool:
    try:
        with library.open("rb") as file:
            mark, kind, start, size, count = _ELF_HEADER.unpack(file.read(_ELF_HEADER.size))
            length = file.seek(0, os.SEEK_END)
    except struct.error:
        return False
    except OSError:
        return True  # another process is replacing it
    return any(mark) and (mark != b"\x7fELF" or kind != 2 or length >= start + size * count)
