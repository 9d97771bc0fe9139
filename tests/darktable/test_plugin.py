"""The plugin's installer, and the plugin itself in a real darktable under Xvfb."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, room, write_dngs
from PIL import Image, ImageGrab


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "luarc", [None, b'require "a"\n', b'require "a" -- \xe9', b"a()\r\n", b"a()\nreturn 1\n"]
)
def test_installing_adds_one_file_and_one_line_and_removing_takes_them_out(tmp_path, monkeypatch, luarc):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    (folder := tmp_path / "darktable").mkdir()
    (folder / "darktablerc").write_text("mine=1\n")
    if luarc:
        (tmp_path / "dotfile").write_bytes(luarc)
        (folder / "luarc").symlink_to(tmp_path / "dotfile")
    before = contents(folder)
    assert cli("darktable") == cli("darktable") == 0
    lines = (folder / "luarc").read_bytes().splitlines()
    assert [line for line in lines if b"gpuhdr" not in line] == (luarc or b"").splitlines()
    assert sum(b"gpuhdr" in line for line in lines) == 1 and (folder / "luarc").is_symlink() == bool(luarc)
    assert contents(folder).keys() == {"darktablerc", "luarc", "gpuhdr.lua"}
    assert cli("darktable", "--remove") == 0 and contents(folder) == before


def test_another_script_of_that_name_is_left_alone(tmp_path, capsys):
    (tmp_path / "gpuhdr.lua").write_text("-- mine")
    assert (
        cli("darktable", "--config-dir", tmp_path)
        == cli("darktable", "--config-dir", tmp_path, "--remove")
        == 1
    )
    assert contents(tmp_path) == {"gpuhdr.lua": b"-- mine"} and "gpuhdr.lua" in capsys.readouterr().err


@contextmanager
def started(*words, **options):
    with subprocess.Popen(list(map(str, words)), **options) as process:
        try:
            yield process
        finally:
            process.terminate() if words[0] == "Xvfb" else process.kill()


@pytest.mark.slow
@pytest.mark.skipif(
    not all(map(shutil.which, ("darktable", "Xvfb"))), reason="darktable or Xvfb is not installed"
)
def test_the_button_merges_imports_and_groups(tmp_path):
    """Set SCREENSHOT to a file's name to see it."""
    photos, config, views = tmp_path / 'it\'s a "shoot" $HOME', tmp_path / "my config", [room(320, 480)] * 3
    odd = "a '$(touch hacked)' \"`touch hacked`\" \xe9\U0001f304 "
    starts = {odd: 0, "b": 60, "x": 120}
    frames = [
        path for name, start in starts.items() for path in write_dngs(photos, views, name=name, start=start)
    ]
    for index, seconds in enumerate((1 / 25, 1 / 400)):  # too far apart to be found as a bracket
        frames += write_dngs(photos, views, [seconds], 600 + 60 * index, f"slow{index}")
    (photos / "x1.dng").write_bytes((photos / "x1.dng").read_bytes()[:99_000])
    (photos / "b0-hdr.dng").write_text("the user's")
    config.mkdir()
    (config / "frames.txt").write_text("".join(f"{path}\n" for path in frames))
    shutil.copy(Path(__file__).with_name("driver.lua"), config / "luarc")
    assert cli("darktable", "--config-dir", config) == 0

    folders = ["--configdir", config, "--cachedir", tmp_path / "cache", "--disable-opencl", "-d", "lua"]
    settings = [
        "ui/show_welcome_screen=FALSE",
        "write_sidecar_files=never",
        "lua/_scripts_install/dont_show=TRUE",
    ]
    with started(
        "Xvfb", "-displayfd", 1, "-screen", 0, "1400x900x24", stdout=subprocess.PIPE, text=True
    ) as screen:
        display = f":{screen.stdout.readline().strip()}"
        environment = os.environ | {"DISPLAY": display, "GPUHDR_BACKEND": "numpy", "LC_ALL": "C.UTF-8"}
        words = [*folders, *(word for setting in settings for word in ("--conf", setting))]
        with started("darktable", *words, env=environment, cwd=tmp_path) as darktable:
            deadline = time.monotonic() + 180
            while (
                not (config / "report.txt").exists()
                and darktable.poll() is None
                and time.monotonic() < deadline
            ):
                time.sleep(0.2)
            if name := os.environ.get("SCREENSHOT"):
                time.sleep(3)
                ImageGrab.grab(xdisplay=display).save(name)

    cancelled, slow, shoot, *images = (
        line.split("\t")[1:] for line in (config / "report.txt").read_text().splitlines()
    )
    assert cancelled == ["0 of 2 brackets merged, cancelled", ""] and slow[0] == "1 of 1 brackets merged"
    assert shoot[0].startswith("2 of 3 brackets merged; ") and "x1.dng: is cut short" in shoot[1]
    leaders = {odd: f"{odd}0-hdr.dng", "b": "b0-hdr-2.dng", "slow": "slow00-hdr.dng"}
    assert len(images) == len(frames) + 3
    for name, leader in images:
        assert leader == next((own for start, own in leaders.items() if name.startswith(start)), name)
    assert not list(tmp_path.rglob("hacked")) and (photos / "b0-hdr.dng").read_text() == "the user's"

    # The result opens as light as its reference, though darktable ignores a DNG's BaselineExposure.
    for name, shown in (("b1.dng", "frame.png"), ("b0-hdr-2.dng", "merged.png")):
        words = ["darktable-cli", photos / name, shown, "--core", "--configdir", "export", "--disable-opencl"]
        subprocess.run(words, cwd=tmp_path, check=True, capture_output=True)
    frame, merged = (np.median(Image.open(tmp_path / name)) for name in ("frame.png", "merged.png"))
    assert merged == pytest.approx(frame, abs=6)
