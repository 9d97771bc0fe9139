import subprocess
import sys

import cv2
import numpy as np
import pytest
from helpers import CAMERA, XTRANS, ball_views, errors, room, shoot_stack, truth_of, write_dngs
from scipy import ndimage

import gpuhdr
from gpuhdr import simulate
from gpuhdr.align.geometry import largest_move, map_points, rotation, translation
from gpuhdr.backends import select
from gpuhdr.pipeline import load_stack, measure

SCENE = room(300, 450)


def warps_of(stack, align="auto", backend="numpy"):
    return measure(load_stack(stack), select(backend), gpuhdr.Auto(), align, 1, allow_flow=True).warps


def shaken(views, seed=0):
    rng = np.random.default_rng(seed)
    moves = [simulate.shake(rng, SCENE.shape), np.eye(3), simulate.shake(rng, SCENE.shape)]
    return [views[1] if n == 1 else simulate.warp_view(views[n], moves[n]) for n in range(3)], moves


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["RGGB", "GBRG", "rgb8", "grey8", XTRANS])))
def test_the_homography_is_within_a_quarter_pixel_despite_a_mover(seed, kind):
    views, moves = shaken(next(ball_views(SCENE)), seed)
    warps = warps_of(shoot_stack(views, kind), "homography")
    assert (
        max(largest_move(np.linalg.inv(moves[n]) @ warps[n].homography, SCENE.shape) for n in (0, 2)) < 0.25
    )


@pytest.mark.parametrize("shift", [(7, -12), (-15, 3.5)])
def test_shift(shift):
    warps = warps_of(shoot_stack([simulate.warp_view(SCENE, translation(*shift)), SCENE, SCENE]), "shift")
    assert list(warps) == [0]
    np.testing.assert_allclose(warps[0].homography, translation(*shift), atol=0.15)


@pytest.mark.parametrize("kind", ["RGGB", "rgb8"])
def test_a_hand_held_bracket_is_clean_to_its_borders(backend, kind):
    stack, truth = shoot_stack(shaken([SCENE] * 3)[0], kind), truth_of(SCENE, kind)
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
        shoot_stack([simulate.warp_view(scene, translation(4.5, 2.5)), scene, scene]),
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
    stack, window = shoot_stack(bent), truth_of(SCENE) > 1
    flow, rigid = (
        errors(gpuhdr.merge(stack, "numpy", align=align, reference=1), truth_of(SCENE))
        for align in ("auto", "homography")
    )
    assert np.mean(flow[window] ** 2) < np.mean(rigid[window] ** 2) / 2 and np.median(flow) < np.median(rigid)


def test_flow_does_not_leave_the_picture():
    y, x = np.indices(SCENE.shape[:2], np.float32)
    drifted = cv2.remap(SCENE, x + 20 * np.exp(-x / 60), y, cv2.INTER_CUBIC)
    flow = warps_of(shoot_stack([drifted, SCENE, SCENE]), "flow")[0].flow
    assert flow[:, 0].min() < -5 and flow[:, 0, 0].min() > -0.5


@pytest.mark.parametrize("align", ["auto", "shift", "homography"])
def test_a_still_bracket_is_not_resampled(align):
    y, x = np.indices((240, 320))
    tiles = np.dstack([0.2 + 0.15 * np.sin(x * np.pi / 8) * np.sin(y * np.pi / 8)] * 3).astype(np.float32)
    for scene in (SCENE, tiles, moon()):
        assert warps_of(shoot_stack([scene] * 3), align) == {}


def moon():
    y, x = np.indices(SCENE.shape[:2])
    return cv2.GaussianBlur(
        (np.hypot(x - 300, y - 100) < 20)[..., None] * (0.1 + 3 * SCENE[::-1, ::-1]).clip(0, 0.6), (0, 0), 1
    )


def test_a_moon_on_black_that_moved_is_followed():
    warps = warps_of(shoot_stack([moon(), moon(), simulate.warp_view(moon(), translation(9, -6))]))
    assert list(warps) == [2]
    np.testing.assert_allclose(warps[2].displacement(300, 100), (9, -6), atol=0.4)


def test_a_frame_that_cannot_be_aligned_is_reported_and_does_no_harm():
    stack = CAMERA.stack([room(300, 450, 5)[::-1, ::-1], SCENE, SCENE], (4, 1, 0.25))
    with pytest.warns(gpuhdr.HdrWarning) as caught:
        hdr = gpuhdr.merge(stack, "numpy", reference=1)
    assert any("frame 0: could not be aligned" in str(warning.message) for warning in caught)
    assert np.mean(errors(hdr, truth_of(SCENE)) > 0.2) < 0.005


@pytest.mark.parametrize(
    ("degrees", "zoom", "shift"), [(10, 1, 0), (-30, 1, 0), (0, 1.1, 0), (2, 0.9, 0), (0, 1, 70)]
)
@pytest.mark.filterwarnings("error:the stated exposures")  # a larger window is no longer exposure
def test_the_reach(backend, degrees, zoom, shift):
    middle = translation(225, 150)
    move = (
        translation(shift, 0)
        @ rotation(degrees, SCENE.shape)
        @ middle
        @ np.diag([zoom, zoom, 1])
        @ np.linalg.inv(middle)
    )
    found = warps_of(shoot_stack([SCENE, SCENE, simulate.warp_view(SCENE, move)]), backend=backend)[2]
    points = np.array([[100, 80], [350, 80], [100, 220], [350, 220]])
    np.testing.assert_allclose(map_points(found.homography, points), map_points(move, points), atol=0.3)


def test_a_repeating_texture_is_followed_by_its_flaws(backend):
    y, x = np.indices(SCENE.shape[:2])
    flaws = 1 + simulate.blur(np.random.default_rng(0).normal(size=x.shape), 3)
    tiles = np.dstack([flaws * (0.2 + 0.15 * np.sin(x * np.pi / 12) * np.sin(y * np.pi / 12))] * 3).astype(
        np.float32
    )
    found = warps_of(
        shoot_stack([tiles, tiles, simulate.warp_view(tiles, translation(17.3, -4))]), backend=backend
    )
    assert largest_move(translation(-17.3, 4) @ found[2].homography, SCENE.shape) < 0.25


def test_flow_does_not_bend_what_stood_still(backend):
    views, masks = zip(*(simulate.with_ball(SCENE, x, 0.75, 0.12) for x in (0.46, 0.5, 0.54)), strict=True)
    flow = warps_of(shoot_stack(views), "flow", backend)[0].flow
    near = ndimage.binary_dilation(masks[0] | masks[1], iterations=24)[::2, ::2]
    assert np.median(flow[:, 0][masks[1][::2, ::2]]) == pytest.approx(-18, abs=0.5)
    assert np.mean(np.abs(flow).max(axis=1)[~near & (SCENE.max(axis=2) < 0.25)[::2, ::2]] > 0.25) < 0.01


def test_opencv_is_not_needed(tmp_path):
    paths = write_dngs(tmp_path, shaken(next(ball_views(SCENE)))[0])
    script = "import sys; sys.modules['cv2'] = None; from gpuhdr import cli; sys.exit(cli.main())"
    for words in (
        ["merge", *paths, "-o", "a.jpg"],
        ["merge", *paths, "--method", "sung", "-o", "b.exr"],
        ["demo"],
    ):
        done = subprocess.run(
            [sys.executable, "-c", script, *words], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
