"""Demosaicing, highlights, white balance and denoising, against scenes with a known answer."""

import pickle

import numpy as np
import pytest
from helpers import (
    PATCH_BASED,
    TIMES,
    XTRANS,
    assert_matches,
    ball_views,
    cli,
    mu_law_psnr,
    room,
    shoot_stack,
    tiny_bands,
    write_dngs,
)
from PIL import Image

import gpuhdr
from gpuhdr import simulate
from gpuhdr.simulate import SimulatedCamera

DAYLIGHT = np.float32([0.5, 1, 0.65])
BALANCE = tuple(1 / DAYLIGHT)
Y, X = np.indices((120, 168))
PATTERNS = ["RGGB", "GBRG", XTRANS]


def clean(scene, cfa, backend):
    mosaic = SimulatedCamera(cfa).sample(np.float32(scene)) * 1.25
    return gpuhdr.merge(
        gpuhdr.Stack([mosaic * 4, mosaic], [4, 1], cfa, white_level=5), backend, "mle", "none", 0
    )


@pytest.mark.parametrize("cfa", [*PATTERNS, "GM/CY", "RRGGRRGGGGBBGGBB"])
def test_flat_colour_comes_back_exactly(backend, cfa):
    rgb = clean(np.full((37, 53, 3), (0.5, 0.1, 0.02)), cfa, backend).rgb()
    assert np.ptp(rgb, axis=(0, 1)).max() < 1e-5
    assert "M" in cfa or np.allclose(rgb, (0.5, 0.1, 0.02), atol=1e-5)


@pytest.mark.parametrize("cfa", PATTERNS)
@pytest.mark.parametrize(("bright", "dark"), [((1, 1, 1), (1, 1, 1)), ((1, 0.9, 0.8), (0.4, 0.7, 1.5))])
def test_an_edge_of_100_to_1_has_no_dark_dots_or_zipper(backend, cfa, bright, dark):
    is_lit = simulate.blur(np.float32(np.hypot(X - 84, Y - 60) < 40), 0.7)[..., None]
    scene = is_lit * bright + 0.01 * np.array(dark)
    rgb = clean(scene, cfa, backend).rgb()
    assert (rgb > 0.5 * 0.01 * np.array(dark)).all() and (rgb < 1.25 * np.array(bright)).all()
    assert mu_law_psnr(rgb, scene) > 42


@pytest.mark.parametrize("axis", [0, 1])
def test_fine_stripes_are_followed_along_their_direction(backend, axis):
    scene = np.dstack([0.3 + 0.2 * np.cos((Y, X)[axis] * 2.3)] * 3)
    assert np.abs(clean(scene, "RGGB", backend).rgb() - scene)[6:-6, 6:-6].max() < 0.02


def lamp(colour, peak):
    return (peak * np.exp(-((X - 84) ** 2 + (Y - 60) ** 2) / 600) + 0.02)[..., None] * np.float32(colour)


