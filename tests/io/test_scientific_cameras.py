"""A microscope's files: a bracket as pages, and a black that is small but not 0."""

import numpy as np
import pytest
import tifffile
from helpers import cli, room

import gpuhdr

LIGHT = np.maximum(room(160, 240)[..., 1] - 0.05, 0) ** 2 * 3000 + 0.03
TIMES = (1, 10, 100)


def frames(black, times=TIMES):
    rng = np.random.default_rng(0)
    codes = [black + 2 * rng.poisson(LIGHT * time / 2) + rng.normal(0, 3, LIGHT.shape) for time in times]
    return np.rint(codes).clip(0, 65535).astype(np.uint16)


def assert_is_linear(hdr):
    ratio = hdr.data / LIGHT
    assert np.mean(ratio[(LIGHT > 0.1) & (LIGHT < 1)]) / np.median(
        ratio[(LIGHT > 50) & (LIGHT < 5000)]
    ) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("black", [32, 100, 160])
def test_a_small_black_level_is_found(tmp_path, black):
    for time, frame in zip(TIMES, frames(black), strict=True):
        tifffile.imwrite(tmp_path / f"{time}.tif", frame)
    with pytest.warns(gpuhdr.HdrWarning, match="--black-level"):
        assert_is_linear(gpuhdr.merge(gpuhdr.read_stack(sorted(tmp_path.iterdir()), TIMES)))


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True, "photometric": "minisblack"}])
@pytest.mark.parametrize("exposures", [None, TIMES])
def test_pages_of_other_exposures_are_a_bracket(tmp_path, capsys, options, exposures):
    tifffile.imwrite(tmp_path / "a.tif", frames(100), **options)
    stack = gpuhdr.read_stack([tmp_path / "a.tif"], exposures, black_level=100, response="linear")
    assert_is_linear(gpuhdr.merge(stack))
    assert cli("batch", tmp_path, "-o", tmp_path / "out", "--dry-run") == 0
    assert capsys.readouterr().out == "bracket a: a.tif\n"


def test_other_pages_are_named_and_a_preview_is_not(tmp_path, recwarn):
    tifffile.imwrite(tmp_path / "focus.tif", frames(0, [10] * 5))
    with tifffile.TiffWriter(tmp_path / "preview.tif") as file:
        file.write(frames(0)[2])
        file.write(frames(0)[0, ::4, ::4], subfiletype=1)
    assert [len(gpuhdr.read_stack([path], response="linear")) for path in sorted(tmp_path.iterdir())] == [
        1,
        1,
    ]
    assert ["focus.tif: has 5 pages" in str(each.message) for each in recwarn] == [True]
