import os
import pty
import re
import subprocess
import sys
import weakref

import numpy as np
import pytest
import tifffile
from helpers import ball_views, cli, command, room, run, write_dngs, write_pictures
from PIL import Image

import gpuhdr
from gpuhdr.io import reading


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gpuhdr", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "merge" in done.stdout and not imported & {"numpy", "cv2", "cupy", "pyopencl", "scipy", "PIL"}


def test_the_help_lists_each_method_with_options_that_it_takes(tmp_path, capsys):
    assert cli("merge", "--help") == 0
    listed = [line.split() for line in capsys.readouterr().out.split("for --option:\n")[1].splitlines()]
    classes = [each for name in gpuhdr.__all__ if hasattr(each := getattr(gpuhdr, name), "_merge")]
    assert {name for name, *_ in listed} == {each._name for each in classes}
    assert ["gallo", "patch=16", "threshold=0.2", "outliers=0.005"] in listed
    for name, *defaults in listed:
        flags = [word for default in defaults for word in ("--option", default)]
        assert cli("merge", tmp_path / "absent.jpg", "-o", tmp_path / "a.exr", "--method", name, *flags) == 1
        assert "absent.jpg" in capsys.readouterr().err


@pytest.mark.parametrize("exposures", [["1/25", "0,01", "1/400"], ["4,1,0.25"]])
def test_flags_are_the_python_arguments(tmp_path, exposures):
    paths = write_pictures(tmp_path, tags={"ExposureTime": None})
    flags = [
        "--method",
        "kang",
        "--option",
        "delta=0.4",
        "--reference",
        2,
        "--align",
        "none",
        "--backend",
        "numpy",
        "--tonemap",
        "drago",
    ]
    assert (
        cli(
            "merge",
            *paths,
            "--exposures",
            *exposures,
            *flags,
            "-o",
            tmp_path / "a.tif",
            "-o",
            tmp_path / "a.png",
            "--save-weights",
            tmp_path / "w.png",
        )
        == 0
    )
    hdr = gpuhdr.merge(gpuhdr.read_stack(paths, [16, 4, 1]), "numpy", gpuhdr.Kang(delta=0.4), "none", 2)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "a.tif"), hdr.rgb(), rtol=1e-5)
    np.testing.assert_array_equal(Image.open(tmp_path / "a.png"), hdr.tonemap("drago"))
    assert Image.open(tmp_path / "w.png").size == (128, 96)


def test_overwriting_needs_force(tmp_path, capsys):
    paths, out = write_dngs(tmp_path), tmp_path / "out.exr"
    out.write_text("mine")
    assert cli("merge", *paths, "-o", out) == 1
    assert "--force" in capsys.readouterr().err and out.read_text() == "mine"
    assert cli("merge", *paths, "-o", out, "--force") == 0 and out.stat().st_size > 1000


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--method", "best"],
        ["--backend", "metal"],
        ["--option", "speed=9"],
        ["--option", "strictness=-1"],
        ["--save-labels", "a.png"],
    ],
)
def test_usage_errors_are_one_line_and_exit_2(capsys, flags):
    assert cli("merge", "a.jpg", *flags, *(["-o", "a.exr"] if flags else [])) == 2
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.slow
def test_demo(tmp_path):
    assert cli("demo", "-o", tmp_path) == 0
    assert {path.suffix for path in tmp_path.iterdir()} == {".dng", ".exr", ".png"}
    assert 80 < np.mean(Image.open(tmp_path / "preview.png")) < 170


def test_fuse_and_meter(tmp_path, capsys):
    paths = write_pictures(tmp_path, tags={"ISOSpeedRatings": 400, "FNumber": 2.0})
    assert cli("fuse", *paths, "-o", tmp_path / "fused.png") == 0
    np.testing.assert_array_equal(Image.open(tmp_path / "fused.png"), gpuhdr.fuse(paths))
    assert cli("meter", *paths, "--count", 4, "--longest", "1/50") == 0
    times = [float(line) for line in capsys.readouterr().out.split()]
    assert len(times) == 4 and times[0] == pytest.approx(1 / 400, rel=0.3) and times[-1] == 0.02


@pytest.mark.slow
def test_progress_on_a_terminal_and_one_closing_line(tmp_path):
    write_dngs(tmp_path, next(ball_views(room())))
    arguments = ("merge", tmp_path, "-o", tmp_path / "out.jpg", "--force", "--backend", "numpy")
    screen, terminal = pty.openpty()
    subprocess.run(command(*arguments), stderr=terminal, check=True)
    shown = os.read(screen, 9999).decode()
    assert all(
        word in shown for word in ("reading 3 files", "calibrating", "aligning", "merging", "writing out.jpg")
    )
    done = run(*arguments)
    line = r"gpuhdr: 3 frames, reference frame1.dng, none aligned.*, [1-9]\.\d% moved, numpy on .* s\n"
    assert done.stdout == "" and re.fullmatch(line, done.stderr), done.stderr
    assert run(*arguments, "--quiet").stderr == ""


@pytest.mark.parametrize("values", [["4", "1", "1/4"], ["4,1,0.25"]])
def test_exposures_before_the_names_do_not_swallow_them(tmp_path, values):
    assert (
        cli(
            "merge",
            "--exposures",
            *values,
            *write_dngs(tmp_path),
            "-o",
            tmp_path / "a.exr",
            "--backend",
            "numpy",
        )
        == 0
    )


@pytest.mark.parametrize(
    "name", ["merge", "batch", "fuse", "tonemap", "calibrate", "meter", "selftest", "demo", "devices"]
)
def test_help_has_two_examples_that_parse(name, capsys):
    assert cli(name, "--help") == 0
    text = capsys.readouterr().out
    examples = re.findall(r"(?m)^  gpuhdr ([^>\n]*)", text)
    assert len(examples) == 2 and ("default" in text or name == "devices")
    assert all(gpuhdr.cli.app._parse(example.split()).run for example in examples)


@pytest.mark.parametrize("write", [write_dngs, write_pictures])
@pytest.mark.parametrize("method", ["auto", "mle"])
def test_the_frames_are_freed_before_the_result_is_saved(tmp_path, monkeypatch, write, method):
    frames, alive, read_stack = [], [], reading.read_stack

    def read_and_watch(*arguments, **options):
        stack = read_stack(*arguments, **options)
        frames.extend(map(weakref.ref, stack.frames))
        return stack

    monkeypatch.setattr(reading, "read_stack", read_and_watch)
    monkeypatch.setattr(
        gpuhdr.Radiance, "save", lambda *_, **__: alive.extend(f() is not None for f in frames)
    )
    assert cli("merge", *write(tmp_path), "--method", method, "-o", tmp_path / "a.exr") == 0
    assert alive == [False] * 3