@pytest.mark.parametrize("cfa", ["RGGB", XTRANS, None])
@pytest.mark.parametrize("times", [(1,), TIMES])
@pytest.mark.parametrize("colour", [(1, 1, 1), (1, 0.55, 0.25), (0.5, 0.7, 1)])
def test_a_clipped_lamp_is_white_inside_and_has_its_own_hue_around(backend, cfa, times, colour):
    scene = lamp(colour, 25 / times[-1])
    stack = SimulatedCamera(cfa).stack([scene * DAYLIGHT] * len(times), times)
    rgb = gpuhdr.merge(stack, backend, align="none", reference=len(times) // 2).rgb(white_balance=BALANCE)
    saturation = scene * DAYLIGHT * times[-1]
    core, rim = (
        saturation.min(axis=2) > 1.2,
        (saturation.max(axis=2) > 1.05) & (saturation.min(axis=2) < 0.65),
    )
    assert np.abs(rgb[core] / rgb[core].mean(axis=1, keepdims=True) - 1).max() < 0.03
    if rim.any():
        assert np.median(np.abs(rgb[rim] / scene[rim] - 1), axis=0).max() < (0.16 if cfa == XTRANS else 0.08)
    inwards = rgb[58:62, 20:84].mean(axis=(0, 2))
    assert (inwards > 0.93 * np.maximum.accumulate(inwards)).all()


@pytest.mark.parametrize("spread", [0, 0.001, 0.003])
@pytest.mark.parametrize("count", [1, 3])
def test_wells_that_fill_below_the_stated_white_are_found(spread, count):
    rng, times = np.random.default_rng(0), TIMES[3 - count :]
    wells = 15000 * (1 + spread * rng.standard_normal(X.shape))
    frames = SimulatedCamera().stack([lamp((1, 1, 1), 100) * DAYLIGHT] * count, times).frames
    stack = gpuhdr.Stack(
        [np.uint16(np.minimum(frame, wells)) for frame in frames], times, "RGGB", 2048, 16383
    )
    core = gpuhdr.merge(stack, "numpy", align="none").rgb(white_balance=BALANCE)[50:70, 74:94]
    assert np.abs(core / core.mean(axis=2, keepdims=True) - 1).max() < 0.03


def test_white_balance_by_the_camera_by_itself_or_by_hand(backend):
    scene = np.random.default_rng(0).uniform(0.05, 0.9, (10, 15, 3)).repeat(16, 0).repeat(16, 1)
    hdr = gpuhdr.merge(shoot_stack([scene * DAYLIGHT] * 3), backend, "mle", "none", 1)

    def cast(rgb):
        return np.ptp(np.log(np.median(rgb / scene, axis=(0, 1))))

    assert cast(hdr.rgb()) > 0.6 and np.array_equal(hdr.rgb(), hdr.rgb(white_balance="camera"))
    assert (
        cast(hdr.rgb(white_balance=np.multiply(BALANCE, 1024))) < 0.02
        and cast(hdr.rgb(white_balance="auto")) < 0.15
    )
    assert np.array_equal(hdr.tonemap(), hdr.tonemap(white_balance="auto"))
    assert not np.array_equal(hdr.tonemap(), hdr.tonemap(white_balance="camera"))


@pytest.mark.parametrize(
    "option",
    [
        *({"white_balance": bad} for bad in ("warm", (1, 2), (1, 0, 1))),
        *({"denoise": bad} for bad in (-1, "much", np.nan)),
    ],
)
def test_a_wrong_option_is_named(option):
    with pytest.raises(gpuhdr.InputError, match=next(iter(option))):
        clean(room(16, 16), "RGGB", "numpy").rgb(**option)


def test_the_flags_reach_pictures_and_a_dngs_tag(tmp_path):
    paths = write_dngs(tmp_path)
    outputs = [f"-o{tmp_path}/out{suffix}" for suffix in (".png", ".dng", ".tif")]
    assert (
        cli("merge", *paths, *outputs, "--white-balance", "2,1,1.5", "--denoise", 2, "--backend", "numpy")
        == 0
    )
    hdr, options = gpuhdr.merge(paths, "numpy"), {"white_balance": (2, 1, 1.5), "denoise": 2}
    assert np.array_equal(Image.open(tmp_path / "out.png"), hdr.tonemap(**options))
    assert np.array_equal(gpuhdr.read_stack([tmp_path / "out.tif"]).frames[0], hdr.rgb(**options))
    again = gpuhdr.merge([tmp_path / "out.dng"], "numpy").rgb()
    assert np.ptp(np.median(again / hdr.rgb(white_balance=(2, 1, 1.5)), axis=(0, 1))) < 0.005


@pytest.mark.parametrize("cfa", ["RGGB", XTRANS, None])
@pytest.mark.parametrize(("iso", "least_gain"), [(1, 0.0), (32, 1.0)])
def test_denoising_gains_on_noise_and_costs_nothing_without(backend, cfa, iso, least_gain):
    stack = SimulatedCamera(cfa, gain=0.5 * iso, read_variance=60 * iso).stack([room()] * 3, TIMES)
    hdr = gpuhdr.merge(stack, backend, align="none", reference=1)
    assert np.array_equal(hdr.rgb(), hdr.rgb(denoise=0)) and np.array_equal(
        hdr.tonemap(), hdr.tonemap(denoise=1)
    )
    assert mu_law_psnr(hdr.rgb(denoise=1), room()) > mu_law_psnr(hdr.rgb(), room()) + least_gain


@pytest.mark.parametrize("method", ["auto", *PATCH_BASED])
def test_a_mover_from_one_frame_is_as_smooth_as_the_ground(backend, method):
    views = [np.full((160, 240, 3), 0.02, np.float32) for _ in TIMES]
    views[0][:, 120:] = views[2][:, 120:] = 0.2
    stack = SimulatedCamera(gain=4, read_variance=500).stack(views, TIMES)
    hdr = gpuhdr.merge(stack, backend, method, "none", 1)
    (ground, mover), (smooth_ground, smooth_mover) = (
        [part[..., 1].std() / part[..., 1].mean() for part in (rgb[20:-20, 20:100], rgb[20:-20, 140:220])]
        for rgb in (hdr.rgb(), hdr.rgb(denoise=1))
    )
    assert smooth_mover < 0.3 * mover and smooth_ground < 0.6 * ground
    assert method != "auto" or (mover > 2 * ground and smooth_mover < 1.4 * smooth_ground)


@pytest.mark.parametrize("kind", ["RGGB", XTRANS, "rgb8", "grey8"])
def test_developing_depends_on_neither_bands_nor_backend(backend, kind):
    scene = np.tile(room(150, 70) * 2, (4, 1, 1))
    hdr = gpuhdr.merge(shoot_stack(next(ball_views(scene)), kind), backend, align="none", reference=1)
    options = {"denoise": 1, "white_balance": BALANCE}
    whole = hdr.rgb(**options)
    with tiny_bands(backend):
        assert_matches(hdr.rgb(**options), whole, on_threshold=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPUHDR_BACKEND", "numpy")
        assert_matches(whole, pickle.loads(pickle.dumps(hdr)).rgb(**options))


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (5, 40), (7, 9)])
@pytest.mark.parametrize("kind", ["RGGB", XTRANS, "rgb8"])
def test_tiny_pictures_develop(backend, shape, kind):
    hdr = gpuhdr.merge(shoot_stack([room(48, 48)[: shape[0], : shape[1]]] * 3, kind), backend, "mle", "none")
    assert np.isfinite(hdr.rgb(denoise=1, white_balance="auto")).all() and hdr.tonemap().shape == (*shape, 3)


def test_the_tonemap_command_measures_a_files_noise(tmp_path):
    noisy = np.float32(room() * 50 + np.random.default_rng(0).normal(0, 0.3, room().shape))
    gpuhdr.merge(gpuhdr.Stack([noisy], white_level=1e3), "numpy", "mle", "none").save(tmp_path / "a.tif")
    roughness = []
    for flags in ([], ["--denoise", 0]):
        assert (
            cli(
                "tonemap",
                tmp_path / "a.tif",
                "-o",
                tmp_path / "a.png",
                "--force",
                "--backend",
                "numpy",
                *flags,
            )
            == 0
        )
        roughness.append(np.abs(np.diff(np.float32(Image.open(tmp_path / "a.png"))[:15], axis=1)).mean())
    assert roughness[0] < 0.6 * roughness[1]
