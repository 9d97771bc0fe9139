"""The lens's blur, fringes, distortion and vignetting, against scenes with a known answer."""

import pickle
import struct
import sys

import numpy as np
import pytest
import tifffile
from helpers import CAMERA, TIMES, XTRANS, assert_matches, cli, room, tagged_dngs, tiny_bands, write_pictures
from PIL import Image
from scipy.ndimage import gaussian_filter, map_coordinates

import gpuhdr
from gpuhdr.simulate import SimulatedCamera

HEIGHT, WIDTH = 240, 360
Y, X = np.indices((HEIGHT, WIDTH), dtype=float)
FROM_MIDDLE = (X - (WIDTH - 1) / 2) + 1j * (Y - (HEIGHT - 1) / 2)
REACH = np.abs(FROM_MIDDLE).max()
BLOBS = np.where(gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 5) > 0, 0.2, 0.05)
ZOOM = {
    "Make": "Canon",
    "Model": "Canon EOS 6D",
    "LensModel": "EF24-105mm f/4L IS USM",
    "FocalLength": 24.0,
    "FNumber": 4.0,
}


def sampled(plane, points):
    return map_coordinates(
        plane, [points.imag + (HEIGHT - 1) / 2, points.real + (WIDTH - 1) / 2], mode="nearest"
    )


def fringed(growths, blur=0.9):
    soft = gaussian_filter(BLOBS, blur)
    return np.float32(np.dstack([sampled(soft, FROM_MIDDLE / (1 + growth)) for growth in growths]))


def merged(scene, backend="numpy", cfa="RGGB", iso=1):
    camera = SimulatedCamera(cfa, gain=0.5 * iso, read_variance=60 * iso)
    return gpuhdr.merge(camera.stack([scene] * 3, TIMES), backend, "mle", "none", 1)


def colourfulness(rgb):
    return np.percentile(np.ptp(rgb, axis=2)[8:-8, np.r_[8:60, -60:-8]], 95)


def opcode_list(*opcodes):
    content = struct.pack(">I", len(opcodes))
    content += b"".join(struct.pack(">4I", kind, 0x01030000, 0, len(body)) + body for kind, body in opcodes)
    return 7, len(content), content


def rectilinear(*planes, centre=(0.5, 0.5)):
    return 1, struct.pack(f">I{6 * len(planes) + 2}d", len(planes), *np.ravel(planes), *centre)


@pytest.mark.parametrize("blur", [0.5, 0.9])
@pytest.mark.parametrize("cfa", ["RGGB", XTRANS])
def test_sharpening_undoes_the_blur_without_halos(backend, blur, cfa):
    hdr = merged(fringed((0, 0, 0), blur), backend, cfa)
    soft, sharp = (hdr.rgb(capture_sharpening=amount)[4:-4, 4:-4, 1] for amount in (0, 1))
    truth = BLOBS[4:-4, 4:-4]
    assert np.abs(sharp - truth).mean() < (0.85 if blur > 0.5 else 1) * np.abs(soft - truth).mean()
    assert np.percentile(sharp, 99) < 0.2 + 0.15 * 0.15 and np.percentile(sharp, 1) > 0.05 - 0.1 * 0.15


def test_sharpening_leaves_noise_alone(backend):
    scene = fringed((0, 0, 0))
    scene[60:180, 100:260] = 0.05
    hdr = merged(scene, backend, iso=16)
    plain, sharp = (hdr.tonemap("reinhard", capture_sharpening=s)[70:170, 110:250, 1].std() for s in (0, 1))
    assert sharp < 1.15 * plain


def test_only_pictures_from_raws_are_sharpened_unasked():
    raw, jpeg = merged(fringed((0, 0, 0))), gpuhdr.merge(CAMERA.pictures([room()] * 3, TIMES), "numpy")
    assert np.array_equal(raw.tonemap(), raw.tonemap(capture_sharpening=1))
    assert np.array_equal(raw.rgb(), raw.rgb(capture_sharpening=0, defringe=False))
    assert np.array_equal(jpeg.tonemap(), jpeg.tonemap(capture_sharpening=0))
    assert not np.array_equal(jpeg.tonemap(), jpeg.tonemap(capture_sharpening=2))


@pytest.mark.parametrize("cfa", ["RGGB", "GBRG", XTRANS, None])
@pytest.mark.parametrize("growths", [(0.005, 0, -0.004), (-0.003, 0, -0.005)])
def test_fringes_are_measured_and_removed(backend, cfa, growths):
    hdr = merged(fringed(growths), backend, cfa)
    before, after = (colourfulness(hdr.rgb(defringe=on)) for on in (False, True))
    assert after < (0.55 if cfa == XTRANS else 0.25) * before
    assert np.array_equal(hdr.tonemap(), hdr.tonemap(defringe=True))


