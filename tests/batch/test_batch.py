import json
import os
import pty
import resource
import shutil
import signal
import subprocess
import time

import OpenEXR
import pytest
from helpers import ROOT, cli, command, room, run, write_dngs, write_pictures

import gpuhdr

BRACKET = (1 / 25, 1 / 100, 1 / 400)


def stamps(*seconds):
    return [f"2026:01:01 10:{second // 60:02}:{second % 60:02}" for second in seconds]


def plan(folder, capsys, *flags):
    assert cli("batch", folder, "-o", folder.parent / "out", "--dry-run", *flags) == 0
    lines = [line.partition(" ") for line in capsys.readouterr().out.splitlines()]
    assert not (folder.parent / "out").exists()
    brackets = sorted(rest.partition(": ")[2].split(", ") for kind, _, rest in lines if kind == "bracket")
    return brackets, dict(rest.split(": ", 1) for kind, _, rest in lines if kind == "skipped")


def record(folder):
    return [json.loads(line) for line in (folder / "gpuhdr-batch.jsonl").read_text().splitlines()]


def card(folder, count):
    return [write_dngs(folder, start=60 * number, name=f"b{number:02}_") for number in range(count)]


def batch(tmp_path, *flags):
    return cli("batch", tmp_path / "card", "-o", tmp_path / "out", "--backend", "numpy", *flags)


def test_a_card_dump_is_grouped_and_the_rest_is_listed(tmp_path, capsys):
    folder = tmp_path / "card"
    write_dngs(folder, name="A")
    write_pictures(folder, ".JPG", name="A")
    write_dngs(folder, times=[0.01], start=100, name="single")
    write_pictures(
        folder, ".jpg", (6, 1.5, 0.4), {"Model": "Night", "DateTimeOriginal": stamps(0, 9, 13)}, name="N"
    )
    write_pictures(folder, ".jpg", BRACKET, {"Model": "Other", "DateTimeOriginal": stamps(1, 2, 3)}, name="O")
    write_pictures(
        folder, ".jpg", (0.01,) * 2, {"Model": "Other", "DateTimeOriginal": stamps(50, 50)}, name="burst"
    )
    for name in ("A0.xmp", "._A0.dng", "clip.MOV"):
        (folder / name).write_text("x")
    brackets, skipped = plan(folder, capsys)
    assert brackets == [
        [f"{name}{n}.{suffix}" for n in range(3)]
        for name, suffix in (("A", "dng"), ("N", "jpg"), ("O", "jpg"))
    ]
    words = {
        "A0.xmp": "sidecar",
        "._A0.dng": "hidden",
        "clip.MOV": "video",
        "single0.dng": "single",
        "burst0.jpg": "burst",
        "burst1.jpg": "burst",
    }
    words |= {f"A{n}.JPG": "raw" for n in range(3)}
    assert skipped.keys() == words.keys() and all(word in skipped[name] for name, word in words.items())


@pytest.mark.parametrize(
    ("stops", "flags", "sizes"),
    [
        ((0, -2, 2, 0, -2, 2), [], [3, 3]),
        ((-2, 0, 2, 2, 0, -2) * 2, [], [3] * 4),
        ((-2, 0, 2, 2, 0, -2, -2, 0, 2), [], [3] * 3),
        ((0, -2, 2, 2, -2, 0, 0), [], [3, 3]),
        ((-2, 2, 2, -2, -2, 2), [], [2] * 3),
        ((0, -2, 2, 0.7, -1.3, 2.7), [], [3, 3]),
        ((-2, 0, 2, -2, -1, 0, 1, 2), [], [3, 5]),
        ((0, -2, 2, 0.7, -1.3, 2.7, 0), [], [3, 3]),
        ((0, -1, 1, 0, -1, 1, -2, 2), [], [3, 5]),
        ((-3, -2, -1, 0, 1, 2), [], [6]),
        ((-2, 0, 0, 2), [], [4]),
        ((-3, -2, -1, 0, 1, 2, 3), ["--count", 3], [3, 3]),
        ((0, -2, 2, 0, -2, 2), ["--by-folder"], [6]),
        ((0, -2, 2), ["--gap", 0.5], []),
    ],
)
def test_brackets_shot_back_to_back(tmp_path, capsys, stops, flags, sizes):
    write_dngs(tmp_path / "card", times=[0.01 * 2**stop for stop in stops])
    assert [len(bracket) for bracket in plan(tmp_path / "card", capsys, *flags)[0]] == sizes


