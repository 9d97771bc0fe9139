"""A batch replaces only what the same bracket wrote."""

import json
import os
import shutil
import socket
import subprocess

import pytest
from helpers import cli, command, write_dngs, write_pictures

import gpuhdr


def batch(card, out, *flags):
    return cli("batch", card, "-o", out, "--backend", "numpy", *flags)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("frame*") if path.is_file()}


def test_the_cameras_own_jpeg_survives(tmp_path):
    write_dngs(tmp_path / "raw")
    write_pictures(tmp_path, ".jpg")
    before = contents(tmp_path)
    for flags in ([], ["--method", "mle"], ["--force"]):
        assert batch(tmp_path / "raw", tmp_path, "--format", "jpg", *flags) == 0
        assert contents(tmp_path).keys() - before.keys() == {"frame0-2.jpg"}
        assert before.items() <= contents(tmp_path).items()


def test_a_result_that_another_file_replaced_is_no_longer_ours(tmp_path):
    write_dngs(tmp_path / "card")
    assert batch(tmp_path / "card", tmp_path / "out", "--format", "jpg") == 0
    mine = write_pictures(tmp_path / "out", ".jpg")[0].read_bytes()
    assert batch(tmp_path / "card", tmp_path / "out", "--format", "jpg") == 0
    assert contents(tmp_path / "out")["frame0.jpg"] == mine


def test_force_replaces_a_file_in_the_way_and_a_report_needs_it_too(tmp_path):
    write_dngs(tmp_path / "card")
    for name in ("frame0.exr", "report.html"):
        (tmp_path / name).write_text("mine")
    assert batch(tmp_path / "card", tmp_path, "--report") == 1
    assert batch(tmp_path / "card", tmp_path, "--report", "--force") == 0
    assert (
        len(contents(tmp_path)["frame0.exr"]) > 1000 and batch(tmp_path / "card", tmp_path, "--report") == 0
    )


@pytest.mark.parametrize("is_same_slot", [False, True])
def test_a_second_card_gets_names_of_its_own(tmp_path, is_same_slot):
    def run(number):
        card = tmp_path / ("slot" if is_same_slot else f"card{number}")
        write_dngs(card, start=100 * number * is_same_slot, seed=number)
        assert batch(card, tmp_path / "out") == 0
        return contents(tmp_path / "out")

    first, both = run(0), run(1)
    assert (
        both.keys() == {"frame0.exr", "frame0-2.exr"}
        and both["frame0.exr"] == first["frame0.exr"] != both["frame0-2.exr"]
    )
    assert run(0) == run(1) == both


def test_a_card_that_was_moved_is_known_again(tmp_path):
    write_dngs(tmp_path / "card")
    assert batch(tmp_path / "card", tmp_path / "out") == 0
    shutil.copytree(tmp_path / "card", tmp_path / "copy", copy_function=shutil.copyfile)
    assert batch(tmp_path / "copy", tmp_path / "out") == 0 and list(contents(tmp_path / "out")) == [
        "frame0.exr"
    ]


def test_a_line_without_digests_protects_its_result(tmp_path):
    paths = write_dngs(tmp_path / "card")
    assert batch(tmp_path / "card", tmp_path / "out") == 0
    record, first = tmp_path / "out/gpuhdr-batch.jsonl", contents(tmp_path / "out")
    line = {
        key: value
        for key, value in json.loads(record.read_text()).items()
        if key not in ("samples", "taken", "source")
    }
    record.write_text(json.dumps(line) + "\n")
    for path in write_dngs(paths[0].parent, seed=1):
        os.utime(path, ns=(1, 1))
    assert batch(tmp_path / "card", tmp_path / "out") == 0
    assert first.items() < contents(tmp_path / "out").items()


def test_two_cameras_that_count_alike(tmp_path):
    write_dngs(tmp_path / "card")
    write_pictures(tmp_path / "card", ".jpg", tags={"Model": "Other"})
    assert batch(tmp_path / "card", tmp_path / "out") == 0 and len(contents(tmp_path / "out")) == 2


def test_our_own_files_are_no_frames(tmp_path, capsys):
    card = tmp_path / "card"
    outputs = [f"-o{card}/frame3{suffix}" for suffix in (".dng", ".tif", ".jpg")]
    maps = ["--save-weights", card / "w.png", "--save-labels", card / "l.png", "--method", "granados"]
    assert cli("merge", *write_dngs(card), *outputs, *maps, "--backend", "numpy") == 0
    assert batch(card, tmp_path / "out", "--dry-run", "--by-folder") == 0
    printed = capsys.readouterr().out
    assert printed.count("made by gpuhdr") == 5 and printed.endswith("frame0.dng, frame1.dng, frame2.dng\n")


