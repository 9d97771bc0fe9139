"""Brackets as time-lapses: their groups, their shoots, flicker and movies."""

import numpy as np
import pytest
from helpers import cli, room, write_dngs, write_pictures
from PIL import Image

import gpuhdr

SCENE, OTHER = room(96, 144), room(96, 144, 3)[::-1, ::-1]
TIMES = np.array([1 / 25, 1 / 100, 1 / 400])
pytestmark = pytest.mark.slow


def write_bracket(folder, number, second, scene=SCENE, times=TIMES, seconds=None):
    """`seconds` are those from the start to each frame."""
    moments = [int(second + each) for each in (range(len(times)) if seconds is None else seconds)]
    taken = [
        f"2026:01:{1 + at // 86400:02} {at // 3600 % 24:02}:{at // 60 % 60:02}:{at % 60:02}" for at in moments
    ]
    return write_pictures(folder, ".png", times, {"DateTimeOriginal": taken}, f"{number:02}_", scene)


def means(folder, pattern="*.png"):
    return np.array([np.mean(Image.open(path)) for path in sorted(folder.rglob(pattern))])


def groups(folder, capsys):
    assert cli("batch", folder, "-o", folder / "out", "--dry-run") == 0
    return [
        line.count(",") + 1 for line in capsys.readouterr().out.splitlines() if line.startswith("bracket")
    ]


def test_a_time_lapse_has_one_scale_and_a_tone_that_a_passing_lamp_does_not_jolt(tmp_path):
    for index in range(9):
        scene = SCENE * np.float32(0.85**index)
        scene[:, :40] = 3 if index == 4 else scene[:, :40]
        times = np.array([1 / 25, 1 / 100, 1 / 400]) * (1 + index // 3)
        write_dngs(tmp_path / f"in/{index}", [scene] * 3, tuple(times), start=60 * index)
    jolts = []
    for name, flags in (("plain", []), ("smooth", ["--sequence"])):
        words = [
            "batch",
            tmp_path / "in",
            "--by-folder",
            "--format",
            "jpg",
            "--format",
            "exr",
            "-o",
            tmp_path / name,
        ]
        assert cli(*words, *flags) == 0
        means = [
            np.mean(np.asarray(Image.open(path))[50:, 70:])
            for path in sorted((tmp_path / name).glob("*/*.jpg"))
        ]
        jolts.append(np.abs(np.diff(means, 2)).max())
    assert jolts[1] < min(jolts[0] / 3, 3)
    lights = [
        gpuhdr.read_stack([path]).frames[0][50:, 70:].mean()
        for path in sorted((tmp_path / name).glob("*/*.exr"))
    ]
    np.testing.assert_allclose(np.diff(np.log(lights)), np.log(0.85), atol=0.02)


def test_an_iris_that_flickers_leaves_steady_pictures_and_on_request_steady_light(tmp_path):
    misses = np.exp(np.random.default_rng(1).normal(0, 0.08, 10)).astype(np.float32)
    for index, miss in enumerate(misses):
        write_dngs(tmp_path / "in", [SCENE * miss] * 3, start=20 * index, name=f"{index}_")
    jumps = {}
    for flag in ("--sequence", "--deflicker", "--no-deflicker"):
        words = ["batch", tmp_path / "in", "-o", tmp_path / flag, "--format", "png", "--format", "exr"]
        assert cli(*words, "--sequence", flag) == 0
        lights = [
            np.median(gpuhdr.read_stack([path]).frames[0]) for path in sorted((tmp_path / flag).glob("*.exr"))
        ]
        jumps[flag] = [np.abs(np.diff(each, 2)).max() for each in (means(tmp_path / flag), np.log(lights))]
    assert jumps["--sequence"][0] < 1 < 4 < jumps["--no-deflicker"][0]
    assert jumps["--deflicker"][1] < 0.02 < 0.15 < jumps["--sequence"][1] == jumps["--no-deflicker"][1]


@pytest.mark.parametrize(("pause", "second_scene"), [(86400, SCENE / 32), (60, OTHER / 32)])
def test_each_shoot_has_a_tone_of_its_own(tmp_path, pause, second_scene):
    for index in range(8):
        scene, times = (SCENE, TIMES) if index < 4 else (second_scene, TIMES * 16)
        write_bracket(tmp_path / "in", index, 60 * index + (pause - 60) * (index >= 4), scene, times)
    assert (
        cli(
            "batch",
            tmp_path / "in",
            "-o",
            tmp_path / "out",
            "--sequence",
            "--no-deflicker",
            "--format",
            "png",
        )
        == 0
    )
    assert np.ptp(means(tmp_path / "out").reshape(2, 4), axis=1).max() < 1


def test_each_shoot_becomes_a_movie_that_is_made_once(tmp_path, capsys):
    av = pytest.importorskip("av")
    for index in range(9):  # the camera opens a new folder within the first shoot
        folder = tmp_path / "in" / ("100" if index < 3 else "101")
        write_bracket(folder, index, 30 * index + 7200 * (index >= 5), SCENE * np.float32(0.8**index))
    words = ["batch", tmp_path / "in", "-o", tmp_path / "out", "--format", "mp4", "--fps", 10]
    assert cli(*words) == cli(*words) == 0 and "0 merged, 2 already done" in capsys.readouterr().out
    assert cli(*words[:4], "--sequence", "--format", "png") == 0
    shown = []
    for name, count in (("100/00_0-movie.mp4", 5), ("101/05_0-movie.mp4", 4)):
        with av.open(str(tmp_path / "out" / name)) as file:
            frames = list(file.decode(video=0))
        np.testing.assert_allclose([frame.time for frame in frames], np.arange(count) / 10)
        shown += [frame.to_ndarray(format="rgb24").mean() for frame in frames]
    np.testing.assert_allclose(shown, means(tmp_path / "out"), atol=2)


@pytest.mark.parametrize("pattern", [(1, 0.25, 4), (0.25, 1, 4), (0.25, 0.5, 1, 2, 4)])
@pytest.mark.parametrize("metered", [np.geomspace(2, 32, 9), np.geomspace(1 / 500, 1 / 7000, 9)])
def test_times_that_reach_the_shutters_limit_keep_their_groups(tmp_path, capsys, pattern, metered):
    second = 0
    for index, middle in enumerate(metered):
        times = np.clip(middle * np.array(pattern), 1 / 8000, 30)
        write_bracket(tmp_path, index, second, SCENE[:8, :8], times, np.cumsum(times + 1) - times - 1)
        second += sum(times + 1)
    assert groups(tmp_path, capsys) == [len(pattern)] * len(metered)


@pytest.mark.parametrize("stamped_at", [0, 1, 2])
def test_a_cameras_dark_frame_does_not_end_a_bracket(tmp_path, capsys, stamped_at):
    times = np.array([8.0, 30, 15])
    for index in range(2):
        seconds = np.cumsum(2 * times + 1) - (2 - stamped_at) * times
        write_bracket(tmp_path, index, 400 * index, SCENE[:8, :8], times, seconds)
    assert groups(tmp_path, capsys) == [3, 3]
