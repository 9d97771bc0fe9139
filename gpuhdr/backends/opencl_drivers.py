"""Finding OpenCL devices, and trying each in a child process so that no driver takes the caller down."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache as remembered
from pathlib import Path
from typing import Any

import numpy as np

from ..child import command_for
from ..errors import BackendUnavailableError, one_line
from ..progress import stage
from . import cache
from .base import Backend
from .source import Kernel

_WORKS = b"works"
_TRIAL_SECONDS = 120
_FROM_OUTSIDE = {getattr(signal, name, 0) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGKILL")}
_unfinished: dict[str, bytes] = {}
"""Trials that ended for a reason that may pass. Only this process remembers them."""


@remembered
def devices() -> list[Any]:
    """The best first."""
    _give_drivers_a_cache()
    compile_only_once()
    try:
        import pyopencl as cl

        from . import opencl

        platforms = cl.get_platforms()
    except Exception as error:
        cure = "install your GPU's OpenCL driver, or PoCL for the CPU"
        raise BackendUnavailableError(f"OpenCL has no driver ({one_line(error)}); {cure}") from error
    found = []
    for platform in platforms:
        try:
            found += platform.get_devices()
        except cl.Error:
            continue  # a driver whose hardware is absent
    if not found:
        raise BackendUnavailableError(
            "OpenCL finds no device; install your GPU's driver, or PoCL for the CPU"
        )
    return sorted(found, key=opencl.rank)


def open_device(index: int, *, retry: bool = False) -> Backend:
    """`retry` tries a driver again that has failed before."""
    device = devices()[index]
    from . import opencl
    from .opencl_programs import identity

    name = opencl.describe(device)
    if not opencl.knows_the_cpu(device):
        raise BackendUnavailableError(
            f"{name} is older than this CPU; install a newer PoCL, such as pocl-opencl-icd"
        )
    if opencl.is_pocl_wheel(device) and not shutil.which("ld"):
        raise BackendUnavailableError(f"{name} links kernels with ld, which is missing; install binutils")
    key = f"verdict|{identity(device)}"
    verdict = _unfinished.get(key) or cache.load(key)
    if verdict is None or (retry and verdict != _WORKS):
        stage(f"trying the OpenCL driver, once: {name}")
        verdict, is_final = _trial(index)
        _unfinished.pop(key, None)
        if verdict == _WORKS or (is_final and cache.has_space()):
            cache.store(key, verdict)
        else:
            _unfinished[key] = verdict
    if verdict != _WORKS:
        cure = "update the driver, then run `gpuhdr devices` to try it again"
        raise BackendUnavailableError(f"{name} failed its trial ({verdict.decode()}); {cure}")
    try:
        return opencl.create(device)
    except Exception as error:
        raise BackendUnavailableError(f"{name} does not open ({one_line(error)}); is it in use?") from error


@remembered
def compile_only_once() -> None:
    """PoCL would compile each kernel again for its work-group size, which gains nothing here.

    Only a variable turns that off. It is set for libraries, and `os.environ` stays as it is.
    """
    if "POCL_WORK_GROUP_SPECIALIZATION" not in os.environ:
        os.putenv("POCL_WORK_GROUP_SPECIALIZATION", "0")


def _give_drivers_a_cache() -> None:
    """PoCL and PyOpenCL fail when they cannot write their caches, as under a user with no home."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or f"{os.environ.get('HOME', '/nonexistent')}/.cache")
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    if os.name == "posix" and not os.access(folder, os.W_OK):
        import atexit
        import tempfile

        os.environ["XDG_CACHE_HOME"] = stand_in = tempfile.mkdtemp(prefix="gpuhdr-")
        atexit.register(shutil.rmtree, stand_in, ignore_errors=True)


def _trial(index: int) -> tuple[bytes, bool]:
    """The verdict, and whether it is the driver's own doing. Ctrl-C or a busy machine is not."""
    try:
        child = subprocess.run(
            command_for(try_device, index),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TRIAL_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return type(error).__name__.encode(), False
    if child.returncode == 0:
        return _WORKS, True
    if child.returncode < 0:
        return f"killed by signal {-child.returncode}".encode(), -child.returncode not in _FROM_OUTSIDE
    said = (child.stderr.decode(errors="replace").strip().splitlines() or ["no message"])[-1]
    return said.encode(), "KeyboardInterrupt" not in said


def try_device(index: int) -> None:
    """Runs in the child: compile and run a kernel that uses the whole prelude."""
    from . import opencl

    backend = opencl.create(devices()[index])
    values = np.arange(1, 2 * 37 * 3, 2, dtype=np.uint8).reshape(1, 37, 3)
    result = np.zeros(values.shape, np.float32)
    with backend.band():
        given, out = backend.rows_in(values, 0, 1), backend.rows_out(result, 0, 1)
        backend.run(Kernel.of("probe"), (37, 1), values=given, result=out, width=37)
    backend.finish()
    if not np.allclose(result, np.sqrt(values / 1.0), rtol=1e-4):
        sys.exit("it computed a wrong result")
