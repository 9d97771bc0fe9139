"""What a first run leaves in the cache, and what it does not."""

import os
import signal
import subprocess
import sys
from unittest import mock

import pytest

import gpuhdr
from gpuhdr import warm_up
from gpuhdr.backends import opencl_drivers, select


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUHDR_CACHE_DIR", str(tmp_path))


def ended(code, said=b""):
    return subprocess.CompletedProcess([], code, b"", said)


@pytest.mark.parametrize(
    ("ending", "is_kept"),
    [
        (ended(-signal.SIGINT), False),
        (ended(-signal.SIGTERM), False),
        (ended(1, b"Traceback\nKeyboardInterrupt"), False),
        (subprocess.TimeoutExpired("trial", 1), False),
        (BlockingIOError(), False),
        (ended(-signal.SIGSEGV), True),
        (ended(1, b"it computed a wrong result"), True),
    ],
)
def test_only_a_driver_s_own_failure_is_its_verdict(monkeypatch, ending, is_kept):
    pytest.importorskip("pyopencl")
    from gpuhdr.backends import opencl

    if not opencl.knows_the_cpu(opencl_drivers.devices()[0]):
        pytest.skip("the PoCL wheel is older than this CPU")
    monkeypatch.setattr(subprocess, "run", trial := mock.Mock(side_effect=[ending, ending]))
    for _ in range(2):
        monkeypatch.setattr(opencl_drivers, "_unfinished", {})  # as in a new process
        for _ in range(2):
            with pytest.raises(gpuhdr.BackendUnavailableError, match="failed its trial"):
                opencl_drivers.open_device(0)
    assert trial.call_count == (1 if is_kept else 2)


def test_helpers_come_until_a_run_has_finished_with_these_shaders(monkeypatch):
    monkeypatch.setattr(warm_up, "core_count", lambda: 2)
    monkeypatch.setattr(warm_up, "start", start := mock.Mock())

    def helpers():
        with warm_up.compile_in_background("opencl", "jpeg", True):
            return start.call_count

    with pytest.raises(KeyboardInterrupt), warm_up.compile_in_background("opencl", "jpeg", True):
        raise KeyboardInterrupt
    assert (helpers(), helpers()) == (2, 2)
    monkeypatch.setattr(warm_up, "shaders_digest", lambda: "edited")
    assert helpers() == 3


@pytest.mark.slow
def test_a_script_compiles_each_kernel_once(tmp_path):
    if "Portable" not in select().device:
        pytest.skip("only PoCL compiles twice")
    script = (
        "import os, numpy, gpuhdr; before = dict(os.environ);"
        "gpuhdr.merge(gpuhdr.Stack(numpy.ones((2, 9, 9), 'u2'), [1, 2]), method='debevec', align='none');"
        "assert os.environ == before"
    )
    environment = {**os.environ, "POCL_CACHE_DIR": str(tmp_path / "pocl")}
    environment.pop("POCL_WORK_GROUP_SPECIALIZATION", None)
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert len(list((tmp_path / "pocl").rglob("weighted_merge.so"))) == 1
