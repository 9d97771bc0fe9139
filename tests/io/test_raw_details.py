"""What the DNG specification lets a file say, and that our DNG says it again."""

import os
import struct

import numpy as np
import pytest
import rawpy
import tifffile
from helpers import (
    CAMERA,
    TIMES,
    cli,
    errors,
    rationals,
    room,
    shoot_stack,
    tagged_dngs,
    write_dngs,
    write_pictures,
)
from PIL import Image

import gpuhdr
from gpuhdr import simulate
from gpuhdr.develop.colour import XYZ_TO_SRGB

SCENE = simulate.blur(room(96, 128), 1.5)


def bracket(folder, scene=SCENE, **options):
    return tagged_dngs(folder, scene, **options)


def meaning(tag):
    return np.divide(tag.value[::2], tag.value[1::2]).tolist() if tag.dtype in (5, 10) else tag.value


def developed(paths):
    return gpuhdr.merge(paths, "numpy", reference=1).rgb()


def is_true(rgb):
    return np.percentile(errors(rgb / np.median(rgb / SCENE), SCENE), 80) < 0.05


def test_a_white_point_as_chromaticities(tmp_path):
    white = XYZ_TO_SRGB @ (0.40 / 0.39, 1, 0.21 / 0.39)
    paths = bracket(
        tmp_path,
        SCENE * np.float32(white / white.max()),
        AsShotNeutral=None,
        AsShotWhiteXY=rationals("2I", (0.40, 0.39)),
    )
    assert is_true(developed(paths))


def test_no_white_point_gives_libraws_colours(tmp_path):
    paths = bracket(tmp_path, SCENE * np.float32([0.5, 1, 0.6]), AsShotNeutral=None)
    with rawpy.imread(str(paths[2])) as raw:
        theirs = raw.postprocess(use_camera_wb=True, gamma=(1, 1), no_auto_bright=True, output_bps=16).mean(
            axis=(0, 1)
        )
    ours = gpuhdr.merge(paths[2:], "numpy").rgb().mean(axis=(0, 1))
    np.testing.assert_allclose(ours / ours[1], theirs / theirs[1], rtol=0.03)


SRGB_TO_D50 = np.array([[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7141]])
MIXING = np.array([[0.7, 0.25, 0.05], [0.1, 0.8, 0.1], [0.05, 0.25, 0.7]])
PROFILED = {
    "ColorMatrix1": rationals("2i", np.diag([1.3, 1, 0.6]) @ XYZ_TO_SRGB),
    "CalibrationIlluminant1": ("H", 1, 17),
    "ColorMatrix2": rationals("2i", MIXING @ XYZ_TO_SRGB),
    "CalibrationIlluminant2": ("H", 1, 21),
    "AnalogBalance": rationals("2I", (0.8, 1, 0.9)),
    "AsShotNeutral": rationals("2I", (0.8, 1, 0.9)),
}
FORWARD = {f"ForwardMatrix{n}": rationals("2i", SRGB_TO_D50 @ np.linalg.inv(MIXING)) for n in (1, 2)}


@pytest.mark.parametrize("extra", [{}, FORWARD | {"ColorMatrix2": rationals("2i", XYZ_TO_SRGB)}])
def test_two_matrices_and_forward_matrices_pass_through_our_dng(tmp_path, extra):
    kept = (
        PROFILED | extra | {"LensInfo": rationals("2I", (24, 70, 2.8, 2.8)), "ProfileName": ("s", 0, "Plain")}
    )
    scene = np.float32(SCENE @ MIXING.T * (0.8, 1, 0.9))
    hdr = gpuhdr.merge(
        bracket(tmp_path, scene, **kept, BaselineExposure=rationals("2i", [0.5])), "numpy", reference=1
    )
    assert is_true(hdr.rgb())
    hdr.save(tmp_path / "out.dng")
    with (
        tifffile.TiffFile(tmp_path / "out.dng") as ours,
        tifffile.TiffFile(tmp_path / "frame1.dng") as source,
    ):
        tags, codes = ours.pages[0].tags, [tifffile.TIFF.TAGS[name] for name in (*kept, "UniqueCameraModel")]
        assert [meaning(tags[code]) for code in codes] == [
            meaning(source.pages[0].tags[code]) for code in codes
        ]
        assert np.divide(*tags["BaselineExposure"].value) == pytest.approx(
            0.5 + np.log2(hdr.data.max()), abs=1e-3
        )
    assert is_true(gpuhdr.merge([tmp_path / "out.dng"], "numpy").rgb())


