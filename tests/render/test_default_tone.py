"""What the default picture promises: night, small bright subjects, the camera's colours, and steadiness."""

import imagecodecs
import numpy as np
import pytest
from helpers import CAMERA, TIMES, room, shoot_stack

import gpuhdr
from gpuhdr import simulate
from gpuhdr.render.local_tone import _make_monotonic
from gpuhdr.simulate import SimulatedCamera

Y, X = np.indices((240, 360))
FROM_MOON = np.hypot(X - 250, Y - 60)
DAYLIGHT = np.float32([0.5, 1, 0.65])


def night(radius):
    """Nothing but read noise, a few lamps, and a moon with seas."""
    seas = np.exp(0.4 * np.sin(X / 1.7) * np.sin(Y / 2.3))
    lamps = sum(np.hypot(X - x, Y - 200) < 3 for x in range(40, 360, 70))
    return np.dstack([simulate.blur(np.float32(2.3 * (radius > FROM_MOON) * seas + 3 * lamps), 0.7)] * 3)


@pytest.mark.parametrize("radius", [9, 22])
@pytest.mark.parametrize("iso", [1, 30])
@pytest.mark.parametrize("source", ["RGGB", "rgb8", "file"])
def test_night_stays_dark_and_quiet_and_the_moon_keeps_its_face(backend, radius, iso, source):
    camera = SimulatedCamera(gain=0.5 * iso, read_variance=60 * iso)
    hdr = gpuhdr.merge(
        (camera.pictures if source == "rgb8" else camera.stack)([night(radius)] * 3, TIMES),
        backend,
        align="none",
    )
    if source == "file":  # which says nothing of its exposures or its noise
        hdr = gpuhdr.merge(gpuhdr.Stack([hdr.rgb() * 1e3], white_level=1e4), backend, "debevec", "none")
    picture = hdr.tonemap()[..., 1]
    sky, moon = picture[100:180], picture[radius - 3 > FROM_MOON]
    assert sky.mean() < 8 and sky.std() < 3
    assert moon.mean() > 170 and moon.std() > 6 and picture[200, 40] > 200


def test_an_hdr_screen_shows_the_night_dark_too(tmp_path):
    hdr = gpuhdr.merge(shoot_stack([night(9) + room(240, 360) / 1000] * 3), "numpy", align="none")
    hdr.save(tmp_path / "a.jxl")
    ten_nits = 0.3 * 4095
    assert np.median(imagecodecs.jpegxl_decode((tmp_path / "a.jxl").read_bytes())) < 0.6 * ten_nits


def test_the_picture_is_not_much_lighter_than_the_longest_frame():
    stack = shoot_stack([room() / 40] * 3, "photograph")
    assert np.median(gpuhdr.merge(stack, "numpy").tonemap()) < np.median(stack.frames[0]) + 25


@pytest.mark.parametrize("kind", ["raw", "photograph"])
def test_glints_that_differ_in_every_frame_are_white(backend, kind):
    rng, views, glints = np.random.default_rng(0), [], []
    for _ in TIMES:
        glints.append(simulate.blur(np.float32(rng.random(X.shape) < 0.002), 1.2) * 100)
        views.append(
            np.float32([0.05, 0.1, 0.16]) * (1 + 0.2 * np.sin(X / 5 + Y / 3))[..., None]
            + glints[-1][..., None]
        )
    stack = (
        CAMERA.stack([view * DAYLIGHT for view in views], TIMES)
        if kind == "raw"
        else shoot_stack(views, kind)
    )
    balance = 1 / DAYLIGHT if kind == "raw" else None
    cores = gpuhdr.merge(stack, backend, align="none", reference=1).tonemap(white_balance=balance)[
        glints[1] > 4
    ]
    assert np.quantile(cores.min(axis=1), 0.05) > 190 and np.quantile(np.ptp(cores, axis=1), 0.95) < 20


