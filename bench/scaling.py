"""Batches, and how time grows with the work."""

from __future__ import annotations

import os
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
    stack = CAMERA.stack([scene(2000, 3000)] * 3, TIMES)
    paths, usages = write_bracket(folder / "one", stack), {}
    for count in (5, 50):
        for number in range(count):
            (card := folder / f"card{count}" / str(number)).mkdir(parents=True)
            for path in paths:
                os.link(path, card / path.name)
        usages[count] = process(
            [*GPUHDR, "batch", folder / f"card{count}", "-o", folder / f"out{count}", "--force"], 3
        )
    few, many = usages[5].megabytes, usages[50].megabytes
    yield Figure(
        "Peak memory of a batch, 5 and 50 brackets of 3 x 6 MP",
        f"{few:.0f} MB and {many:.0f} MB",
        "+ 10%",
        many <= 1.1 * few,
    )
    tiny = write_bracket(folder / "tiny", CAMERA.stack([scene(64, 96)] * 3, TIMES))
    commands = [[*GPUHDR, "merge", *frames, "-o", folder / "out.exr", "--force"] for frames in (paths, tiny)]
    alone, start = np.min([[process(command).seconds for command in commands] for _ in range(10)], axis=0)
    each = usages[50].seconds / 50
    measured = f"{duration(each)}; alone {duration(alone)}, of which start-up {duration(start)}"
    yield Figure(
        "Time per bracket in that batch", measured, "below alone less start-up", each <= alone - start
    )
