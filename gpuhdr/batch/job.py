"""A whole batch: which tasks there are, which are left, and keeping the output folder sound."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ..atomic import PARTIAL_SUFFIX
from ..errors import BackendUnavailableError, Error, OutputError, one_line
from .naming import Names
from .record import NAME, Record
from .task import Outcome, Settings, Task

Runner = Callable[[Sequence[Task]], Generator[tuple[Task, Outcome], None, None]]
_PREVIEWS = ".previews"


@dataclass(frozen=True)
class Job:
    source: Path
    folder: Path
    """Both are absolute, since workers have their own working folders."""
    settings: Settings
    formats: Sequence[str]
    previews: bool

    def tasks(self, brackets: Sequence[Sequence[Path]], record: Record, force: bool) -> list[Task]:
        """Outputs mirror the folders, and are named after each bracket's first file."""
        inputs, tasks = {path.resolve() for bracket in brackets for path in bracket}, []
        names = Names(record, self.folder, self.formats, replaces_foreign=force)
        stems = [bracket[0].relative_to(self.source).with_suffix("").as_posix() for bracket in brackets]
        identities = [record.identity(bracket) for bracket in brackets]
        for bracket, name, identity in zip(
            brackets, names.for_brackets(stems, identities), identities, strict=True
        ):
            outputs = names.outputs(name)
            if clash := next((path for path in outputs if path.resolve() in inputs), None):
                raise OutputError(f"{clash}: is one of the inputs, which are never written to")
            preview = self.folder / _PREVIEWS / hashlib.sha256(os.fsencode(name)).hexdigest()[:24]
            tasks.append(
                Task(
                    name, tuple(bracket), outputs, preview if self.previews else None, self.settings, identity
                )
            )
        return tasks

    @contextmanager
    def opened(self) -> Iterator[Record]:
        """The output folder for this run alone, with no partial file left before or after."""
        if self.folder.resolve() == self.source.resolve():
            raise OutputError(
                f"{self.folder}: is the input folder; results would be taken for frames next time"
            )
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            held = (self.folder / NAME).open("ab")
        except OSError as error:
            raise OutputError(f"{self.folder}: cannot be written: {one_line(error)}") from error
        with held:
            self._lock(held.fileno())
            self._remove_partial_files()
            try:
                yield Record(self.source, self.folder)
            finally:
                self._remove_partial_files()

    def left(self, tasks: Sequence[Task], record: Record) -> list[Task]:
        options = self._options()
        return [task for task in tasks if not record.is_done(task, options)]

    def run(
        self, tasks: Sequence[Task], record: Record, runner: Runner
    ) -> Generator[tuple[Task, Outcome], None, None]:
        options = self._options()
        for task in tasks:
            if task.name in record.entries and record.entries[task.name]["status"] == "ok":
                # Its outputs are about to change. After a kill, the old line must not vouch for them.
                record.add(task, options, None)
        with record.claimed(tasks), closing(runner(tasks)) as results:
            for task, outcome in results:
                record.add(task, options, outcome)
                if outcome.no_backend:
                    raise BackendUnavailableError(outcome.error)
                yield task, outcome

    def _options(self) -> dict:
        return json.loads(json.dumps(self.settings.described()))  # as it will read back

    def _lock(self, descriptor: int) -> None:
        # Windows and some network file systems have no such lock, and then go without.
        with suppress(ImportError, OSError):
            import fcntl

            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Error(f"{self.folder}: another batch is writing here") from None

    def _remove_partial_files(self) -> None:
        for path in self.folder.rglob(f".*{PARTIAL_SUFFIX}"):
            with suppress(OSError):
                path.unlink()
