"""A batch uses the cores that it has, within its memory."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import write_dngs

from gpuhdr.batch import stages, task
from gpuhdr.io import reading


@pytest.mark.parametrize(
    ("cores", "devices", "gigabytes", "expected"),
    [(2, 1, 64, 2), (16, 1, 64, 11), (16, 2, 64, 5), (16, 1, 8, 4), (64, 1, 1, 2)],
)
def test_brackets_in_flight_follow_cores_and_memory(monkeypatch, cores, devices, gigabytes, expected):
    monkeypatch.setattr(stages, "core_count", lambda: cores)
    assert stages.in_flight(stages.lanes_for(devices), gigabytes << 30, 1 << 30) == expected


def test_each_lane_decodes_at_the_same_time(monkeypatch, tmp_path):
    together, read = threading.Barrier(3, timeout=30), reading.read_stack
    monkeypatch.setattr(reading, "read_stack", lambda paths: (together.wait(), read(paths))[1])
    settings, inputs, shared = task.Settings({}, {}, {}, "numpy"), write_dngs(tmp_path), stages.Stages(3)
    tasks = [task.Task("", inputs, (tmp_path / f"{n}.exr",), None, settings, {}) for n in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert [each.error for each in pool.map(lambda one: task.run(one, shared), tasks)] == [None] * 3
