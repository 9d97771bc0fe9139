"""Brackets as time-lapses: one pass measures each picture's look, and a second renders it smoothed."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from ..atomic import partial_name
from ..errors import BackendUnavailableError, Error, InputError, collect_warnings, warn
from ..io.tag_reading import read_tags
from ..progress import stage
from ..render.adaptation import Look
from ..render.time_lapse import smooth_looks
from ..video.encoding import Movie, Picture, write_video
from ..video.tags import tags_of_frame
from .job import Runner
from .outputs import describe
from .task import Outcome, Task

_LONGEST_SIDE = 3840
"""In pixels. Few players take a larger movie."""


class TimeLapses:
    def __init__(self, runner: Runner, shoots: Sequence[Sequence[Task]]) -> None:
        self._runner = runner
        self._shoots = {task.inputs[0]: shoot for shoot in shoots for task in shoot}
        self._looks: dict[str, Look | None] = {}

    def run_stills(self, left: Sequence[Task]) -> Generator[tuple[Task, Outcome], None, None]:
        yield from self._runner(self._with_looks(left))

    def run_movies(self, left: Sequence[Task]) -> Generator[tuple[Task, Outcome], None, None]:
        """Each task has all the files of a shoot."""
        for task in left:
            started, outcome = time.perf_counter(), Outcome()
            with collect_warnings() as warnings:
                try:
                    for path in task.outputs:
                        last = self._write_movie(task, path, waiting := partial_name(path))
                        outcome = replace(last, files=[*outcome.files, (waiting, describe(waiting))])
                except Error as error:
                    is_lasting = isinstance(error, BackendUnavailableError)
                    outcome = replace(outcome, error=str(error), no_backend=is_lasting)
            yield task, replace(outcome, warnings=warnings, seconds=round(time.perf_counter() - started, 3))

    def _with_looks(self, tasks: Sequence[Task]) -> list[Task]:
        """Whole shoots are measured, also their finished brackets, so that a resumed job keeps the tone."""
        shoots = {id(shoot): shoot for task in tasks for shoot in [self._shoots[task.inputs[0]]]}
        unknown = [shoot for shoot in shoots.values() if shoot[0].name not in self._looks]
        every = [replace(task, outputs=(), preview=None) for shoot in unknown for task in shoot]
        with closing(self._runner(every)) as measured:
            for done, (task, outcome) in enumerate(measured, 1):
                stage(f"measuring the light of bracket {done} of {len(every)}")
                self._looks[task.name] = outcome.look  # one that failed fails again, and is reported then
        for shoot in unknown:
            own = {task.name: look for task in shoot if (look := self._looks[task.name])}
            smooth = smooth_looks(list(own.values()), shoot[0].settings.deflicker is not False)
            self._looks.update(zip(own, smooth, strict=True))
        return [replace(task, look=self._looks[task.name]) for task in tasks]

    def _write_movie(self, shoot: Task, path: Path, keep_as: Path) -> Outcome:
        """Returns the outcome of a frame, which names the backend."""
        frames = [
            replace(task, outputs=(), preview=None, settings=shoot.settings)
            for task in self._with_looks(self._shoots[shoot.inputs[0]])
        ]
        shown: list[Outcome] = []

        def pictures() -> Iterator[Picture]:
            for task, outcome in self._in_order(frames):
                stage(f"{path.name}: rendering {task.name}")
                if outcome.no_backend:
                    raise BackendUnavailableError(outcome.error)
                for remark in outcome.warnings + [f"{outcome.error}; it is left out"] * bool(outcome.error):
                    warn(remark)
                if outcome.picture is not None:
                    shown[:] = [replace(outcome, picture=None, reference=None, exposures=None)]
                    yield outcome.picture, None
            if not shown:
                raise InputError(f"{path}: none of its brackets could be merged")

        options, tags = shoot.settings.movie or {}, tags_of_frame(read_tags(shoot.inputs[0]))
        movie = Movie(Fraction(options["fps"]), options["quality"], tags=tags, longest_side=_LONGEST_SIDE)
        write_video(path, pictures(), movie, keep_as)
        return shown[0]

    def _in_order(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        early, position = dict[str, Outcome](), 0
        with closing(self._runner(tasks)) as results:
            for task, outcome in results:
                early[task.name] = outcome
                while position < len(tasks) and tasks[position].name in early:
                    yield tasks[position], early.pop(tasks[position].name)
                    position += 1
