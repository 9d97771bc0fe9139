"""Batches, and how time grows with the work."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import gpuhdr

from .common import (
    CAMERA,
    GPUHDR,
    TIMES,
    Figure,
    Usage,
    best_in_turn,
    duration,
    process,
    scene,
    still,
    write_bracket,
)


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        yield from _batches(Path(name))
    whole = still("mosaic").frames
    sizes = {
        2.4: [frame[1000:2264, 2000:3900] for frame in whole],
        24: whole,
        100: [np.tile(frame, (3, 2))[:8334] for frame in whole],
    }
    stacks = {
        size: gpuhdr.Stack([np.ascontiguousarray(frame) for frame in frames], TIMES, "RGGB", 2048, 16383)
        for size, frames in sizes.items()
    }
    yield _growth("`auto` at 2.4, 24 and 100 MP", stacks)
    counts = {
        count: CAMERA.stack([scene(2000, 3000)] * count, 2.0 ** np.linspace(2, -2, count))
        for count in (3, 9, 18)
    }
    yield _growth("`auto` with 3, 9 and 18 frames of 6 MP", counts)


def _growth(work: str, stacks: dict) -> Figure:
    merges = [partial(gpuhdr.merge, stack) for stack in stacks.values()]
    times = dict(zip(stacks, best_in_turn(merges, 4), strict=True))
    *_, (less, sooner), (more, later) = times.items()
    return Figure(
        work, ", ".join(map(duration, times.values())), "linear", later / more < 1.25 * sooner / less
    )


def _batches(folder: Path) -> Iterator[Figure]:
    paths = write_bracket(folder / "one", CAMERA.stack([scene(2000, 3000)] * 3, TIMES))
    tiny = write_bracket(folder / "tiny", CAMERA.stack([scene(64, 96)] * 3, TIMES))
    for count in (5, 50):
        for number in range(count):
            (card := folder / f"card{count}" / str(number)).mkdir(parents=True)
            for path in paths:
                os.link(path, card / path.name)

    def run(*arguments: object) -> Usage:
        usage = process([*GPUHDR, *arguments])
        shutil.rmtree(folder / "out")  # or one run would wait for the disk to take another's files
        return usage

    batches = [("batch", folder / f"card{count}", "-o", folder / "out") for count in (5, 50)]
    # A bracket this small would be searched for motion, which the large, still one never is.
    merges = [
        ("merge", *given, "-o", folder / "out/one.exr") for given in (paths, (*tiny, "--align", "none"))
    ]
    rounds = [[run(*arguments) for arguments in (*batches, *merges)] for _ in range(5)]
    # Medians, since the best of a short run is luckier than the best of a long one.
    few, many, _, _ = np.median([[usage.megabytes for usage in each] for each in rounds], axis=0)
    _, whole, alone, start = np.median([[usage.seconds for usage in each] for each in rounds], axis=0)
    yield Figure(
        "Peak memory of a batch, 5 and 50 brackets of 3 x 6 MP",
        f"{few:.0f} MB and {many:.0f} MB",
        "+ 10%",
        many <= 1.1 * few,
    )
    measured = f"{duration(whole / 50)}; alone {duration(alone)}, of which start-up {duration(start)}"
    yield Figure(
        "Time per bracket in that batch", measured, "below alone less start-up", whole / 50 <= alone - start
    )