@pytest.mark.parametrize("colour", [(1, 0.35, 0.06), (1, 0.08, 0.05), (0.15, 0.35, 1)])
def test_a_bright_colour_is_one_that_the_camera_renders(colour):
    scene = room(240, 360).copy()
    scene[30:130, 170:300] = np.geomspace(0.7, 3, 130)[:, None] * np.float32(colour)
    shown = (
        gpuhdr.merge(shoot_stack([scene] * 3, "photograph"), "numpy")
        .tonemap()[50:110, 230:240]
        .mean(axis=(0, 1))
    )
    rng = np.random.default_rng(0)
    own = [
        CAMERA.photograph(scene, time, rng)[50:110, 230:240].mean(axis=(0, 1))
        for time in np.geomspace(0.2, 1.5, 14)
    ]
    assert np.abs(own - shown).max(axis=1).min() < 18


@pytest.mark.parametrize("stops", [2, 3, 5, 9])
def test_no_step_gets_a_halo(backend, stops):
    ground = np.exp(simulate.blur(np.random.default_rng(0).normal(0, 4, X.shape), 2))
    scene = np.float32(np.dstack([np.where(X < 180, 0.002 * ground, 0.002 * 2**stops)] * 3))
    sky = (
        gpuhdr.merge(gpuhdr.Stack([scene], white_level=10), backend, "debevec")
        .tonemap()[:, 183:, 1]
        .mean(axis=0)
    )
    assert np.ptp(sky) < 3


def test_the_tone_changes_smoothly_with_the_scene():
    pictures = []
    for radius in np.linspace(0, 40, 21):
        scene = room(240, 360) + 30 * np.float32(np.clip(radius - FROM_MOON, 0, 1))[..., None]
        hdr = gpuhdr.merge(gpuhdr.Stack([scene], white_level=100), "numpy", "debevec")
        pictures.append(hdr.tonemap()[130:].astype(int))
    assert np.abs(np.diff(pictures, axis=0)).mean(axis=(1, 2, 3)).max() < 3


@pytest.mark.parametrize("kind", ["RGGB", "photograph"])
def test_a_clipped_sun_goes_smoothly_to_white(backend, kind):
    scene = room(240, 360) / 4 + (60 / (1 + (FROM_MOON / 10) ** 2))[..., None].astype(np.float32)
    picture = gpuhdr.merge(shoot_stack([scene] * 3, kind), backend, align="none").tonemap(
        white_balance="camera"
    )
    outwards = [picture[np.abs(FROM_MOON - radius) < 0.5].mean() for radius in range(5, 55)]
    assert picture[FROM_MOON < 20].min() > 250 and np.abs(np.diff(outwards)).max() < 6


@pytest.mark.parametrize("seed", range(3))
def test_a_sky_that_nears_clipping_gets_no_specks(backend, seed):
    rng = np.random.default_rng(seed)
    sky = np.float32(2 ** (-2.5 * FROM_MOON / 300) * rng.uniform(1, 1.2))
    is_roof = 110 + rng.uniform(0.1, 0.3) * X < Y
    scene = np.where(
        is_roof[..., None], room(240, 360, seed) / 100, sky[..., None] * np.float32([0.7, 0.8, 1])
    )
    scene = simulate.blur(scene, 0.7) * (1 + 0.02 * rng.standard_normal((240, 360, 1), np.float32))
    hdr = gpuhdr.merge(gpuhdr.Stack([np.minimum(scene, 1)], white_level=1), backend, "debevec")
    shown, is_sky = (
        hdr.tonemap(denoise=0)[..., 1].astype(np.float32),
        simulate.blur(np.float32(is_roof), 3) < 0.001,
    )
    grain = (shown - simulate.blur(shown, 1))[is_sky]
    assert np.abs(grain).max() < 9


