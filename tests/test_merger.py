"""What the manual promises of `Merger`."""

import gc
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from helpers import ROOT, TIMES, XTRANS, errors, room, shoot_stack, truth_of, write_dngs

import gpuhdr
from gpuhdr import simulate


def rig_views(scene):
    rng = np.random.default_rng(3)
    return [
        scene if camera == 1 else simulate.warp_view(scene, simulate.shake(rng, scene.shape, 6))
        for camera in range(3)
    ]


def test_a_merger_keeps_the_rig_and_takes_new_exposures(backend):
    merger = gpuhdr.Merger(shoot_stack(rig_views(room()), "rgb8"), backend, "debevec", reference=1)
    scene, times = room(seed=4), (0.25, 2.0, 6.0)
    hdr = merger.merge(shoot_stack(rig_views(scene), "rgb8", times).frames, times)
    assert hdr.exposures == times and np.percentile(errors(hdr.data / 2, scene), 85) < 0.06
    with pytest.raises(gpuhdr.InputError, match="takes 3 uint8 frames"):
        merger.merge(shoot_stack([scene] * 2, "rgb8", (1, 2)))


def test_a_merger_can_realign():
    merger = gpuhdr.Merger(shoot_stack([room()] * 3, "rgb8"), "numpy", "debevec", reference=1, realign=True)
    assert np.percentile(errors(merger.merge(shoot_stack(rig_views(room()), "rgb8")), room()), 85) < 0.06


@pytest.mark.parametrize("operator", ["local", "reinhard"])
def test_tone_mapping_does_not_flicker(backend, operator):
    merger, steady, alone = (
        gpuhdr.Merger(shoot_stack([room()] * 3, "rgb8"), backend, "debevec", reference=1),
        [],
        [],
    )
    for step in range(8):
        scene = room().copy()
        scene[:70, :90] *= 1 + 30 * (step % 2)  # a lamp blinks, and the exposures change too
        hdr = merger.merge(shoot_stack([scene] * 3, "rgb8", np.array(TIMES) * (1 - 0.1 * (step % 3))))
        steady.append(merger.tonemap(hdr, operator)[130:].mean())
        alone.append(hdr.tonemap(operator)[130:].mean())
    assert np.abs(np.diff(steady)).max() < 2 < 6 < np.abs(np.diff(alone)).min()


def test_a_merger_does_not_grow(backend):
    stack = shoot_stack([room(48, 64)] * 3, "rgb8")
    merger, sizes = gpuhdr.Merger(stack, backend, "debevec"), []
    tracemalloc.start()
    for step in range(40):
        merger.tonemap(merger.merge(stack.frames, np.array(TIMES) * (1 + step / 100)), "reinhard")
        gc.collect()  # which also empties Python's lists of spare tuples
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert min(sizes[-5:]) - max(sizes[5:10]) < 100_000


@pytest.mark.slow
def test_the_example_writes_its_frames(tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "examples/camera_array.py", tmp_path, "--frames", "3", "--size", "320x180"],
        check=True,
    )
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_a_merger_heeds_the_levels_of_a_later_stack():
    first = shoot_stack([room()] * 3)
    later = gpuhdr.Stack([frame // 2 for frame in first.frames], TIMES, "RGGB", 1024, 8191)
    merger = gpuhdr.Merger(first, "numpy", "mle", reference=1)
    for frames in (later, first.frames):
        assert np.percentile(errors(merger.merge(frames), truth_of(room())), 99) < 0.1


def test_a_merger_reads_plain_encoded_floats_like_the_first():
    frames = [np.float32(frame) for frame in shoot_stack([room()] * 3, "rgb8").frames]
    first = gpuhdr.Stack(frames, TIMES, white_level=255, response="srgb")
    merger = gpuhdr.Merger(first, "numpy", "mle", reference=1)
    np.testing.assert_array_equal(merger.merge(frames).data, merger.merge(first).data)
    assert np.median(errors(merger.merge(frames), room())) < 0.02


def test_each_bracket_of_a_merger_brings_its_own_scale_pattern_and_white_balance(tmp_path):
    stack = gpuhdr.read_stack(write_dngs(tmp_path))
    merger = gpuhdr.Merger(stack, "numpy", "mle")
    lights = [
        np.median(merger.merge(*given).rgb(scale="absolute"))
        for given in ((stack,), (stack.frames, np.array(stack.exposures) / 4), (stack.frames,), (stack,))
    ]
    np.testing.assert_allclose(np.divide(lights, lights[0]), [1, 4, 4, 1], rtol=0.01)
    with pytest.raises(gpuhdr.InputError, match="pattern RGGB, not GRBG"):
        merger.merge(gpuhdr.Stack(stack.frames, TIMES, "GRBG"))

    plain, tinted = (
        shoot_stack([room(), room(), room() * np.float32(tint)], "rgb8") for tint in (1, (1.2, 1, 0.83))
    )
    later = gpuhdr.Merger(tinted, "numpy", reference=1).merge(plain).data
    assert np.percentile(errors(later, gpuhdr.merge(plain, "numpy", reference=1).data), 95) < 0.1


@pytest.mark.parametrize("method", ["debevec", "auto"])
@pytest.mark.parametrize("cfa", ["RGGB", XTRANS])
@pytest.mark.parametrize("states", [(), ("cfa",), ("levels",), ("cfa", "levels")])
def test_a_later_stack_may_leave_out_what_the_first_one_stated(backend, method, cfa, states):
    first = shoot_stack([room(48, 72)] * 3, cfa)
    for frame in first.frames:
        frame[9:-8:17, 9:-8:23] = 16383  # stuck pixels, whose repair reads the levels by position
    merger = gpuhdr.Merger(first, backend, method)
    levels = (2048, 16383) if "levels" in states else ()
    later = gpuhdr.Stack(first.frames, TIMES, cfa if "cfa" in states else None, *levels)
    np.testing.assert_array_equal(merger.merge(later).data, merger.merge(first.frames, TIMES).data)


@pytest.mark.parametrize("first_is_files", [False, True])
def test_a_later_stack_has_the_absolute_scale_that_it_has_alone(tmp_path, first_is_files):
    files = gpuhdr.read_stack(write_dngs(tmp_path))
    arrays = gpuhdr.Stack(files.frames, TIMES, "RGGB", 2048, 16383)
    merger = gpuhdr.Merger(files if first_is_files else arrays, "numpy", "debevec", reference=0)

    def white(hdr):
        return np.median(hdr.rgb(scale="absolute")) / np.median(hdr.rgb())

    for stack in (files, arrays):
        alone = white(gpuhdr.merge(stack, "numpy", "debevec", reference=0))
        assert white(merger.merge(stack)) == pytest.approx(alone, rel=1e-4)
    assert alone == pytest.approx(1 / TIMES[0], rel=1e-4)
    assert white(merger.merge(arrays.frames)) == pytest.approx(alone, rel=1e-4)


def test_a_merger_keeps_the_last_exposures_and_fills_out():
    stack, times = shoot_stack([room()] * 3), (8.0, 1.0, 0.125)
    merger, later = gpuhdr.Merger(stack, "numpy", "mle", reference=1), shoot_stack([room()] * 3, times=times)
    stated, out = merger.merge(later.frames, times), np.empty(stack.frames[0].shape, np.float32)
    with pytest.raises(gpuhdr.InputError):  # a refused bracket changes nothing
        merger.merge(later.frames[:2], (1, 2))
    kept = merger.merge(later.frames, out=out)
    assert kept.exposures == stated.exposures == times and kept.reference == 1
    np.testing.assert_array_equal(out, stated.data)
