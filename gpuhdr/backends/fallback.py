"""Finishing on the next backend when a device fails or runs out of memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..arrays import Result
from ..errors import (
    BackendUnavailableError,
    DataLostError,
    DeviceMemoryError,
    DriverError,
    OutputError,
    one_line,
    warn,
)
from .base import Backend
from .selection import may_fall_back, successor


def run_with_fallback(backend: Backend, fallback: bool, work: Callable[[Backend], Result]) -> Result:
    """Do `work`, and start it again on the next backend if need be. A device that failed stays unused."""
    failed: list[Backend] = []
    while True:
        problem = backend.failure
        if problem is None:
            try:
                return _attempt(backend, work, failed)
            except DriverError as error:
                backend.failure = problem = backend.failure or str(error)  # another thread may be first
            except DeviceMemoryError as error:
                if not may_fall_back(fallback):
                    raise
                problem = str(error)
            backend.release()
        if not may_fall_back(fallback):
            raise BackendUnavailableError(problem)
        failed += [backend] if backend.failure else []
        backend = successor(backend)
        warn(f"{problem}. Using {backend.name} on {backend.device}")


def _attempt(backend: Backend, work: Callable[[Backend], Result], failed: list[Backend]) -> Result:
    try:
        result = work(backend)
        backend.trim()
        return result
    except (DriverError, DeviceMemoryError):
        raise
    except Exception as raised:
        # Pixels are rendered while their file is open, so a driver's error may come as the writer's.
        is_wrapped = isinstance(raised, OutputError) and isinstance(raised.__cause__, Exception)
        error: Any = raised.__cause__ if is_wrapped else raised
        if holder := next((each for each in failed if each.is_from_driver(error)), None):
            raise _lost(holder) from error
        if backend.is_gpu and backend.is_out_of_memory(error):
            raise DeviceMemoryError(f"{backend.device} is out of memory: {one_line(error)}") from error
        if backend.is_from_driver(error):
            raise backend.driver_error("while working", error) from error
        raise


@contextmanager
def reading_from(backend: Backend) -> Iterator[None]:
    """Around a copy of a result to the host, which no other backend could take over."""
    try:
        yield
    except Exception as error:
        if not isinstance(error, DriverError) and not backend.is_from_driver(error):
            raise
        told = error if isinstance(error, DriverError) else backend.driver_error("while copying", error)
        backend.failure = backend.failure or str(told)
        raise _lost(backend) from error


def _lost(backend: Backend) -> DataLostError:
    return DataLostError(
        f"{backend.failure}. What was on that device is lost, so merge again from the host's frames"
    )
