import os
import shutil
import sys
from collections import Counter
from functools import cache
from unittest import mock

# As the command does: it leaves the cores to the kernels.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from doubles import fake_cupy

import gpuhdr
from gpuhdr import backends
from gpuhdr.backends import cuda, opencl_drivers

SLOW_FILES = {
    "test_backends",
    "test_batch",
    "test_devices",
    "test_kernels",
    "test_ownership",
    "test_video_files",
    "test_video_levels",
    "test_waits",
}


def pytest_collection_modifyitems(items):
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        compiles = any(given.get(name, "numpy") != "numpy" for name in ("backend", "kernels", "cupy_backend"))
        if compiles or item.path.stem in SLOW_FILES:
            item.add_marker("slow")


def pytest_terminal_summary(terminalreporter):
    """Each reason for skipping once, in place of a line for every test."""
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count} skipped: {reason.removeprefix('Skipped: ')}")


@cache
def _open(name):
    if name == "cuda-double":
        if not shutil.which("g++"):
            pytest.skip("the CuPy double needs g++")
        with mock.patch.dict(sys.modules, cupy=fake_cupy):
            return cuda.CudaBackend(0)
    try:
        if name in ("numpy", "opencl", "cuda"):
            return backends.select(name, fallback=False)
        devices = opencl_drivers.devices()
    except gpuhdr.BackendUnavailableError as error:
        pytest.skip(f"no real GPU: {error}" if name == "cuda" else str(error))
    from gpuhdr.backends import opencl

    if name == "opencl-gpu-shape":
        return opencl.OpenclGpuBackend(devices[0])
    wheels = [index for index, device in enumerate(devices) if opencl.is_pocl_wheel(device)]
    if wheels and not opencl.knows_the_cpu(devices[wheels[0]]):
        if devices[0] is devices[wheels[0]] or opencl.is_gpu(devices[0]):
            pytest.skip("the PoCL wheel is older than this CPU")
        return opencl.OpenclCpuBackend(devices[0], max_lanes=8)  # the wheel's width, by the system's compiler
    return (
        backends.select(f"opencl:{wheels[0]}", fallback=False)
        if wheels
        else pytest.skip("no PoCL wheel here")
    )


@pytest.fixture(params=["numpy", "opencl", "cuda-double", "cuda"])
def backend(request):
    return _open(request.param)


@pytest.fixture(params=["opencl", "cuda-double", "cuda"])
def kernels(request):
    """The backends that run kernels."""
    return _open(request.param)


@pytest.fixture(params=["opencl", "opencl-gpu-shape", "opencl-wheel", "cuda-double", "cuda"])
def any_build(request):
    """Every language, shape and vector width that a shader is built in."""
    return _open(request.param)


@pytest.fixture(params=["cuda-double", "cuda"])
def cupy_backend(request):
    chosen = _open(request.param)
    return (fake_cupy if request.param == "cuda-double" else sys.modules["cupy"]), chosen


@pytest.fixture
def cuda_double():
    yield _open("cuda-double")
    fake_cupy.state.largest_allocation = None
