import resource
import shutil
import subprocess

import cv2
import numpy as np
import OpenEXR
import pytest
import rawpy
import tifffile
from helpers import XTRANS, cli, room, run, shoot_stack, write_dngs

import gpuhdr


@pytest.fixture
def hdr(backend):
    return gpuhdr.merge(shoot_stack([room()] * 3), backend, reference=1)


def read_back(path):
    if path.suffix == ".exr":
        return OpenEXR.File(str(path)).channels()["RGB"].pixels
    return (
        tifffile.imread(path)
        if path.suffix == ".tif"
        else cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., ::-1]
    )


@pytest.mark.parametrize(("suffix", "precision"), [(".exr", 1e-3), (".hdr", 8e-3), (".tif", 0), (".pfm", 0)])
def test_other_programs_read_the_same_pixels(hdr, tmp_path, suffix, precision):
    hdr.save(tmp_path / f"out{suffix}")
    rgb = hdr.rgb()
    expected = rgb.clip(0) if suffix == ".hdr" else rgb
    assert (
        np.abs(read_back(tmp_path / f"out{suffix}") - expected) <= precision * rgb.max(axis=2, keepdims=True)
    ).all()
    assert [path.name for path in tmp_path.iterdir()] == [f"out{suffix}"]
    assert (
        cli("tonemap", tmp_path / f"out{suffix}", "-o", tmp_path / "out.png", "--operator", "reinhard") == 0
    )
    assert (
        np.abs(cv2.imread(str(tmp_path / "out.png"))[..., ::-1].astype(int) - hdr.tonemap("reinhard")).mean()
        < 2
    )


def test_exr_options(tmp_path):
    hdr = gpuhdr.merge(shoot_stack([room()] * 3), "numpy")
    hdr.save(tmp_path / "half.exr")
    hdr.save(tmp_path / "full.exr", half=False, compression="zip")
    assert read_back(tmp_path / "half.exr").dtype == np.float16
    np.testing.assert_array_equal(read_back(tmp_path / "full.exr"), hdr.rgb())
    np.testing.assert_allclose(
        OpenEXR.File(str(tmp_path / "half.exr")).header()["chromaticities"][:2], [0.64, 0.33]
    )


@pytest.mark.parametrize("kind", ["RGGB", "GBRG", XTRANS, "rgb8", "grey8"])
def test_dng_opens_in_libraw_at_full_precision(tmp_path, kind):
    scene = room(516, 522) if kind == XTRANS else room()  # LibRaw develops X-Trans from 512 pixels up
    hdr = gpuhdr.merge(shoot_stack([scene] * 3, kind), "numpy", reference=1)
    hdr.save(tmp_path / "out.dng")
    with tifffile.TiffFile(tmp_path / "out.dng") as file:
        stored, tags = file.asarray(), file.pages[0].tags
        white, (top, bottom) = np.max(tags["WhiteLevel"].value), tags["BaselineExposure"].value
    assert stored.max() <= white
    np.testing.assert_allclose(stored / white * 2 ** (top / bottom), hdr.data, rtol=1e-5)
    again = gpuhdr.read_stack([tmp_path / "out.dng"])
    assert again.cfa == hdr.cfa
    np.testing.assert_array_equal(again.frames[0], stored)
    with rawpy.imread(str(tmp_path / "out.dng")) as raw:
        assert raw.postprocess().std() > 20


@pytest.mark.skipif(not shutil.which("darktable-cli"), reason="darktable is not installed")
@pytest.mark.slow
def test_dng_opens_in_darktable(tmp_path):
    gpuhdr.merge(write_dngs(tmp_path, [room(320, 480)] * 3), "numpy").save(tmp_path / "out.dng")
    arguments = ["darktable-cli", "out.dng", "out.png", "--core", "--configdir", "config", "--disable-opencl"]
    subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True)
    shown = cv2.resize(cv2.imread(str(tmp_path / "out.png")), (480, 320))
    assert np.corrcoef(shown[..., 1].ravel(), np.log(room(320, 480)[..., 1]).ravel())[0, 1] > 0.9
    assert (
        shown[60, 260, 0] > shown[60, 260, 2] and shown[300, 240, 0] < shown[300, 240, 2]
    )  # blue sky, brown floor


@pytest.mark.parametrize("suffix", [".exr", ".dng", ".hdr", ".tif", ".pfm", ".png"])
def test_a_full_disk_leaves_the_old_file(tmp_path, suffix):
    paths, out = write_dngs(tmp_path / "in"), tmp_path / f"out{suffix}"
    out.write_bytes(b"old")
    done = run(
        "merge",
        *paths,
        "-o",
        out,
        "--force",
        "--backend",
        "numpy",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
    )
    assert (
        done.returncode == 1 and done.stderr.count("\n") == 1 and f"{out}: cannot be written" in done.stderr
    )
    assert out.read_bytes() == b"old" and sorted(path.name for path in tmp_path.iterdir()) == ["in", out.name]


def test_inputs_are_never_written_to(tmp_path):
    paths = write_dngs(tmp_path)
    (tmp_path / "link.dng").symlink_to(paths[0])
    before = paths[0].read_bytes()
    for name in (paths[0], tmp_path / "link.dng"):
        with pytest.raises(gpuhdr.OutputError, match="one of the inputs"):
            gpuhdr.merge(paths, "numpy").save(name)
        assert cli("merge", *paths, "-o", name, "--force") == 1
    assert paths[0].read_bytes() == before


@pytest.mark.parametrize("shape", [(1, 1), (256, 9), (257, 40), (2600, 17), (300, 17000)])
def test_a_jpeg_encoded_in_strips_is_the_picture_that_one_encoder_gives(tmp_path, shape):
    from PIL import Image

    frame = np.random.default_rng(0).integers(0, 255, (*shape, 3), np.uint8)
    hdr = gpuhdr.merge(gpuhdr.Stack([frame], [1]), "numpy", "debevec", "none")
    hdr.save(tmp_path / "a.jpg", tonemap="reinhard", denoise=0)
    Image.fromarray(hdr.tonemap("reinhard", denoise=0)).save(tmp_path / "b.jpg", quality=95, subsampling=0)
    one, other = (gpuhdr.read_stack([tmp_path / name]).frames[0] for name in ("a.jpg", "b.jpg"))
    np.testing.assert_array_equal(one, other)
