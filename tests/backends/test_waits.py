"""How often the host waits for a GPU, and what it sends there."""

import numpy as np
import pytest
from doubles import fake_cupy
from helpers import CAMERA, room

import gpuhdr
from gpuhdr import simulate


@pytest.fixture
def waits(cuda_double, monkeypatch):
    counted, synchronize = [], fake_cupy.Stream.synchronize
    monkeypatch.setattr(
        fake_cupy.Stream,
        "synchronize",
        lambda self: (counted.append(self.waiting is not None), synchronize(self)),
    )
    return counted


def hand_held(count):
    scene, rng = room(160, 240), np.random.default_rng(0)
    views = [simulate.with_ball(scene, 0.5 + 0.02 * step, 0.4)[0] for step in range(count)]
    return [simulate.warp_view(view, simulate.shake(rng, scene.shape, 4)) for view in views]


def test_a_hand_held_picture_takes_few_waits(cuda_double, waits):
    gpuhdr.merge(CAMERA.pictures(hand_held(3), (4, 1, 0.25)), cuda_double).tonemap()
    assert 0 < sum(waits) <= 12


def test_more_frames_add_no_waits_for_their_homographies(cuda_double, waits):
    gpuhdr.merge(CAMERA.stack(hand_held(7), 2.0 ** np.arange(3, -4, -1)), cuda_double, "mle", "homography")
    assert 0 < sum(waits) <= 6


def test_a_clip_sends_and_reduces_each_frame_once(cuda_double, waits, monkeypatch):
    frames, launched, launch = CAMERA.pictures(hand_held(10), (2, 0.25) * 5).frames, [], cuda_double.launch
    results = gpuhdr.merge_video(frames, cuda_double)
    for _ in range(4):
        next(results).tonemap()
    monkeypatch.setattr(
        cuda_double, "launch", lambda kernel, *rest: (launched.append(kernel.name), launch(kernel, *rest))
    )
    kept, keep = [], cuda_double.keep
    monkeypatch.setattr(cuda_double, "keep", lambda arrays: (kept.extend(arrays), keep(arrays))[1])
    waits.clear()
    for _ in range(4):
        next(results).tonemap()
    assert len(kept) == launched.count("brightness_cells") == 4 and 0 < sum(waits) <= 4 * 5
