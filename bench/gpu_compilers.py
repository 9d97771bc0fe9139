"""Compile every kernel for Intel and AMD GPUs, with Intel's ocloc and with Clang. It needs no GPU."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from workout import cases

from gpuhdr.arrays import in_threads
from gpuhdr.backends import Kernel, select
from gpuhdr.backends.opencl_programs import OPTIONS
from gpuhdr.backends.source import GPU_SHAPE, assemble


def kernels() -> list[Kernel]:
    """Those of the tests' workout, which launches every shader."""
    backend, seen = select("opencl", fallback=False), {}
    launch = backend.launch
    backend.launch = lambda kernel, *rest: launch(seen.setdefault(kernel, kernel), *rest)  # type: ignore[method-assign]
    for compute in cases(19, 37).values():
        compute(backend)
    return list(seen)


def commands() -> dict[str, list[str]]:
    ocloc, clang = shutil.which("ocloc"), shutil.which("clang-19") or shutil.which("clang")
    if not ocloc or not clang:
        sys.exit("this needs ocloc and clang: in Debian 12, the packages intel-opencl-icd and clang-19")
    intel = [ocloc, "compile", "-q", "-options", " ".join(OPTIONS), "-file", "kernel.cl", "-device"]
    amd = [
        "--target=amdgcn-amd-amdhsa",
        "-mcpu=gfx1030",
        "-nogpulib",
        "-cl-std=CL1.2",
        "-O3",
        "-c",
        "kernel.cl",
    ]
    return {"dg2": [*intel, "dg2"], "tgllp": [*intel, "tgllp"], "gfx1030": [clang, *amd, *OPTIONS]}


def builds(kernel: Kernel, target: str, command: list[str]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.cl").write_text(assemble(kernel, "opencl", GPU_SHAPE))
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        print(f"{kernel.name} does not build for {target}:\n{done.stdout}{done.stderr}")
    return not done.returncode


if __name__ == "__main__":
    targets = commands()
    jobs = [(kernel, *target) for kernel in kernels() for target in targets.items()]
    built = in_threads(lambda job: builds(*job), jobs)
    print(f"{sum(built)} of {len(built)} builds succeeded, for {', '.join(targets)}")
    sys.exit(not all(built))
