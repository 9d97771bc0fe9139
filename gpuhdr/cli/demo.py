"""Simulate a raw bracket with a moving ball, merge it, and write an EXR and a preview."""

from __future__ import annotations

import argparse
from pathlib import Path

from . import flags, options
from .console import say

_TIMES = (1 / 25, 1 / 100, 1 / 400)

EXAMPLES = ("demo", "demo --backend numpy")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("gpuhdr-demo"), metavar="DIR", help="(default: gpuhdr-demo)"
    )
    flags.add_force(parser)
    flags.add_backend(parser)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from ..atomic import atomic_path
    from ..pipeline import merge
    from ..simulate import SimulatedCamera, room, with_ball

    frames = [arguments.output / f"frame{index}.dng" for index in range(len(_TIMES))]
    results = [arguments.output / name for name in ("merged.exr", "preview.png")]
    options.check_outputs([*frames, *results], [], (".dng", ".exr", ".png"), arguments.force)
    scene, camera, rng = room(1000, 1500), SimulatedCamera(), np.random.default_rng(0)
    for index, (path, seconds) in enumerate(zip(frames, _TIMES, strict=True)):
        view, _ = with_ball(scene, 0.42 + 0.09 * index, 0.8)
        with atomic_path(path) as partial:
            camera.write_dng(partial, camera.raw(view, seconds / _TIMES[1], rng), seconds, second=index)
    radiance = merge(frames, arguments.backend, fallback=arguments.fallback)
    say(f"merged {len(frames)} simulated raw frames with {radiance.backend} on {radiance.device}")
    for path in results:
        radiance.save(path)
        say(f"wrote {path}")
