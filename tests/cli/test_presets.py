"""Presets, as users type and save them."""

import json
import shutil

import pytest
from helpers import ROOT, cli, write_dngs, write_pictures

import gpuhdr
from gpuhdr.cli import app

FLAGS = ["--tonemap", "drago", "--exposure=-0.5", "--crop", "--no-half", "--white-balance", "3200K"]
PLAIN = "tonemap = drago\nexposure = -0.5\ncrop = on\nhalf = off\nwhite-balance = 3200K\n"


def parsed(*words):
    found = vars(app._parse(["merge", "a.dng", "-o", "a.jpg", *map(str, words)]))
    return {
        name: value for name, value in found.items() if name not in ("preset", "usage_error", "default_of")
    }


@pytest.fixture
def preset(tmp_path):
    def write(text, encoding="utf-8", name="a.preset"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace("\n", "\r\n"), "utf-16"),
        (PLAIN.replace("\n", "\r").upper(), "cp1252"),
        ("# f\xfcr R\xe4ume\n\n; old\nversion = 1\n" + PLAIN.replace("\n", "\t # why\n"), "cp1252"),
        (PLAIN.replace(" = ", ":\xa0").replace("-0.5", "\u22120,5").replace("white-", "White "), "utf-8"),
        (
            'tonemap="drago"\nexposure -.5\ncrop\nno_half\nwhite_balance = \u201c3200 k\u201d;\ncrop = yes',
            "utf-8",
        ),
        ("--tonemap drago --exposure -0.5 \\\n  --crop \u2013no-half\n--white-balance=3200K", "utf-8"),
    ],
)
def test_a_preset_means_what_its_flags_do(preset, text, encoding):
    assert parsed("--preset", preset(text, encoding)) == parsed(*FLAGS)


def test_a_stored_preset_of_version_1_opens():
    wanted = parsed(*FLAGS, "--method", "kang", "--option", "delta=0.3", "--exposures", "1/25", "1/100")
    assert parsed("--preset", ROOT / "tests/stored/preset-1.txt") == wanted


def test_the_command_line_wins_wherever_it_stands(preset):
    path, own = (
        preset(PLAIN + "output = b.exr\n"),
        ["--tonemap", "local", "--no-crop", "--half", "--exposure", "0"],
    )
    assert (
        parsed(*own, "--preset", path)
        == parsed(f"--preset={path}", *own)
        == parsed("--white-balance", "3200K")
    )
    assert parsed("--preset", path, "--preset", preset("exposure 1", name="b")) == parsed(
        *FLAGS, "--exposure", 1
    )


def test_a_methods_options_go_with_it(preset):
    path = preset("method = Kang\noption = delta = 0,3\noption = cy=10")
    assert parsed("--preset", path, "--option", "cy=5")["option"] == ["delta=0.3", "cy=10", "cy=5"]
    assert parsed("--preset", path, "--method", "mle") == parsed("--method", "mle")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("contrst = 1", "did you mean contrast"),
        ("contrast = high", "not a number"),
        ("contrast = 9", "from 0 to 2"),
        ("contrast", "expected one"),
        ("tonemap = filmic", "invalid choice"),
        ("crop = maybe", "on or off"),
        ("denoise = 2", "contradicts line 2"),
        ("version = 2", "newer gpuhdr"),
        ("preset = other", "no flag for a preset"),
        ("[merge]", "no flag for a preset"),
        ("\0\1\2", "no flag for a preset"),
    ],
)
def test_a_line_that_makes_no_sense_is_named(preset, capsys, line, cause):
    assert cli("merge", "a.dng", "-o", "a.jpg", "--preset", preset(f"# mine\ndenoise = 1\n{line}\n")) == 1
    (said,) = capsys.readouterr().err.splitlines()
    assert "a.preset, line 3: " in said and cause in said


def test_files_are_found_beside_the_preset_and_outputs_where_the_command_runs(
    preset, tmp_path, monkeypatch, capsys
):
    paths = write_dngs(tmp_path / "in")
    gpuhdr.measure_calibration(paths).save(tmp_path / "my #1 camera.json")
    path = preset('calibration = "my #1 camera.json"\noutput = a b.exr\noutput = c.jpg\njson\ngap = 9\n')
    monkeypatch.chdir(tmp_path / "in")
    assert cli("merge", *paths, "--preset", path) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["outputs"] == [str(tmp_path / "in" / name) for name in ("a b.exr", "c.jpg")]
    assert ["line 5: --gap has no effect" in each for each in result["warnings"]] == [True]


@pytest.mark.parametrize(
    "words",
    [
        "fuse in -o out/a.png",
        "tonemap a.exr -o out/a.png",
        "video in -o out/#.png",
        "batch in -o out --format png --count 2",
    ],
)
def test_every_command_that_makes_pictures_takes_one(preset, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    gpuhdr.merge(write_pictures(tmp_path / "in", times=(1 / 25, 1 / 200))).save("a.exr")
    made = []
    for flags in ([], ["--white-balance", "tungsten"], ["--preset", preset("white-balance = Tungsten")]):
        assert cli(*words.split(), *flags) == 0
        made.append(min((tmp_path / "out").glob("*.png")).read_bytes())
        shutil.rmtree("out")
    assert made[0] != made[1] == made[2]
