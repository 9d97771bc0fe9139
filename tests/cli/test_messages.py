"""What the commands say of flags that do nothing, and of values that they cannot take."""

import re

import numpy as np
import pytest
from helpers import cli, write_dngs, write_pictures

import gpuhdr
from gpuhdr.cli import app


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    gpuhdr.merge(write_dngs(folder / "raws")).save(folder / "a.exr")
    write_pictures(folder / "clip", times=(1 / 25, 1 / 200) * 2)
    return folder


@pytest.mark.parametrize(
    ("words", "idle"),
    [
        ("merge raws -o a.exr --contrast 1.2 --gain-map --primaries acescg", "--contrast --gain-map"),
        ("merge raws -o a.exr -o a.jpg --contrast 1.2 --gain-map --primaries acescg", ""),
        (
            "merge raws -o a.jpg --compression zip --no-half --bit-depth 16",
            "--bit-depth --compression --no-half",
        ),
        ("merge raws -o a.dng --denoise 1 --no-half --lens none", "--denoise --lens --no-half"),
        ("merge raws -o a.tif --bit-depth 16 --scale absolute --sharpen", "--scale"),
        ("merge raws -o a.png --tonemap drago --saturation 2", "--saturation"),
        ("tonemap a.exr -o a.avif --operator drago --exposure 1", "--operator"),
        ("fuse raws -o a.jpg --bit-depth 16 --contrast 2", "--bit-depth"),
        ("batch raws -o out --dry-run --fps 30 --deflicker --exposure 1", "--deflicker --exposure --fps"),
        ("video clip -o #.exr --quality 50 --crop", "--crop --quality"),
        (
            "video clip -o a.mp4 --bit-depth 16 --primaries p3 --gain-map",
            "--bit-depth --gain-map --primaries",
        ),
        ("video clip -o a.mp4 --hdr10 --contrast 2 --exposure 1", "--contrast"),
        ("calibrate raws -o a.json --method debevec", "--method"),
        ("meter raws --snr 30", "--snr"),
    ],
)
def test_a_flag_that_no_output_uses_gets_a_warning(folder, tmp_path, monkeypatch, capsys, words, idle):
    if "mp4" in words:
        pytest.importorskip("av")
    monkeypatch.chdir(tmp_path)
    name, source, *rest = words.split()
    assert cli(name, folder / source, *rest) == 0
    assert sorted(re.findall(r"warning: (\S+) has no effect", capsys.readouterr().err)) == idle.split()


def test_no_error_names_a_function():
    for name, parser in app._parsers()[1].items():
        for action in (action for action in parser._actions if action.type and action.option_strings):
            for text in ("x", "1/0", "1,2,.."):
                with pytest.raises(app.UsageError) as raised:
                    parser.parse_args([action.option_strings[-1], text, "--no-such-flag"])
                assert not re.search(r"invalid (?!int|float|choice)", str(raised.value)), (name, action)


def test_a_warning_from_reading_has_its_prefix_once(tmp_path, capfd):
    assert (
        cli(
            "merge", *write_pictures(tmp_path, icc_profile=b"x" * 16 + b"RGB " * 99), "-o", tmp_path / "b.exr"
        )
        == 0
    )
    lines = [line for line in capfd.readouterr().err.splitlines() if "warning" in line]
    assert lines and all(line.count("gpuhdr: warning") == 1 for line in lines)


@pytest.mark.parametrize("times", [(0.01,), (0.01, 0.01)])
def test_one_exposure_is_no_calibration(tmp_path, capsys, times):
    assert cli("calibrate", *write_pictures(tmp_path, times=times), "-o", tmp_path / "a.json") == 0
    assert "one exposure" in capsys.readouterr().err and np.isfinite(
        gpuhdr.Calibration.load(tmp_path / "a.json").gain
    )
