"""Choosing a backend: CUDA, an OpenCL GPU, an OpenCL CPU, then NumPy."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ..arrays import Array, is_cupy
from ..errors import BackendUnavailableError, Error, InputError, warn
from . import cuda, opencl_drivers
from .base import Backend
from .numpy_backend import NumpyBackend

_ORDER = ("cuda", "opencl", "numpy")
_opened: dict[tuple[str, int], Backend] = {}
_told: set[Backend] = set()
_opening = threading.Lock()
_forked: set[str] = set()
"""The kinds of backend that a parent process had in use."""
_FORKED = (
    "this process was forked after its parent used the driver, which does not survive that; "
    'start processes with multiprocessing.get_context("spawn")'
)


@dataclass(frozen=True)
class Candidate:
    """A device by its `backend=` name: either the backend or why there is none."""

    name: str
    backend: Backend | None
    problem: str = ""


def select(backend: str | Backend = "auto", fallback: bool = True, near: Array = None) -> Backend:
    """The named backend or, with one warning, the next that can run. A CuPy array `near` picks its GPU."""
    if isinstance(backend, Backend):
        return backend
    backend = _meant(backend)
    if backend in ("auto", "cuda") and is_cupy(near) and near.device.id:
        backend = f"cuda:{near.device.id}"
    kind, index = _parse(backend)
    problem = ""
    if kind != "auto":
        for candidate in _candidates(kind, index):
            if candidate.backend:
                return candidate.backend
            problem = problem or f"{backend} is unavailable: {candidate.problem}"
        if not may_fall_back(fallback):
            raise BackendUnavailableError(problem)
    later = _ORDER if kind == "auto" else _ORDER[_ORDER.index(kind) + (index is None) :]
    chosen = next(found.backend for name in later for found in _candidates(name) if found.backend)
    if not problem and _forked and not chosen.runs_kernels:
        problem = _FORKED
    if problem:
        warn(f"{problem}. Using {chosen.name} on {chosen.device}")
    elif not chosen.runs_kernels and chosen not in _told:
        _told.add(chosen)
        cause = next(_candidates("opencl")).problem
        warn(f"no device can run kernels, so NumPy does the work, about 20 times more slowly. {cause}")
    return chosen


def successor(backend: Backend) -> Backend:
    """The next that can run. There is always one, since NumPy has no driver to fail."""
    opened = list(_opened.values())
    earlier = opened[: opened.index(backend) + 1] if backend in opened else [backend]
    passed = [each for each in earlier if each.is_gpu or each is backend]
    found = (each.backend for name in _ORDER[_ORDER.index(backend.name) :] for each in _candidates(name))
    return next(each for each in found if each and each not in passed)


@contextmanager
def open_in_background(backend: str | Backend) -> Iterator[None]:
    """Open the device meanwhile, which takes a driver up to seconds. `select` then reports any problem."""

    def open_first() -> None:
        with suppress(Error):
            kind, index = _parse(_meant(str(backend)))
            for name in _ORDER if kind == "auto" else [kind]:
                if any(candidate.backend for candidate in _candidates(name, index)):
                    return

    if _opened or isinstance(backend, Backend):
        yield
        return
    opencl_drivers.compile_only_once()  # a thread may not change the environment while another reads it
    thread = threading.Thread(target=open_first, daemon=True)
    thread.start()
    try:
        yield
    finally:
        thread.join()  # after an error too: Python can abort if it exits while a thread loads a driver


def may_fall_back(fallback: bool) -> bool:
    return fallback and os.environ.get("GPUHDR_FALLBACK") != "0"


def list_devices() -> list[Candidate]:
    """Every device in fallback order. Drivers that failed before get another try."""
    return [candidate for kind in _ORDER for candidate in _candidates(kind, retry=True)]


def gpu_names(backend: str) -> list[str]:
    """Each GPU once: through CUDA if that works, since OpenCL would list the same ones again."""
    wanted = _parse(_meant(backend))[0]
    for kind in ("cuda", "opencl"):
        found = _candidates(kind) if wanted in ("auto", kind) else ()
        if names := [candidate.name for candidate in found if candidate.backend and candidate.backend.is_gpu]:
            return names
    return []


def _meant(backend: str) -> str:
    return os.environ.get("GPUHDR_BACKEND", "").strip().lower() or "auto" if backend == "auto" else backend


def _parse(name: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"(auto|numpy)|(cuda|opencl)(?::(\d+))?", str(name))
    if not match:
        raise InputError(
            f"unknown backend {name!r}: use auto, cuda, opencl or numpy, or a device such as cuda:1"
        )
    return match[1] or match[2], int(match[3]) if match[3] else None


def _candidates(kind: str, only: int | None = None, *, retry: bool = False) -> Iterator[Candidate]:
    try:
        count = _device_count(kind)
        if only is not None and only >= count:
            raise BackendUnavailableError(
                f"the last {kind} device is {kind}:{count - 1}; see `gpuhdr devices`"
            )
    except BackendUnavailableError as error:
        yield Candidate(kind, None, str(error))
        return
    for index in range(count) if only is None else [only]:
        name = kind if kind == "numpy" else f"{kind}:{index}"
        try:
            yield Candidate(name, _open(kind, index, retry))
        except BackendUnavailableError as error:
            yield Candidate(name, None, str(error))


def _device_count(kind: str) -> int:
    if kind in _forked:
        raise BackendUnavailableError(_FORKED)
    if kind == "cuda":
        return cuda.device_count()
    return len(opencl_drivers.devices()) if kind == "opencl" else 1


def _open(kind: str, index: int, retry: bool) -> Backend:
    with _opening:
        if (kind, index) not in _opened:
            if kind == "cuda":
                _opened[kind, index] = cuda.CudaBackend(index)
            elif kind == "opencl":
                _opened[kind, index] = opencl_drivers.open_device(index, retry=retry)
            else:
                _opened[kind, index] = NumpyBackend()
        if failure := _opened[kind, index].failure:
            raise BackendUnavailableError(failure)
        return _opened[kind, index]


def _after_fork() -> None:
    """A driver's threads do not come along, so whatever waited for them would wait for ever."""
    global _opening
    _opening = threading.Lock()
    if opencl_drivers.devices.cache_info().currsize:
        _forked.add("opencl")
    for (kind, _), backend in _opened.items():
        backend.lock = threading.RLock()
        if backend.runs_kernels:
            _forked.add(kind)
            backend.failure = _FORKED


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
