"""Devices that die or fill up, caches that are damaged, and machines with several drivers or none."""

import os
import pickle
import resource
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pyopencl as cl
import pytest
from doubles import fake_cupy
from helpers import assert_matches, ball_views, cli, room, run, shoot_stack, write_dngs

import gpuhdr
from gpuhdr import backends
from gpuhdr.backends import opencl, opencl_drivers, opencl_programs, staged

pytestmark = pytest.mark.slow
STACK = shoot_stack(next(ball_views(room())))


@pytest.fixture
def gpu(monkeypatch, cuda_double):
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy)
    kept = {key: each for key, each in backends.selection._opened.items() if key[0] != "cuda"}
    monkeypatch.setattr(backends.selection, "_opened", kept)
    monkeypatch.setattr(fake_cupy.state, "calls_left", None)
    return backends.select("cuda")


def calls_of(work):
    fake_cupy.state.calls_left = 10**9
    work()
    return 10**9 - fake_cupy.state.calls_left


def test_wherever_a_gpu_dies_the_merge_finishes_with_one_warning(gpu):
    expected, count = gpuhdr.merge(STACK, "numpy").data, calls_of(lambda: gpuhdr.merge(STACK, "cuda"))
    for point in np.linspace(0, count - 1, 25).astype(int):
        gpu.failure, fake_cupy.state.calls_left = None, point
        with pytest.warns(gpuhdr.HdrWarning, match="LaunchTimeout.*Using") as caught:
            hdr = gpuhdr.merge(STACK, "cuda")
        assert len(caught) == 1
        assert_matches(hdr.data, expected)
        assert gpuhdr.merge(STACK).backend != "cuda"


def test_wherever_a_gpu_dies_the_command_finishes_or_stops_with_one_line(gpu, tmp_path, capsys):
    words = ["merge", *write_dngs(tmp_path), "-q", "--force", "--backend", "cuda", "-o", tmp_path / "a.jpg"]
    for point in np.linspace(0, calls_of(lambda: cli(*words)) - 1, 12).astype(int):
        for flags, code, start in (([], 0, "gpuhdr: warning"), (["--no-fallback"], 1, "gpuhdr: error")):
            (tmp_path / "a.jpg").unlink(missing_ok=True)
            gpu.failure, fake_cupy.state.calls_left = None, point
            assert cli(*words, *flags) == code and (tmp_path / "a.jpg").exists() != code
            (line,) = capsys.readouterr().err.splitlines()
            assert line.startswith(start)


@pytest.mark.filterwarnings("ignore::gpuhdr.HdrWarning")
@pytest.mark.parametrize("use", [np.asarray, pickle.dumps, gpuhdr.Radiance.rgb, gpuhdr.Radiance.tonemap])
def test_a_result_on_a_dead_gpu_says_that_it_is_lost(gpu, use):
    hdr = gpuhdr.merge(STACK, "cuda")
    fake_cupy.state.calls_left = 0
    with pytest.raises(gpuhdr.BackendUnavailableError, match=r"LaunchTimeout.*is lost"):
        use(hdr)


def test_a_large_merge_leaves_the_memory_to_others(gpu, monkeypatch):
    monkeypatch.setattr(staged, "_HELD_BYTES", 1000)
    freed = []
    pool = SimpleNamespace(free_all_blocks=lambda: freed.append(gpu._held_bytes()), free_bytes=lambda: 0)
    monkeypatch.setattr(fake_cupy, "get_default_memory_pool", lambda: pool)
    gpuhdr.merge(STACK, "cuda")
    assert freed == [0]


def test_frames_that_go_up_in_pieces_arrive_whole(any_build, monkeypatch):
    expected = gpuhdr.merge(STACK, any_build, align="none").data
    monkeypatch.setattr(staged, "_PIECE_BYTES", 20_000)
    np.testing.assert_array_equal(gpuhdr.merge(STACK, any_build, align="none").data, expected)


