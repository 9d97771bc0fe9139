"""Brackets as people bring them: still, two frames far apart, shaken, and with lights that misbehave."""

import numpy as np
import pytest
from helpers import CAMERA, TIMES, XTRANS, ball_views, errors, room, shoot_stack, truth_of
from scipy import ndimage

import gpuhdr
from gpuhdr import simulate
from gpuhdr.correct.black_highlights import _largest_groups

SCENE = room(240, 360)
Y, X = np.indices(SCENE.shape[:2])
TEXTURED = (
    SCENE
    * np.float32(np.exp(simulate.blur(np.random.default_rng(0).normal(0, 0.5, Y.shape), 0.9)))[..., None]
)


@pytest.mark.parametrize("kind", ["RGGB", "rgb8", "photograph"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_still_scene_keeps_its_light_and_is_not_said_to_move(backend, kind, seed):
    stack = shoot_stack([room(240, 360, seed)] * 3, kind, seed=seed)
    own, plain = (gpuhdr.merge(stack, backend, method, reference=1, maps=True) for method in ("auto", "mle"))
    assert (own.motion * plain.weights).sum(axis=0).mean() < 0.03


@pytest.mark.parametrize("kind", ["RGGB", "photograph"])
@pytest.mark.parametrize("stops", [5, 7])
def test_of_two_frames_far_apart_a_dim_mover_comes_once_from_the_bright_one(backend, kind, stops):
    views, masks = ball_views(SCENE, 2, brightness=0.05)
    times = (1, 2.0**-stops)
    hdr = gpuhdr.merge(shoot_stack(views, kind, times), backend)
    alone = gpuhdr.merge(shoot_stack([views[0]] * 2, kind, times), backend, reference=0)
    assert hdr.reference == 0
    assert np.percentile(errors(hdr.data, alone.data)[(masks[0] + masks[1]) > 0], 98) < 0.15


@pytest.mark.parametrize(
    ("kind", "smear"), [("RGGB", (1, 9)), ("RGGB", (6, 6)), ("rgb8", (9, 1)), ("rgb8", (1, 9))]
)
def test_a_shaken_frame_is_not_the_reference_and_adds_no_blur(backend, kind, smear):
    def contrast(middle):
        hdr = gpuhdr.merge(shoot_stack([TEXTURED, middle, TEXTURED], kind), backend, align="none")
        return hdr.reference, np.abs(ndimage.laplace(np.log(hdr.rgb()[130:, :, 1].clip(1e-3)))).mean()

    (usual, sharp), (chosen, kept) = map(contrast, (TEXTURED, ndimage.uniform_filter(TEXTURED, (*smear, 1))))
    assert usual == 1 != chosen and kept > 0.85 * sharp


@pytest.mark.parametrize("kind", ["RGGB", XTRANS, "rgb8"])
@pytest.mark.parametrize("method", ["auto", "mle"])
def test_a_sun_that_reads_black_comes_from_the_short_frame(backend, kind, method):
    distance = np.hypot(Y - 60, X - 200)
    scene = np.float32(SCENE.clip(0, 0.2) + (3 / (1 + (distance / 14) ** 2))[..., None])
    frames = [np.array(frame) for frame in shoot_stack([scene] * 3, kind).frames]
    for frame, radius in zip(frames, (12, 6), strict=False):
        frame[distance < radius] = 0
    levels = () if kind == "rgb8" else (kind, 2048, 16383)
    hdr = gpuhdr.merge(gpuhdr.Stack(frames, TIMES, *levels), backend, method, "none", 1)
    assert np.percentile(errors(hdr.data, truth_of(scene, kind))[distance < 13], 98) < 0.25


@pytest.mark.parametrize("share", [0.001, 0.05, 0.4, 0.7])
def test_black_specks_all_over_the_picture_are_examined_apart(share):
    """As one group they would have the whole frame searched, which takes seconds."""
    marks = np.random.default_rng(0).random((60, 90)) < share
    labels, groups = ndimage.label(marks)[0], _largest_groups(*np.nonzero(marks))
    assert [len(group) for group in groups] == sorted(np.bincount(labels[marks])[1:], reverse=True)[:16]
    assert all(np.ptp(labels[tuple(group.T)]) == 0 for group in groups)


@pytest.mark.parametrize("kind", ["RGGB", "rgb8"])
def test_a_black_bird_before_a_bright_sky_stays_black(backend, kind):
    sky = SCENE.copy()
    sky[20:120, 120:300] = 3
    bird = np.where((np.hypot(Y - 60, X - 200) < 8)[..., None], np.float32(0), sky)
    hdr = gpuhdr.merge(shoot_stack([bird, bird, sky], kind), backend, align="none", reference=1)
    assert hdr.data[56:64, 196:204].max() < 0.05


@pytest.mark.parametrize("kind", ["RGGB", "photograph"])
@pytest.mark.parametrize("drift", [2, 5])
def test_a_drifting_moon_comes_out_once_whole_and_in_its_colour(backend, kind, drift):
    def night(x):
        disc = simulate.blur(np.float32(np.hypot(Y - 60, X - x) < 16), 0.7)[..., None]
        return np.float32(np.where(Y[..., None] > 150, SCENE, 0.002) + disc * (2.8, 2.3, 1.6))

    views = [night(200 + drift * step) for step in (-1, 0, 1)]
    moon, still = (
        gpuhdr.merge(shoot_stack(seen, kind), backend, reference=1).rgb()[30:90, 165:240]
        for seen in (views, [views[1]] * 3)
    )
    lit, should_be_lit = (each[..., 1] > 0.25 * still[..., 1].max() for each in (moon, still))
    assert ndimage.label(lit)[1] == 1 and abs(lit.sum() / should_be_lit.sum() - 1) < 0.1
    inside = ndimage.binary_erosion(lit, iterations=3)
    assert np.percentile(np.abs(moon[inside] / np.median(still[should_be_lit], axis=0) - 1), 97) < 0.25


def test_a_flow_that_explains_nothing_is_not_used(backend):
    """Signs that show something else in each frame, in a street that stands still."""
    rng, views = np.random.default_rng(0), [TEXTURED.copy(), TEXTURED.copy()]
    for view in views:
        view[:110] = np.exp(simulate.blur(rng.normal(0, 4, (110, 360)), 1.5))[..., None]
    stack = CAMERA.pictures(views, (1, 1 / 8))
    auto, rigid = (gpuhdr.merge(stack, backend, align=mode, reference=0).data for mode in ("auto", "none"))
    assert np.mean(errors(auto, rigid) > 0.2) < 0.01