@pytest.mark.parametrize(
    "scene", [fringed((0, 0, 0)), room(HEIGHT, WIDTH), np.full((HEIGHT, WIDTH, 3), 0.1, "f4")]
)
def test_a_picture_without_fringes_is_left_alone(scene):
    hdr = merged(scene)
    assert np.array_equal(hdr.rgb(defringe=True), hdr.rgb())


def tangential(own):
    squared = np.abs(own) ** 2
    across = 0.01 * 2 * own.real * own.imag + 0.02 * (squared + 2 * own.real**2)
    return own + across + 1j * (0.02 * 2 * own.real * own.imag + 0.01 * (squared + 2 * own.imag**2))


WARPS = {
    "barrel": (
        rectilinear((1, -0.08, 0.01, 0, 0, 0)),
        lambda p: p * (1 - 0.08 * abs(p) ** 2 + 0.01 * abs(p) ** 4),
    ),
    "tangential": (rectilinear((1, 0, 0, 0, 0.01, 0.02)), tangential),
    "fisheye": (
        (2, struct.pack(">I6d", 1, 1, 0.1, 0, 0, 0.5, 0.5)),
        lambda p: p / abs(p) * np.polyval([0.1, 0, 1, 0], np.arctan(abs(p))),
    ),
    "odd terms": (
        (14, struct.pack(">I21dI", 1, 1, 0.05, *[0] * 16, 1, 0.5, 0.5, 1)),
        lambda p: p / (1 + 0.05 * abs(p)),
    ),
}


@pytest.mark.parametrize("name", WARPS)
def test_a_dngs_warp_is_applied_as_specified(backend, tmp_path, name):
    (opcode, source), scene = WARPS[name], fringed((0, 0, 0), 1.5)
    stands_in = [rectilinear((1, -0.2, 0, 0, 0, 0))] * (opcode[0] == 14)
    hdr = gpuhdr.merge(
        tagged_dngs(tmp_path, scene, OpcodeList3=opcode_list(opcode, *stands_in)), backend, reference=1
    )
    stored, whole = hdr.rgb(lens="none"), hdr.rgb()
    expected = sampled(stored[..., 1], REACH * source(FROM_MIDDLE / REACH))
    assert np.abs(stored - scene).mean() < 0.002 < np.abs(whole - scene).mean()
    assert np.percentile(np.abs(whole[..., 1] - expected), 99) < 0.002
    with tiny_bands(backend):
        assert_matches(hdr.rgb(), whole, on_threshold=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GPUHDR_BACKEND", "numpy")
        assert_matches(hdr.tonemap(), pickle.loads(pickle.dumps(hdr)).tonemap())


@pytest.mark.parametrize("bend", [0, -0.05])
def test_stated_fringes_are_removed_once_in_every_output(backend, tmp_path, bend):
    growths = (0.005, 0, -0.004)
    opcode = rectilinear(*((1 + growth, bend * (1 + growth), 0, 0, 0, 0) for growth in growths))
    hdr = gpuhdr.merge(tagged_dngs(tmp_path, fringed(growths), OpcodeList3=opcode_list(opcode)), backend)
    assert colourfulness(hdr.rgb()) < 0.2 * colourfulness(hdr.rgb(lens="none"))
    assert np.array_equal(hdr.rgb(), hdr.rgb(defringe=True))


@pytest.mark.parametrize("is_after", [False, True])
def test_vignetting_follows_the_order_of_the_opcodes(tmp_path, is_after):
    opcodes = [(3, struct.pack(">7d", 1.5, 0, 0, 0, 0, 0.5, 0.5)), WARPS["barrel"][0]]
    grey = np.full((HEIGHT, WIDTH, 3), 0.1, np.float32)
    hdr = gpuhdr.merge(
        tagged_dngs(tmp_path, grey, OpcodeList3=opcode_list(*opcodes[:: 1 - 2 * is_after])),
        "numpy",
        reference=1,
    )
    places = FROM_MIDDLE / REACH if is_after else WARPS["barrel"][1](FROM_MIDDLE / REACH)
    gains = gaussian_filter(hdr.rgb()[..., 1] / (1 + 1.5 * abs(places) ** 2), 3)
    assert np.abs(gains / 0.1 - 1)[12:-12, 12:-12].max() < 0.015
    assert np.ptp(gaussian_filter(hdr.rgb(lens="none")[..., 1], 3)) < 0.003


@pytest.mark.parametrize("lens", ["embedded", "none", "auto"])
def test_a_dng_passes_the_warp_on_and_is_corrected_once(tmp_path, lens):
    tag = opcode_list(WARPS["barrel"][0])
    hdr = gpuhdr.merge(tagged_dngs(tmp_path, fringed((0, 0, 0)), OpcodeList3=tag), "numpy")
    hdr.save(tmp_path / "out.dng", lens=lens)
    again = gpuhdr.merge([tmp_path / "out.dng"], "numpy").rgb()
    assert tifffile.TiffFile(tmp_path / "out.dng").pages[0].tags["OpcodeList3"].value == tag[2]
    assert np.percentile(np.abs(again / hdr.rgb() / np.median(again / hdr.rgb()) - 1), 99) < 0.01


@pytest.mark.parametrize(
    "body", [b"", b"\0\0\0\1" + bytes(64), b"\0\0\0\1" + b"\xff" * 64, b"\xff" * 68, b"\0\0\0\3" + bytes(20)]
)
@pytest.mark.parametrize("kind", [1, 2, 14])
def test_a_damaged_warp_is_left_out(tmp_path, kind, body):
    hdr = gpuhdr.merge(tagged_dngs(tmp_path, room(48, 64), OpcodeList3=opcode_list((kind, body))), "numpy")
    assert np.array_equal(hdr.rgb(), hdr.rgb(lens="none"))


def test_lensfun_corrects_as_it_does_itself(backend, tmp_path):
    lensfunpy = pytest.importorskip("lensfunpy")
    hdr = gpuhdr.merge(write_pictures(tmp_path, tags=ZOOM, scene=fringed((0, 0, 0), 1.5)), backend)
    database = lensfunpy.Database()
    camera = database.find_cameras("Canon", "Canon EOS 6D")[0]
    modifier = lensfunpy.Modifier(
        database.find_lenses(camera, None, ZOOM["LensModel"])[0], camera.crop_factor, WIDTH, HEIGHT
    )
    flags = lensfunpy.ModifyFlags
    modifier.initialize(
        24, 4, pixel_format=np.float32, flags=flags.DISTORTION | flags.SCALE | flags.VIGNETTING
    )
    lit = hdr.rgb()
    assert modifier.apply_color_modification(lit)
    expected = map_coordinates(lit[..., 1], modifier.apply_geometry_distortion().T[::-1], mode="nearest").T
    assert np.percentile(np.abs(hdr.rgb(lens="auto")[..., 1] / expected - 1)[20:-20, 20:-20], 99) < 0.06
    assert hdr.lens_profile() == "Canon EF 24-105mm f/4L IS USM at 24 mm, for distortion and vignetting"


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({"LensModel": None}, "no tag names the lens"),
        ({"LensModel": "Bottle"}, "does not know Bottle"),
        ({"LensModel": "24-105"}, "could be any of"),
        ({"FocalLength": None}, "focal length"),
    ],
)
def test_a_lens_without_a_profile_is_said_once_and_can_be_named(tmp_path, tags, reason):
    pytest.importorskip("lensfunpy")
    hdr = gpuhdr.merge(write_pictures(tmp_path, tags=ZOOM | tags), "numpy")
    with pytest.warns(gpuhdr.HdrWarning, match=f"frame.*no lens profile.*{reason}") as warned:
        assert np.array_equal(hdr.rgb(lens="auto"), hdr.rgb()) and hdr.lens_profile() is None
    assert len(warned) == 1
    assert hdr.lens_profile("Canon EF 24mm f/2.8").startswith("Canon EF 24mm f/2.8")
    with pytest.raises(gpuhdr.InputError, match=r"frame.*does not know Jam jar"):
        hdr.rgb(lens="Jam jar")


