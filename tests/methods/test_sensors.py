"""What cameras really record: odd levels, odd sensors and odd brackets."""

import numpy as np
import pytest
import tifffile
from helpers import (
    CAMERA,
    CLASSICAL,
    DEGHOSTING,
    TIMES,
    XTRANS,
    errors,
    room,
    shoot_stack,
    truth_of,
    write_dngs,
)

import gpuhdr
from gpuhdr.simulate import SimulatedCamera

BALANCE = np.float32([2.0, 1.0, 1.6])


def daylight_dngs(folder, scene):
    """From a sensor that is less sensitive to red and blue, as real ones are."""
    paths = write_dngs(folder, [scene / BALANCE] * 3)
    for path in paths:
        with tifffile.TiffFile(path, mode="r+") as file:
            file.pages[0].tags["AsShotNeutral"].overwrite((10, 20, 10, 10, 10, 16))
    return paths


@pytest.mark.parametrize("clips", [(15000,) * 4, (16383, 13000, 13000, 16383), (9000,) * 4])
@pytest.mark.parametrize("method", ["auto", "kang", "debevec"])
def test_clipping_is_found_from_the_data(backend, clips, method):
    limit = np.tile(np.uint16(clips).reshape(2, 2), (80, 120))
    stack = gpuhdr.Stack(
        [np.minimum(frame, limit) for frame in shoot_stack([room()] * 3).frames], TIMES, "RGGB", 2048, 16383
    )
    truth = truth_of(room())
    held = truth < 0.9 * 4 * (limit - 2048) / 14335
    assert (
        np.percentile(
            errors(gpuhdr.merge(stack, backend, method, reference=1), truth)[held & (truth > 0.1)], 99.5
        )
        < 0.06
    )


@pytest.mark.parametrize("method", ["auto", "kang", "debevec"])
def test_a_sun_clipped_in_every_frame_is_neutral_and_brightest(backend, tmp_path, method):
    distance = np.hypot(*(np.indices((96, 128)) - np.array([48, 64])[:, None, None]))
    scene = np.dstack([0.02 + 60 * np.exp(-((distance / 14) ** 2))] * 3).astype(np.float32)
    rgb = gpuhdr.merge(daylight_dngs(tmp_path, scene), backend, method, reference=1).rgb()
    sun, rim = rgb[distance < 22], rgb[(distance > 20) & (distance < 26)]
    assert (sun.max(axis=1) / sun.min(axis=1)).max() < 1.25
    np.testing.assert_allclose(rgb[48, 64], rgb[48, 64, 1], rtol=0.01)
    assert rgb[distance < 10].min() >= rim.max() * 0.99


@pytest.mark.parametrize("method", DEGHOSTING + CLASSICAL)
def test_small_lights_keep_their_value_and_hue(method):
    scene = room().copy()
    scene[130:132, 60:62] = (3.2, 1.6, 0.5)
    hdr = gpuhdr.merge(shoot_stack([scene] * 3), "numpy", method, reference=1)
    np.testing.assert_allclose(hdr.data[130:132, 60:62], [[3.2, 1.6], [1.6, 0.5]], rtol=0.06)


@pytest.mark.parametrize("method", ["auto", "mle", "granados", "debevec"])
def test_shadows_are_neutral_and_unbiased(backend, method):
    scene, blacks = room().copy(), np.uint16([[0, 30], [14, 60]])
    scene[100:] = 0
    frames = [
        np.minimum(frame + np.tile(blacks, (80, 120)), 16383) for frame in shoot_stack([scene] * 3).frames
    ]
    shadow = gpuhdr.merge(
        gpuhdr.Stack(frames, TIMES, "RGGB", 2048 + blacks, 16383), backend, method, reference=1
    ).data[104:]
    assert shadow.min() < 0
    assert max(abs(shadow[y::2, x::2].mean()) for y, x in np.ndindex(2, 2)) < 0.1 * shadow.std()


