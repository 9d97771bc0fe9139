"""Every build of every shader against the NumPy backend."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest
import workout
from doubles import fake_cupy
from helpers import (
    CLASSICAL,
    DEGHOSTING,
    ROOT,
    XTRANS,
    assert_matches,
    assert_merges_match,
    ball_views,
    room,
    shoot_stack,
    tiny_bands,
)

import gpuhdr
from gpuhdr import simulate
from gpuhdr.align.geometry import largest_move, rotation, translation
from gpuhdr.backends import select
from gpuhdr.backends.cuda import CudaBackend
from gpuhdr.compute.cells import whole_cells
from gpuhdr.compute.warp import Uncovered, Warp
from gpuhdr.pipeline import load_stack, measure

CASES = workout.cases(67, 301)  # more than one tile each way, and no whole vectors


@cache
def expected(name):
    return CASES[name]("numpy")


@pytest.mark.parametrize("name", CASES)
def test_builds_match_the_reference(any_build, name):
    workout.check(name, CASES[name](any_build), expected(name))


@pytest.mark.parametrize("name", CASES)
def test_bands_do_not_show(backend, name):
    compute = workout.cases(131, 40)[name]
    whole = compute(backend)
    with tiny_bands(select(backend)):
        banded = compute(backend)
    np.testing.assert_allclose(banded.astype(float), whole.astype(float), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("method", CLASSICAL + DEGHOSTING)
@pytest.mark.parametrize("kind", ["RGGB", "rgb8"])
def test_methods_match(kernels, method, kind):
    stack = shoot_stack(next(ball_views(room(45, 71))), kind)
    assert_merges_match(
        method, *(gpuhdr.merge(stack, name, method, "none", 1).data for name in (kernels, "numpy"))
    )


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("auto", XTRANS),
        ("auto", "GM/CY"),
        ("kang", "grey8"),
        ("kang", "float"),
        ("jacobs", XTRANS),
        ("jacobs", "grey8"),
        ("hu", "GM/CY"),
        ("hu", "float"),
    ],
)
def test_other_layouts_match(kernels, method, kind):
    stack = shoot_stack(next(ball_views(room(45, 71))), kind)
    assert_merges_match(
        method, *(gpuhdr.merge(stack, name, method, "none", 1).data for name in (kernels, "numpy"))
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_sizes_patterns_and_levels_match(kernels, seed):
    rng = np.random.default_rng(seed)
    shape = [(1, 1), (1, 19), (2, 2), (3, 5), (33, 1), (17, 16), (16, 33), (35, 47)][seed]
    light = np.exp(rng.uniform(-6, 2, shape))
    times = rng.permutation([1, rng.uniform(1, 6), rng.uniform(0.1, 1)])
    frames = [
        np.clip(light * time * 3800 + rng.normal(256, 4, shape), 0, 4095).astype(np.uint16) for time in times
    ]
    stack = gpuhdr.Stack(
        frames, times, ("RGGB", "BGGR", "GRBG", "GBRG")[seed % 4], rng.integers(250, 260, 4), 4095
    )
    for operation in (gpuhdr.ops.reliability_weights, gpuhdr.ops.difference_maps, gpuhdr.ops.hat_merge):
        assert_matches(operation(stack, backend=kernels), operation(stack, backend="numpy"))
    for method in DEGHOSTING:
        results = [gpuhdr.merge(stack, name, method, reference=seed % 2) for name in (kernels, "numpy")]
        assert_merges_match(method, results[0].data, results[1].data)
    assert_matches(results[0].rgb(), results[1].rgb())
    assert_matches(results[0].tonemap(), results[1].tonemap())
    assert_matches(*(gpuhdr.fuse(stack, name, deghost=False) for name in (kernels, "numpy")))


@pytest.mark.parametrize("count", [1, 2, 18])
@pytest.mark.parametrize("method", ["auto", "kang", "jacobs", "debevec"])
def test_frame_counts_match(kernels, method, count):
    stack = shoot_stack(next(ball_views(room(33, 41), count)), times=2.0 ** np.linspace(3, -4, count))
    assert_matches(
        *(gpuhdr.merge(stack, name, method, "none", count // 2).data for name in (kernels, "numpy"))
    )


@pytest.mark.skipif(not shutil.which("oclgrind"), reason="Oclgrind is not installed")
def test_gpu_shape_is_clean_under_oclgrind(tmp_path):
    log = tmp_path / "oclgrind.log"
    arguments = [
        "oclgrind",
        "--data-races",
        "--uniform-writes",
        "--log",
        log,
        sys.executable,
        ROOT / "tests/workout.py",
    ]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == list(CASES)
    assert log.read_text() == ""


@cache
def workout_kernels():
    with mock.patch.dict(sys.modules, cupy=fake_cupy):
        backend = CudaBackend(0)
    for compute in CASES.values():
        compute(backend)
    return list(backend._kernels)


def test_the_workout_launches_every_shader():
    assert {kernel.name for kernel in workout_kernels()} | {"traffic"} == {
        path.stem for path in (ROOT / "shaders").rglob("*.cl")
    }


@pytest.mark.parametrize("part", range(4))
def test_cuda_compiles_without_spills(part):
    """Each kernel for the oldest and newest architecture, and those between in turn."""
    pytest.importorskip("cuda.bindings.nvrtc")
    from bench.nvrtc import architectures, compile_report

    oldest, *between, newest = architectures()
    assert oldest == 75
    for index, kernel in list(enumerate(workout_kernels()))[part::4]:
        for architecture in (oldest, between[index % len(between)], newest):
            report = compile_report(kernel, architecture)
            assert re.search(r" 0 bytes spill stores, 0 bytes spill loads", report.log), (kernel, report.log)
            assert report.shared_bytes <= 32768, kernel  # the least that OpenCL promises


@pytest.mark.parametrize(("kind", "side"), [("GRBG", 6), ("rgb8", 4), (XTRANS, 9)])
def test_the_cells_of_large_pictures_match(any_build, kind, side):
    """Through `merge`, only pictures of many megapixels get cells of this size."""
    capture = measure(load_stack(shoot_stack([room(45, 171)] * 3, kind)), any_build, gpuhdr.Mle(), "none", 1)
    ours, expected = (
        np.array(whole_cells(capture.bracket(select(name)), side)) for name in (any_build, "numpy")
    )
    np.testing.assert_allclose(ours[:, :, :3], expected[:, :, :3], rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(ours[:, :, 3:], expected[:, :, 3:], rtol=1e-3)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["GBRG", "RGGB", "rgb8", XTRANS])))
def test_warps_that_leave_a_tile_s_window_match(any_build, seed, kind):
    """A wide turn, a torn flow, and a frame that lies outside the picture."""
    rng, shape = np.random.default_rng(seed), (71, 331)
    torn = np.float32(rng.normal(0, 25, (9, 2, 42)) * (rng.random((9, 1, 42)) < 0.05))
    warps = {
        0: Warp(translation(*rng.normal(0, 3, 2)), torn, 8),
        2: Warp(rotation(rng.uniform(20, 45), shape), uncovered=Uncovered.OCCLUDED),
        3: Warp(translation(-900, 1), uncovered=Uncovered.EDGE),
    }
    stack = shoot_stack([room(*shape)] * 4, kind, (4, 1, 0.25, 0.06))
    capture = replace(measure(load_stack(stack), select("numpy"), gpuhdr.Mle(), "none", 1), warps=warps)

    def warped(backend):
        frames = capture.bracket(backend).apply_warps().frames
        backend.finish()
        return np.array([backend.fetch(frames[index].pixels) for index in warps], int)

    assert np.mean(np.abs(warped(any_build) - warped(select("numpy"))) > 1) < 2e-3


@pytest.mark.parametrize("align", ["homography", "shift"])
def test_homographies_match_wherever_the_frames_lie(any_build, align, monkeypatch):
    scene = room(120, 170)
    views = [scene, simulate.warp_view(scene, simulate.shake(np.random.default_rng(3), scene.shape, 5))]
    given = load_stack(shoot_stack(views, times=(1, 0.25)))

    def found(backend):
        return measure(given, backend, gpuhdr.Auto(), align, 0).warps[1].homography

    expected, on_device = found(select("numpy")), found(any_build)
    monkeypatch.setattr(any_build, "in_place", lambda array: None)  # as when they do not fit
    for homography in (on_device, found(any_build)):
        assert largest_move(np.linalg.inv(expected) @ homography, scene.shape) < 0.02