@pytest.mark.parametrize("command", ["merge", "fuse", "batch", "video"])
def test_the_commands_say_which_profile_they_used(tmp_path, capsys, command):
    pytest.importorskip("lensfunpy")
    write_pictures(tmp_path / "in", times=(1 / 25, 1 / 100) * (1 + 2 * (command == "video")), tags=ZOOM)
    output = {"batch": "out", "video": "#.png"}.get(command, "out.png")
    assert cli(command, tmp_path / "in", "-o", tmp_path / output, "--lens", "auto", "--backend", "numpy") == 0
    assert "".join(capsys.readouterr()).count("lens profile: Canon EF 24-105mm") == 1


def test_without_lensfunpy_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "lensfunpy", None)
    with pytest.raises(gpuhdr.InputError, match="extra lens"):
        merged(room(16, 16)).rgb(lens="auto")


def test_the_flags_mean_what_the_arguments_do(tmp_path):
    paths = tagged_dngs(tmp_path, fringed((0.005, 0, 0)), OpcodeList3=opcode_list(WARPS["barrel"][0]))
    options = {
        "capture_sharpening": 2,
        "lens": "none",
        "tone_strength": 0.5,
        "contrast": 1.2,
        "saturation": 0.7,
        "white_balance": 4000,
    }
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    assert cli("merge", *paths, "-o", tmp_path / "a.png", "--no-defringe", *flags, "--backend", "numpy") == 0
    assert np.array_equal(
        Image.open(tmp_path / "a.png"), gpuhdr.merge(paths, "numpy").tonemap(defringe=False, **options)
    )
