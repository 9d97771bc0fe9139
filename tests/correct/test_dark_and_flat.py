"""Dark frames, flat fields and hot pixels, on a sensor whose faults are known."""

import json
import sys

import numpy as np
import pytest
import tifffile
from helpers import CAMERA, TIMES, cli, errors, room
from scipy.ndimage import gaussian_filter

import gpuhdr
from gpuhdr.simulate import SimulatedCamera

SHAPE = (120, 160)
Y, X = np.indices(SHAPE)
SCENE = np.float32(gaussian_filter(room(*SHAPE) / 2, (1, 1, 0)))
RNG = np.random.default_rng(0)
# Vignetting, a speck of dust, and each sample's own sensitivity.
SHADE = (1 - 0.5 * (np.hypot(X - 80, Y - 60) / 100) ** 2) * (1 - 0.4 * (np.hypot(X - 30, Y - 90) < 6))
SHADE = (SHADE * RNG.normal(1, 0.02, SHAPE))[..., None]
# An amplifier's glow and hot pixels, for each unit of exposure.
CURRENT = (0.03 * np.exp(-np.hypot(X, Y) / 40) + 0.4 * RNG.random(SHAPE) * (RNG.random(SHAPE) < 0.003))[
    ..., None
]


def shot(light):
    return np.float32(light * SHADE + CURRENT) * np.ones(3, np.float32)


def stacks(camera, dark_times, seed=1):
    make = camera.pictures if camera is CAMERA else camera.stack
    darks = make([shot(0)] * len(dark_times), dark_times, seed)
    return make([shot(SCENE)] * 3, TIMES), darks, make([shot(0.5)] * 4, (1,) * 4, seed + 1)


def error(result, truth):
    return np.percentile(errors(np.asarray(result) * np.median(truth) / np.median(result), truth), 99)


@pytest.mark.parametrize("cfa", ["RGGB", None])
@pytest.mark.parametrize(
    "dark_times", [TIMES * 2, (4, 4, 0.1, 0.1), (2, 2, 2)], ids=["own", "between", "scaled"]
)
def test_glow_hot_pixels_vignetting_and_dust_go(backend, cfa, dark_times):
    camera = SimulatedCamera(cfa)
    stack, darks, flats = stacks(camera, dark_times)
    hdr = gpuhdr.merge(stack, backend, align="none", reference=1, dark_frames=darks, flat_fields=flats)
    truth = camera.sample(SCENE)
    assert error(hdr.data, truth) < 0.1 < error(gpuhdr.merge(stack, backend, align="none").data, truth) / 5
    assert (
        np.percentile(np.abs(hdr.data - truth)[CURRENT[..., 0] > 0.1], 95) < 0.02
    )  # their own shot noise stays


def test_pictures_are_corrected_in_linear_light(backend):
    def encoded(lights, times):
        signals = [np.clip(light * time, 0, 1) for light, time in zip(lights, times, strict=True)]
        return gpuhdr.Stack(
            [np.uint8(255 * signal ** (1 / 2.2) + 0.5) for signal in signals],
            times,
            response=np.linspace(0, 1, 256) ** 2.2,
        )

    extra = {"dark_frames": encoded([shot(0)] * 3, TIMES), "flat_fields": encoded([shot(0.5)], [1])}
    assert (
        error(gpuhdr.merge(encoded([shot(SCENE)] * 3, TIMES), backend, "mle", "none", **extra).data, SCENE)
        < 0.08
    )


def test_untimed_dark_frames_are_paired_with_the_frames_and_hold_the_offset(backend):
    camera = SimulatedCamera(None)
    stack, darks, _ = stacks(camera, TIMES[::-1])
    lights = gpuhdr.Stack(stack.frames, TIMES, white_level=16383)  # the black level is not stated
    hdr = gpuhdr.merge(lights, backend, align="none", dark_frames=gpuhdr.Stack(darks.frames))
    assert error(hdr.data, SCENE * SHADE) < 0.1