def test_the_camera_is_not_named_twice(tmp_path):
    gpuhdr.merge(write_pictures(tmp_path, tags={"Make": "Canon", "Model": "Canon EOS"}), "numpy").save(
        tmp_path / "a.dng"
    )
    with tifffile.TiffFile(tmp_path / "a.dng") as file:
        assert file.pages[0].tags["UniqueCameraModel"].value == "Canon EOS"


def test_gain_maps_are_applied_once(backend, tmp_path):
    def gain(down, across):
        return 1 + ((down - 0.5) ** 2 + (across - 0.4) ** 2)[..., None] * (3, 2, 1)

    opcodes, grid = struct.pack(">I", 4), gain(*np.mgrid[0:1:9j, 0:1:13j])
    for top, left in np.ndindex(2, 2):
        data = (
            struct.pack(">10I4dI", top, left, 96, 128, 0, 1, 2, 2, 9, 13, 1 / 8, 1 / 12, 0, 0, 1)
            + grid[..., top + left].astype(">f4").tobytes()
        )
        opcodes += struct.pack(">4I", 9, 0x01030000, 0, len(data)) + data
    shaded = np.float32(SCENE / gain(*np.mgrid[0:1:96j, 0:1:128j]))
    hdr = gpuhdr.merge(
        bracket(tmp_path, shaded, OpcodeList2=(7, len(opcodes), opcodes)), backend, reference=1
    )
    hdr.save(tmp_path / "out.dng")
    assert is_true(hdr.rgb()) and is_true(gpuhdr.merge([tmp_path / "out.dng"], backend).rgb())


def test_a_black_pattern_of_four_by_four_with_a_slope(tmp_path):
    pattern, slope = np.random.default_rng(0).integers(0, 150, (4, 4)), np.arange(96) // 2
    paths = bracket(
        tmp_path,
        change=lambda frame: (
            (frame + np.tile(pattern, (24, 32)) + slope[:, None]).clip(0, CAMERA.white).astype(np.uint16)
        ),
        BlackLevelRepeatDim=("H", 2, (4, 4)),
        BlackLevel=("H", 16, (CAMERA.black + pattern).ravel().tolist()),
        BlackLevelDeltaV=rationals("2i", slope),
    )
    assert is_true(developed(paths))


def test_pixels_that_are_not_square(tmp_path):
    hdr = gpuhdr.merge(bracket(tmp_path, DefaultScale=rationals("2I", (1, 2))), "numpy")
    hdr.save(tmp_path / "out.dng")
    assert hdr.data.shape == (96, 128) and hdr.rgb().shape == hdr.tonemap().shape == (192, 128, 3)
    assert gpuhdr.merge([tmp_path / "out.dng"], "numpy").rgb().shape == (192, 128, 3)


def test_sensors_that_cannot_be_merged_are_named(tmp_path, monkeypatch):
    (tmp_path / "a.X3F").write_bytes(b"FOVb" * 99)
    with pytest.raises(gpuhdr.InputError, match="Foveon"):
        gpuhdr.read_stack([tmp_path / "a.X3F"])

    class Diagonal(rawpy.RawPy):
        @property
        def sizes(self):
            return super().sizes._replace(width=160, height=159)

    monkeypatch.setattr(rawpy, "RawPy", Diagonal)
    with pytest.raises(gpuhdr.InputError, match="SuperCCD"):
        gpuhdr.read_stack(write_dngs(tmp_path))


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4), (4, 0, 3, 1, 2)])
def test_a_sun_behind_untagged_filters_keeps_its_energy(order):
    distance = np.hypot(*(np.indices((320, 480)) - np.array([90, 340])[:, None, None]))
    sun = 2e4 * simulate.blur(np.float32(distance < 4), 0.7) + 40 / (1 + (distance / 4) ** 2) ** 1.5
    scene, stated = (
        np.float32(room(320, 480) / 8 + sun[..., None]),
        np.array([1, 1 / 8, 1 / 64, 1 / 64, 1 / 64]),
    )
    frames = shoot_stack([scene] * 5, times=stated / (1, 1, 1, 32, 1024)).frames
    stack = gpuhdr.Stack([frames[n] for n in order], stated[list(order)], "RGGB", CAMERA.black, CAMERA.white)
    with pytest.warns(gpuhdr.HdrWarning, match="exposures are wrong"):
        hdr = gpuhdr.merge(stack, "numpy", reference=order.index(0))
    assert hdr.data[distance < 12].sum() == pytest.approx(CAMERA.sample(scene)[distance < 12].sum(), rel=0.1)


