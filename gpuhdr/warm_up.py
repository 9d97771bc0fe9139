"""Compiling kernels ahead of their use, by running small simulated brackets.

Drivers compile one program at a time in a process, so child processes do it side by side, each for one stage.
Their binaries reach the parent through the caches on disk.
"""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from . import __version__
from .arrays import core_count
from .backends import Kernel, cache, select
from .backends.source import shaders_digest
from .child import command_for
from .develop.lens.optics import Optics
from .errors import collect_warnings
from .pipeline import merge
from .stack import Stack

PATTERNS = ("RGGB", "BGGR", "GRBG", "GBRG")
KINDS = ("jpeg", *PATTERNS)
STAGES = ("picture", "merge", "linear", "align")
_TIMES = (4.0, 1.0, 0.25)


def compile_stages(backend: str, kind: str, *stages: str) -> None:
    """Runs in a child."""
    from . import simulate

    scene, rng = simulate.room(240, 360), np.random.default_rng(0)
    moving = [simulate.with_ball(scene, x, 0.3)[0] for x in (0.56, 0.6, 0.64)]
    shaken = [simulate.warp_view(view, simulate.shake(rng, view.shape, 6)) for view in moving]

    def bracket(views: Sequence[np.ndarray]) -> Stack:
        camera = simulate.SimulatedCamera("RGGB" if kind == "jpeg" else kind)
        return (camera.pictures if kind == "jpeg" else camera.stack)(views, _TIMES)

    def run(stage: str) -> None:
        if stage == "merge":
            merge(bracket(moving), device, align="none", reference=1, fallback=False)
        elif stage == "align":
            merge(bracket(shaken), device, align="flow", reference=1, fallback=False)
        else:
            hdr = merge(bracket([scene] * 3), "numpy", "mle", "none", 1)
            hdr._hdr = replace(hdr._hdr, backend=device)
            if stage == "picture":
                hdr.tonemap()
                # Most lenses have fringes, which the simulated one lacks.
                hdr._hdr = replace(hdr._hdr, camera=replace(hdr._hdr.camera, warps=Optics(red=0.005).warps))
                hdr.tonemap()
            else:
                with tempfile.TemporaryDirectory() as folder:
                    hdr.save(f"{folder}/warm.exr")

    kernels: list[Kernel] = []
    device: Any = select(backend, fallback=False)
    with collect_warnings():
        for stage in stages:
            if stage == "merge":
                # The parent may be at this stage too, so it is taken from its end, after a dry run.
                device.launch = lambda kernel, *_: kernels.append(kernel)
                with np.errstate(all="ignore"):
                    run(stage)
                del device.launch
                for kernel in reversed(kernels):
                    device.prepare(kernel)
            run(stage)


def start(backend: str, kind: str, stages: Sequence[str]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        command_for(compile_stages, backend, kind, *stages),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )


def kind_of(stack: Stack) -> str | None:
    first = stack.frames[0]
    return "jpeg" if first.dtype == np.uint8 and first.ndim == 3 else stack.cfa


@contextmanager
def compile_in_background(backend: str, kind: str | None, is_picture: bool) -> Iterator[None]:
    """The first time that this kind of bracket is merged, spare cores compile its stages, from the last."""
    stages = ("picture" if is_picture else "linear", "merge", "align")
    key, helpers = (
        f"warm|{__version__}|{shaders_digest()}|{backend}|{kind}|{stages}",
        min(core_count() - 1, len(stages)),
    )
    children = []
    # With no cache, their work would be lost.
    if is_first := kind in KINDS and helpers and cache.load(key) is None and cache.has_space():
        with suppress(OSError):
            children = [start(backend, str(kind), stages[index::helpers]) for index in range(helpers)]
    try:
        yield
        if is_first:  # only now, so that a run that was stopped gets help again
            cache.store(key, b"")
    finally:
        for child in children:
            child.kill()
            child.communicate()
