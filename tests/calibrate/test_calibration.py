import json
import warnings

import numpy as np
import pytest
from helpers import (
    CAMERA,
    ROOT,
    TIMES,
    ball_views,
    cli,
    errors,
    room,
    shoot_stack,
    truth_of,
    write_dngs,
    write_pictures,
)

import gpuhdr
from gpuhdr.simulate import SimulatedCamera


def film(signal):
    """An S-curve, unlike sRGB at both ends."""
    return np.sin(np.clip(signal, 0, 1) ** 0.55 * 1.2) / np.sin(1.2)


def film_stack(views, times):
    frames = shoot_stack(views, "float", times).frames
    return gpuhdr.Stack([np.uint8(film(frame) * 255 + 0.5) for frame in frames], times)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::gpuhdr.HdrWarning")
def test_ratios_gain_and_read_noise_survive_motion(seed):
    rng = np.random.default_rng(seed)
    camera = SimulatedCamera(gain=rng.uniform(0.3, 6), read_variance=rng.uniform(30, 600))
    actual = np.array(TIMES) * rng.uniform(0.7, 1.4, 3)
    stack = gpuhdr.Stack(
        camera.stack(next(ball_views(room(400, 600, seed))), actual).frames, TIMES, "RGGB", 2048, 16383
    )
    exposures = np.array(gpuhdr.merge(stack, "numpy", align="none").exposures)
    np.testing.assert_allclose(exposures / exposures[1], actual / actual[1], rtol=0.01)
    found = gpuhdr.measure_calibration(stack, align="none", backend="numpy")
    assert found.gain == pytest.approx(camera.gain, rel=0.15)
    assert found.read_variance == pytest.approx(camera.read_variance, rel=0.3)


@pytest.mark.parametrize("kind", ["RGGB", "rgb8", "float"])
def test_right_exposures_come_back_unchanged_and_in_silence(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert gpuhdr.merge(shoot_stack([room()] * 3, kind), "numpy").exposures == TIMES


@pytest.mark.parametrize("method", ["histogram", "debevec", "mitsunaga-nayar", "robertson", "rank"])
def test_response_curves(method):
    times = (8, 3, 1, 0.4, 0.12)
    views = next(ball_views(room(240, 360), 5)) if method == "histogram" else [room(240, 360)] * 5
    curve = gpuhdr.measure_calibration(film_stack(views, times), method=method, backend="numpy").response
    assert np.isfinite(curve).all() and (np.diff(curve, axis=0) > 0).all()
    signal = np.geomspace(0.02, 0.8, 30)
    ratio = np.interp(film(signal), np.linspace(0, 1, len(curve)), curve[:, 1]) / signal
    assert np.abs(ratio / np.median(ratio) - 1).max() < (0.02 if method == "rank" else 0.08)


def test_an_unknown_curve_is_undone(backend):
    hdr = gpuhdr.merge(film_stack([room()] * 3, TIMES), backend, reference=1)
    assert np.median(errors(hdr.data / np.median(hdr.data / room()), room())) < 0.02


def test_black_frames_and_flat_fields():
    camera, flat = SimulatedCamera(gain=2, read_variance=150), np.ones((200, 200, 3), np.float32)
    black, lit = (camera.stack([flat * level] * 2, [1, 1]) for level in (0, 0.4))
    found = gpuhdr.measure_calibration(
        shoot_stack([room()] * 3), black_frames=black, flat_fields=lit, backend="numpy"
    )
    assert (found.gain, found.read_variance) == pytest.approx((2, 150), rel=0.05)
    with pytest.raises(gpuhdr.InputError, match="not a black frame"):
        gpuhdr.measure_calibration(shoot_stack([room()] * 3), black_frames=lit, backend="numpy")


def test_the_command_saves_what_merge_accepts(tmp_path):
    raws, pictures, file = (
        write_dngs(tmp_path, [room()] * 3),
        write_pictures(tmp_path),
        tmp_path / "camera.json",
    )
    assert cli("calibrate", *raws, "-o", file) == 0
    assert json.loads(file.read_text())["noise"]["gain"] == pytest.approx(CAMERA.gain, rel=0.15)
    np.testing.assert_allclose(
        gpuhdr.merge(raws, "numpy", calibration=file).data, gpuhdr.merge(raws, "numpy").data, atol=2e-3
    )
    with pytest.raises(gpuhdr.InputError, match="made for linear"):
        gpuhdr.merge(pictures, calibration=file)
    assert (
        cli(
            "calibrate",
            *pictures,
            "-o",
            file,
            "--force",
            "--method",
            "robertson",
            "--plot",
            tmp_path / "curve.png",
        )
        == 0
    )
    assert (tmp_path / "curve.png").stat().st_size > 1000
    assert cli("merge", *pictures, "--calibration", file, "-o", tmp_path / "out.exr") == 0


def test_version_1_opens_whole():
    found = gpuhdr.Calibration.load(ROOT / "tests/stored/calibration-1.json")
    assert (found.gain, found.read_variance, found.code_range, found.grain, found.tolerance, found.iso) == (
        0.5,
        2.0,
        255,
        1.5,
        0.03,
        200,
    )
    np.testing.assert_array_equal(found.response[:, 1], [0, 0.2, 1])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "newer"),
        ("0.5", "NaN", "gain"),
        ('"gain"', '"g"', "lacks"),
        ("{", "[", "not a gpuhdr"),
    ],
)
def test_a_bad_file_is_named(tmp_path, old, new, cause):
    (tmp_path / "bad.json").write_text(
        (ROOT / "tests/stored/calibration-1.json").read_text().replace(old, new)
    )
    with pytest.raises(gpuhdr.InputError, match=rf"bad\.json.*{cause}"):
        gpuhdr.Calibration.load(tmp_path / "bad.json")


def test_an_evenly_lit_wall_is_not_taken_for_clipping():
    scene = np.full((128, 128, 3), 0.2, np.float32)
    scene[:, :40] = 0.05
    frames = [truth_of(scene) * time for time in TIMES]
    assert gpuhdr.merge(gpuhdr.Stack(frames, TIMES, "RGGB"), "numpy", "mle", maps=True).weights[0].min() > 0.5


@pytest.mark.parametrize(
    ("version", "cause"), [('"1"', None), ("2", "newer gpuhdr"), ('"one"', "must be the number 1")]
)
def test_the_version_of_a_calibration_file(tmp_path, version, cause):
    stored = (ROOT / "tests/stored/calibration-1.json").read_text()
    (tmp_path / "c.json").write_text(stored.replace('"version": 1', f'"version": {version}'))
    if cause:
        with pytest.raises(gpuhdr.InputError, match=cause):
            gpuhdr.Calibration.load(tmp_path / "c.json")
    else:
        assert gpuhdr.Calibration.load(tmp_path / "c.json").gain > 0