def test_discrete_gpus_come_first_and_accelerators_last(monkeypatch):
    def device(name, kind, shared, gigabytes):
        platform = SimpleNamespace(version="")
        memory = {"host_unified_memory": shared, "global_mem_size": gigabytes << 30}
        return SimpleNamespace(name=name, type=getattr(cl.device_type, kind), platform=platform, **memory)

    listed = [
        device("fpga", "ACCELERATOR", 0, 64),
        device("integrated", "GPU", 1, 32),
        device("cpu", "CPU", 1, 32),
        device("small", "GPU", 0, 4),
        device("large", "GPU", 0, 12),
    ]
    monkeypatch.setattr(cl, "get_platforms", lambda: [SimpleNamespace(get_devices=lambda: listed)])
    names = [each.name for each in opencl_drivers.devices.__wrapped__()]
    assert names == ["large", "small", "integrated", "cpu", "fpga"]


@pytest.mark.parametrize(("routine", "cause"), [("create_buffer", "out of memory"), ("clFinish", "failed")])
def test_lack_of_resources_is_lack_of_memory_only_when_allocating(monkeypatch, routine, cause):
    class ResourceError(cl.Error):
        code = cl.status_code.OUT_OF_RESOURCES

        def __str__(self):
            return "OUT_OF_RESOURCES"

    def fail(*_):
        raise ResourceError

    ResourceError.routine, backend = routine, opencl.OpenclGpuBackend(opencl_drivers.devices()[0])
    monkeypatch.setattr(backend._programs, "enqueue", fail)
    with pytest.raises(gpuhdr.Error, match=cause):
        gpuhdr.merge(STACK, backend, fallback=False)


def test_a_failed_build_keeps_its_log(monkeypatch, tmp_path):
    monkeypatch.setenv("GPUHDR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(opencl_programs, "assemble", lambda *_: "nonsense x;")
    with pytest.raises(gpuhdr.BackendUnavailableError, match=r"nonsense.*the log is in"):
        gpuhdr.merge(STACK, opencl.create(opencl_drivers.devices()[0]), fallback=False)
    assert "nonsense" in next(tmp_path.glob("*.log")).read_text()


def test_a_machine_with_no_driver_is_told_once_what_to_install(monkeypatch):
    def none():
        raise gpuhdr.BackendUnavailableError("OpenCL has no driver; install PoCL")

    monkeypatch.setattr(opencl_drivers, "devices", none)
    monkeypatch.setattr(backends.cuda, "device_count", none)
    monkeypatch.setattr(backends.selection, "_told", set())
    monkeypatch.delenv("GPUHDR_BACKEND", raising=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name in ("numpy", "auto", "auto"):
            gpuhdr.merge(STACK, name, "debevec", "none")
    assert (
        len(caught) == 1 and "more slowly" in str(caught[0].message) and "install" in str(caught[0].message)
    )


def test_a_full_disk_and_a_damaged_cache_cost_only_time(tmp_path):
    caches = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "GPUHDR_CACHE_DIR": str(tmp_path / "cache/own")}
    words = [
        "merge",
        *write_dngs(tmp_path),
        "--method",
        "debevec",
        "--align",
        "none",
        "--force",
        "-o",
        tmp_path / "a.dng",
    ]
    options = {"env": os.environ | caches | {"GPUHDR_BACKEND": "opencl"}}
    run(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)), **options)
    for kept in (None, 0, 2000):
        for library in (tmp_path / "cache").rglob("*.so") if kept is not None else ():
            library.write_bytes(library.read_bytes()[:kept])
        done = run(*words, **options)
        assert done.returncode == 0 and "opencl on" in done.stderr and "warning" not in done.stderr


def test_after_warm_up_a_merge_compiles_nothing(tmp_path):
    if backends.select().name != "opencl":
        pytest.skip("only OpenCL's compiler can be watched")
    assert cli("warm-up", "--kinds", "RGGB", "-q") == 0
    refuse = "from gpuhdr.backends.opencl_programs import Programs; del Programs._compile"
    script = f"import sys; from gpuhdr.cli import main; {refuse}; sys.exit(main(sys.argv[1:]))"
    words = ["merge", *write_dngs(tmp_path), "--no-fallback", "-o", tmp_path / "a.jpg"]
    assert subprocess.run([sys.executable, "-c", script, *words]).returncode == 0
