"""Compiling the CUDA build with NVRTC, which needs no GPU and no driver."""

from __future__ import annotations

import re
from dataclasses import dataclass

from cuda.bindings import nvrtc

from gpuhdr.backends.cuda import COMPILER_OPTIONS
from gpuhdr.backends.source import GPU_SHAPE, Kernel, assemble

_FIGURES = (
    r"Used (\d+) registers",
    r"(\d+) bytes smem",
    r"(\d+) bytes stack frame",
    r"(\d+) bytes spill stores",
)


@dataclass(frozen=True)
class Report:
    log: str
    registers: int
    shared_bytes: int
    stack_bytes: int
    spilled_bytes: int


def architectures() -> list[int]:
    return [number for number in nvrtc.nvrtcGetSupportedArchs()[1] if number >= 75]


def compile_report(kernel: Kernel, architecture: int) -> Report:
    _, program = nvrtc.nvrtcCreateProgram(
        assemble(kernel, "cuda", GPU_SHAPE).encode(), b"shader.cu", 0, [], []
    )
    # CuPy adds -ftz=true itself.
    options = [
        *COMPILER_OPTIONS,
        "-ftz=true",
        f"--gpu-architecture=sm_{architecture}",
        "--ptxas-options=-v",
        "--no-cache",
    ]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(program)
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
        raise RuntimeError(f"{kernel.name} does not compile for sm_{architecture}:\n{log.decode()}")
    text = log.decode()
    return Report(
        text, *(int(found[1]) if (found := re.search(pattern, text)) else 0 for pattern in _FIGURES)
    )
