"""Hard brackets: the merge shows nothing that no frame shows."""

from functools import cache

import cv2
import numpy as np
import pytest
from helpers import CAMERA, CLASSICAL, DEGHOSTING, errors, room, shoot_stack, truth_of
from scipy import ndimage

import gpuhdr
from gpuhdr import simulate
from gpuhdr.align.geometry import largest_move, translation
from gpuhdr.backends import select
from gpuhdr.pipeline import load_stack, measure
from gpuhdr.simulate import COMPACT, SimulatedCamera

SCENE = room(240, 360)


def warps_of(stack, backend, reference=0):
    given = load_stack(stack)
    return measure(given, select(backend), gpuhdr.Auto(), "auto", reference, allow_flow=True).warps


@cache
def foliage(seed=0):
    scene = simulate.with_leaves(SCENE, (12, 15, 18), seed)
    return scene, COMPACT.photographs([scene] * 2, (1, 1 / 32), seed)


@pytest.mark.parametrize("method", CLASSICAL + DEGHOSTING)
def test_ringing_leaves_no_specks_in_a_clipped_sky(backend, method):
    scene, stack = foliage()
    sky = ndimage.binary_erosion(scene[..., 1] > 8, border_value=1)
    assert np.sum(sky & (stack.frames[0].max(axis=2) < 247)) > 10
    merged = gpuhdr.merge(stack, backend, method, "none", 0).data[..., 1]
    around = ndimage.median_filter(merged, 3)
    assert np.sum(sky & (merged < around / 3)) == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_small_light_keeps_its_energy(backend, seed):
    scene, rng = SCENE * np.float32(0.1), np.random.default_rng(seed)
    lights = np.zeros(scene.shape[:2], np.float32)
    lights[20:230:30, 20:340:30] = rng.uniform(20, 80, (7, 11))
    lights = simulate.blur(lights, 1.2)
    frames = shoot_stack([scene + lights[..., None]] * 2, "rgb8", (1, 1 / 16), seed).frames
    merged = gpuhdr.merge(gpuhdr.Stack(frames, (1, 1 / 16), response="srgb"), backend, reference=0).data
    found, true = (
        each[5:215, 5:335].reshape(7, 30, 11, 30).sum(axis=(1, 3))
        for each in ((merged - scene)[..., 1], lights)
    )
    np.testing.assert_allclose(found, true, rtol=0.08)


def far_apart(kind, seed):
    """A dim room and a sky with nothing between them, from a camera that moved."""
    scene = np.minimum(room(240, 360, seed), 0.5)
    scene[20:150, 150:340] = 150 * room(130, 190, seed + 1).clip(0.3, 2)
    scene[60:66], scene[:, 240:245] = np.minimum(scene[60:66], 0.2), np.minimum(scene[:, 240:245], 0.2)
    shift = 2 * np.random.default_rng(seed).integers(1, 5, 2)
    views = [scene, np.roll(scene, shift[::-1], (0, 1))]
    stack = shoot_stack(views, kind, (1, 1 / 512), seed)
    return gpuhdr.Stack(stack.frames, None, stack.cfa, stack.black_level, stack.white_level), scene, shift


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["rgb8", "rgb8", "RGGB"])))
@pytest.mark.filterwarnings("ignore:.*share no usable range")
def test_frames_that_share_no_range_are_far_apart_and_aligned(backend, seed, kind):
    stack, scene, shift = far_apart(kind, seed)
    hdr = gpuhdr.merge(stack, backend)
    assert hdr.reference == 0 and 8 < np.log2(hdr.exposures[0] / hdr.exposures[1]) < 10
    np.testing.assert_allclose(warps_of(stack, backend)[1].displacement(245, 85), shift, atol=0.5)
    sky, truth = np.s_[75:140, 255:330], truth_of(scene, kind)
    assert np.corrcoef(np.log(hdr.data[sky].ravel()), np.log(truth[sky].ravel()))[0, 1] > 0.9
    assert np.median(errors(hdr, truth)[170:]) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_bars_that_only_the_short_frame_shows_stay_straight(backend, seed):
    """A dark ball rolls before a window, whose bars are clipped in the reference too."""
    scene = room(240, 360, seed).copy()
    scene[20:150, 150:340] = np.where(np.arange(190) % 24 < 3, 2.0, 9.0)[:, None]
    views = [simulate.with_ball(scene, x, 0.35, 0.15, 0.1)[0] for x in (0.62, 0.66)]
    warps = warps_of(CAMERA.photographs(views, (1, 1 / 16), seed), backend)
    window = np.mgrid[25:145, 155:335][::-1]
    is_open = views[0][25:145, 155:335, 1] > 1.5
    moved = np.hypot(*warps[1].displacement(*window))[is_open] if warps else 0
    assert np.mean(moved > 0.5) < 0.01


