"""Brackets as one time-lapse: one pass measures each picture's look, and a second renders it smoothed."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

from ..progress import stage
from ..render.adaptation import smooth_looks
from .job import Runner
from .task import Outcome, Task


def run_as_sequence(
    left: Sequence[Task], runner: Runner, every: Sequence[Task]
) -> Generator[tuple[Task, Outcome], None, None]:
    """All brackets are measured, also finished ones, so that a resumed job goes on with the same tone."""
    looks = {}
    with closing(runner([replace(task, outputs=(), preview=None) for task in every if left])) as measured:
        for done, (task, outcome) in enumerate(measured, 1):
            stage(f"measuring the light of bracket {done} of {len(every)}")
            if outcome.look is not None:  # one that failed fails again below, and is reported there
                looks[task.name] = outcome.look
    names = [task.name for task in every if task.name in looks]
    smooth = dict(zip(names, smooth_looks([looks[name] for name in names]), strict=True))
    yield from runner([replace(task, look=smooth.get(task.name)) for task in left])
