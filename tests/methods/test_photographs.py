"""What real cameras do to a bracket: bleaching, a colour matrix, sharpening, flare, JPEG, and faults."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import CAMERA, CLASSICAL, DEGHOSTING, TIMES, XTRANS, errors, room, shoot_stack, truth_of
from scipy import ndimage

import gpuhdr
from gpuhdr import simulate
from gpuhdr.camera import Camera
from gpuhdr.stack import unwrap_stack, wrap_stack

SCENE = room(240, 360)
BOARD = np.s_[170:220, 30:120]
WINDOW = np.s_[30:70, 170:230]


@cache
def yellow_board():
    """Bright enough that the camera bleaches its blue to white in the reference."""
    scene = SCENE.copy()
    scene[160:230, 20:130] = np.linspace(0.6, 2.4, 110)[:, None] * (1, 0.7, 0.2)
    return CAMERA.photographs([scene] * 3, TIMES)


@pytest.mark.parametrize("method", CLASSICAL + DEGHOSTING)
def test_a_bleached_subject_keeps_its_hue(backend, method):
    stack = yellow_board()
    assert stack.frames[1][BOARD][:, -10:, 2].min() > 245
    board = simulate.blur(gpuhdr.merge(stack, backend, method, "none", 1).data, 1.5)[BOARD]
    red, green, blue = np.moveaxis(board, 2, 0)
    assert (green < 0.9 * red).all() and (blue < 0.55 * green).all()


def test_a_still_photograph_is_not_taken_for_motion(backend):
    hdr = gpuhdr.merge(yellow_board(), backend, reference=1, maps=True)
    clipped = ndimage.binary_erosion(yellow_board().frames[1].min(axis=2) > 250)
    assert clipped.sum() > 5000 and np.mean(hdr.weights[2][clipped] < 0.9) < 0.002


@pytest.mark.parametrize("kind", ["RGGB", "photograph"])
def test_a_hidden_highlight_is_filled_from_what_was_seen(backend, kind):
    scene = SCENE.copy()
    scene[20:150, 150:340] = (1.6, 2.2, 3.0)
    hidden, mask = simulate.with_ball(scene, 0.68, 0.35, brightness=0.1)
    open_sky, filled = (
        gpuhdr.merge(shoot_stack([scene, scene, last], kind), backend, align="none", reference=1).data
        for last in (scene, hidden)
    )
    assert np.percentile(errors(filled, open_sky)[mask], 95) < 0.1


@pytest.mark.parametrize("seed", range(2))
def test_leaves_that_stir_before_a_white_sky_get_no_colour(backend, seed):
    rng, views = np.random.default_rng(seed), []
    leaves = (simulate.blur(rng.normal(size=(100, 360)), 2.5) > 0).astype(np.float32)
    for _ in TIMES:
        wind = ndimage.zoom(rng.normal(size=(2, 10, 36)), (1, 10, 10), order=1)
        cover = ndimage.map_coordinates(leaves, np.indices(leaves.shape) + wind, order=1, mode="mirror")[
            ..., None
        ]
        views.append(SCENE * 0.2)
        views[-1][:100] = 3 * (1 - cover) + cover * (0.08, 0.1, 0.04)
    sky = gpuhdr.merge(CAMERA.photographs(views, TIMES), backend, reference=1).data[:96]
    bright = sky[sky.max(axis=2) > np.percentile(sky, 95) / 3]
    assert np.mean(bright.max(axis=1) > 1.5 * bright.min(axis=1)) < 0.005  # JPEG itself bleeds some


@pytest.mark.parametrize("kind", ["rgb8", "rgb16"])
@pytest.mark.parametrize("method", ["auto", "kang"])
def test_each_frame_gets_the_white_balance_of_the_reference(backend, kind, method):
    views = [SCENE * np.float32(balance) for balance in ((1.06, 1, 0.94), (1, 1, 1), (1.15, 1, 0.75))]
    ratio = gpuhdr.merge(shoot_stack(views, kind), backend, method, reference=1).data / SCENE
    for position in (WINDOW, BOARD):
        assert np.median(ratio[position][..., 0] / ratio[position][..., 2]) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("method", CLASSICAL + DEGHOSTING)
@pytest.mark.parametrize("shaken", [False, True])
def test_what_clips_in_every_raw_frame_is_neutral(method, shaken):
    balance, scene = np.float32([2.1, 1, 1.6]), SCENE.copy()
    scene[20:80, 160:240] = 40
    views = [scene / balance] * 3
    if shaken:
        views[2] = simulate.warp_view(views[2], simulate.shake(np.random.default_rng(0), scene.shape, 3, 0.2))
    stack = unwrap_stack(shoot_stack(views))
    stack = replace(stack, cameras=(Camera(balance=tuple(balance.tolist())),) * 3)
    window = gpuhdr.merge(wrap_stack(stack), "numpy", method, reference=1).rgb()[WINDOW]
    assert (window.max(axis=2) < 1.02 * window.min(axis=2)).all()


def test_a_raw_highlight_that_no_frame_shows_is_neutral(backend):
    balance, scene = np.float32([2.1, 1, 1.6]), SCENE * 0.1
    scene[20:80, 160:240] = 3
    hidden = scene.copy()
    hidden[10:90, 150:250] = 0.02
    stack = unwrap_stack(shoot_stack([scene / balance, scene / balance, hidden / balance]))
    stack = replace(stack, cameras=(Camera(balance=tuple(balance.tolist())),) * 3)
    window = gpuhdr.merge(wrap_stack(stack), backend, align="none", reference=1).rgb()[WINDOW]
    assert (window.max(axis=2) < 1.1 * window.min(axis=2)).all()


def banded(kind, across_columns, lamp_lit):
    waves = [
        depth * np.sin(np.arange(SCENE.shape[across_columns]) / 12 + 2.1 * n)
        for n, depth in enumerate((0.02, 0.25, 0.3))
    ]
    lights = [
        1 + lamp_lit[..., None] * (wave[:, None] if across_columns else wave[:, None, None]) for wave in waves
    ]
    return shoot_stack([(SCENE * light).astype(np.float32) for light in lights], kind)


@pytest.mark.parametrize(("kind", "across_columns"), [("RGGB", False), ("rgb8", False), ("rgb8", True)])
@pytest.mark.parametrize("method", ["auto", "mle", gpuhdr.Sen(iterations=1)], ids=["auto", "mle", "sen"])
def test_flicker_is_evened_out_and_daylight_left_alone(backend, kind, across_columns, method):
    lamp_lit = ndimage.minimum_filter(SCENE.max(axis=2) < 0.8, 3)
    ratio = gpuhdr.merge(
        banded(kind, across_columns, lamp_lit), backend, method, reference=1
    ).data / truth_of(SCENE, kind)
    for position in (np.s_[160:230, 130:350], WINDOW):
        lines = np.median(
            np.moveaxis(ratio[position], int(across_columns), 0).reshape(
                ratio[position].shape[across_columns], -1
            ),
            axis=1,
        )
        assert np.ptp(lines) / 2 < 0.07 * lines.mean()


def test_no_flicker_is_found_where_a_wide_mover_crosses():
    views = [SCENE.copy() for _ in TIMES]
    for n, view in enumerate(views):
        view[160 + 20 * n : 185 + 20 * n] = SCENE[60:85, ::-1].clip(0, 0.2)
    hdr = gpuhdr.merge(shoot_stack(views), "numpy", align="none", reference=1)
    assert np.mean(errors(hdr, truth_of(views[1])) > 0.15) < 0.005


@pytest.mark.parametrize("kind", ["RGGB", XTRANS, "rgb16"])
@pytest.mark.parametrize(("code", "shift"), [(CAMERA.white, 0), (CAMERA.white, 6), (CAMERA.black, 6)])
def test_stuck_pixels_are_mended(backend, kind, code, shift):
    scene = simulate.blur(SCENE, 1.0) + np.float32(0.05)
    stack = shoot_stack([np.roll(scene, shift * (n - 1), (0, 1)) for n in range(3)], kind)
    positions = np.s_[20:230:13, 20:150:17] if kind != "rgb16" else np.s_[20:230:13, 20:150:17, 0]
    for frame in stack.frames:
        frame[positions] = code
    hdr = gpuhdr.merge(stack, backend, reference=1)
    assert np.mean(errors(hdr, truth_of(scene, kind))[positions] > 0.75) < 0.03
    assert all((frame[positions] == code).all() for frame in stack.frames)


@pytest.mark.parametrize("sigma", [0.0, 0.6])
def test_stars_are_not_taken_for_stuck_pixels(backend, sigma):
    scene = np.zeros_like(SCENE)
    scene[20:230:13, 20:340:17] = np.geomspace(0.1, 3 if sigma == 0 else 60, 19)[:, None]
    scene = simulate.blur(scene, sigma) + np.float32(0.005)
    hdr = gpuhdr.merge(shoot_stack([scene] * 3), backend, reference=1)
    stars = np.s_[20:230:13, 20:340:17]
    assert errors(hdr, np.minimum(truth_of(scene), 4))[stars].max() < 0.1


@pytest.mark.parametrize("kind", ["RGGB", "rgb8"])
@pytest.mark.filterwarnings("ignore:.*share no usable range")
def test_a_black_frame_does_not_stand_in_for_rejected_ones(backend, kind):
    """Something hides a highlight in two frames, and the last is too short to show anything."""
    scene = np.full_like(SCENE, 0.2)
    scene[20:140, 20:340] = (1.6, 1.5, 1.4)
    hidden = simulate.with_ball(scene, 0.5, 1 / 3, 0.14)[0]
    stack = shoot_stack([scene, scene, hidden, hidden, scene], kind, (4, 1, 1 / 4, 1 / 16, 1 / 1024))
    hdr = gpuhdr.merge(stack, backend, align="none", reference=1)
    assert errors(hdr, truth_of(scene, kind))[65:95, 165:195].mean() < 0.1


def test_a_hidden_cloud_is_not_filled_in_pink(backend):
    """The middle frames show only that its red is clipped, and the sky around it is blue."""
    scene = np.full_like(SCENE, 0.2)
    scene[20:140, 20:340] = (1.2, 2.1, 3.4)
    scene[65:95, 165:240] = 3.1
    views = [scene, scene, scene, simulate.with_ball(scene, 0.5, 1 / 3, 0.14)[0]]
    hdr = gpuhdr.merge(shoot_stack(views, times=(4, 1, 0.5, 0.25)), backend, align="none", reference=1)
    red, green, blue = hdr.rgb()[70:90, 170:190].mean(axis=(0, 1))
    assert green > 0.95 * np.sqrt(red * blue)


@pytest.mark.parametrize("shift", [0, 6])
def test_a_city_at_night_keeps_every_light(shift):
    """Among so many, some stand alone, or lie at one place of the sensor in every frame."""
    scene = SCENE.copy()
    scene[60:180] = np.random.default_rng(0).lognormal(-0.3, 0.9, (120, SCENE.shape[1], 1))
    stack = shoot_stack([np.roll(scene, shift * (n - 1), (0, 1)) for n in range(3)])
    merged, lights = gpuhdr.merge(stack, "numpy", reference=1).data, np.s_[70:170, 10:-10]
    assert np.sum((merged < 0.6 * np.minimum(truth_of(scene), 4))[lights]) == 0


@pytest.mark.parametrize("brightness", [0.15, 1.0])
def test_the_reference_is_not_the_longest_frame(brightness):
    stack = CAMERA.photographs([SCENE * np.float32(brightness)] * 3, TIMES)
    assert gpuhdr.merge(stack, "numpy", "mle", "none").reference == 1


@pytest.mark.parametrize("seed", range(3))
def test_motion_does_not_overrule_stated_exposures(seed):
    """Most of the picture changes, and gets brighter as the frames get shorter."""
    views = [room(240, 360, seed) * np.float32(0.3) for _ in TIMES]
    for n, view in enumerate(views):
        view[:, 60:] = (
            np.roll(room(240, 360, seed + n + 1)[::-1], 50 * n, 1)[:, 60:].clip(0, 0.3) * (0.3, 0.8, 2)[n]
        )
    hdr = gpuhdr.merge(shoot_stack(views, "rgb8"), "numpy", align="none", reference=1)
    np.testing.assert_allclose(hdr.exposures, TIMES, rtol=0.1)


@pytest.mark.slow
def test_a_cameras_processing_is_not_taken_for_white_balance():
    """Over many frames, small errors would add up to a cast in the highlights."""
    scene, times = SCENE * np.float32([1, 0.8, 0.55]), 2.0 ** np.arange(5, -4, -1)
    stack = CAMERA.photographs([scene] * len(times), times)
    hues = (
        np.median(gpuhdr.merge(stack, "numpy", align="none", reference=reference).data[WINDOW], axis=(0, 1))
        for reference in (1, 7)
    )
    np.testing.assert_allclose(*(hue / hue[1] for hue in hues), rtol=0.04)