def test_parallax_is_followed_smoothly_into_a_clipped_sky(backend):
    scene, (y, x) = simulate.with_leaves(room(300, 450), (6, 7, 8)), np.indices((300, 450), np.float32)
    bend = 3 * np.sin(y / 70)
    views = [scene, cv2.remap(scene, x - bend, y, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT).clip(0)]
    across, down = warps_of(CAMERA.photographs(views, (1, 1 / 8)), backend)[1].displacement(x, y)
    assert np.median(np.abs(across - bend)) < 0.4
    assert max(np.percentile(np.abs(np.gradient(each)), 99) for each in (across, down)) < 0.1


@pytest.mark.parametrize("kind", ["RGGB", "photograph"])
def test_a_hidden_sky_is_filled_without_an_outline_or_copies_of_the_sun(backend, kind):
    scene = SCENE.copy()
    scene[10:200, 100:350] = np.linspace(2.5, 5, 250)[:, None]
    scene[96:104, 190:198] = 15
    scene = simulate.blur(scene, 0.8)
    hidden, mask = simulate.with_ball(scene, 0.72, 0.42, 0.2, 0.1)
    filled, seen = (
        gpuhdr.merge(shoot_stack([scene, last], kind, (1, 1 / 16)), backend, align="none", reference=0).data
        for last in (hidden, scene)
    )
    near = ndimage.binary_dilation(mask, iterations=6)
    assert np.percentile(errors(filled, seen)[near], 99) < 0.25


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("glare", [0.3, 0.4])
def test_a_mover_that_glare_lights_leaves_no_grey_shape_in_a_sign(backend, seed, glare):
    scene, (y, x) = room(240, 360, seed).clip(0, 0.6), np.indices((240, 360))
    is_letter = (x % 20 < 12) & (np.abs(y - 120) < 50)
    scene[is_letter] = 12
    is_mover = np.hypot(x - 180, y - 130) < 45
    hidden = np.where(is_mover[..., None], np.float32(glare), scene)
    stack = SimulatedCamera(gain=8).photographs([scene, hidden], (1, 1 / 40), seed)
    merged = gpuhdr.merge(stack, backend, align="none", reference=0).data[..., 1]
    assert np.mean(merged[ndimage.binary_erosion(is_letter) & is_mover] < 3) < 0.02


@pytest.mark.parametrize("seed", range(2))
def test_a_nearly_black_reference_leaves_no_purple_patches(backend, seed):
    scene = room(240, 360, seed) * np.float32(0.02)
    scene[20:100, 200:300] = 0.6
    stack = COMPACT.photographs([scene] * 2, (16, 1), seed)
    hdr, longer = gpuhdr.merge(stack, backend, align="none", reference=1, maps=True), stack.frames[0]
    counts = ndimage.binary_erosion(longer.max(axis=2) < 180, iterations=12)
    assert np.mean(hdr.motion[0][counts] > 0.5) < 0.01


