"""Writing a file so that its final name never holds a part of it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import Error, OutputError, one_line

PARTIAL_SUFFIX = ".gpuhdr-partial"


def partial_name(final: Path) -> Path:
    """A fresh hidden name beside it."""
    return final.with_name(f"{partial_prefix(final)}.{os.urandom(6).hex()}{PARTIAL_SUFFIX}")


def partial_prefix(final: Path) -> str:
    return f".{final.name[:40]}"


@contextmanager
def atomic_path(path: str | os.PathLike[str], keep_as: Path | None = None) -> Iterator[Path]:
    """Yield a hidden name beside `path`, and move it into place, or to `keep_as`, if the block succeeds."""
    final = Path(path)
    partial = partial_name(final)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(keep_as or final)
    except Error:
        raise
    except (OSError, RuntimeError) as error:  # OpenEXR reports a failed write as RuntimeError
        raise OutputError(f"{final}: cannot be written: {one_line(error)}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(content)
