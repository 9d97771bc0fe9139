"""Clips whose light or whose exposures are not those of a steady alternation."""

import warnings

import numpy as np
import pytest
from helpers import CAMERA, cli, room
from PIL import Image

import gpuhdr

SCENE = room(96, 144)
pytestmark = pytest.mark.filterwarnings("error::gpuhdr.HdrWarning")


def shoot(times, scene=SCENE):
    rng = np.random.default_rng(0)
    return [CAMERA.picture(scene, time, rng) for time in times]


def lights(frames, **options):
    """Of each result, over the last one's."""
    found = [np.median(hdr.data / SCENE) for hdr in gpuhdr.merge_video(frames, align="none", **options)]
    return np.divide(found, found[-1])


@pytest.mark.parametrize(
    "times",
    [
        [4, 1, 0.25, 1] * 4,
        [2, 2, 0.25, 0.25] * 4,
        [2, 2, 2, 0.25, 0.25, 0.25] * 3,
        [2, 0.25, 0.25] * 5,
        list(np.repeat([2, 0.25] * 4, [2, 2, 3, 2, 2, 3, 2, 2])),
    ],
)
def test_any_order_of_the_exposures_comes_out_level(times):
    assert np.ptp(lights(shoot(times))) < 0.04


@pytest.mark.parametrize("cycle", [[2, 0.25], [4, 1, 0.25]])
@pytest.mark.parametrize("length", [8, 60])
def test_a_fade_in_the_light_stays_that_fade(cycle, length):
    fade = np.minimum(np.arange(length + 12) / length, 1) ** 2.2
    found = lights(shoot(fade * np.resize(cycle, len(fade))))
    np.testing.assert_allclose(found[fade > 0.1], fade[fade > 0.1], rtol=0.1)
    assert np.ptp(found[-9:]) < 0.03


@pytest.mark.parametrize("cycle", [[2, 0.25], [4, 1, 0.25]])
def test_an_editors_fades_stay_fades_in_the_pictures(cycle):
    up = np.arange(16) / 16
    fade = np.concatenate([up, np.ones(12), up[::-1], np.zeros(5), up, np.ones(9)])
    frames = shoot(np.resize(cycle, len(fade)))
    frames = [np.uint8(frame * share + 0.5) for frame, share in zip(frames, fade, strict=True)]
    means = np.array([hdr.tonemap().mean() for hdr in gpuhdr.merge_video(frames)])
    means /= means[20:26].mean()
    assert means.max() < 1.04 and means[fade == 0].max() < 0.05 and means[fade < 0.3].max() < 0.55
    assert (np.diff(means) * np.sign(np.diff(fade))).min() > (-0.01 if len(cycle) == 2 else -0.07)
    assert means[-1] > 0.97


@pytest.mark.parametrize("time", [2, 0.25])
@pytest.mark.parametrize("length", [10, 70])
def test_a_stretch_before_the_alternation_is_level_and_named(time, length):
    with pytest.warns(gpuhdr.HdrWarning, match="frame 0: the exposure does not alternate.*--start"):
        assert np.ptp(lights(shoot([time] * length + [2, 0.25] * 5), method="mle")) < 0.05


@pytest.mark.parametrize("at", [0, 3, 10, 11])
@pytest.mark.parametrize("is_inserted", [False, True])
def test_a_black_frame_stays_black_and_leaves_the_others_alone(at, is_inserted):
    frames = shoot([2, 0.25] * 9)
    frames[at : at + (not is_inserted)] = [np.zeros_like(frames[0])]
    results = list(gpuhdr.merge_video(frames, align="none"))
    means, peaks = np.transpose([(hdr.tonemap().mean(), np.percentile(hdr.data, 99)) for hdr in results])
    assert (
        means[at] < 2
        and np.ptp(np.delete(means, at)) < 2
        and np.ptp(np.delete(peaks, at)) < 0.1 * peaks.max()
    )


def test_ratios_that_change_are_named():
    with pytest.warns(gpuhdr.HdrWarning, match="no longer.*--start"):
        lights(shoot([2, 0.25] * 6 + [2, 0.7] * 6), method="mle")


@pytest.mark.parametrize(
    ("cycle", "options"),
    [([4, 1, 0.25], {"period": 2}), ([2, 0.25], {"period": 3}), ([4, 1, 0.25], {"exposures": [4, 1]})],
)
def test_a_period_that_the_pixels_contradict_is_named(cycle, options):
    with pytest.raises(gpuhdr.InputError, match=f"show {len(cycle)} exposures, but --period"):
        lights(shoot(cycle * 6), **options)


@pytest.mark.parametrize("count", [4, 5])
def test_too_many_exposures_are_named(count):
    with pytest.raises(gpuhdr.InputError, match=f"show {count} exposures"):
        lights(shoot(list(4 / 2.5 ** np.arange(count)) * 5))


@pytest.mark.parametrize(("start", "stop"), [(0, 3), (5, 6), (11, None), (9, 99)])
def test_a_range_gives_those_frames(start, stop):
    frames = shoot([0.97**index * (2, 0.25)[index % 2] for index in range(12)])
    whole, part = (
        [np.median(hdr.data) for hdr in gpuhdr.merge_video(source, method="mle", exposures=[8, 1], **ends)]
        for source, ends in ((frames, {}), (iter(frames), {"start": start, "stop": stop}))
    )
    np.testing.assert_allclose(part, whole[start:stop], rtol=0.025)


@pytest.mark.parametrize("ends", [{"start": 12}, {"start": 99}, {"start": -1}, {"start": 3, "stop": 3}])
def test_a_range_with_no_frame_is_an_error(ends):
    with pytest.raises(gpuhdr.InputError, match=r"no frame|start"):
        lights(shoot([2, 0.25] * 6), **ends)


def test_the_closing_line_states_the_period_and_the_ratios(tmp_path, capsys):
    for index, frame in enumerate(shoot([4, 1, 0.25, 1] * 3)):
        Image.fromarray(frame).save(tmp_path / f"{index}.png")
    with warnings.catch_warnings():
        assert cli("video", "--exposures", 16, 4, 1, tmp_path, "-o", tmp_path / "out/#.pfm") == 0
    assert capsys.readouterr().err.endswith("period 4, exposures 16 : 4 : 1\n")
