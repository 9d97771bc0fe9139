"""Metering, in a closed loop with the simulated camera."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import TIMES, room, shoot_stack

import gpuhdr


def metered(scenes, start, kind="rgb8", **options):
    history = [start]
    for seed, scene in enumerate(scenes):
        history.append(
            gpuhdr.meter(shoot_stack([scene] * len(history[-1]), kind, history[-1], seed), **options)
        )
    return history


@pytest.mark.parametrize("kind", ["rgb8", "RGGB"])
@pytest.mark.parametrize("start", [(1e-4,) * 4, (300.0,) * 4])
def test_hbets_gives_two_valid_samples_from_any_start(kind, start):
    # Four linear frames can cover only 6 stops twice, and the room has 11.
    scene = room() if kind == "rgb8" else np.sqrt(room())
    times = metered([scene] * 8, start, kind)[-1]
    levels = np.array(shoot_stack([scene] * 4, kind, times).frames, np.float32)
    levels = levels / 255 if kind == "rgb8" else (levels - 2048) / 14335
    assert np.mean(levels[0] > 0.95) < 0.002
    assert np.mean(((levels > 0.1) & (levels < 0.98)).sum(axis=0) >= 2) > 0.9


@pytest.mark.parametrize("method", ["hbets", "noise"])
def test_a_flat_scene_is_steady(method):
    history = np.array(
        metered([np.full((64, 96, 3), 0.1, np.float32)] * 12, (0.01, 0.1, 1, 100), count=4, method=method)
    )
    assert (history[4:].max(axis=0) / history[4:].min(axis=0)).max() < 1.1


@pytest.mark.parametrize("method", ["hbets", "noise"])
@pytest.mark.parametrize("change", [1 / 30, 30])
def test_metering_follows_changing_light(method, change):
    scene = room(320, 480)  # large enough to measure its noise in
    history = metered([scene] * 4 + [scene * change] * 5, (0.1, 1, 4), count=3, method=method)
    np.testing.assert_allclose(np.array(history[-1]) * change, history[4], rtol=0.35)


def test_the_noise_aware_choice_reaches_its_target():
    counts = []
    for snr in (15, 60):
        times = metered([room()] * 3, TIMES, "rgb16", method="noise", snr=snr)[-1]
        hdr = gpuhdr.merge(shoot_stack([room()] * len(times), "rgb16", times), "numpy", "mle", reference=0)
        relative, darkest = hdr.data / times[0] / room() - 1, np.percentile(room(), [2, 10, 25, 50, 75, 99])
        assert (
            max(relative[(room() > low) & (room() < high)].std() for low, high in pairwise(darkest))
            < 1.1 / snr
        )
        counts.append(len(times))
    assert counts[0] < counts[1]


@pytest.mark.parametrize("method", ["hbets", "noise"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_metering_a_black_bracket_searches_upwards(method, dtype):
    times = gpuhdr.meter(gpuhdr.Stack(np.zeros((3, 40, 40), dtype), [1, 2, 4]), method=method)
    assert len(times) == 3 and 4 < times[0] < times[1] < times[2]
