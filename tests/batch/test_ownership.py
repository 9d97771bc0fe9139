"""A batch replaces only what the same bracket wrote."""

import json
import os
import shutil
import socket
import subprocess

import pytest
from helpers import cli, command, write_dngs, write_pictures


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
