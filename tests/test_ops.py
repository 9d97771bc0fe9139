"""The public operations against the papers' own numbers."""

import numpy as np
import pytest
from helpers import ball_views, room, shoot_stack

import gpuhdr
from gpuhdr import ops


def test_reliability_weights_cross_at_delta(backend):
    light = np.linspace(0, 4, 4000, dtype=np.float32)[None]
    stack = gpuhdr.Stack([light * 0.25, light], [0.25, 1])
    short, long = ops.reliability_weights(stack, delta=0.3, backend=backend)[:, 0]
    crossing = np.argmin(np.abs(short - long))
    assert long[crossing] == pytest.approx(0.3, abs=0.01)
    assert light[0, crossing] == pytest.approx((2 / 3) / (2 / 3 + 0.25 / 3), abs=0.002)
    assert (long[light[0] < 2 / 3] == 1).all() and (short[light[0] > 1.2] == 1).all()


def test_difference_maps_tell_brightness_from_colour(backend):
    grey = np.full((24, 24, 3), 0.2, np.float32)
    stack = gpuhdr.Stack([grey, grey * 1.5, grey * np.float32([1.5, 1, 0.5]), grey * 2], [1, 1, 1, 2])
    luminance, red, blue = ops.difference_maps(stack, reference=0, backend=backend)[..., 12, 12]
    np.testing.assert_allclose(luminance, [0, 0.1 / 0.33, 0, 0], atol=1e-5)
    np.testing.assert_allclose([red, blue], [[0, 0, 0.1 / 0.23, 0]] * 2, atol=1e-5)


def test_difference_maps_find_a_mover_on_a_mosaic(backend):
    views, masks = ball_views(room())
    maps = ops.difference_maps(shoot_stack(views), backend=backend).sum(axis=0)
    assert np.median(maps[2][masks[2]]) > 20 * np.median(maps[2])


def test_the_bilateral_filter_removes_noise_and_keeps_a_step(backend):
    step = np.zeros((40, 40), np.float32)
    step[:, 20:] = 12
    noisy = step + np.random.default_rng(0).normal(size=step.shape)
    filtered = ops.bilateral_difference(noisy, np.zeros_like(step), 1.0, backend=backend)
    assert np.std(filtered - step) < 0.3 and np.abs(filtered - step)[:, 19:21].max() < 1


def test_hat_merge_by_hand(backend):
    stack = gpuhdr.Stack(np.float32([[[0.8, 1.0, 1.0]], [[0.3, 0.4, 1.0]]]), [2, 1])
    expected = [(0.2 * 0.4 + 0.3 * 0.3) / 0.5, 0.4, 1.0]
    np.testing.assert_allclose(ops.hat_merge(stack, reference=1, backend=backend)[0], expected, rtol=1e-5)