def test_the_cast_of_a_dark_frame_is_not_amplified(backend):
    scene = SCENE.clip(0, 0.6)
    scene[20:150, 150:340] = 1.5
    stack = COMPACT.photographs([scene] * 2, (1, 1 / 256))
    walls = (
        simulate.blur(gpuhdr.merge(stack, backend, method, "none", 0).data, 2)[30:140, 160:330]
        for method in ("auto", "mle")
    )
    own, plain = (np.log(wall.max(axis=2) / wall.min(axis=2)).max() for wall in walls)
    assert own < plain / 3 and plain > 0.5


@pytest.mark.parametrize("seed", range(2))
def test_the_blue_that_a_sky_spills_into_a_dark_frame_is_not_amplified(backend, seed):
    """Grey bars are clipped in the longer frame, and nearly black in the shorter one."""
    scene, bar = room(240, 360, seed).clip(0, 0.6), np.s_[30:140, 176:179]
    scene[20:150, 150:340] = np.where(np.arange(190) % 24 < 6, 1.5, 40.0)[:, None]
    scene[..., 2] = 0.6 * scene[..., 2] + 0.4 * simulate.blur(scene[..., 2], 3)
    stack = CAMERA.pictures([scene] * 2, (1, 1 / 64), seed)
    own, plain = (gpuhdr.merge(stack, backend, method, "none", 0).data[bar] for method in ("auto", "mle"))
    assert np.median(own[..., 2] / own[..., 1]) < 2.5 and np.median(plain[..., 2] / plain[..., 1]) > 4


@pytest.mark.filterwarnings("ignore:.*share no usable range")
def test_the_blocks_of_a_dark_frame_do_not_show(backend):
    scene = SCENE.clip(0, 0.6)
    scene[16:152, 144:344] = 2
    frames = CAMERA.pictures([scene] * 2, (1, 1 / 512)).frames
    blocks = np.random.default_rng(0).integers(12, 14, (17, 25, 1))
    frames[1][16:152, 144:344] = blocks.repeat(8, axis=0).repeat(8, axis=1)
    stack = gpuhdr.Stack(frames, (1, 1 / 512), response="srgb")
    walls = (
        gpuhdr.merge(stack, backend, method, "none", 0).data[32:136, 160:328, 1] for method in ("auto", "mle")
    )
    own, plain = (np.abs(np.diff(np.log(wall))).max() for wall in walls)
    assert own < plain / 4


@pytest.mark.parametrize("ball", [0.1, 0.25])
@pytest.mark.parametrize("half_width", [70, 110, 130])
def test_a_dark_mover_before_a_light_comes_from_the_bright_frame(ball, half_width):
    scene = SCENE.clip(0.3, 0.7)
    scene[20:220, 180 - half_width : 180 + half_width] = 6
    views = [simulate.with_ball(scene, x, 0.5, 0.3, ball)[0] for x in (0.25, 0.5)]
    assert gpuhdr.merge(CAMERA.photographs(views, (1, 1 / 12)), "numpy", "mle", "none").reference == 0


@pytest.mark.parametrize("odd", range(5))
@pytest.mark.parametrize("stops", [-1.5, 1.5])
def test_one_wrong_tag_bends_neither_the_curve_nor_the_other_ratios(odd, stops):
    times = 2.0 ** np.arange(2, -3, -1)
    stated, frames = (
        times * 2 ** (stops * (np.arange(5) == odd)),
        COMPACT.photographs([SCENE] * 5, times).frames,
    )
    reference = 1 if odd == 2 else 2
    with pytest.warns(gpuhdr.HdrWarning, match="stated exposures are wrong"):
        hdr = gpuhdr.merge(gpuhdr.Stack(frames, stated), "numpy", align="none", reference=reference)
    np.testing.assert_allclose(hdr.exposures, times, rtol=0.08)