def test_cupy_frames_stay_on_their_device(cupy_backend, monkeypatch):
    (cupy, backend), camera = cupy_backend, SimulatedCamera(None)
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    stack, darks, flats = stacks(camera, TIMES)
    resident = gpuhdr.Stack([cupy.asarray(frame) for frame in stack.frames], TIMES, None, 2048, 16383)
    hdr = gpuhdr.merge(resident, backend, align="none", dark_frames=darks, flat_fields=flats)
    assert isinstance(hdr.data, cupy.ndarray) and error(hdr.data.get(), SCENE) < 0.1


def test_every_frame_of_a_clip_is_corrected(backend):
    camera = SimulatedCamera(None)
    frames, darks, flats = (
        camera.stack([shot(SCENE)] * 6, (1, 0.25) * 3).frames,
        *stacks(camera, (1, 0.25))[1:],
    )
    levels = {"black_level": 2048, "white_level": 16383, "exposures": (1, 0.25)}
    results = list(
        gpuhdr.merge_video(frames, backend, align="none", dark_frames=darks, flat_fields=flats, **levels)
    )
    assert len(results) == 6 and max(error(each.data, SCENE) for each in results) < 0.17


@pytest.fixture
def card(tmp_path):
    rng = np.random.default_rng(0)
    for name, light, times in (("lights", SCENE, TIMES), ("darks", 0, TIMES), ("flats", 0.5, (1, 1))):
        (tmp_path / "card" / name).mkdir(parents=True)
        for index, time in enumerate(times):
            CAMERA.write_dng(
                tmp_path / f"card/{name}/{index}.dng", CAMERA.raw(shot(light), time, rng), time, index
            )
    return tmp_path / "card"


def test_the_commands_take_files_and_folders(card, tmp_path, capsys):
    flags = [
        "--dark-frames",
        *(card / "darks").iterdir(),
        "--flat-fields",
        card / "flats",
        "--backend",
        "numpy",
    ]
    assert cli("merge", card / "lights", "-o", tmp_path / "a.tif", *flags) == 0
    assert cli("batch", card, "-o", tmp_path / "out", "--format", "tif", *flags) == 0
    assert "1 merged, 0 already done, 0 failed, 5 files skipped" in capsys.readouterr().out
    result = tifffile.imread(tmp_path / "a.tif")
    assert error(result, SCENE) < 0.15 and np.array_equal(
        result, tifffile.imread(tmp_path / "out/lights/0.tif")
    )
    line = json.loads((tmp_path / "out/gpuhdr-batch.jsonl").read_text())
    assert len(line["options"]["dark_frames"]) == 3

    (card / "flats/1.dng").unlink()
    assert cli("batch", card, "-o", tmp_path / "out", "--format", "tif", *flags) == 0
    assert "1 merged" in capsys.readouterr().out
    assert cli("merge", card / "lights", "-o", card / "flats/0.dng", "--force", *flags) == 1


@pytest.mark.parametrize(
    ("name", "frame", "cause"),
    [
        ("dark_frames", np.zeros((8, 8), np.uint16), "is 8x8 uint16, but"),
        ("flat_fields", np.full(SHAPE, 100, np.uint8), "uint8, but"),
        ("flat_fields", np.full(SHAPE, 16383, np.uint16), "is clipped"),
        ("flat_fields", np.full(SHAPE, 2050, np.uint16), "too dark"),
    ],
)
def test_an_unfit_file_is_named(card, name, frame, cause):
    tifffile.imwrite(card / "odd.tif", frame)
    with pytest.raises(gpuhdr.InputError, match=f"odd.tif: .*{cause}"):
        gpuhdr.merge(sorted((card / "lights").iterdir()), "numpy", **{name: [card / "odd.tif"]})


@pytest.mark.parametrize("spread", [0, 0.45, 0.8])
def test_hot_pixels_that_grow_with_the_time_go_and_stars_stay(backend, spread):
    points = np.zeros(SHAPE)
    points[11::29, 9::35] = np.random.default_rng(1).uniform(0.15, 0.5, points[11::29, 9::35].shape)
    light = gaussian_filter(points, spread)
    scene = np.float32(0.01 + light)[..., None] * np.ones(3, np.float32)
    result = gpuhdr.merge(CAMERA.stack([scene] * 3, TIMES), backend, align="none", reference=1).data
    kept = (result - 0.01)[points > 0] / light[points > 0]
    assert kept.min() > 0.8 if spread else kept.max() < 0.1