@pytest.mark.parametrize("colour", [(1, 0.01, 0.01), (0.01, 0.01, 1)])
def test_the_core_of_a_pure_light_is_lighter_than_its_rim(backend, colour):
    glow = np.float32(12 * np.exp(-(((X - 180) / 3) ** 2)) * (np.abs(Y - 120) < 60))
    scene = room(240, 360) / 20 + glow[..., None] * np.float32(colour)
    stack = gpuhdr.Stack(CAMERA.pictures([scene] * 3, (1, 1 / 4, 1 / 16)).frames, (1, 1 / 4, 1 / 16))
    across = gpuhdr.merge(stack, backend, align="none").tonemap()[80:160, 180:186].mean(axis=(0, 2))
    assert (np.diff(across) < 0).all() and across[0] > across[-1] + 15


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_level_that_is_out_of_order_moves_no_common_one(seed):
    """It would draw a cloud into a sky."""
    rng = np.random.default_rng(seed)
    is_rare = rng.random((20, 6, 7)) < 0.3
    shown = np.cumsum(rng.uniform(0, 0.3, is_rare.shape), axis=0) + is_rare * rng.normal(0, 2, is_rare.shape)
    shares = np.where(is_rare, 1e-5, rng.uniform(0.01, 0.2, is_rare.shape))
    ordered = _make_monotonic(np.float32(shown), np.float32(shares))
    assert (np.diff(ordered, axis=0) >= 0).all() and np.abs(ordered - shown)[~is_rare].max() < 0.02


def test_snow_is_white_and_keeps_its_texture(backend):
    drifts = np.exp(simulate.blur(np.random.default_rng(0).normal(0, 1, X.shape), 2))
    scene = np.float32(np.dstack([np.where(Y > 160, 0.7, 0.1) * drifts] * 3))
    snow = gpuhdr.merge(gpuhdr.Stack([scene], white_level=2), backend, "debevec").tonemap()[170:]
    assert np.percentile(snow, 97) > 228 and snow.std() > 4


def test_a_small_step_beside_texture_gets_little_halo(backend):
    y, x = np.indices((600, 900))
    texture = simulate.blur(np.random.default_rng(0).normal(0, 1, x.shape), 2)
    scene = np.where(x < 450, 0.1 * np.exp(0.4 * texture / texture.std()), 0.3)
    scene = np.float32(np.where(y < 110, 0.003, np.where(y > 555, 8, scene)))
    profile = (
        gpuhdr.merge(gpuhdr.Stack([scene], white_level=1e3), backend, "debevec")
        .tonemap()[200:480, :, 1]
        .mean(axis=0)
    )
    assert profile[80:300].mean() - profile[432:446].mean() < 9 and np.ptp(profile[454:]) < 9


@pytest.mark.parametrize("flare", [0, 0.02])
@pytest.mark.parametrize("kind", ["RGGB", "photograph"])
def test_a_fisheyes_surround_does_not_move_the_tone(kind, flare):
    radius, scene = np.hypot(X - 179.5, Y - 119.5), np.tile(room(60, 60), (4, 6, 1))
    circle = np.float32(np.clip((117 - radius) / 3, 0, 1))[..., None]
    whole, fisheye = (
        gpuhdr.merge(shoot_stack([view] * 3, kind), "numpy", align="none", reference=1)
        .tonemap(white_balance="camera")[radius < 95]
        .mean()
        for view in (scene, scene * circle + flare * np.median(scene) * (1 - circle))
    )
    assert abs(fisheye - whole) < 5


def test_strength_contrast_and_saturation_each_do_their_part(backend):
    hdr = gpuhdr.merge(shoot_stack([room()] * 3), backend, "mle", "none")
    luminance = hdr.rgb(white_balance="auto").mean(axis=2)
    shadows, lights = luminance < np.percentile(luminance, 20), luminance > np.percentile(luminance, 90)

    def spans(name):
        pictures = [hdr.tonemap(**{name: value}) for value in (0, 0.5, 1, 1.5, 2)]
        return np.array(
            [(each[lights].mean() - each[shadows].mean(), np.ptp(each, axis=2).mean()) for each in pictures]
        ).T

    assert (np.diff(spans("tone_strength")[0]) < 0).all() and (np.diff(spans("contrast")[0]) > 0).all()
    lightness, colour = spans("saturation")
    assert colour[0] == 0 and (np.diff(colour) > 0).all() and np.ptp(lightness) < 10


@pytest.mark.parametrize(
    "name", ["tone_strength", "contrast", "saturation", "capture_sharpening", "defringe", "lens"]
)
@pytest.mark.parametrize("value", [-1, 9, np.nan, ""])
def test_a_wrong_control_is_named(name, value):
    with pytest.raises(gpuhdr.InputError, match=name):
        gpuhdr.merge(shoot_stack([room(16, 16)] * 3), "numpy", "mle", "none").tonemap(**{name: value})
