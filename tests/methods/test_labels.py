import numpy as np
import pytest
from helpers import ROOT, ball_views, cli, errors, room, shoot_stack, write_dngs
from PIL import Image

import gpuhdr
from gpuhdr.io import label_map

VIEWS, MASKS = ball_views(room())
BLUE = (0, 0, 255)


def painted(tmp_path, mode):
    """The shortest frame's ball, painted in."""
    gpuhdr.merge(shoot_stack(VIEWS), "numpy", "granados", reference=1).save_labels(tmp_path / "labels.png")
    pixels = np.array(Image.open(tmp_path / "labels.png"))
    pixels[110:155, 145:192] = BLUE
    picture = Image.fromarray(pixels)
    (picture.quantize(method=Image.Quantize.MAXCOVERAGE) if mode == "P" else picture.convert(mode)).save(
        tmp_path / "painted.png"
    )
    return tmp_path / "painted.png"


@pytest.mark.parametrize(("method", "mode"), [("granados", "RGB"), ("granados", "P"), ("auto", "RGBA")])
def test_painting_forces_a_frame(backend, tmp_path, method, mode):
    hdr = gpuhdr.merge(shoot_stack(VIEWS), backend, method, reference=1, labels=painted(tmp_path, mode))
    plain = gpuhdr.merge(shoot_stack(VIEWS), backend, method, "none", 1)
    shortest = (shoot_stack(VIEWS).frames[2] - 2048.0) / 14335 * 4
    np.testing.assert_allclose(hdr.data[MASKS[2]], shortest[MASKS[2]], rtol=1e-4, atol=1e-6)
    assert np.mean(errors(hdr, plain.data)[:, :100] > 0.05) < 0.002


def test_an_unpainted_map_changes_nothing(tmp_path):
    paths, labels = write_dngs(tmp_path, VIEWS), tmp_path / "labels.png"
    assert (
        cli("merge", *paths, "--method", "granados", "--save-labels", labels, "-o", tmp_path / "one.pfm") == 0
    )
    assert cli("merge", *paths, "--method", "granados", "--labels", labels, "-o", tmp_path / "two.pfm") == 0
    assert (tmp_path / "one.pfm").read_bytes() == (tmp_path / "two.pfm").read_bytes()


@pytest.mark.parametrize(("frames", "orientation"), [(3, 1), (9, 6), (18, 5), (24, 8)])
def test_any_set_survives_the_file(tmp_path, frames, orientation):
    sets = np.random.default_rng(frames).integers(1, 1 << frames, (7, frames))
    sets[0] = 1 << np.arange(frames)
    label_map.write(tmp_path / "map.png", sets, frames, orientation)
    np.testing.assert_array_equal(label_map.read(tmp_path / "map.png", sets.shape, frames, orientation), sets)


def test_version_1_opens_whole():
    assert label_map.read(ROOT / "tests/stored/labels-1.png", (1, 7), 3, 1).tolist() == [
        [1, 2, 3, 4, 5, 6, 7]
    ]


def test_a_map_of_another_size_is_named(tmp_path):
    Image.new("RGB", (10, 10)).save(tmp_path / "small.png")
    with pytest.raises(gpuhdr.InputError, match=r"small\.png: is 10x10"):
        gpuhdr.merge(shoot_stack(VIEWS), "numpy", labels=tmp_path / "small.png")