def test_pictures_with_no_tags_are_grouped_by_brightness(tmp_path, capsys):
    write_pictures(tmp_path / "card", times=BRACKET * 2, tags={"ExposureTime": None})
    assert [len(bracket) for bracket in plan(tmp_path / "card", capsys)[0]] == [3, 3]


def test_equal_names_do_not_collide_and_a_rerun_does_only_what_changed(tmp_path):
    first, _ = (write_dngs(tmp_path / "card" / name) for name in ("a", "b"))
    out, formats = tmp_path / "out", ["--format", "exr", "--format", "jpg"]
    assert batch(tmp_path, *formats) == 0
    assert sorted(str(path.relative_to(out)) for path in out.glob("*/*")) == [
        "a/frame0.exr",
        "a/frame0.jpg",
        "b/frame0.exr",
        "b/frame0.jpg",
    ]
    assert {(entry["version"], entry["status"], entry["backend"]) for entry in record(out)} == {
        (1, "ok", "numpy")
    }

    def redone(*flags):
        before = len(record(out))
        assert batch(tmp_path, *formats, *flags) == 0
        return sorted(entry["bracket"] for entry in record(out)[before:] if entry["status"] == "ok")

    assert redone() == []
    first[1].write_bytes(first[1].read_bytes() + b"tagged")
    assert redone() == ["a/frame0"]
    (out / "b/frame0.jpg").unlink()
    assert redone() == ["b/frame0"]
    assert redone("--method", "kang") == ["a/frame0", "b/frame0"]


def test_a_version_1_record_resumes_even_with_a_torn_end(tmp_path):
    for path in card(tmp_path / "card", 2)[0]:
        os.utime(path, ns=(10**18, 10**18))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/b00_0.exr").write_text("finished")
    stored = (ROOT / "tests/stored/batch-1.jsonl").read_text().replace("25000", str(path.stat().st_size))
    (tmp_path / "out/gpuhdr-batch.jsonl").write_text(stored + '{"version": 1, "brack')
    assert batch(tmp_path) == 0
    assert [entry["bracket"] for entry in record(tmp_path / "out")] == ["b00_0", "b01_0"]
    assert (tmp_path / "out/b00_0.exr").read_text() == "finished"


def test_bad_brackets_do_not_stop_the_rest(tmp_path, monkeypatch):
    brackets = card(tmp_path / "card", 5)
    brackets[1][1].write_bytes(brackets[1][1].read_bytes()[:9000])
    brackets[3][2].write_bytes(b"")
    (tmp_path / "sitecustomize.py").write_text(
        "import os, rawpy\n"
        "class Crashing(rawpy.RawPy):\n"
        "    def open_file(self, path): return os.abort() if 'b02_1' in path else super().open_file(path)\n"
        "rawpy.RawPy = Crashing\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert batch(tmp_path) == 1
    errors = {entry["bracket"]: entry["error"] for entry in record(tmp_path / "out")}
    assert (
        "b01_1.dng" in errors["b01_0"]
        and "crashed" in errors["b02_0"]
        and "b03_2.dng: is empty" in errors["b03_0"]
    )
    assert sorted(path.name for path in (tmp_path / "out").glob("*.exr")) == ["b00_0.exr", "b04_0.exr"]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def assert_complete(out, count):
    assert sorted(entry["bracket"] for entry in record(out) if entry["status"] == "ok") == [
        f"b{n:02}_0" for n in range(count)
    ]
    assert [OpenEXR.File(str(path)).channels()["RGB"].pixels.shape for path in out.glob("*.exr")] == [
        (96, 128, 3)
    ] * count
    assert len(list(out.iterdir())) == count + 1


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_job_resumes(tmp_path, stop):
    card(tmp_path / "card", 16)
    out = tmp_path / "out"
    job = subprocess.Popen(
        command("batch", tmp_path / "card", "-o", out, "--backend", "numpy"),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    job.stdout.readline()
    job.send_signal(stop)
    # The worker shares this pipe, so its end also shows that no worker is left behind.
    assert b"Traceback" not in job.communicate(timeout=60)[1] and job.returncode in (130, -9)
    assert batch(tmp_path) == 0
    assert_complete(out, 16)


def test_a_full_disk_leaves_nothing_partial(tmp_path):
    card(tmp_path / "card", 2)
    arguments = ("batch", tmp_path / "card", "-o", tmp_path / "out", "--backend", "numpy")
    done = run(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000)))
    assert done.returncode == 1 and [path.name for path in (tmp_path / "out").iterdir()] == [
        "gpuhdr-batch.jsonl"
    ]
    assert run(*arguments).returncode == 0
    assert_complete(tmp_path / "out", 2)


