"""Numbered files. They get their names when all are written, so a failed run leaves no short sequence."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..atomic import remove_partial_files, take_lock, write_atomically
from ..errors import Error, InputError, OutputError, one_line, warn
from ..radiance import save
from .merging import MergedFrame

_RECORD = "gpuhdr-video.json"
_VERSION = 1


@dataclass(frozen=True)
class Numbering:
    folder: Path
    before: str
    digits: int
    after: str

    @classmethod
    def of(cls, path: Path) -> Numbering:
        """`%04d` or `####` in the name marks the number. Without one it follows the stem."""
        if mark := re.search(r"%0?(\d*)d|(#+)", path.name):
            digits = len(mark[2]) if mark[2] else int(mark[1] or 1)
            return cls(path.parent, path.name[: mark.start()], digits, path.name[mark.end() :])
        return cls(path.parent, f"{path.stem}_", 5, path.suffix)

    def path(self, index: int) -> Path:
        return self.folder / f"{self.before}{index:0{self.digits}}{self.after}"

    @property
    def pattern(self) -> str:
        return f"{self.before}{'#' * self.digits}{self.after}"

    def existing_files(self) -> dict[int, Path]:
        name = re.compile(rf"{re.escape(self.before)}(\d{{{self.digits},}}){re.escape(self.after)}")
        found = ((name.fullmatch(path.name), path) for path in self.folder.glob("*"))
        return dict(sorted((int(match[1]), path) for match, path in found if match))


class NumberedRun:
    """The files gather in a folder whose name ends in `.partial`, with a record of how far they are.

    `identity` has what decides the files. A run with the same goes on where the record ends.
    """

    def __init__(self, numbering: Numbering, wanted: range, identity: Mapping[str, Any]) -> None:
        self._numbering, self._wanted, self._identity = numbering, wanted, json.loads(json.dumps(identity))
        self.folder = numbering.folder / f"{numbering.pattern}.partial"
        self.done, self.is_complete, self._lock = 0, False, ExitStack()
        self._is_held = False
        self.tone: dict[str, Any] | None = None
        """For the next frame."""

    def open(self, inputs: Iterable[Path], force: bool) -> None:
        """Before any work: refuse to replace files unasked, and take up an earlier run."""
        self._take_up(force)
        sources = {path.resolve() for path in inputs}
        for index, path in self._numbering.existing_files().items():
            if path.resolve() in sources:
                raise OutputError(f"{path}: is one of the inputs, which are never written to")
            has_landed = self.is_complete and not self._waiting(index).exists()
            if index in self._wanted and not force and not has_landed:
                raise OutputError(f"{path}: exists; use --force to overwrite it")
        remove_partial_files([self._numbering.path(0)])

    def write(self, frames: Iterable[MergedFrame], options: Mapping[str, Any]) -> Iterator[None]:
        """Yields after each frame."""
        try:
            for frame in frames:
                if not self.folder.is_dir():
                    self.folder.mkdir(parents=True)
                    self._hold()
                    self._record()
                frame.use(partial(save, path=self._waiting(frame.index), options=options))
                self.done, self.tone = self.done + 1, frame.adaptation.save()
                self._record()
                yield
            self._land()
        except InputError as error:
            if not self.done:
                raise
            raise InputError(f"{error}; the {self.done} frames before it are in {self.folder}") from error
        except OutputError:
            raise
        except OSError as error:
            raise OutputError(f"{self._numbering.folder}: cannot be written: {one_line(error)}") from error

    def close(self) -> None:
        if self._is_held and not self.done:
            self._clear()
        self._lock.close()

    def _waiting(self, index: int) -> Path:
        return self.folder / self._numbering.path(index).name

    def _hold(self) -> None:
        with suppress(OSError):  # Windows opens no folder
            descriptor = os.open(self.folder, os.O_RDONLY)
            self._lock.callback(os.close, descriptor)
            if not take_lock(descriptor):
                raise Error(f"{self.folder}: another run is writing here")
        self._is_held = True

    def _take_up(self, force: bool) -> None:
        if not self.folder.is_dir():
            return
        self._hold()
        self._is_held, record = False, {}
        with suppress(OSError, ValueError):
            record = dict(json.loads((self.folder / _RECORD).read_bytes()))
        if record.get("version", _VERSION) > _VERSION:
            raise InputError(f"{self.folder / _RECORD}: version {record['version']} needs a newer gpuhdr")
        remove_partial_files([], self.folder, are_ours=True)
        if record.get("identity") == self._identity:
            kept = (self._waiting(index).exists() for index in self._wanted[: record["done"]])
            self.is_complete = record["is_complete"]
            self.done = record["done"] if self.is_complete else sum(takewhile(bool, kept))
            self.tone = record["tone"] if self.done == record["done"] else None
        elif record.get("done") and not force:
            raise OutputError(
                f"{self.folder}: holds {record['done']} frames of another clip or other flags; "
                "use --force to replace them"
            )
        else:
            self._clear(keeps_folder=True)
        self._is_held = True

    def _record(self) -> None:
        record = {"format": "gpuhdr-video", "version": _VERSION, "identity": self._identity}
        record |= {"done": self.done, "is_complete": self.is_complete, "tone": self.tone}
        write_atomically(self.folder / _RECORD, json.dumps(record).encode())

    def _land(self) -> None:
        self.is_complete, made = True, self._wanted[: self.done]
        self._record()
        for index in reversed(made):  # the first comes last, and readers look for it
            with suppress(FileNotFoundError):  # it had landed before a kill
                self._waiting(index).replace(self._numbering.path(index))
        self._clear()
        if others := [path for index, path in self._numbering.existing_files().items() if index not in made]:
            warn(f"{others[0]}: is one of {len(others)} files of an earlier run, which are left as they are")

    def _clear(self, keeps_folder: bool = False) -> None:
        """Only what a run wrote."""
        for path in replace(self._numbering, folder=self.folder).existing_files().values():
            path.unlink()
        (self.folder / _RECORD).unlink(missing_ok=True)
        with suppress(OSError):
            if not keeps_folder:
                self.folder.rmdir()
