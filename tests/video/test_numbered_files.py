"""Folders of frames in, and numbered files out: their order, and runs that do not reach their end."""

import json
import shutil
import subprocess
import time

import numpy as np
import pytest
import tifffile
from helpers import CAMERA, ROOT, cli, command, room, write_pictures
from PIL import Image

import gpuhdr
from gpuhdr.backends import opencl, opencl_drivers, selection
from gpuhdr.video import numbered

SCENE = room(48, 64)


def write_frames(folder, count, names=None):
    """The light rises slowly, so the tone has a past."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for index in range(count):
        frame = CAMERA.picture(SCENE * np.float32(1 + index / 120), (2, 0.25)[index % 2], rng)
        Image.fromarray(frame).save(folder / (names[index] if names else f"{index:02}.png"))
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def is_rising(source):
    lights = [hdr.data.mean() for hdr in gpuhdr.merge_video(source, "numpy", "mle", "none")]
    return np.diff(lights[::2]).min() > 0


@pytest.mark.parametrize("numbers", [[*range(9994, 10000), *range(1, 7)], [*range(9995, 10000), *range(7)]])
def test_numbers_that_wrap_play_in_the_order_taken(tmp_path, numbers):
    write_frames(tmp_path, 12, [f"DSC_{number:04}.png" for number in numbers])
    assert is_rising(tmp_path) and is_rising(tmp_path / "*.png") and is_rising(sorted(tmp_path.iterdir()))


@pytest.mark.parametrize("numbers", [(510, 511, 512, 513, 1, 2, 3, 4), (1, 2, 3, 4, 9996, 9997, 9998, 9999)])
def test_capture_times_say_whether_a_counter_started_again(tmp_path, numbers):
    for index, number in enumerate(numbers):
        tags, scene = {"DateTimeOriginal": f"2026:01:01 12:00:{index:02}"}, SCENE * np.float32(1 + index / 30)
        (path,) = write_pictures(tmp_path, ".png", [(0.02, 0.0025)[index % 2]], tags, scene=scene)
        path.rename(tmp_path / f"{number:04}.png")
    assert is_rising(tmp_path)


def test_the_pages_of_a_tiff_are_a_clip(tmp_path):
    frames = [np.asarray(Image.open(path)) for path in sorted(write_frames(tmp_path, 70).iterdir())]
    tifffile.imwrite(tmp_path / "a.tif", np.array(frames), photometric="rgb")
    assert len(list(gpuhdr.merge_video(tmp_path / "a.tif", "numpy", "mle", "none", start=60))) == 10


def test_results_are_no_frames_and_those_of_a_longer_clip_are_named(tmp_path, capsys):
    assert cli("video", write_frames(tmp_path, 10), "-o", tmp_path / "hdr##.png") == 0
    for index in range(6, 10):
        (tmp_path / f"{index:02}.png").unlink()
    capsys.readouterr()
    assert cli("video", tmp_path / "*.png", "-o", tmp_path / "hdr##.png", "--force") == 0
    said = capsys.readouterr().err
    assert "hdr06.png: is one of 4 files of an earlier run" in said and "gpuhdr: 6 frames" in said


def test_a_range_keeps_its_numbers_and_leaves_the_others(tmp_path):
    words = ["video", write_frames(tmp_path / "in", 10), "-o", tmp_path / "out/#.jpg"]
    assert cli(*words, "--start", 2, "--stop", 4) == cli(*words, "--start", 9) == 0 and cli(*words) == 1
    assert sorted(contents(tmp_path / "out")) == ["2.jpg", "3.jpg", "9.jpg"]


def test_a_damaged_frame_keeps_those_before_it_in_a_partial_folder(tmp_path, capsys):
    broken = write_frames(tmp_path / "in", 20) / "18.png"
    broken.write_bytes(broken.read_bytes()[:900])
    assert cli("video", tmp_path / "in", "-o", tmp_path / "out/a##.jpg") == 1
    (line,), (folder,) = capsys.readouterr().err.splitlines(), (tmp_path / "out").iterdir()
    assert "18.png" in line and str(folder) in line and folder.name == "a##.jpg.partial"
    assert len(list(folder.glob("a*.jpg"))) == 18
    broken.unlink()
    words = ["video", tmp_path / "in", "-o", tmp_path / "out/a##.jpg"]
    assert cli(*words) == 1 and "another clip" in capsys.readouterr().err
    assert cli(*words, "--force") == 0 and len(contents(tmp_path / "out")) == 19


@pytest.mark.parametrize("step", ["save", "replace"])
def test_a_run_that_was_stopped_resumes_to_the_same_files(tmp_path, monkeypatch, capsys, step):
    words, calls = ["video", write_frames(tmp_path / "in", 30), "-o"], []
    assert cli(*words, tmp_path / "whole/##.png") == 0
    owner = numbered if step == "save" else type(tmp_path)

    usual = getattr(owner, step)

    def stopping(*arguments, **options):
        if step == "save" or arguments[1].parent.name == "out":
            calls.append(step)
        if len(calls) == 21:
            raise KeyboardInterrupt
        return usual(*arguments, **options)

    with monkeypatch.context() as patched:
        patched.setattr(owner, step, stopping)
        assert cli(*words, tmp_path / "out/##.png") == 130 and not (tmp_path / "out/00.png").exists()
    assert cli(*words, tmp_path / "out/##.png") == 0 and "from the last run" in capsys.readouterr().err
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


def test_a_stored_record_of_version_1_resumes(tmp_path, capsys):
    record = json.loads((ROOT / "tests/stored/video-1.json").read_text())
    words = ["video", write_frames(tmp_path / "in", 10), "-o"]
    (broken := tmp_path / "in/09.png").write_bytes(broken.read_bytes()[:99])
    assert cli(*words, tmp_path / "out/#.png") == 1
    path = tmp_path / "out/#.png.partial/gpuhdr-video.json"
    record["identity"]["inputs"] = json.loads(path.read_text())["identity"]["inputs"]
    path.write_text(json.dumps(record))
    first = (path.parent / "0.png").stat().st_mtime_ns
    assert cli(*words, tmp_path / "out/#.png") == 1 and "the 9 frames before" in capsys.readouterr().err
    assert (path.parent / "0.png").stat().st_mtime_ns == first


@pytest.mark.slow
def test_a_kill_leaves_nothing_once_the_run_is_repeated(tmp_path):
    words = ["video", write_frames(tmp_path / "in", 90), "-o", tmp_path / "out/##.exr", "--backend", "numpy"]
    shutil.copytree(tmp_path / "in", tmp_path / "out/.00.exr.0123456789ab.gpuhdr-partial")
    with subprocess.Popen(command(*words)) as run:
        while run.poll() is None and len(list(tmp_path.glob("out/*/*.exr"))) < 5:
            time.sleep(0.01)
        run.kill()
    assert cli(*words) == 0 and sorted(contents(tmp_path / "out")) == [f"{n:02}.exr" for n in range(90)]


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out/#.jpg", "out/a.mp4"])
@pytest.mark.parametrize("waits", [25, 40, 61])
def test_a_gpu_that_resets_costs_one_warning(tmp_path, monkeypatch, capsys, output, waits):
    av = pytest.importorskip("av")

    class Dying(opencl.OpenclGpuBackend):
        left = waits

        def _wait(self, queue):
            Dying.left -= 1
            with self._driver_call("while running kernels"):
                check()
            super()._wait(queue)

    def check():
        if Dying.left < 0:
            raise opencl.cl.RuntimeError("the device was reset")

    def get(self, usual=opencl.DeviceArray.get):
        return check() or usual(self)

    monkeypatch.setattr(opencl.DeviceArray, "get", get)
    monkeypatch.setitem(selection._opened, ("opencl", 0), Dying(opencl_drivers.devices()[0]))
    for module in ("backends.fallback", "pipeline"):
        monkeypatch.setattr(f"gpuhdr.{module}.successor", lambda _: selection.select("numpy"))
    flags = ["--backend", "opencl:0", "--method", "mle", "--align", "none", "--denoise", 0, "-q"]
    assert cli("video", write_frames(tmp_path / "in", 30), "-o", tmp_path / output, *flags) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "was reset" in line
    if output.endswith("mp4"):
        with av.open(str(tmp_path / output)) as file:
            assert file.streams.video[0].frames == 30
    else:
        assert len(contents(tmp_path / "out")) == 30
