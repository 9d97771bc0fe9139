"""Compile the default method's kernels now, so that the first merge does not."""

from __future__ import annotations

import argparse
import sys
import time

from .console import say

EXAMPLES = ("warm-up", "warm-up --backend cuda --kinds jpeg RGGB")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from ..warm_up import KINDS

    parser.add_argument("--backend", default="auto", metavar="NAME", help="such as cuda or opencl:1")
    parser.add_argument(
        "--kinds",
        nargs="+",
        choices=KINDS,
        default=KINDS,
        metavar="KIND",
        help=f"of {', '.join(KINDS)} (default: all)",
    )


def run(arguments: argparse.Namespace) -> None:
    from ..arrays import in_threads
    from ..backends import select
    from ..errors import BackendUnavailableError
    from ..progress import stage
    from ..warm_up import STAGES, start

    started, backend = time.perf_counter(), select(arguments.backend, fallback=False)

    def compile_one(job: tuple[str, str]) -> None:
        stage(f"compiling for {job[0]}: {job[1]}")
        child = start(arguments.backend, job[0], job[1:])
        said = child.communicate()[1].decode(errors="replace").strip().splitlines()
        if child.returncode:
            raise BackendUnavailableError(said[-1] if said else f"{backend.device} crashed while compiling")

    if backend.runs_kernels:
        in_threads(compile_one, [(kind, part) for kind in arguments.kinds for part in STAGES])
    if not arguments.quiet:
        say(
            f"gpuhdr: {backend.name} on {backend.device} is ready, {time.perf_counter() - started:.1f} s",
            sys.stderr,
        )