def test_a_cluster_without_workers_and_then_without_a_scheduler(tmp_path):
    pytest.importorskip("distributed")
    write_dngs(tmp_path / "card")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    dask = [command()[0], "-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1", "--port", str(port)]
    scheduler = subprocess.Popen(
        [*dask, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL
    )
    try:
        arguments = ("batch", tmp_path / "card", "-o", tmp_path / "out", "--scheduler", f"127.0.0.1:{port}")
        job = subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True)
        assert "no workers" in job.stderr.readline()
    finally:
        scheduler.kill()
        scheduler.wait()
    said = job.communicate(timeout=120)[1]
    assert job.returncode == 1 and "scheduler has gone away" in said and said.count("\n") == 1, said


def test_a_dask_workers_child_gets_a_second_try(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    write_dngs(tmp_path / "card")
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        f"mark = {str(tmp_path / 'died')!r}\n"
        "if 'import serve' in ' '.join(sys.orig_argv) and not os.path.exists(mark):\n"
        "    open(mark, 'w').close(), os.abort()\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert batch(tmp_path / "card", tmp_path / "out", "--scheduler", cluster.scheduler_address) == 0
    assert (tmp_path / "died").exists()


def retouch(path):
    """As a tool that keeps the file's size and times."""
    status, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


EDITS = {
    "tagged": lambda path: path.write_bytes(path.read_bytes() + b"rating"),
    "painted": lambda path: (retouch(path), path.touch()),
    "in secret": retouch,
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_result_is_kept_with_a_message(tmp_path, capsys, edit):
    write_dngs(tmp_path / "card")
    out = tmp_path / "out"
    assert batch(tmp_path / "card", out) == 0
    EDITS[edit](out / "frame0.exr")
    edited = contents(out)
    for flags in ([], ["--method", "mle"], []):
        assert batch(tmp_path / "card", out, *flags) == 0 and edited.items() <= contents(out).items()
    assert len(contents(out)) == 2 and capsys.readouterr().err.count("frame0.exr: has been changed") == 1


def test_a_copy_of_the_output_folder_resumes_and_is_redone_in_place(tmp_path, capsys):
    write_dngs(tmp_path / "card")
    assert batch(tmp_path / "card", tmp_path / "out") == 0
    copy = shutil.copytree(tmp_path / "out", tmp_path / "copy", copy_function=shutil.copyfile)
    assert batch(tmp_path / "card", copy) == 0 and "1 already done" in capsys.readouterr().out
    assert batch(tmp_path / "card", copy, "--no-half") == 0 and list(contents(copy)) == ["frame0.exr"]


@pytest.mark.parametrize("flags", [[], ["--force"]])
def test_a_card_with_the_same_paths_sizes_and_times_is_another(tmp_path, capsys, flags):
    for seed in (0, 1):
        for path in write_dngs(tmp_path / "card", seed=seed):
            os.utime(path, ns=(10**18, 10**18))
        before = contents(tmp_path / "out")
        assert batch(tmp_path / "card", tmp_path / "out", *flags) == 0
    assert before.items() < contents(tmp_path / "out").items() and "other photos" in capsys.readouterr().err


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_line_without_checksums_goes_by_the_time(tmp_path, is_edited):
    write_dngs(tmp_path / "card")
    out = tmp_path / "out"
    assert batch(tmp_path / "card", out) == 0
    line = json.loads((out / "gpuhdr-batch.jsonl").read_text())
    line["outputs"] = [{key: output[key] for key in ("path", "size")} for output in line["outputs"]]
    (out / "gpuhdr-batch.jsonl").write_text(json.dumps(line) + "\n")
    os.utime(out / "frame0.exr", (0, (out / "frame0.exr").stat().st_mtime + 60 * is_edited))
    assert batch(tmp_path / "card", out, "--no-half") == 0 and len(contents(out)) == 1 + is_edited


def test_only_a_batchs_own_partial_files_are_removed(tmp_path):
    write_dngs(tmp_path / "card")
    (tmp_path / "out/day1").mkdir(parents=True)
    own, *others = (
        tmp_path / f"out/{name}.0123.gpuhdr-partial" for name in (".frame0.exr", "day1/.frame0.exr", ".a.jpg")
    )
    for path in (own, *others):
        path.touch()
    assert batch(tmp_path / "card", tmp_path / "out") == 0
    assert not own.exists() and all(path.exists() for path in others)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".exr", ".dng", ".avif", ".jxl"])
def test_a_wildcard_leaves_an_earlier_result_out(tmp_path, capsys, suffix):
    write_pictures(tmp_path, ".jpg")
    for _ in range(2):
        assert (
            cli("merge", tmp_path / "*", "-o", tmp_path / f"result{suffix}", "--force", "--backend", "numpy")
            == 0
        )
    said = capsys.readouterr().err
    assert said.count("3 frames") == 2 and said.count(f"result{suffix}: was made by gpuhdr") == 1
    with pytest.warns(gpuhdr.HdrWarning, match="made by gpuhdr"):
        assert len(gpuhdr.read_stack(tmp_path.iterdir())) == 3
