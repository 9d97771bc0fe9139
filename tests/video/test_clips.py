"""Clips with alternating exposures, as arrays and as folders of frames."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from helpers import CAMERA, cli, errors, room, truth_of, write_dngs

import gpuhdr
from gpuhdr import simulate

SCENE, OTHER = room(96, 144), room(96, 144, 3)[::-1, ::-1]
RAW = {"cfa": "RGGB", "black_level": 2048, "white_level": 16383}


def views(count, scene=SCENE):
    return [simulate.with_ball(scene, 0.2 + 0.04 * step, 0.82)[0] for step in range(count)]


def shoot(seen, times, shot=CAMERA.raw):
    rng = np.random.default_rng(0)
    return [shot(view, time, rng) for view, time in zip(seen, times, strict=False)]


def assert_shows(results, seen, longest):
    for index, (hdr, view) in enumerate(zip(results, seen, strict=True)):
        assert np.percentile(errors(hdr.data / longest, truth_of(view)), 95) < 0.15, index


@pytest.mark.parametrize("cycle", [(2, 0.25), (0.25, 2), (1, 0.25, 4), (0.25, 1, 4)])
def test_every_frame_gives_its_own_moment_on_one_scale(backend, cycle):
    seen = views(7)
    assert_shows(gpuhdr.merge_video(shoot(seen, cycle * 4), backend, **RAW), seen, max(cycle))


@pytest.mark.parametrize("cycle", [(2, 0.25), (4, 1, 0.25)])
@pytest.mark.parametrize("seed", range(4))
def test_dropped_and_doubled_frames_and_cuts_are_recovered_from(cycle, seed):
    rng = np.random.default_rng(seed)
    seen, times = views(14) + views(9, OTHER * np.float32(rng.choice([0.25, 1]))), list(cycle * 20)
    for at in (rng.integers(1, 6), rng.integers(8, 12), 14):
        times[at : at + 1] = [times[at]] * (2 * rng.integers(2))
    assert_shows(gpuhdr.merge_video(shoot(seen, times), **RAW), seen, max(cycle))


def test_a_light_that_is_switched_on_is_not_taken_for_another_exposure():
    seen = [SCENE / 8] * 9 + [SCENE] * 9
    results = list(gpuhdr.merge_video(shoot(seen, (2, 0.25) * 9), **RAW))
    assert_shows(results[:8] + results[10:], seen[:8] + seen[10:], 2)


@pytest.mark.parametrize("cycle", [(2, 0.25), (4, 1, 0.25)])
def test_pictures_do_not_show_which_frame_was_the_reference(backend, cycle):
    frames = shoot([SCENE] * 12, cycle * 6, CAMERA.picture)
    pictures = np.array([hdr.tonemap() for hdr in gpuhdr.merge_video(frames, backend)], float)
    noise = np.abs(np.diff(pictures[:, 60:, :, 1], axis=2)).mean(axis=(1, 2))
    assert np.ptp(pictures.mean(axis=(1, 2)), axis=0).max() < 1 and np.ptp(noise) < 0.1 * noise.mean()


def test_tone_adapts_slowly_and_counts_each_frame_once():
    frames = shoot([SCENE * 0.9**step for step in range(12)], (2, 0.25) * 6)
    once, twice, quick = (
        [
            [hdr.tonemap("reinhard").mean() for _ in range(times)][-1]
            for hdr in gpuhdr.merge_video(frames, smoothing=smoothing, **RAW)
        ]
        for times, smoothing in ((1, 0.9), (2, 0.9), (1, 0))
    )
    assert once == twice and once[-1] < quick[-1] - 10


def test_a_buffer_that_the_camera_fills_again_is_safe_and_memory_does_not_grow():
    frames, sizes = shoot([SCENE] * 2, (2, 0.25)), []

    def camera():
        buffer = np.empty_like(frames[0])
        for index in range(60):
            buffer[...] = frames[index % 2]
            yield buffer

    tracemalloc.start()
    for hdr in gpuhdr.merge_video(camera(), "numpy", "mle", "none", **RAW):
        assert_shows([hdr], [SCENE], 2)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert min(sizes[45:52]) - max(sizes[8:14]) < 2 * frames[0].nbytes


@pytest.mark.parametrize(
    ("frames", "options", "cause"),
    [
        (shoot(views(9), [1] * 9), {}, "one exposure"),
        (shoot(views(1), [1]), {}, "no 2 frames"),
        ([], {}, "needs frames"),
        ([*shoot(views(8), (2, 0.25) * 4), np.zeros((4, 4), np.uint16)], {}, "frame 8: is"),
        (shoot(views(4), (2, 0.25) * 2), {"period": 4}, "2 or 3"),
        (shoot(views(4), (2, 0.25) * 2), {"period": 3, "exposures": [1, 8]}, "period of 3"),
    ],
)
def test_bad_clips_are_named(frames, options, cause):
    with pytest.raises(gpuhdr.InputError, match=cause):
        list(gpuhdr.merge_video(frames, "numpy", **RAW, **options))


@pytest.mark.parametrize("name", ["a_%03d.exr", "a_###.dng", "a_###.jpg"])
def test_raw_frames_give_numbered_files_without_pyav(tmp_path, monkeypatch, name):
    monkeypatch.setitem(sys.modules, "av", None)
    write_dngs(tmp_path / "in", views(12), (1 / 50, 1 / 400) * 6)
    words = ["video", tmp_path / "in", "-o", tmp_path / "out" / name]
    assert cli(*words) == 0 and cli(*words) == 1 and cli(*words, "--force") == 0
    paths = sorted((tmp_path / "out").iterdir())
    assert [path.stem for path in paths] == [f"a_{index:03}" for index in range(12)]
    if name.endswith("exr"):
        floors = [np.median(gpuhdr.read_stack([path]).frames[0][:60]) for path in paths]
        assert np.ptp(floors) < 0.02 * floors[0]


def test_frames_that_a_shell_has_sorted_play_in_the_order_of_their_numbers(tmp_path):
    seen = views(12)
    paths = write_dngs(tmp_path, seen, (1 / 50, 1 / 400) * 6)
    assert_shows(gpuhdr.merge_video(sorted(paths), "numpy"), seen, 2)


def test_a_video_without_pyav_says_what_to_install(tmp_path):
    script = "import sys; sys.modules['av'] = None; from gpuhdr.cli import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", script, "video", "a.mp4", "-o", "b.mp4"], capture_output=True, text=True
    )
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "extra video" in done.stderr


def test_a_mover_from_a_dark_frame_keeps_its_detail_and_gets_no_purple_cast(backend):
    rng, (y, x), frames = np.random.default_rng(0), np.indices((120, 200)), []
    ground = 0.0012 * np.exp(simulate.blur(rng.normal(0, 12, y.shape), 4)) * np.exp(x / 50)
    for index, time in enumerate((8, 1) * 4):
        is_car = (np.abs(x - 30 - 18 * index) < 20) & (np.abs(y - 90) < 16)
        light = np.where(is_car, 0.004 * (1.4 + np.sin((x - 18 * index) / 2)), ground)[..., None]
        level = np.clip(light * time + (0.0006, 0, 0.002), 0, 1) ** (1 / 2.2)
        frames.append(np.uint8(np.clip(255 * level + rng.normal(0.5, 1, level.shape), 0, 255)))
    hdr = list(gpuhdr.merge_video(frames, backend, align="none", exposures=(8, 1)))[3]
    plain, smooth = (hdr.rgb(denoise=strength)[80:100, 70:98] for strength in (0, 1))
    assert smooth[..., 1].std() > 0.85 * plain[..., 1].std()
    assert abs(smooth[..., 2].mean() / smooth[..., 1].mean() - 1) < 0.15
