import cv2
import numpy as np
import pytest
from helpers import CAMERA, XTRANS, ball_views, errors, room, stack_of, truth_of

import gpuhdr
from gpuhdr import simulate
from gpuhdr.align.estimators import translation
from gpuhdr.align.rigid import largest_move
from gpuhdr.backends import select
from gpuhdr.pipeline import Plan, as_shot, prepare

SCENE = room(300, 450)


def warps_of(stack, align="auto"):
    return prepare(as_shot(stack), Plan(select("numpy"), gpuhdr.Auto(), align, 1, allow_flow=True)).warps


def shaken(views, seed=0):
    rng = np.random.default_rng(seed)
    moves = [simulate.shake(rng, SCENE.shape), np.eye(3), simulate.shake(rng, SCENE.shape)]
    return [views[1] if n == 1 else simulate.seen_through(views[n], moves[n]) for n in range(3)], moves


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["RGGB", "GBRG", "rgb8", "grey8", XTRANS])))
def test_the_homography_is_within_a_quarter_pixel_despite_a_mover(seed, kind):
    views, moves = shaken(next(ball_views(SCENE)), seed)
    warps = warps_of(stack_of(views, kind), "homography")
    assert (
        max(largest_move(np.linalg.inv(moves[n]) @ warps[n].homography, SCENE.shape) for n in (0, 2)) < 0.25
    )


@pytest.mark.parametrize("shift", [(7, -12), (-15, 3.5)])
def test_shift(shift):
    warps = warps_of(stack_of([simulate.seen_through(SCENE, translation(*shift)), SCENE, SCENE]), "shift")
    assert list(warps) == [0]
    np.testing.assert_allclose(warps[0].homography, translation(*shift), atol=0.15)


@pytest.mark.parametrize("kind", ["RGGB", "rgb8"])
def test_a_hand_held_bracket_is_clean_to_its_borders(backend, kind):
    stack, truth = stack_of(shaken([SCENE] * 3)[0], kind), truth_of(SCENE, kind)
    aligned, unaligned = (
        errors(gpuhdr.merge(stack, backend, "mle", align, 1), truth) for align in ("auto", "none")
    )
    assert np.mean(aligned > 0.2) < 0.004 and np.mean(unaligned > 0.2) > 0.1
    assert (
        max(np.mean(edge > 0.2) for edge in (aligned[:3], aligned[-3:], aligned[:, :3], aligned[:, -3:]))
        < 0.01
    )


def test_clipped_samples_are_not_smeared(backend):
    scene = SCENE.copy()
    scene[200:230, 100:130] = 0.9  # clipped only in the longest frame, with a sharp edge
    scene = cv2.GaussianBlur(scene, (0, 0), 0.8)
    hdr = gpuhdr.merge(
        stack_of([simulate.seen_through(scene, translation(4.5, 2.5)), scene, scene]),
        backend,
        "mle",
        reference=1,
    )
    around = np.s_[190:240, 90:140]
    assert errors(hdr, truth_of(scene))[around][truth_of(scene)[around] > 0.3].max() < 0.06


def test_flow_follows_a_bending_scene():
    y, x = np.indices(SCENE.shape[:2], np.float32)
    bent = [
        cv2.remap(SCENE, x + sign * 3 * np.sin(y / 50), y + sign * 3 * np.cos(x / 70), cv2.INTER_CUBIC)
        for sign in (1, 0, -1)
    ]
    stack, window = stack_of(bent), truth_of(SCENE) > 1
    flow, rigid = (
        errors(gpuhdr.merge(stack, "numpy", align=align, reference=1), truth_of(SCENE))
        for align in ("auto", "homography")
    )
    assert np.mean(flow[window] ** 2) < np.mean(rigid[window] ** 2) / 2 and np.median(flow) < np.median(rigid)


def test_flow_does_not_leave_the_picture():
    y, x = np.indices(SCENE.shape[:2], np.float32)
    drifted = cv2.remap(SCENE, x + 20 * np.exp(-x / 60), y, cv2.INTER_CUBIC)
    flow = warps_of(stack_of([drifted, SCENE, SCENE]), "flow")[0].flow
    assert flow[:, 0].min() < -5 and flow[:, 0, 0].min() > -0.5


@pytest.mark.parametrize("align", ["auto", "shift", "homography"])
def test_a_still_bracket_is_not_resampled(align):
    y, x = np.indices((240, 320))
    tiles = np.dstack([0.2 + 0.15 * np.sin(x * np.pi / 8) * np.sin(y * np.pi / 8)] * 3).astype(np.float32)
    for scene in (SCENE, tiles, moon()):
        assert warps_of(stack_of([scene] * 3), align) == {}


def moon():
    y, x = np.indices(SCENE.shape[:2])
    return cv2.GaussianBlur(
        (np.hypot(x - 300, y - 100) < 20)[..., None] * (0.1 + 3 * SCENE[::-1, ::-1]).clip(0, 0.6), (0, 0), 1
    )


def test_a_moon_on_black_that_moved_is_followed():
    warps = warps_of(stack_of([moon(), moon(), simulate.seen_through(moon(), translation(9, -6))]))
    assert list(warps) == [2]
    np.testing.assert_allclose(warps[2].displacement(300, 100), (9, -6), atol=0.4)


def test_a_frame_that_cannot_be_aligned_is_reported_and_does_no_harm():
    stack = CAMERA.stack([room(300, 450, 5)[::-1, ::-1], SCENE, SCENE], (4, 1, 0.25))
    with pytest.warns(gpuhdr.HdrWarning) as caught:
        hdr = gpuhdr.merge(stack, "numpy", reference=1)
    assert any("frame 0: could not be aligned" in str(warning.message) for warning in caught)
    assert np.mean(errors(hdr, truth_of(SCENE)) > 0.2) < 0.005
