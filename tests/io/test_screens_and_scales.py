"""HDR for screens, compressed DNG, primaries, the absolute scale and cropping."""

import inspect
import io
import shutil
import subprocess

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import rawpy
import tifffile
from helpers import XTRANS, cli, errors, room, shoot_stack, write_dngs
from PIL import Image

import gpuhdr
from gpuhdr import simulate
from gpuhdr.align.geometry import translation

SCENE = simulate.blur(room(), 1.0)
FROM_SRGB = {
    "display-p3": [[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]],
    "Rec. 2020": [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]],
    "ACEScg": [[0.6131, 0.3395, 0.0474], [0.0702, 0.9164, 0.0135], [0.0206, 0.1096, 0.8698]],
    "aces2065-1": [[0.4397, 0.3830, 0.1773], [0.0898, 0.8134, 0.0968], [0.0175, 0.1115, 0.8707]],
}


@pytest.fixture(scope="module")
def hdr():
    return gpuhdr.merge(shoot_stack([SCENE] * 3), "numpy", reference=1)


AS_A_PICTURE = {"denoise": 1, "capture_sharpening": 1, "defringe": True}


def is_like(decoded, expected, within):
    return np.percentile(errors(decoded / np.median(decoded / expected), expected), 95) < within


@pytest.mark.parametrize("hidden", [b"http://ns.adobe.com/xap/1.0/", b"urn:iso:std:iso:ts:21496"])
def test_either_description_of_the_gain_map_gives_the_radiance(hdr, tmp_path, hidden):
    hdr.save(tmp_path / "plain.jpg", white_balance="camera")
    hdr.save(tmp_path / "hdr.jpg", gain_map=True, white_balance="camera")
    np.testing.assert_array_equal(Image.open(tmp_path / "hdr.jpg"), Image.open(tmp_path / "plain.jpg"))
    content = (tmp_path / "hdr.jpg").read_bytes()
    assert content.count(hidden) == 2
    if imagecodecs.ultrahdr_version() < "libultrahdr 1.3":
        pytest.skip("this libultrahdr predates offsets and ISO 21496-1")
    decoded = np.float32(imagecodecs.ultrahdr_decode(content.replace(hidden, hidden.upper())))[..., :3]
    assert decoded.max() > 3 and is_like(decoded, hdr.rgb(**AS_A_PICTURE), 0.06)


@pytest.mark.parametrize("shape", [(160, 240), (64, 64), (61, 530)])
@pytest.mark.parametrize(("suffix", "bits"), [(".avif", 10), (".jxl", 12)])
def test_pq_files_hold_the_radiance_and_say_so(tmp_path, suffix, bits, shape):
    hdr, path = (
        gpuhdr.merge(shoot_stack([simulate.blur(room(*shape), 2.0)] * 3), "numpy", reference=1),
        tmp_path / f"a{suffix}",
    )
    hdr.save(path, white_balance="camera")
    decode = imagecodecs.avif_decode if suffix == ".avif" else imagecodecs.jpegxl_decode
    bent = (decode(path.read_bytes()) / (2**bits - 1)) ** (1 / 78.84375)
    nits = 1e4 * (np.maximum(bent - 0.8359375, 0) / (18.8515625 - 18.6875 * bent)) ** (1 / 0.1593017578125)
    assert 10 < np.median(nits) < 100 and is_like(
        nits, hdr.rgb(**AS_A_PICTURE) @ np.transpose(FROM_SRGB["Rec. 2020"]), 0.06
    )
    if suffix == ".avif":
        matrix = 9 if "matrix" in inspect.signature(imagecodecs.avif_encode).parameters else 6
        assert b"nclx\0\x09\0\x10\0" + bytes([matrix]) in path.read_bytes()
    elif shutil.which("jxlinfo"):
        said = subprocess.run(["jxlinfo", path], capture_output=True, text=True, check=True).stdout
        assert "Rec.2100 primaries, PQ transfer function" in said


@pytest.mark.parametrize("kind", ["RGGB", XTRANS, "rgb8"])
@pytest.mark.parametrize("half", [True, False])
def test_a_compressed_dng_holds_the_data_and_a_preview(tmp_path, kind, half):
    hdr = gpuhdr.merge(shoot_stack([room(530, 600)] * 3, kind), "numpy", "mle", "none", 1)
    hdr.save(path := tmp_path / "out.dng", compression="zip", half=half)
    assert path.stat().st_size < hdr.data.nbytes * (0.45 if half else 0.95)
    with tifffile.TiffFile(path) as file, rawpy.imread(str(path)) as raw:
        scale = 2 ** np.divide(*file.pages[0].tags["BaselineExposure"].value) / 32767
        np.testing.assert_allclose(file.asarray().astype(np.float32) * scale, hdr.data, rtol=6e-4, atol=1e-7)
        theirs = raw.raw_image if hdr.cfa else raw.raw_image[..., :3]
        np.testing.assert_allclose(theirs * scale, hdr.data.clip(0), rtol=1e-3, atol=1.01 * scale)
        assert np.abs(np.float32(Image.open(io.BytesIO(raw.extract_thumb().data))) - hdr.tonemap()).mean() < 6


