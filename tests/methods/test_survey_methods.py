"""Patch synthesis, patch rejection, and the methods with no reference."""

from functools import cache

import numpy as np
import pytest
from helpers import PATCH_BASED, XTRANS, ball_views, errors, mu_law_psnr, room, shoot_stack, truth_of

import gpuhdr
from gpuhdr import simulate
from gpuhdr.backends import select


@pytest.mark.parametrize("method", ["khan", "rank"])
@pytest.mark.parametrize("kind", ["RGGB", "rgb8", "grey8", XTRANS])
@pytest.mark.parametrize("height", [0.82, 0.3])
def test_a_passer_by_vanishes(backend, method, kind, height):
    views, masks = ball_views(room(), 5, height, 0.15)
    hdr = gpuhdr.merge(shoot_stack(views, kind, (4, 2, 1, 0.5, 0.25)), backend, method, "none", 2)
    walked = np.sum(masks, axis=0) == 1
    assert np.mean(errors(hdr, truth_of(room(), kind))[walked] > 0.2) < 0.1


def test_gallo_leaves_no_step_between_patches(backend):
    """The longest frame is a little too bright, and is left out of some patches."""
    scene = (
        np.full((160, 240, 3), 0.1, np.float32) * np.linspace(0.8, 1.2, 160, dtype=np.float32)[:, None, None]
    )
    longest = scene * np.linspace(0.9, 1.1, 240, dtype=np.float32)[:, None]
    longest[70:90, 200:216] = 0.01
    level = gpuhdr.merge(shoot_stack([longest, scene, scene]), backend, "gallo", "none", 1).data / truth_of(
        scene
    )
    across = level[66:94].mean(axis=0)
    assert abs(across[194:222].mean() - across[150:170].mean()) > 0.01  # the patches do differ
    assert abs(across[192:196].mean() - across[188:192].mean()) < 0.015


def clipped_mover(kind):
    """The stack, the true scene, and the mover's mask in the reference frame."""
    views, masks = zip(
        *(simulate.with_ball(room() * 0.2, x, 0.7, 0.14, 2.5) for x in (0.2, 0.3, 0.4)), strict=True
    )
    return shoot_stack(views, kind), truth_of(views[1], kind), masks[1]


@cache
def clipped_mover_merged(backend, method, kind):
    return gpuhdr.merge(clipped_mover(kind)[0], backend, method, "none", 1).data


@pytest.mark.parametrize("kind", ["RGGB", "rgb8", "grey8"])
@pytest.mark.parametrize("method", PATCH_BASED)
@pytest.mark.slow
def test_patches_bring_a_clipped_mover_from_where_it_was(backend, method, kind):
    stack, truth, mover = clipped_mover(kind)
    own, auto = (clipped_mover_merged(backend, name, kind) for name in (method, "auto"))
    assert errors(own, truth)[mover].mean() < 0.7 * errors(auto, truth)[mover].mean()
    np.testing.assert_array_equal(own, gpuhdr.merge(stack, backend, method, "none", 1).data)
    assert mu_law_psnr(own, clipped_mover_merged(select("numpy"), method, kind)) > 50


@pytest.mark.parametrize("method", PATCH_BASED)
def test_patch_based_methods_say_what_they_cannot_take(method):
    with pytest.raises(gpuhdr.InputError, match=f"{method} needs a 2 x 2 mosaic"):
        gpuhdr.merge(shoot_stack([room()] * 3, XTRANS), "numpy", method)
    with pytest.raises(gpuhdr.InputError, match="up to 26 MP"):
        gpuhdr.merge(gpuhdr.Stack(np.zeros((1, 5000, 6000), np.uint8), [1]), "numpy", method, "none")


@pytest.mark.filterwarnings("ignore::gpuhdr.HdrWarning")
@pytest.mark.parametrize("power", [1.8, 4.0])
def test_hu_rebuilds_frames_alike_whatever_the_response(backend, power):
    """Where the reference clips, the result is the rebuilt short frame."""
    views = [simulate.with_ball(room() * 0.2, x, 0.7, 0.14, 2.5)[0] for x in (0.3, 0.4)]
    frames, levels = shoot_stack(views, "grey8", (1, 0.25)).frames, np.linspace(0, 1, 256)
    clipped, codes = frames[0] == 255, []
    for exponent in (2.2, power):
        stack = gpuhdr.Stack(frames, (1, 0.25 ** (exponent / 2.2)), response=levels**exponent)
        hdr = gpuhdr.merge(stack, backend, "hu", "none", 0)
        codes.append(255 * (hdr.data[clipped] * hdr.exposures[1]) ** (1 / exponent))
    assert np.ptp(codes[0]) > 50 and np.median(np.abs(codes[0] - codes[1])) < 1


@pytest.mark.parametrize(("brightness", "frame"), [((0.1, 0.2, 0.3), 1), ((1.5, 1.5, 0.5), 2)])
def test_jacobs_takes_a_region_from_one_frame_that_exposes_it_well(backend, brightness, frame):
    """A screen changes its picture. The reference is kept unless it is clipped there."""
    views = [room() * 0.2 for _ in range(3)]
    for view, level in zip(views, brightness, strict=True):
        view[90:150, 20:100] = level
    hdr = gpuhdr.merge(shoot_stack(views), backend, "jacobs", "none", 1, maps=True)
    assert hdr.weights[frame, 90:150, 20:100].min() > 0.99
    assert np.median(hdr.data[90:150, 20:100]) == pytest.approx(brightness[frame], rel=0.03)


def test_jacobs_finds_faint_moving_texture_by_its_entropy(backend):
    scene = np.full((96, 128, 3), 0.1, np.float32)
    textured = scene.copy()
    textured[32:64, 40:88] *= 1 + 0.08 * np.random.default_rng(0).choice([-1, 1], (32, 48, 1))
    stack = shoot_stack([textured, scene, scene], "rgb16")
    found, missed = (
        gpuhdr.merge(stack, backend, gpuhdr.Jacobs(entropy=limit), "none", 1, maps=True).motion[
            0, 32:64, 40:88
        ]
        for limit in (0.2, 100)
    )
    assert found.mean() > 0.95 and missed.mean() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_jacobs_takes_no_noise_for_motion(backend, seed):
    scene = room(seed=seed) * 0.05
    scene[100:] = 0
    hdr = gpuhdr.merge(shoot_stack([scene] * 3, seed=seed), backend, "jacobs", "none", 1, maps=True)
    assert hdr.motion.max(axis=0).mean() < 0.02


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("Hu", {"alpha": -1}),
        ("Hu", {"iterations": 0}),
        ("Jacobs", {"entropy": 0}),
        ("Jacobs", {"dilation": 99}),
    ],
)
def test_options_out_of_range_are_named(method, option):
    with pytest.raises(gpuhdr.InputError, match=f"{method}: {next(iter(option))} must be"):
        getattr(gpuhdr, method)(**option)
