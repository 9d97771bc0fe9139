"""Building OpenCL kernels, and keeping their binaries."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from typing import Any

import pyopencl as cl

from ..progress import stage
from . import cache, pocl_cache
from .source import Kernel, Shape, assemble, to_c_scalars

OPTIONS = ["-cl-mad-enable", "-cl-denorms-are-zero", "-w"]
_QUICK = ["-D_OPENCL_H_", "-DWITHOUT_BUILT_INS"]
"""For PoCL's CPU shape, which needs few built-ins: skip their header. See `prelude_opencl.h`."""


def identity(device: Any) -> str:
    """Everything that decides whether a binary or a verdict still applies."""
    return "|".join((device.platform.version, device.name, device.version, device.driver_version))


class Programs:
    """The kernels of one device, compiled on first use and cached on disk."""

    def __init__(self, device: Any, shape: Shape) -> None:
        self.context = cl.Context([device])
        self._device, self._shape = device, shape
        self._quick = _QUICK if shape.lanes > 1 and "PoCL" in device.platform.version else []
        self._kernels: dict[Kernel, Any] = {}
        self._numbers: dict[Kernel, dict[int, float]] = {}

    def compiled(self, kernel: Kernel) -> Any:
        if (known := self._kernels.get(kernel)) is None:
            known = self._kernels[kernel] = self._build(kernel)
        return known

    def enqueue(self, queue: Any, kernel: Kernel, size: tuple[int, int], arguments: list[Any]) -> None:
        compiled = self.compiled(kernel)
        if compiled.num_args != len(arguments):
            raise TypeError(f"{kernel.name} takes {compiled.num_args} arguments, not {len(arguments)}")
        # Setting a number takes PyOpenCL 10 microseconds, and from band to band few of them change.
        numbers = self._numbers.setdefault(kernel, {})
        for position, argument in enumerate(arguments):
            if isinstance(argument, cl.MemoryObjectHolder):
                compiled.set_arg(position, argument)
            elif numbers.get(position) != argument:
                compiled.set_arg(position, *to_c_scalars([argument]))
                numbers[position] = argument
        tiles, threads = self._shape.tiles(kernel, size), self._shape.threads
        cl.enqueue_nd_range_kernel(queue, compiled, (tiles[0] * threads[0], tiles[1] * threads[1]), threads)

    def _build(self, kernel: Kernel) -> Any:
        source = assemble(kernel, "opencl", self._shape)
        key = "\n".join((identity(self._device), *OPTIONS, source))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cl.CompilerWarning)
            if binary := cache.load(key):
                pocl_cache.discard_if_damaged(binary)
                with suppress(cl.Error):  # a binary that the driver turns down is built again
                    return cl.Kernel(
                        cl.Program(self.context, [self._device], [binary]).build(OPTIONS), kernel.name
                    )
            stage(f"compiling {kernel.name}; later runs reuse it")
            program, binary = self._compile(kernel.name, source)
            if pocl_cache.discard_if_damaged(binary):
                program, binary = self._compile(kernel.name, source)
        cache.store(key, binary)
        return cl.Kernel(program, kernel.name)

    def _compile(self, name: str, source: str) -> tuple[Any, bytes]:
        try:
            program = cl.Program(self.context, source).build(OPTIONS + self._quick, cache_dir=False)
        except cl.Error as error:
            if self._quick:  # another version's headers may need each other
                self._quick = []
                return self._compile(name, source)
            first = re.search(r"(?m)^.*\berror\b.*$", str(error))
            log = cache.write_log(name, f"{error}\n\n{source}")
            cause = first[0].strip()[:200] if first else "it does not build"
            raise RuntimeError(f"{cause}; the log is in {log}" if log else cause) from error
        return program, bytes(program.get_info(cl.program_info.BINARIES)[0])
