"""Compiled kernels and driver verdicts, kept between runs. Losing them only costs time."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from ..atomic import write_atomically

_DIGEST_BYTES = 32


def folder() -> Path:
    if chosen := os.environ.get("GPUHDR_CACHE_DIR"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("gpuhdr")


def _path(key: str) -> Path:
    return folder() / hashlib.sha256(key.encode()).hexdigest()[:40]


def load(key: str) -> bytes | None:
    try:
        stored = _path(key).read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    # A damaged binary can crash a driver, so it never reaches one.
    return content if hashlib.sha256(content).digest() == stored[:_DIGEST_BYTES] else None


def store(key: str, content: bytes) -> None:
    with suppress(OSError):  # a read-only home must not stop a merge
        write_atomically(_path(key), hashlib.sha256(content).digest() + content)
