"""Every container is read by its content, with its tags wherever they lie, and damage is named."""

import struct
import subprocess
import zlib
from shutil import which

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from helpers import cli, room, write_pictures
from PIL import Image, features
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import IFDRational

import gpuhdr
from gpuhdr.curves import linear_to_srgb

pytestmark = pytest.mark.filterwarnings("error::gpuhdr.HdrWarning")
LIGHT = room(96, 128) / (2 + room(96, 128))
LEVELS = linear_to_srgb(LIGHT)


def codes(white):
    return np.rint(LEVELS * white).astype(np.uint16 if white > 255 else np.uint8)


def exif_of(seconds=0.25):
    exif = Image.Exif()
    exif.get_ifd(IFD.Exif)[Base.ExposureTime] = IFDRational(seconds)
    return exif.tobytes()


def pnm(white, form=6):
    samples = codes(white).astype(">u2" if white > 255 else "u1")
    body = samples.tobytes() if form == 6 else " ".join(map(str, samples.flat)).encode()
    return f"P{form}\n# made by a camera\n128 96\n{white}\n".encode() + body


def saved(path, kind, **options):
    Image.fromarray(codes(255)).save(path, kind, **options)


CONTAINERS = {
    "a.ppm": lambda path: path.write_bytes(pnm(255)),
    "ten-bits.ppm": lambda path: path.write_bytes(pnm(1023)),
    "text.pnm": lambda path: path.write_bytes(pnm(65535, form=3)),
    "a.webp": lambda path: saved(path, "WEBP", lossless=True),
    "a.jxl": lambda path: path.write_bytes(imagecodecs.jpegxl_encode(codes(255), lossless=True)),
    "twelve-bits.jxl": lambda path: path.write_bytes(
        # The encoder tags deep samples as linear.
        imagecodecs.jpegxl_encode(
            np.rint(LIGHT * 4095).astype(np.uint16), lossless=True, bitspersample=12, usecontainer=True
        )
    ),
    "ten-bits.avif": lambda path: path.write_bytes(
        imagecodecs.avif_encode(codes(1023), 100, bitspersample=10)
    ),
    "jpeg.insp": lambda path: saved(path, "JPEG", quality=100, subsampling=0),
    "png.dng": lambda path: saved(path, "PNG"),
    "tiff": lambda path: saved(path, "TIFF"),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container_gives_the_same_light(tmp_path, name):
    CONTAINERS[name](tmp_path / name)
    assert np.abs(linear_to_srgb(gpuhdr.merge([tmp_path / name], "numpy").rgb()) - LEVELS).max() < 0.02


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_cut_file_is_named(tmp_path, name):
    CONTAINERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(gpuhdr.InputError, match=f"{name}: .*cut short"):
        gpuhdr.read_stack([path])


@pytest.mark.parametrize(("kind", "word"), [("GIF", "GIF"), ("JPEG2000", "JPEG 2000")])
def test_a_picture_that_is_not_read_is_not_called_no_image(tmp_path, kind, word):
    saved(tmp_path / "a", kind)
    with pytest.raises(gpuhdr.InputError, match=f"is a {word} file"):
        gpuhdr.read_stack([tmp_path / "a"])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_avif_is_turned_once(tmp_path, orientation):
    if "avif" not in features.get_supported():
        pytest.skip("this Pillow writes no AVIF")
    exif = Image.Exif()
    exif[Base.Orientation] = orientation
    saved(tmp_path / "a.avif", "AVIF", exif=exif.tobytes(), quality=100, subsampling="4:4:4")
    saved(tmp_path / "a.png", "PNG", exif=exif.tobytes())
    turned, plain = (gpuhdr.merge([tmp_path / name], "numpy").rgb() for name in ("a.avif", "a.png"))
    np.testing.assert_allclose(turned, plain, atol=0.03)


def png_with(path, chunk):
    saved(path, "PNG")
    content = path.read_bytes()
    padding = b"prVt" + bytes(2 << 20)
    extra = [struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in (padding, chunk)]
    path.write_bytes(content[:-12] + b"".join(extra) + content[-12:])


def raw_profile():
    digits = exif_of().hex()
    return "\n".join(["", "exif", f"{len(digits) // 2:8}", digits[:72], digits[72:], ""]).encode()


def heif_with_late_tags(path):
    pillow_heif = pytest.importorskip("pillow_heif")
    noise = Image.fromarray(np.random.default_rng(0).integers(0, 256, (900, 900, 3), np.uint8))
    pillow_heif.from_pillow(noise).save(path, quality=95, exif=exif_of(), enc_params={"preset": "ultrafast"})
    assert path.read_bytes().rfind(b"Exif\0\0") > 1 << 20


def jxl_with_compressed_tags(path):
    box = b"brobExif" + imagecodecs.brotli_encode(bytes(4) + exif_of()[6:])
    content = imagecodecs.jpegxl_encode(codes(255), lossless=True, usecontainer=True)
    path.write_bytes(content + struct.pack(">I", len(box) + 4) + box)


XMP = b'<x:xmpmeta><rdf:Description exif:ExposureTime="1/4"/></x:xmpmeta>'
LATE_TAGS = {
    "chunk.png": lambda path: png_with(path, b"eXIf" + exif_of()[6:]),
    "text.png": lambda path: png_with(path, b"tEXtRaw profile type exif\0" + raw_profile()),
    "zipped.png": lambda path: png_with(
        path, b"zTXtRaw profile type APP1\0\0" + zlib.compress(raw_profile())
    ),
    "xmp.png": lambda path: png_with(path, b"iTXtXML:com.adobe.xmp\0\1\0\0\0" + zlib.compress(XMP)),
    "a.webp": lambda path: saved(path, "WEBP", exif=exif_of()),
    "a.heic": heif_with_late_tags,
    "a.jxl": jxl_with_compressed_tags,
}


@pytest.mark.parametrize("name", LATE_TAGS)
def test_tags_after_the_pixels(tmp_path, name):
    LATE_TAGS[name](tmp_path / name)
    assert gpuhdr.read_stack([tmp_path / name]).exposures == (0.25,)


def test_a_webps_profile_counts(tmp_path):
    profile = imagecodecs.cms_profile("adobergb")
    saved(tmp_path / "a.webp", "WEBP", lossless=True, icc_profile=profile)
    saved(tmp_path / "a.png", "PNG", icc_profile=profile)
    np.testing.assert_array_equal(
        *(gpuhdr.merge([tmp_path / name], "numpy").rgb() for name in ("a.webp", "a.png"))
    )


@pytest.mark.skipif(not which("cjxl"), reason="no cjxl here")
def test_a_jpeg_xls_own_colour_space_counts(tmp_path):
    (tmp_path / "a.ppm").write_bytes(pnm(65535))
    command = ["cjxl", "-d", "0", "-x", "color_space=RGB_D65_202_Rel_Lin", "a.ppm", "a.jxl"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    np.testing.assert_allclose(
        gpuhdr.merge([tmp_path / "a.jxl"], "numpy").rgb(primaries="rec2020"), LEVELS, atol=2e-3
    )


@pytest.mark.parametrize(
    ("name", "primaries"),
    [("lin_ap1_scene", "acescg"), ("lin_ap0_scene", "aces2065-1"), ("lin_p3d65_display", "display-p3"),
     ("lin_rec2020_scene", "rec2020"), ("g22_ap1_scene", "acescg")],
)  # fmt: skip
def test_an_exrs_colour_interop_id_counts_and_is_written(tmp_path, name, primaries):
    light = np.full((8, 8, 3), (0.5, 0.2, 0.1), np.float32)
    stored = light ** np.float32(1 / 2.2) if name.startswith("g22") else light
    OpenEXR.File({"type": OpenEXR.scanlineimage, "colorInteropID": name}, {"RGB": stored}).write(
        str(tmp_path / "a.exr")
    )
    hdr = gpuhdr.merge([tmp_path / "a.exr"], "numpy")
    np.testing.assert_allclose(hdr.rgb(primaries=primaries), light, atol=1e-3)
    hdr.save(tmp_path / "b.exr", primaries=primaries)
    assert (
        OpenEXR.File(str(tmp_path / "b.exr")).header()["colorInteropID"] == f"lin_{name.split('_')[1]}_scene"
    )


@pytest.mark.parametrize("command", ["merge", "tonemap"])
def test_a_cut_exr_gets_one_line_and_nothing_on_stdout(tmp_path, capfd, command):
    OpenEXR.File({"type": OpenEXR.scanlineimage}, {"RGB": LEVELS.copy()}).write(
        str(path := tmp_path / "a.exr")
    )
    path.write_bytes(path.read_bytes()[:20_000])
    assert cli(command, path, "-o", tmp_path / "out.jpg") == 1
    said = capfd.readouterr()
    assert not said.out and said.err.count("\n") == 1 and "a.exr: is damaged" in said.err


@pytest.fixture(params=[{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str)
def jpeg(request, tmp_path):
    scene = room(320, 480)
    return write_pictures(tmp_path, ".jpg", (0.01,), scene=scene, quality=95, **request.param)[0]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("damage", ["zeroed", "removed"])
def test_damage_inside_a_jpeg_is_named(jpeg, damage, seed):
    content, rng = jpeg.read_bytes(), np.random.default_rng(seed)
    at, size = rng.integers(len(content) // 4, len(content) - 5000), rng.integers(512, 4096)
    stray = bytes(2 * (seed % 2))  # a harmless remark must not hide the next
    jpeg.write_bytes(
        content[:20] + stray + content[20:at] + bytes(size * (damage == "zeroed")) + content[at + size :]
    )
    with pytest.raises((gpuhdr.InputError, gpuhdr.HdrWarning), match=jpeg.name):
        gpuhdr.read_stack([jpeg])


@pytest.mark.parametrize("stray", [b"\0\0", b"\xff\xff\xff", b"junk", bytes(300)])
@pytest.mark.parametrize("marker", [b"\xff\xdb", b"\xff\xda", b"\xff\xd9"])
def test_stray_bytes_in_a_jpeg_are_read_past(jpeg, marker, stray):
    expected, content = gpuhdr.read_stack([jpeg]).frames[0], jpeg.read_bytes()
    jpeg.write_bytes(content.replace(marker, stray + marker, 1) + stray)
    np.testing.assert_array_equal(gpuhdr.read_stack([jpeg]).frames[0], expected)


def test_twelve_bits_in_a_tiff_end_at_their_white(tmp_path):
    grey = codes(4095)[..., 1]
    packed = np.packbits(np.unpackbits(grey.astype(">u2").view(np.uint8).reshape(-1, 2), axis=1)[:, 4:])
    tifffile.imwrite(tmp_path / "a.tif", packed.reshape(96, -1), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        file.pages[0].tags["BitsPerSample"].overwrite(12)
        file.pages[0].tags["ImageWidth"].overwrite(128)
    stack = gpuhdr.read_stack([tmp_path / "a.tif"])
    assert stack.white_level == 4095 and np.array_equal(stack.frames[0], grey)