@pytest.mark.parametrize("time", [0.6, 0.2])
@pytest.mark.filterwarnings("ignore:frame 3. fits the others at no one ratio")
def test_a_flash_frame_is_not_the_reference_and_bends_no_ratio(backend, time):
    y, x = np.indices(SCENE.shape[:2])
    flash = (0.4 / time / (1 + (np.hypot(x - 100, y - 150) / 150) ** 2))[..., None] * (SCENE < 0.5)
    times = (4, 1, 0.25, time)
    hdr = gpuhdr.merge(shoot_stack([SCENE] * 3 + [SCENE + np.float32(flash)], times=times), backend)
    assert hdr.reference == 1 and hdr.exposures == pytest.approx(times, rel=0.02)
    assert np.mean(errors(hdr, truth_of(SCENE)) > 0.25) < 0.01


@pytest.mark.parametrize("drift", [(2, 1.5), (-0.7, 3.3)])
def test_a_bright_ring_that_drifts_comes_out_whole(backend, drift):
    y, x = np.indices(SCENE.shape[:2])
    radius = np.hypot(x - 180, y - 120) / 50
    ring = (
        30
        * np.maximum(radius, 1) ** -9
        * (radius > 1)
        * (1 + 0.3 * np.sin(20 * np.arctan2(y - 120, x - 180)))
    )
    scene = simulate.blur(np.float32(np.dstack([ring + 0.003] * 3)), 1)
    moves = [translation(*np.multiply(drift, step)) for step in (-1, 0, 1, 2)]
    stack = shoot_stack(
        [simulate.warp_view(scene, move).clip(0) for move in moves], times=(8, 1, 1 / 8, 1 / 64)
    )
    assert largest_move(np.linalg.inv(moves[3]) @ warps_of(stack, backend, 1)[3].homography, (120, 180)) < 1
    wrong = errors(gpuhdr.merge(stack, backend, reference=1), truth_of(scene)) > 0.3
    assert np.mean(wrong[(radius > 1) & (radius < 1.5)]) < 0.02


@pytest.mark.parametrize("has_lamp", [False, True])
@pytest.mark.filterwarnings("ignore:.*share no usable range")
def test_a_run_of_black_frames_does_not_make_the_bracket_boundless(backend, has_lamp):
    frames = [*shoot_stack([SCENE] * 2, "rgb8", (1, 1 / 4)).frames, *np.zeros((14, *SCENE.shape), np.uint8)]
    for frame in frames:
        frame[40:80, 40:80] = np.maximum(frame[40:80, 40:80], 255 * has_lamp)
    hdr = gpuhdr.merge(gpuhdr.Stack(frames), backend, align="none", reference=0)
    assert np.isfinite(hdr.data).all() and np.log2(max(hdr.exposures) / min(hdr.exposures)) < 40.1
    assert np.median(errors(hdr, SCENE)) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_dark_mover_carries_no_rim_of_a_raw_sky_along(backend, seed):
    scene = room(300, 450, seed)
    views, masks = zip(
        *(simulate.with_ball(scene, x, 0.33, 0.12, 0.2) for x in (0.58, 0.62, 0.66)), strict=True
    )
    merged, truth = gpuhdr.merge(shoot_stack(views), backend, reference=1).data, truth_of(views[1])
    near = ndimage.binary_dilation(masks[1], iterations=10)
    seen = near & ~ndimage.binary_dilation(masks[1] | masks[2], iterations=5) & (truth > 1)
    assert seen.sum() > 200 and np.mean(errors(merged, truth)[seen] > 0.1) < 0.02


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:.*share no usable range")
def test_edges_that_do_not_meet_give_no_ratio(seed):
    """Where frames that are far apart lie a little off, the brightest places pair a sky with its frame."""
    scene = np.minimum(room(240, 360, seed), 0.5)
    scene[40:60, 150:180] = 150 * room(20, 30, seed + 1).clip(0.3, 2)
    scene = simulate.blur(scene, 0.6)
    frames = shoot_stack([scene, np.roll(scene, (2, 3), (0, 1))], "rgb8", (1, 1 / 512), seed).frames
    times = gpuhdr.merge(gpuhdr.Stack(frames), "numpy", align="none").exposures
    assert np.log2(times[0] / times[1]) > 7
