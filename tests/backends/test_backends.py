import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from doubles import fake_cupy
from helpers import TIMES, assert_matches, ball_views, cli, room, run, shoot_stack, write_dngs

import gpuhdr
from gpuhdr import backends, simulate


def test_a_missing_device_falls_back_with_one_warning():
    with pytest.warns(gpuhdr.HdrWarning, match="cuda:99 is unavailable.*; .*Using") as caught:
        hdr = gpuhdr.merge(shoot_stack([room()] * 3), "cuda:99")
    assert len(caught) == 1 and np.isfinite(hdr.data).all()


@pytest.mark.parametrize("name", ["cuda:99", "opencl:99"])
def test_fallback_can_be_refused(name, monkeypatch):
    with pytest.raises(gpuhdr.BackendUnavailableError, match=name):
        gpuhdr.merge(shoot_stack([room()] * 3), name, fallback=False)
    monkeypatch.setenv("GPUHDR_FALLBACK", "0")
    with pytest.raises(gpuhdr.BackendUnavailableError):
        gpuhdr.merge(shoot_stack([room()] * 3), name)


@pytest.mark.parametrize(
    "call", ["gpuhdr.merge(['missing.jpg'])", "main(['merge', 'missing.jpg', '-o', 'out.exr'])"]
)
def test_bad_input_leaves_no_driver_loading(call, tmp_path):
    """Python can abort if it exits while another thread loads one."""
    script = f"""
import contextlib, threading, gpuhdr
from gpuhdr.cli.app import main
with contextlib.suppress(gpuhdr.InputError):
    {call}
print(sum(thread.daemon for thread in threading.enumerate()))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "0\n"), done.stderr


def test_the_environment_says_what_auto_means(monkeypatch):
    monkeypatch.setenv("GPUHDR_BACKEND", "numpy")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert gpuhdr.merge(shoot_stack([room()] * 3)).backend == "numpy"


def test_every_gpu_gets_a_name(monkeypatch, cuda_double):
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy)
    monkeypatch.setattr(fake_cupy.state, "devices", 2)
    monkeypatch.setattr(backends.selection, "_opened", {})
    assert backends.gpu_names("cuda") == ["cuda:0", "cuda:1"]
    assert gpuhdr.merge(shoot_stack([room()] * 3), "cuda:1", fallback=False).backend == "cuda"


@pytest.mark.parametrize("method", ["auto", "debevec"])
def test_cupy_frames_stay_on_the_gpu(cupy_backend, method):
    cupy, backend = cupy_backend
    views, _ = ball_views(room())
    stack = shoot_stack(
        [
            simulate.warp_view(views[0], simulate.shake(np.random.default_rng(0), room().shape, 4)),
            *views[1:],
        ]
    )
    strided = cupy.asarray(np.stack(stack.frames, axis=2))
    hdr = gpuhdr.merge(
        gpuhdr.Stack([strided[..., n] for n in range(3)], TIMES, "RGGB", 2048, 16383), backend, method
    )
    expected = gpuhdr.merge(stack, backend, method)
    assert isinstance(hdr.data, cupy.ndarray)
    assert_matches(np.asarray(hdr), expected.data)
    assert_matches(hdr.tonemap(), expected.tonemap())


def test_only_samples_of_cupy_frames_reach_the_host(cuda_double):
    frames = [fake_cupy.asarray(np.tile(frame, (8, 8))) for frame in shoot_stack([room()] * 3).frames]
    fake_cupy.state.downloads = 0
    gpuhdr.merge(gpuhdr.Stack(frames, TIMES, "RGGB", 2048, 16383), cuda_double, "debevec", "none")
    outlier_bits = frames[0].size / 8
    assert 0 < fake_cupy.state.downloads - outlier_bits < frames[0].size * 2 / 10


def test_short_device_memory_means_smaller_bands(cuda_double):
    stack = shoot_stack(next(ball_views(room(2600, 24))))  # tall, as the rays of `auto` need 500 rows at once
    expected = gpuhdr.merge(stack, cuda_double, align="none").data
    cuda_double.release()
    fake_cupy.state.largest_allocation = expected.nbytes // 2
    np.testing.assert_array_equal(gpuhdr.merge(stack, cuda_double, align="none").data, expected)
    cuda_double.release()
    fake_cupy.state.largest_allocation = 100
    with pytest.raises(gpuhdr.DeviceMemoryError, match="out of memory"):
        gpuhdr.merge(stack, cuda_double, align="none", fallback=False)
    with pytest.warns(gpuhdr.HdrWarning, match="out of memory.*Using"):
        assert_matches(gpuhdr.merge(stack, cuda_double, align="none").data, expected)
    assert cuda_double.failure is None


def test_threads_may_share_a_backend(backend):
    from concurrent.futures import ThreadPoolExecutor

    stacks = [shoot_stack([room(64, 96, seed)] * 3) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda stack: gpuhdr.merge(stack, backend).data, stacks))
    np.testing.assert_array_equal(together, [gpuhdr.merge(stack, backend).data for stack in stacks])


def test_a_driver_that_crashes_takes_down_only_its_trial(tmp_path):
    pytest.importorskip("pyopencl")
    (tmp_path / "sitecustomize.py").write_text(
        "import os, pyopencl\n"
        f"def crash(*arguments): open({str(tmp_path / 'crashes')!r}, 'a').write('x'); os.abort()\n"
        "pyopencl.Context = crash\n"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "GPUHDR_CACHE_DIR": str(tmp_path / "cache")}
    counts = []
    for name in ("first.exr", "second.exr"):
        done = run(
            "merge", *write_dngs(tmp_path), "-o", tmp_path / name, "--backend", "opencl", env=environment
        )
        assert done.returncode == 0 and "killed by signal" in done.stderr and "Using numpy" in done.stderr
        counts.append((tmp_path / "crashes").read_text())
    assert counts[0] == counts[1]


def test_it_runs_with_no_home_and_no_system_driver(tmp_path):
    pytest.importorskip("pocl_binary_distribution")
    environment = {"PATH": os.environ["PATH"], "HOME": "/proc/none", "OCL_ICD_VENDORS": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "gpuhdr", "devices"], env=environment, capture_output=True, text=True
    )
    from gpuhdr.backends import opencl, opencl_drivers

    wheel = next(filter(opencl.is_pocl_wheel, opencl_drivers.devices()))
    verdict = "opencl:0   usable" if opencl.knows_the_cpu(wheel) else "is older than this CPU; install"
    assert verdict in done.stdout and "the PoCL wheel" in done.stdout


def test_devices_and_selftest(capsys):
    assert cli("devices") == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[:2] == ["numpy", "usable"]
    assert cli("selftest", "--backend", "auto") == 0
    assert capsys.readouterr().out.count(" ok ") == 5
