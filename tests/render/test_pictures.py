import io

import cv2
import numpy as np
import pytest
from helpers import ball_views, room, shoot_stack
from PIL import Image

import gpuhdr
from gpuhdr.curves import linear_to_srgb

OPERATORS = ["local", "reinhard", "drago", "blend"]


def radiance_of(scene, backend):
    return gpuhdr.merge(
        gpuhdr.Stack([np.float32(scene)], [1], white_level=max(np.max(scene) * 2, 1e-9)), backend, "debevec"
    )


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_picture_needs_no_tuning(backend, operator):
    picture = gpuhdr.merge(shoot_stack([room()] * 3), backend, reference=1).tonemap(
        operator, white_balance="camera"
    )
    assert picture.dtype == np.uint8 and picture.shape == room().shape
    assert 70 < np.median(picture) < 150 and np.mean(picture.min(axis=2) == 255) < 0.01
    sky = picture[20:45, 110:150].reshape(-1, 3).mean(axis=0)
    assert sky[2] > 215 and sky[2] > sky[0] + 5


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_ramp_keeps_rising_and_black_stays_black(backend, operator):
    ramp = np.geomspace(1e-3, 10, 300)[None, :, None] * np.ones((40, 1, 3))
    assert (np.diff(radiance_of(ramp, backend).tonemap(operator)[20, :, 1].astype(int)) >= -1).all()
    assert not radiance_of(ramp * 0, backend).tonemap(operator).any()


def test_reinhard_follows_its_formula(backend):
    grey = np.geomspace(0.01, 1, 4000).reshape(40, 100)
    scaled = 0.18 * grey / np.exp(np.log(grey).mean())
    expected = linear_to_srgb(scaled * (1 + scaled / scaled.max() ** 2) / (1 + scaled)) * 255
    np.testing.assert_allclose(
        radiance_of(np.dstack([grey] * 3), backend).tonemap("reinhard")[..., 0], expected, atol=1.5
    )


def test_the_local_operator_makes_no_halo_and_keeps_texture(backend):
    scene = np.where(np.arange(400) < 200, 0.01, 5.0) * np.where(np.arange(200) % 8 < 4, 1.2, 1)[:, None]
    hdr = radiance_of(np.dstack([scene] * 3), backend)
    local, plain = (hdr.tonemap(name)[..., 1].astype(int) for name in ("local", "reinhard"))
    assert np.ptp(local[100, :200]) <= 2 and np.ptp(local[100, 200:]) <= 2
    assert np.ptp(local[90:110, 50]) > np.ptp(plain[90:110, 50])


def test_sharpening_raises_edges(backend):
    hdr = radiance_of(room(), backend)
    soft, sharpen_picture = (
        np.abs(np.diff(hdr.tonemap("blend", sharpen=on).astype(int), axis=1)).max() for on in (False, True)
    )
    assert sharpen_picture > soft


@pytest.mark.parametrize("shape", [(160, 240), (131, 77)])
def test_fusion_matches_opencv(backend, shape):
    stack = shoot_stack([room(*shape)] * 3, "rgb8")
    theirs = cv2.createMergeMertens(1, 1, 1).process(list(stack.frames)).clip(0, 1) * 255
    assert np.sqrt(np.mean((gpuhdr.fuse(stack, backend, align="none", deghost=False) - theirs) ** 2)) < 1


@pytest.mark.parametrize("kind", ["rgb8", "RGGB"])
def test_fusion_leaves_no_ghost(backend, kind):
    views, masks = ball_views(room())
    wanted = gpuhdr.fuse(shoot_stack([views[1]] * 3, kind), backend, reference=1).astype(int)
    clean, ghostly = (
        np.abs(gpuhdr.fuse(shoot_stack(views, kind), backend, deghost=on, reference=1) - wanted)[
            masks[0]
        ].mean()
        for on in (True, False)
    )
    assert clean < 4 and ghostly > 20


@pytest.mark.parametrize("repeats", [1, 13])
def test_a_radiance_shows_itself_in_a_notebook(repeats):
    shown = Image.open(io.BytesIO(radiance_of(np.tile(room(), (repeats, repeats, 1)), "numpy")._repr_png_()))
    assert 240 <= shown.width <= 1400 and 70 < np.mean(shown) < 170


def lightness(picture):
    return cv2.cvtColor(np.float32(picture) / 255, cv2.COLOR_RGB2Lab)


@pytest.mark.slow
def test_the_default_picture_holds_its_own_beside_mertens():
    stack = shoot_stack([room(427, 640)] * 3, "photograph")
    theirs = lightness(cv2.createMergeMertens().process(list(stack.frames)).clip(0, 1) * 255)
    ours = lightness(gpuhdr.merge(stack, "numpy").tonemap())
    (contrast, chroma, black), (their_contrast, their_chroma, their_black) = (
        (
            np.abs(
                cv2.GaussianBlur(lab[..., 0], (0, 0), 1) - cv2.GaussianBlur(lab[..., 0], (0, 0), 8)
            ).mean(),
            np.hypot(lab[..., 1], lab[..., 2]).mean(),
            np.percentile(lab[..., 0], 0.5),
        )
        for lab in (ours, theirs)
    )
    assert contrast > 0.95 * their_contrast and chroma > 0.9 * their_chroma and black < their_black + 3


@pytest.mark.parametrize("operator", OPERATORS)
def test_exposure_brightens_and_a_black_surround_changes_nothing(backend, operator):
    plain = radiance_of(room(), backend)
    assert plain.tonemap(operator, exposure=1).mean() > plain.tonemap(operator).mean() + 15
    framed = np.abs(np.random.default_rng(0).normal(0, 3e-5, (320, 400, 3)))
    framed[80:240, 80:320] = room()
    assert (
        abs(
            radiance_of(framed, backend).tonemap(operator)[80:240, 80:320].mean()
            - plain.tonemap(operator).mean()
        )
        < 3
    )


def test_a_panorama_has_no_seam(backend, tmp_path):
    scene = (
        np.full((120, 240, 3), 0.1, np.float32) * np.linspace(0.3, 3, 120, dtype=np.float32)[:, None, None]
    )
    scene[20:90, 6:50] *= 3
    scene[40:110, 200:236] *= 0.3
    xmp = b'<x:xmpmeta><rdf:Description GPano:ProjectionType="equirectangular"/></x:xmpmeta>'
    Image.fromarray(np.uint8(linear_to_srgb(scene) * 255)).save(tmp_path / "a.jpg", xmp=xmp, quality=100)
    picture = gpuhdr.merge([tmp_path / "a.jpg"], backend).tonemap().astype(int)
    assert np.abs(picture[:, 0] - picture[:, -1]).max() <= 3