@pytest.mark.skipif(os.name != "posix", reason="other systems have no such names")
def test_names_that_are_not_utf8_and_wildcards(tmp_path):
    folder = tmp_path / os.fsdecode(b"caf\xe9 [1]")
    write_dngs(tmp_path / "plain")
    (tmp_path / "plain").rename(folder)
    out = folder / os.fsdecode(b"\xfcber.exr")
    assert cli("merge", folder / "*.dng", "-o", out, "--backend", "numpy") == 0
    assert cli("tonemap", out, "-o", folder / "a.png", "--backend", "numpy") == 0
    assert cli("merge", folder / "*.nef", "-o", folder / "b.exr") == 1


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("file,seconds,iso\nframe0.png,4,100\nframe1.png,1,100\nframe2.png,1/4,100\n", TIMES),
        (
            "ISO;Exposure time (ms);File\n400;1000;frame0.png\n100;1000;frame1.png\n100;250,0;frame2.png\n",
            TIMES,
        ),
        (
            'Shoot 3\nname,time,note\nframe0.png,4,"long, 2 stops"\nframe1.png,1,\nframe2.png,"0,25",windy\n',
            TIMES,
        ),
        ("frame0.png\t4\ttripod\nframe1.png\t1\t\nframe2.png\t.25\t200\n", TIMES),
        ("frame0.png 4 on a tripod\nframe1.png 1 s\nframe2.png 1 / 4 windy\n", TIMES),
        ("frame0.png,4,100\nframe1.png,1,100\nframe2.png,1/4,100\n", TIMES),
        ("frame0.png,4,0\nframe1.png,1,0\nframe2.png,0,25\n", TIMES),
        ("frame0.png,4,100\nframe1.png,2,100\nframe2.png,1,100\n", "line 1.*add a header"),
    ],
)
def test_spreadsheets(tmp_path, content, expected):
    paths = write_pictures(tmp_path)
    (tmp_path / "times.csv").write_text(content)
    if isinstance(expected, str):
        with pytest.raises(gpuhdr.InputError, match=expected):
            gpuhdr.read_stack(paths, tmp_path / "times.csv")
    else:
        assert gpuhdr.read_stack(paths, tmp_path / "times.csv").exposures == expected


def test_stack_takes_pil_images_and_names_the_call_for_paths(tmp_path):
    paths = write_pictures(tmp_path)
    pictures = [Image.open(path).convert("P") for path in paths]
    np.testing.assert_array_equal(gpuhdr.Stack(pictures).frames[0], pictures[0].convert("RGB"))
    with pytest.raises(gpuhdr.InputError, match=r"frame0\.png.*read_stack"):
        gpuhdr.Stack(paths)


@pytest.mark.parametrize("edge", [np.s_[1::2, -1], np.s_[0, ::3], np.s_[20:50, 0]])
def test_empty_samples_outside_the_crop_are_mended(tmp_path, edge):
    def emptied(frame):
        frame[edge] = 0
        return frame

    crop = {"DefaultCropOrigin": ("I", 2, (4, 4)), "DefaultCropSize": ("I", 2, (120, 88))}
    assert errors(developed(bracket(tmp_path, change=emptied, **crop)), SCENE).max() < 0.3