def test_without_its_backend_a_job_stops_at_once(tmp_path, capsys):
    card(tmp_path / "card", 5)
    assert batch(tmp_path, "--backend", "cuda:99", "--no-fallback") == 1
    assert capsys.readouterr().err.count("\n") == 1 and len(record(tmp_path / "out")) == 1


def test_one_worker_per_device(tmp_path):
    card(tmp_path / "card", 4)
    assert batch(tmp_path, "--devices", "numpy,opencl") == 0
    assert len({entry["device"] for entry in record(tmp_path / "out")}) == 2
    assert batch(tmp_path, "--devices", "all", "--format", "hdr") == 0
    assert len(list((tmp_path / "out").glob("*.hdr"))) == 4


def test_the_report_keeps_names_and_tags_as_text(tmp_path):
    write_pictures(
        tmp_path / "card",
        name="<img src=x onerror=a()>",
        tags={"Model": "<script>b()</script>", "ExposureTime": 0.01},
        scene=room(),
    )
    assert batch(tmp_path, "--report") == 0
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<img") == 1 and "<script" not in page and "&lt;script&gt;" in page
    assert "data:image/jpeg" in page and "exposures are wrong" in page


def test_a_bar_on_a_terminal_and_plain_lines_in_a_log(tmp_path):
    card(tmp_path / "card", 2)
    arguments = ("batch", tmp_path / "card", "-o", tmp_path / "out", "--backend", "numpy", "--force")
    screen, terminal = pty.openpty()
    subprocess.run(command(*arguments), stderr=terminal, check=True)
    assert b"#] 2/2" in os.read(screen, 9999)
    done = run(*arguments)
    assert done.stderr == "" and "[2/2] b0" in done.stdout and "\x1b" not in done.stdout


def test_a_cluster_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    card(tmp_path / "card", 14)
    out = tmp_path / "out"
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        job = subprocess.Popen(
            command(
                "batch",
                tmp_path / "card",
                "-o",
                out,
                "--backend",
                "numpy",
                "--scheduler",
                cluster.scheduler_address,
            )
        )
        wait_for(lambda: list(out.glob("*.exr")))
        os.kill(victim, signal.SIGKILL)
        assert len(list(out.glob("*.exr"))) < 14 and job.wait(timeout=180) == 0
    assert_complete(out, 14)


def test_results_inside_the_card_are_not_taken_for_frames(tmp_path, capsys):
    card(tmp_path, 1)
    for _ in range(2):
        assert cli("batch", tmp_path, "-o", tmp_path / "out", "--format", "dng", "--backend", "numpy") == 0
    assert capsys.readouterr().out.endswith("0 merged, 1 already done, 0 failed, 0 files skipped\n")
    shutil.rmtree(tmp_path / "out")
    assert cli("batch", tmp_path, "-o", tmp_path) == 1


def test_linked_folders_are_read_once(tmp_path, capsys):
    write_dngs(tmp_path / "disk/day1", name="linked")
    write_dngs(tmp_path / "card/own")
    links = {
        "card/day1": "disk/day1",
        "card/twice": "disk/day1",
        "card/alias": "card/own",
        "disk/day1/up": ".",
    }
    for link, target in links.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    brackets, skipped = plan(tmp_path / "card", capsys)
    assert [names[0] for names in brackets] == ["frame0.dng", "linked0.dng"]
    assert skipped.keys() == {"twice", "alias", "day1/up"} and all("link" in why for why in skipped.values())


@pytest.mark.parametrize("suffix", [".insp", ".ppm", ".webp", ".exr", ""])
def test_a_batch_finds_every_frame_that_merge_reads(tmp_path, capsys, suffix):
    for path in write_pictures(tmp_path / "card", suffix if suffix in (".ppm", ".webp") else ".jpg"):
        if suffix == ".exr":
            light = gpuhdr.merge([path], "numpy").rgb()
            OpenEXR.File({"type": OpenEXR.scanlineimage}, {"RGB": light}).write(str(path))
        shutil.copy(path.rename(path.with_suffix(suffix)), path.with_suffix(f"{suffix}.bak"))
    brackets, skipped = plan(tmp_path / "card", capsys)
    assert brackets == [[f"frame{n}{suffix}" for n in range(3)]] and set(skipped.values()) == {"backup copy"}
    assert batch(tmp_path) == 0