CONVERTERS = {
    "darktable-cli": "out.dng out.png --core --configdir config --disable-opencl",
    "rawtherapee-cli": "-o out.png -n -b8 -Y -c out.dng",
}


@pytest.mark.parametrize("program", CONVERTERS)
@pytest.mark.parametrize(("kind", "compression"), [("RGGB", "zip"), ("RGGB", "none"), ("rgb8", "zip")])
@pytest.mark.slow
def test_raw_converters_open_our_dng(tmp_path, monkeypatch, program, kind, compression):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    if kind == "rgb8" and program == "rawtherapee-cli":
        pytest.skip("RawTherapee reads no RGB floats from a DNG")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    gpuhdr.merge(shoot_stack([room(320, 480)] * 3, kind), "numpy", "mle").save(
        tmp_path / "out.dng", compression=compression
    )
    subprocess.run([program, *CONVERTERS[program].split()], cwd=tmp_path, check=True, capture_output=True)
    shown = np.float32(Image.open(tmp_path / "out.png").convert("RGB").resize((480, 320)))
    assert np.corrcoef(shown[..., 1].ravel(), np.log(room(320, 480)[..., 1]).ravel())[0, 1] > 0.85
    outside, floor = shown[60:190, 220:420].mean(axis=(0, 1)), shown[300, 240]
    assert outside[1] > outside[0] and floor[0] > floor[2]  # green hills, a brown floor


@pytest.mark.parametrize("name", FROM_SRGB)
def test_primaries_are_converted_to_and_named(backend, tmp_path, name):
    hdr = gpuhdr.merge(shoot_stack([SCENE] * 3, "rgb16"), backend, "mle", reference=1)
    np.testing.assert_allclose(
        hdr.rgb(primaries=name), hdr.rgb() @ np.transpose(FROM_SRGB[name]), rtol=3e-3, atol=1e-5
    )
    for suffix in (".exr", ".tif"):
        hdr.save(tmp_path / f"out{suffix}", primaries=name)
        again = gpuhdr.read_stack([tmp_path / f"out{suffix}"], white_level=100)
        assert np.percentile(errors(100 * gpuhdr.merge(again, "numpy", "mle").rgb(), hdr.rgb()), 99) < 0.01


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_pictures_carry_a_profile(hdr, tmp_path, suffix):
    hdr.save(tmp_path / f"a{suffix}")
    assert Image.open(tmp_path / f"a{suffix}").info["icc_profile"][36:40] == b"acsp"


def test_the_absolute_scale_does_not_depend_on_the_exposures(tmp_path):
    values = []
    for reference in range(3):
        paths, out = write_dngs(tmp_path), tmp_path / f"{reference}.exr"
        assert (
            cli(
                "merge",
                *paths,
                "--reference",
                reference,
                "--scale",
                "absolute",
                "-o",
                out,
                "--backend",
                "numpy",
            )
            == 0
        )
        values.append(np.median(OpenEXR.File(str(out)).channels()["RGB"].pixels / room(96, 128)))
    np.testing.assert_allclose(values, 1.2 * 8**2 / (100 / 100), rtol=0.03)
    with pytest.raises(gpuhdr.InputError, match="no exposure"):
        gpuhdr.merge(gpuhdr.Stack(shoot_stack([SCENE] * 3, "rgb8").frames), "numpy").rgb(scale="absolute")


def test_cropping_leaves_what_every_frame_covers(tmp_path):
    views = [simulate.warp_view(room(), translation(*shift)) for shift in ((6, -4), (0, 0), (-8, 2))]
    hdr = gpuhdr.merge(shoot_stack(views), "numpy", align="shift", reference=1)
    np.testing.assert_array_equal(hdr.rgb(crop=True), hdr.rgb()[4:-2, 8:-6])
    assert hdr.tonemap(crop=True).shape == (154, 226, 3)
    hdr.save(tmp_path / "out.dng", crop=True)
    assert gpuhdr.merge([tmp_path / "out.dng"], "numpy").rgb(crop=True).shape == (154, 226, 3)


def test_pytorch_tensors_come_and_go_without_a_copy():
    torch = pytest.importorskip("torch")
    frames = torch.from_numpy(np.stack(shoot_stack([SCENE] * 3, "rgb8").frames))
    stack = gpuhdr.Stack(frames, [4, 1, 0.25])
    hdr = gpuhdr.merge(stack, "numpy", "debevec")
    assert stack.frames[1].ctypes.data == frames[1].data_ptr()
    assert torch.from_dlpack(hdr).data_ptr() == hdr.data.ctypes.data
    with pytest.raises(gpuhdr.InputError, match=r"frame 0.*detach"):
        gpuhdr.Stack(frames.float().requires_grad_())
