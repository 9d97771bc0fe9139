"""A DNG profile's table of hue and saturation, and white balance by the light."""

import colorsys

import numpy as np
import pytest
from helpers import CAMERA, TIMES, rationals, room, shoot_stack, tagged_dngs

import gpuhdr
from gpuhdr.develop.colour import XYZ_TO_SRGB
from gpuhdr.primaries import PROPHOTO, conversion, white_of

COLOURS = np.float32(np.random.default_rng(0).uniform(0.02, 0.6, (6, 8, 3)))
TILES = COLOURS.repeat(16, 0).repeat(16, 1)
TUNGSTEN, D65 = (0.4476, 0.4074), (0.3127, 0.3290)
TO_PROPHOTO = conversion((0.64, 0.33, 0.30, 0.60, 0.15, 0.06, *D65), PROPHOTO)


def middles(rgb):
    return rgb.reshape(6, 16, 8, 16, 3)[:, 5:11, :, 5:11].mean(axis=(1, 3))


def under(light):
    white = XYZ_TO_SRGB @ white_of(*light)
    return np.float32(white / white.max())


def profile(first, second=None, light=D65):
    """Tables of (values, hues, saturations, 3), for tungsten and for daylight."""
    values, hues, saturations = first.shape[:3]
    tags = {
        "ProfileHueSatMapDims": ("I", 3, (hues, saturations, values)),
        "ProfileHueSatMapData1": ("f", first.size, first.ravel().tolist()),
        "AsShotNeutral": rationals("2I", under(light)),
    }
    if second is not None:
        tags |= {"CalibrationIlluminant1": ("H", 1, 17), "CalibrationIlluminant2": ("H", 1, 21)}
        tags |= {
            "ColorMatrix2": rationals("2i", XYZ_TO_SRGB),
            "ProfileHueSatMapData2": ("f", second.size, second.ravel().tolist()),
        }
    return tags


def developed(folder, backend, light=D65, **tags):
    return gpuhdr.merge(tagged_dngs(folder, TILES * under(light), **tags), backend, "mle", "none", 1)


@pytest.mark.parametrize("values", [1, 4])
def test_the_table_moves_hue_saturation_and_value_as_specified(backend, tmp_path, values):
    value, hue, saturation = np.meshgrid(
        np.linspace(0, 1, values), np.arange(36) / 36, np.linspace(0, 1, 5), indexing="ij"
    )

    def changes(h, s, v):
        return 20 * np.sin(2 * np.pi * h), 1.2 + 0.3 * v * (values > 1), 1 - 0.2 * s

    table = np.stack(changes(hue, saturation, value), axis=3)
    plain = middles(developed(tmp_path / "plain", backend).rgb()).reshape(-1, 3)
    hdr = developed(tmp_path, backend, **profile(table))
    for before, after in zip(plain, middles(hdr.rgb()).reshape(-1, 3), strict=True):
        h, s, v = colorsys.rgb_to_hsv(*TO_PROPHOTO @ before)
        turn, saturating, brightening = changes(h, s, v)
        expected = colorsys.hsv_to_rgb((h + turn / 360) % 1, min(s * saturating, 1), v * brightening)
        np.testing.assert_allclose(TO_PROPHOTO @ after, expected, atol=0.003)
    hdr.save(tmp_path / "out.dng")
    again = gpuhdr.merge([tmp_path / "out.dng"], backend).rgb()
    assert values > 1 or np.ptp(np.median(middles(again) / middles(hdr.rgb()), axis=(0, 1))) < 0.01


@pytest.mark.parametrize(("light", "kept"), [(TUNGSTEN, 0), (D65, 1), ((0.3805, 0.3768), 0.51)])
def test_the_light_chooses_between_two_tables(tmp_path, light, kept):
    tables = [np.broadcast_to((0, factor, 1.0), (1, 6, 2, 3)) for factor in (0, 1)]
    saturations = []
    for name, first in (("mixed", tables[0]), ("plain", tables[1])):
        rgb = (
            middles(developed(tmp_path / name, "numpy", light, **profile(first, tables[1], light)).rgb())
            @ TO_PROPHOTO.T
        )
        saturations.append(np.mean(np.ptp(rgb, axis=2) / rgb.max(axis=2)))
    assert abs(saturations[0] / saturations[1] - kept) < 0.03


def test_the_table_keeps_highlights_and_the_mean_of_noise(backend, tmp_path):
    scene = np.where(np.arange(128)[:, None] < 64, 0, np.float32([3, 2, 1.5])) * np.ones((96, 1, 1), "f4")
    identity = profile(np.broadcast_to((0, 1, 1.0), (1, 6, 2, 3)))
    with_table, without = (
        gpuhdr.merge(tagged_dngs(tmp_path / str(len(tags)), scene, **tags), backend, reference=1).rgb()
        for tags in (identity, {"AsShotNeutral": identity["AsShotNeutral"]})
    )
    assert with_table.min() < 0 and with_table.max() > 2.9
    np.testing.assert_allclose(with_table, without, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("light", "choices"),
    [
        (TUNGSTEN, (2856, "2856K", "tungsten")),
        (D65, (6504.0, "cloudy")),
        ((0.3324, 0.3474), ("5503", "daylight", "flash")),
    ],
)
@pytest.mark.parametrize("source", ["dng", "arrays"])
def test_a_light_by_name_or_temperature_makes_its_white_neutral(tmp_path, light, choices, source):
    scene = np.full((48, 64, 3), 0.3, np.float32) * under(light)
    stack = tagged_dngs(tmp_path, scene) if source == "dng" else CAMERA.stack([scene] * 3, TIMES)
    hdr = gpuhdr.merge(stack, "numpy", "mle", "none")
    for choice in choices:
        assert np.ptp(np.log(hdr.rgb(white_balance=choice).mean(axis=(0, 1)))) < 0.02


def test_more_kelvins_give_a_warmer_picture_without_a_jump():
    hdr = gpuhdr.merge(shoot_stack([room(16, 16)] * 3), "numpy", "mle", "none")
    means = np.array(
        [hdr.rgb(white_balance=1e6 / mireds).mean(axis=(0, 1)) for mireds in range(400, 39, -10)]
    )
    steps = np.diff(np.log(means[:, 0] / means[:, 2]))
    assert (steps > 0).all() and steps.max() < 2.5 * steps.min()


@pytest.mark.parametrize("four", [(2.1, 1, 1, 1.5), (2.1, 1, 1.5, 1), (2150.4, 1024, 1020, 1536)])
def test_four_multipliers_may_have_their_second_green_third_or_last(four):
    hdr = gpuhdr.merge(shoot_stack([room(16, 16)] * 3), "numpy", "mle", "none")
    np.testing.assert_allclose(hdr.rgb(white_balance=four), hdr.rgb(white_balance=(2.1, 1, 1.5)), rtol=1e-5)
