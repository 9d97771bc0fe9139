"""Writing a file so that its final name never holds a part of it."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import Error, OutputError, one_line

PARTIAL_SUFFIX = ".gpuhdr-partial"
_ABANDONED_SECONDS = 24 * 3600


def partial_name(final: Path) -> Path:
    """A fresh hidden name beside it."""
    return final.with_name(f"{_partial_prefix(final)}.{os.urandom(6).hex()}{PARTIAL_SUFFIX}")


def _partial_prefix(final: Path) -> str:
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


def remove_partial_files(finals: Iterable[Path], *folders: Path, are_ours: bool = False) -> None:
    """What killed runs left of these files, and beside them or in `folders` what is long abandoned.

    Other runs may be writing nearby, unless the folders `are_ours` alone.
    """
    own = {(final.parent, _partial_prefix(final)) for final in finals}
    for folder in {*folders, *(parent for parent, _ in own)}:
        for path in folder.glob(f".*{PARTIAL_SUFFIX}"):
            with suppress(OSError):
                is_abandoned = time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
                if are_ours or is_abandoned or (folder, path.name.rsplit(".", 2)[0]) in own:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()


def take_lock(descriptor: int) -> bool:
    """False if another process has it. Windows and some network file systems have none, and go without."""
    with suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(content)
