"""Streams, second GPUs, traffic over the bus, drivers that fail late, and processes that fork."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from doubles import fake_cupy
from helpers import ROOT, TIMES, assert_matches, ball_views, room, shoot_stack

import gpuhdr
from gpuhdr import backends, simulate
from gpuhdr.backends import opencl_programs


@pytest.fixture
def two_gpus(monkeypatch, cuda_double):
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy)
    monkeypatch.setattr(fake_cupy.state, "devices", 2)
    monkeypatch.setattr(backends.selection, "_opened", {})


def hand_held(height=160, width=240):
    views = list(next(ball_views(room(height, width))))
    views[0] = simulate.warp_view(views[0], simulate.shake(np.random.default_rng(0), views[0].shape, 4))
    return shoot_stack(views)


def like(stack, frames):
    return gpuhdr.Stack(frames, TIMES, stack.cfa, stack.black_level, stack.white_level)


def test_the_callers_stream_stays_current(cuda_double):
    default, own = fake_cupy.get_current_stream(), fake_cupy.Stream(non_blocking=True)
    own.use()
    try:
        gpuhdr.merge(shoot_stack([room()] * 3), cuda_double, "debevec").tonemap()
        assert fake_cupy.get_current_stream() is own
    finally:
        default.use()


@pytest.mark.parametrize("name", ["auto", "cuda"])
def test_frames_on_a_second_gpu_are_merged_there(two_gpus, name):
    stack = hand_held()
    with fake_cupy.Device(1):
        frames = [fake_cupy.asarray(frame.astype(np.float32)) for frame in stack.frames]
    frames[2] = fake_cupy.asarray(frames[2])  # one has strayed to the first
    hdr = gpuhdr.merge(like(stack, frames), name, fallback=False)
    assert hdr.data.device.id == 1 and fake_cupy.Device().id == 0
    assert np.abs(hdr.tonemap().astype(int) - gpuhdr.merge(stack, "numpy").tonemap()).mean() < 0.5


def test_a_tensor_on_a_gpu_is_not_taken_for_a_cupy_array(two_gpus):
    stack = shoot_stack([room()] * 3)
    tensors = [
        SimpleNamespace(
            __cuda_array_interface__={},
            __dlpack__=None,
            __dlpack_device__=lambda: (2, 0),
            cupy_view=fake_cupy.asarray(frame),
        )
        for frame in stack.frames
    ]
    taken = like(stack, tensors)
    assert taken.frames[0].data.ptr == tensors[0].cupy_view.data.ptr
    assert_matches(gpuhdr.merge(taken, "cuda", "mle").data.get(), gpuhdr.merge(stack, "numpy", "mle").data)


def test_frames_go_up_once_and_the_result_stays(cuda_double):
    stack, state = hand_held(1400, 1600), fake_cupy.state
    frames, state.uploads, state.downloads = 3 * stack.frames[0].nbytes, 0, 0
    hdr = gpuhdr.merge(stack, cuda_double, align="homography")
    up, down = state.uploads, state.downloads
    assert (
        frames <= up < 1.35 * frames and down < 2 * stack.frames[0].nbytes
    )  # the rest is squares and reduced pictures
    picture = hdr.tonemap()
    tone_grid, edge_tiles, thumbnail = 300_000, 210_000, 4_500_000  # bytes that do not grow with the picture
    assert state.uploads - up - tone_grid - edge_tiles < 0.01 * frames
    assert state.downloads - down - thumbnail < 1.2 * picture.nbytes
    hdr.data[...] = 0  # a change by the caller counts
    assert hdr.tonemap().max() < 255 and not hdr.rgb().any()


def test_pinned_memory_is_used_whole(two_gpus):
    stack, fake_cupy.state.pinned = shoot_stack([room(600, 900)] * 3), 0
    gpuhdr.merge(stack, "cuda", "debevec", "none")
    assert fake_cupy.state.pinned < 1.7 * 3 * stack.frames[0].nbytes + (1 << 21)


@pytest.mark.parametrize("kernel", ["auto_merge", "tone_map"])
def test_a_cuda_driver_that_fails_on_a_kernel_is_replaced(two_gpus, monkeypatch, kernel):
    monkeypatch.setattr(fake_cupy.state, "devices", 1)
    monkeypatch.setattr(fake_cupy.state, "failing", kernel)
    stack = shoot_stack([room()] * 3)
    with pytest.raises(gpuhdr.BackendUnavailableError, match=f"{kernel}.*LAUNCH_FAILED"):
        gpuhdr.merge(stack, "cuda", fallback=False).tonemap()
    backends.selection._opened.clear()
    with pytest.warns(gpuhdr.HdrWarning, match=f"{kernel}.*Using") as caught:
        picture = gpuhdr.merge(stack, "cuda").tonemap()
    assert len(caught) == 1
    assert_matches(picture, gpuhdr.merge(stack, "numpy").tonemap())


@pytest.mark.parametrize("call", [gpuhdr.merge, gpuhdr.fuse, gpuhdr.Merger])
def test_an_opencl_driver_that_fails_on_a_kernel_is_replaced(monkeypatch, call):
    monkeypatch.setattr(backends.selection, "_opened", {})
    monkeypatch.setattr(opencl_programs, "assemble", lambda *_: "not a kernel")
    with pytest.warns(gpuhdr.HdrWarning) as caught:
        call(shoot_stack([room()] * 3), "opencl")
    assert "Using numpy" in str(caught[-1].message)


def test_a_new_frame_count_compiles_nothing(kernels, monkeypatch):
    launched, launch = set(), kernels.launch
    monkeypatch.setattr(
        kernels, "launch", lambda kernel, *rest: (launched.add(kernel), launch(kernel, *rest))
    )

    def kernels_for(count):
        launched.clear()
        stack = shoot_stack([room(40, 64)] * count, times=np.geomspace(4, 0.25, count))
        for method in ("auto", "kang", "debevec"):
            gpuhdr.merge(stack, kernels, method, "none", 1)
        return set(launched)

    assert kernels_for(64) == kernels_for(3)


_FORKING = """
import multiprocessing, warnings, gpuhdr
from helpers import room, shoot_stack
stack = shoot_stack([room()] * 3)
first = gpuhdr.merge(stack, "opencl")
def work(_):
    with warnings.catch_warnings(record=True) as caught:
        hdr = gpuhdr.merge(stack)
        first.tonemap()
    return hdr, str(caught[0].message)
with multiprocessing.get_context("fork").Pool(1) as pool:
    (hdr, warning), = pool.map(work, [0])
assert abs(hdr.rgb() - first.rgb()).mean() < 1e-5
print(hdr.backend, warning)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_forked_child_works_and_names_the_cure():
    done = subprocess.run(
        [sys.executable, "-c", _FORKING], cwd=ROOT / "tests", capture_output=True, text=True, timeout=120
    )
    assert done.stdout.startswith("numpy this process was forked") and "spawn" in done.stdout, done.stderr


def test_a_radiance_pickles(backend):
    hdr = gpuhdr.merge(shoot_stack([room()] * 3), backend, "mle", maps=True)
    copy = pickle.loads(pickle.dumps(hdr))
    assert (copy.backend, copy.exposures, copy.cfa) == (hdr.backend, hdr.exposures, hdr.cfa)
    np.testing.assert_array_equal(copy.weights, hdr.weights)
    assert_matches(copy.tonemap(), hdr.tonemap())
