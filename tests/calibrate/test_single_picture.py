"""The response curve from the colour edges of one picture."""

import numpy as np
import pytest
from helpers import cli, coloured_tiles, room, shoot_stack
from PIL import Image

import gpuhdr
from gpuhdr import simulate

LEVELS = np.linspace(0.15, 0.9, 50)
RESPONSES = {
    "flat": lambda level: level**1.6,
    "steep": lambda level: level**2.8,
    "shoulder": lambda level: level**2 / (3 - 2 * level**2),
}


def stops_off(curve, response):
    """The scatter of the log ratio, since a constant factor is only a change of exposure."""
    return np.log2(np.interp(LEVELS, np.linspace(0, 1, len(curve)), curve[:, 1]) / response(LEVELS)).std()


def lin(picture, backend="numpy"):
    return gpuhdr.measure_calibration(gpuhdr.Stack([picture], [1]), method="lin", backend=backend).response


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seed", "name"), list(enumerate(RESPONSES)))
def test_one_picture_gives_its_curve(backend, seed, name):
    picture = coloured_tiles(RESPONSES[name], seed=seed)
    curve = lin(picture, backend)
    assert stops_off(curve, RESPONSES[name]) < 0.12 and (np.diff(curve, axis=0) > 0).all()
    assert all(stops_off(curve, other) > 0.15 for key, other in RESPONSES.items() if key != name)
    np.testing.assert_allclose(curve, lin(picture), atol=2e-3)


def test_edges_that_were_mixed_after_encoding_get_a_warning_and_the_prior():
    curves = []
    for seed in range(2):
        blurred = simulate.blur(coloured_tiles(lambda level: level, seed=seed).astype(np.float32), 0.5)
        with pytest.warns(gpuhdr.HdrWarning, match="edges say little"):
            curves.append(lin(np.uint8(blurred + 0.5)))
    np.testing.assert_array_equal(*curves)


def test_pictures_without_colour_edges_are_named(tmp_path, capsys):
    pictures = {"is not an RGB picture": np.full((40, 40), 99), "has 0 clean edges": np.full((9, 5, 3), 99)}
    for reason, pixels in pictures.items():
        Image.fromarray(np.uint8(pixels)).save(tmp_path / "wall.png")
        assert cli("calibrate", tmp_path / "wall.png", "--method", "lin", "-o", tmp_path / "camera.json") == 1
        assert f"wall.png: {reason}" in capsys.readouterr().err
    assert not (tmp_path / "camera.json").exists()


def test_the_command_takes_one_file_and_merge_takes_its_result(tmp_path):
    Image.fromarray(coloured_tiles(RESPONSES["shoulder"])).save(tmp_path / "tiles.png")
    assert cli("calibrate", tmp_path / "tiles.png", "--method", "lin", "-o", tmp_path / "camera.json") == 0
    assert stops_off(gpuhdr.Calibration.load(tmp_path / "camera.json").response, RESPONSES["shoulder"]) < 0.12
    assert (
        cli(
            "merge",
            tmp_path / "tiles.png",
            "--calibration",
            tmp_path / "camera.json",
            "-o",
            tmp_path / "a.exr",
        )
        == 0
    )


def test_raw_frames_stay_linear():
    assert (
        gpuhdr.measure_calibration(shoot_stack([room()] * 3), method="lin", backend="numpy").response is None
    )
