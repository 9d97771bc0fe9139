"""What a batch has done: a line for each bracket, the counts, and the fields of `--json`."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from ..batch.job import Job, Runner
from ..batch.record import Record
from ..batch.task import Task
from ..io.folders import Skipped
from .console import Progress, say


class Tally:
    def __init__(self, arguments: argparse.Namespace, job: Job, skipped: Sequence[Skipped]) -> None:
        self._is_quiet, self._force, self._fields = arguments.quiet, arguments.force, arguments.result.fields
        self._lines = sys.stderr if arguments.json else sys.stdout
        self._counts = Counter({"skipped": len(skipped)})
        self._fields |= {"brackets": [], "skipped": [vars(skip) for skip in skipped]}
        for skip in () if self._is_quiet else skipped:
            say(f"skipped {skip.path.relative_to(job.source)}: {skip.reason}", self._lines)

    def plan(self, tasks: Sequence[Task]) -> None:
        for task in tasks:
            say(f"bracket {task.name}: {', '.join(path.name for path in task.inputs)}", self._lines)
            self._add(task, "planned", {})

    def run(self, job: Job, tasks: Sequence[Task], record: Record, runner: Runner) -> None:
        left = tasks if self._force else job.left(tasks, record)
        names = {task.name for task in left}
        for task in (task for task in tasks if task.name not in names):
            self._add(task, "done", record.entries[task.name])
        with (
            closing(Progress(len(left), self._is_quiet, self._lines)) as progress,
            closing(job.run(left, record, runner)) as results,
        ):
            for task, outcome in results:
                self._add(task, "failed" if outcome.error else "merged", vars(outcome))
                self._fields["warnings"] += outcome.warnings
                line = f"{len(task.inputs)} frames on {outcome.backend}"
                line += f", lens profile: {outcome.lens_profile}" if outcome.lens_profile else ""
                line = f"FAILED: {outcome.error}" if outcome.error else line
                progress.advance(f"{task.name}: {line}", outcome.warnings, bool(outcome.error))

    def close(self) -> int:
        """Returns the exit code."""
        merged, done, failed, skipped = (
            self._counts[each] for each in ("merged", "done", "failed", "skipped")
        )
        if failed:
            self._fields["error"] = f"{failed} of {merged + done + failed} brackets failed"
        if failed or not self._is_quiet:
            say(
                f"{merged} merged, {done} already done, {failed} failed, {skipped} files skipped", self._lines
            )
        return int(bool(failed))

    def _add(self, task: Task, status: str, found: dict[str, Any]) -> None:
        self._counts[status] += 1
        outputs = [] if status == "failed" else list(task.outputs)
        self._fields["outputs"] += outputs * (status != "planned")
        own: dict[str, Any] = {"name": task.name, "status": status}
        own |= {"inputs": list(task.inputs), "outputs": outputs}
        own |= {name: found.get(name) for name in ("reference", "exposures", "backend", "error")}
        self._fields["brackets"].append(own | {"warnings": found.get("warnings", [])})
