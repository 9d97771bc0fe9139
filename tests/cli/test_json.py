"""`--json` prints one object on stdout, whatever happens."""

import json
import os

import pytest
from helpers import cli, write_dngs

import gpuhdr


def result_of(capsys, code, *words):
    assert cli(*words, "--json") == code
    result = json.loads(capsys.readouterr().out)
    assert (result["version"], result["gpuhdr"], bool(result["error"])) == (1, gpuhdr.__version__, bool(code))
    return result


def test_merge_gives_its_outputs_reference_exposures_and_warnings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    paths, name = write_dngs(tmp_path), os.fsdecode(b'a "\xe9".exr')
    flags = ["--reference", 2, "--gain-map", "--meter-reading", "100@60,80", "--save-weights", "w.png"]
    result = result_of(capsys, 0, "merge", *(path.name for path in paths), "-o", name, *flags)
    assert result["outputs"] == [str(tmp_path / name), str(tmp_path / "w.png")]
    assert result["inputs"] == list(map(str, paths)) and result["reference"] == 2
    assert result["exposures"] == pytest.approx(gpuhdr.merge(paths, reference=2).exposures)
    assert result["warnings"] == ["--gain-map has no effect on .exr"] and result["luminance_factor"] > 0


@pytest.mark.parametrize(("code", "words", "cause"), [(1, ["-o", "a.exr"], "none.dng"), (2, [], "--output")])
def test_an_error_is_in_the_object_too(capsys, code, words, cause):
    result = result_of(capsys, code, "merge", "none.dng", *words)
    assert cause in result["error"] and result["outputs"] == []


@pytest.mark.slow
def test_batch_gives_every_bracket_on_every_run(tmp_path, capsys):
    good, bad = (write_dngs(tmp_path / "in", name=name, start=start) for name, start in (("a", 0), ("b", 60)))
    bad[1].write_bytes(bad[1].read_bytes()[:3000])
    (tmp_path / "in/notes.txt").touch()
    words = ["batch", tmp_path / "in", "-o", tmp_path / "out"]
    plan = result_of(capsys, 0, *words, "--dry-run", "--only", *good)
    assert [(each["status"], each["inputs"]) for each in plan["brackets"]] == [
        ("planned", list(map(str, good)))
    ]
    assert plan["outputs"] == plan["skipped"] == []
    reference = gpuhdr.merge(good).reference
    for status in ("merged", "done"):
        result = result_of(capsys, 1, *words)
        first, second = sorted(result["brackets"], key=lambda each: each["name"])
        assert (first["status"], first["reference"], len(first["exposures"])) == (status, reference, 3)
        assert result["outputs"] == first["outputs"] == [str(tmp_path / "out/a0.exr")]
        assert second["status"] == "failed" and "b1.dng" in second["error"]
        assert result["skipped"] == [{"path": str(tmp_path / "in/notes.txt"), "reason": "sidecar"}]
