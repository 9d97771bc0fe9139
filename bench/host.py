"""What the host computes on the GPU code path. A faster GPU would not shorten it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import gpuhdr
from gpuhdr.backends import opencl, opencl_drivers, staged

from .common import Figure, best_time, debevec_of, duration, hand_held, still

_DEVICE_WORK = ("launch", "_copy_in", "_copy_out", "_resident_rows", "_store_rows", "_wait", "list_arrays")


class _Stopwatch:
    """Adds up the time in kernels and copies, each of which it waits for."""

    def __init__(self, backend: opencl.OpenclGpuBackend) -> None:
        self.seconds, self._backend, self._is_running = 0.0, backend, False

    def around(self, work: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            if self._is_running:
                return work(*arguments)
            self._is_running, started = True, time.perf_counter()
            result = work(*arguments)
            self._backend.queue.finish()
            self._is_running, self.seconds = False, self.seconds + time.perf_counter() - started
            return result

        return timed


def host_seconds(stack: gpuhdr.Stack, runs: int = 3) -> float:
    backend: Any = opencl.OpenclGpuBackend(opencl_drivers.devices()[0])
    watch, times = _Stopwatch(backend), []
    for name in _DEVICE_WORK:
        setattr(backend, name, watch.around(getattr(backend, name)))
    with mock.patch.object(staged, "copy_in_threads", watch.around(staged.copy_in_threads)):
        for _ in range(runs + 1):
            watch.seconds, started = 0.0, time.perf_counter()
            gpuhdr.merge(stack, backend)
            times.append(time.perf_counter() - started - watch.seconds)
    return min(times)


def figures() -> Iterator[Figure]:
    for kind, stack, target in (("still", still("mosaic"), 30), ("hand-held", hand_held("mosaic"), 15)):
        seconds = host_seconds(stack)
        parts = best_time(debevec_of("mosaic"), 3) / seconds
        yield Figure(
            f"Host time of `auto`, {kind} 3 x 24 MP mosaic",
            f"{duration(seconds)}; 1/{parts:.0f} of `MergeDebevec`",
            f"1/{target}",
            parts >= target,
        )