@pytest.mark.parametrize("method", DEGHOSTING + CLASSICAL)
def test_zero_stays_zero_despite_unused_codes(method):
    stack = gpuhdr.Stack([frame // 5 * 5 for frame in shoot_stack([room()] * 3, "rgb8").frames], TIMES)
    for frame in stack.frames:
        frame[50:60, 20:30] = 0
    data = gpuhdr.merge(stack, "numpy", method).data
    assert np.isfinite(data).all() and not data[50:60, 20:30].any()
    assert (np.diff(gpuhdr.measure_calibration(stack, backend="numpy").response, axis=0) > 0).all()


def test_x_trans_from_a_file(backend, tmp_path):
    paths = write_dngs(tmp_path, [room()] * 3, camera=SimulatedCamera(XTRANS))
    hdr = gpuhdr.merge(paths, backend, reference=1)
    assert hdr.cfa == XTRANS and np.median(errors(hdr.rgb(), room())) < 0.02
    with pytest.raises(gpuhdr.InputError, match="kang needs a Bayer"):
        gpuhdr.merge(paths, backend, "kang")


@pytest.mark.parametrize("channels", [1, 3])
def test_monochrome_and_linear_dng(tmp_path, channels):
    truth = room() if channels == 3 else room()[..., 1]
    for index, frame in enumerate(shoot_stack([room()] * 3, "rgb16").frames):
        tags = [
            (50706, "B", 4, (1, 4, 0, 0)),
            (50714, "H", channels, (2048,) * channels),
            (50717, "H", channels, (16383,) * channels),
        ]
        pixels = frame if channels == 3 else frame[..., 1]
        tifffile.imwrite(tmp_path / f"{index}.dng", pixels, extratags=tags, metadata=None)
        with tifffile.TiffFile(tmp_path / f"{index}.dng", mode="r+") as file:
            file.pages[0].tags["PhotometricInterpretation"].overwrite(34892)
    hdr = gpuhdr.merge(sorted(tmp_path.iterdir()), "numpy", reference=1)
    assert hdr.cfa is None and np.median(errors(hdr, truth)) < 0.01


def test_four_colours(backend, tmp_path):
    green, magenta, cyan, yellow = (
        room() @ np.float32(mix) for mix in ([0, 1, 0], [0.5, 0, 0.5], [0, 0.5, 0.5], [0.5, 0.5, 0])
    )
    mosaic = green.copy()
    mosaic[::2, 1::2], mosaic[1::2, ::2], mosaic[1::2, 1::2] = (
        magenta[::2, 1::2],
        cyan[1::2, ::2],
        yellow[1::2, 1::2],
    )
    stack = gpuhdr.Stack(SimulatedCamera(None).stack([mosaic] * 3, TIMES).frames, TIMES, "GM/CY", 2048, 16383)
    hdr = gpuhdr.merge(stack, backend, reference=1)
    assert np.median(errors(hdr.rgb(), room())) < 0.04
    with pytest.raises(gpuhdr.OutputError, match="needs a Bayer"):
        hdr.save(tmp_path / "out.dng")


@pytest.mark.parametrize("kind", ["RGGB", "rgb8"])
@pytest.mark.parametrize(
    ("stated", "is_plainly_wrong"),
    [((4.4, 1, 0.28), False), ((5.6, 1, 0.35), True), ((1, 1, 1), True), (None, False)],
)
def test_wrong_or_absent_exposures(recwarn, kind, stated, is_plainly_wrong):
    frames = shoot_stack([room()] * 3, kind).frames
    stack = (
        gpuhdr.Stack(frames, stated, "RGGB", 2048, 16383) if kind == "RGGB" else gpuhdr.Stack(frames, stated)
    )
    hdr = gpuhdr.merge(stack, "numpy", reference=1)
    np.testing.assert_allclose(hdr.exposures, TIMES, rtol=0.01)
    assert np.percentile(errors(hdr, truth_of(room(), kind)), 90) < 0.04
    assert ["exposures are wrong" in str(warning.message) for warning in recwarn] == [True] * is_plainly_wrong


@pytest.mark.parametrize(
    "times", [(1,), (1, 1), (4, 1, 1, 0.25), tuple(2.0 ** np.arange(7, -8, -2)), (1e5, 1, 0.25), (4, 1, 1e-6)]
)
@pytest.mark.parametrize("method", ["auto", "kang", "granados", "sung", "mle"])
@pytest.mark.filterwarnings("ignore::gpuhdr.HdrWarning")
def test_odd_brackets(times, method):
    hdr, truth = (
        gpuhdr.merge(shoot_stack([room(96, 128)] * len(times), times=times), "numpy", method),
        truth_of(room(96, 128)),
    )
    result = hdr.data / times[hdr.reference]
    assert np.isfinite(result).all() and np.percentile(errors(result, truth)[truth < 0.9], 98) < 0.06


def test_frames_that_share_no_range_use_the_tags():
    scene = np.full((64, 64, 3), 0.0003, np.float32)
    scene[:, 32:] = 0.5
    with pytest.warns(gpuhdr.HdrWarning, match="share no usable range"):
        hdr = gpuhdr.merge(CAMERA.stack([scene] * 2, (1000, 1)), "numpy", reference=1)
    assert hdr.exposures == (1000, 1)
    np.testing.assert_allclose(hdr.data, truth_of(scene), rtol=0.07)
