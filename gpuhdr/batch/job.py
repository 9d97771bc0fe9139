"""A whole batch: which tasks there are, which are left, and keeping the output folder consistent."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ..atomic import remove_partial_files, take_lock
from ..errors import BackendUnavailableError, Error, OutputError, one_line
from .naming import Names
from .outputs import state_of
from .record import NAME, Entry, Record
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
    ending: str = ""
    """What follows the first file's stem in a name."""

    def tasks(self, brackets: Sequence[Sequence[Path]], record: Record, force: bool) -> list[Task]:
        """Outputs mirror the folders, and are named after each bracket's first file."""
        inputs, options = {path.resolve() for bracket in brackets for path in bracket}, self._options()
        names = Names(
            record, self._outputs, lambda name, own: record.is_done(self._task(name, (), own), options), force
        )
        stems = [
            bracket[0].relative_to(self.source).with_suffix("").as_posix() + self.ending
            for bracket in brackets
        ]
        identities = [record.identity(bracket) for bracket in brackets]
        tasks = list(map(self._task, names.for_brackets(stems, identities), brackets, identities))
        inputs |= {
            path.resolve()
            for name in ("dark_frames", "flat_fields")
            for path in self.settings.merging.get(name, ())
        }
        if clash := next((path for task in tasks for path in task.outputs if path.resolve() in inputs), None):
            raise OutputError(f"{clash}: is one of the inputs, which are never written to")
        return tasks

    @contextmanager
    def open_output(self) -> Iterator[Record]:
        """The output folder for this run alone."""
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
            if not take_lock(held.fileno()):
                raise Error(f"{self.folder}: another batch is writing here")
            yield Record(self.source, self.folder)

    def left(self, tasks: Sequence[Task], record: Record) -> list[Task]:
        options = self._options()
        return [task for task in tasks if not record.is_done(task, options)]

    def run(
        self, tasks: Sequence[Task], record: Record, runner: Runner
    ) -> Generator[tuple[Task, Outcome], None, None]:
        options = self._options()
        states = {path: state_of(path) for task in tasks for path in task.outputs}
        self._remove_partial_files(tasks)
        try:
            with closing(runner(tasks)) as results:
                for task, outcome in results:
                    if changed := next(
                        (path for path in task.outputs if state_of(path) != states[path]), None
                    ):
                        outcome = replace(
                            outcome, error=f"{changed}: changed while the batch ran, so it is kept"
                        )
                    outcome = _land(task, outcome, record, options)
                    if outcome.no_backend:
                        raise BackendUnavailableError(outcome.error)
                    yield task, outcome
        finally:
            self._remove_partial_files(tasks)
        record.close()

    def _outputs(self, name: str) -> tuple[Path, ...]:
        return tuple(self.folder / f"{name}.{suffix}" for suffix in self.formats)

    def _task(self, name: str, bracket: Sequence[Path], identity: Entry) -> Task:
        preview = self.folder / _PREVIEWS / hashlib.sha256(os.fsencode(name)).hexdigest()[:24]
        return Task(
            name,
            tuple(bracket),
            self._outputs(name),
            preview if self.previews else None,
            self.settings,
            identity,
        )

    def _options(self) -> dict:
        return json.loads(json.dumps(self.settings.describe_options()))  # as it will read back

    def _remove_partial_files(self, tasks: Sequence[Task]) -> None:
        remove_partial_files(
            [path for task in tasks for path in (*task.outputs, task.preview) if path], self.folder
        )


def _land(task: Task, outcome: Outcome, record: Record, options: Entry) -> Outcome:
    """The line comes first, so that after a kill no file is there whose checksum the record lacks."""
    record.add(task, options, outcome)
    for final, (waiting, _) in zip(task.outputs, outcome.files, strict=False):
        if outcome.error:
            waiting.unlink(missing_ok=True)
            continue
        try:
            waiting.replace(final)
        except OSError as error:
            outcome = replace(outcome, error=f"{final}: cannot be written: {one_line(error)}")
            record.add(task, options, outcome)
    return outcome
