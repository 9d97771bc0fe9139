"""Outputs have the tags, units and depth that other tools expect, whatever the inputs' tags are."""

import json
import re
import struct
import subprocess
from shutil import which

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from helpers import cli, room, shoot_stack, write_dngs, write_pictures
from PIL import Image
from PIL.ExifTags import IFD, Base

import gpuhdr

SUFFIXES = (".exr", ".dng", ".hdr", ".pfm", ".tif", ".jpg", ".png", ".avif", ".jxl")
CREDIT = "\u00a9 \u00c5sa M\u00fcller & s\u00f8n <studio>"
SPHERE = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description GPano:ProjectionType="equirectangular" '
    b'GPano:PoseHeadingDegrees="12.5"/></x:xmpmeta>'
)
needs_exiftool = pytest.mark.skipif(not which("exiftool"), reason="no exiftool here")


def exiftool(path, *flags):
    done = subprocess.run(["exiftool", "-j", *flags, path], capture_output=True, check=True)
    return json.loads(done.stdout)[0]


@needs_exiftool
@pytest.mark.parametrize(
    ("suffix", "options"),
    [*((suffix, {}) for suffix in (".jpg", ".png", ".tif", ".avif", ".jxl", ".dng")),
     (".jpg", {"gain_map": True}), (".tif", {"bit_depth": 16}), (".png", {"bit_depth": 16})],
)  # fmt: skip
def test_credits_and_projection_reach_every_format_for_sharing(tmp_path, suffix, options):
    tags = {
        "Copyright": CREDIT.encode(),
        "LensModel": "Bl\u00f6ck 50".encode(),
        "GPSInfo": {1: "N", 2: (1.0, 30.0, 0.0)},
    }
    paths = write_pictures(tmp_path, ".jpg", tags=tags, xmp=SPHERE)
    gpuhdr.merge(paths, "numpy").save(out := tmp_path / f"out{suffix}", **options)
    found = exiftool(out, "-n", "-EXIF:all", "-XMP:all", "-validate", "-warning", "-a")
    assert (found["Copyright"], found["Rights"], found["LensModel"]) == (CREDIT, CREDIT, "Bl\u00f6ck 50")
    assert (found["ProjectionType"], found["PoseHeadingDegrees"], found["GPSLatitude"]) == (
        "equirectangular",
        12.5,
        1.5,
    )
    assert suffix != ".jpg" or "Missing" not in str(found.get("Warning"))


def test_a_jpeg_has_the_tags_that_exif_requires(tmp_path):
    gpuhdr.merge(shoot_stack([room()] * 3), "numpy").save(tmp_path / "a.jpg")
    exif = Image.open(tmp_path / "a.jpg").getexif()
    inner = exif.get_ifd(IFD.Exif)
    assert {0x11A, 0x11B, 0x128, 0x213} <= set(exif) and {0x9000, 0x9101, 0xA000} <= set(inner)
    assert (inner[Base.ColorSpace], inner[Base.ExifImageWidth], inner[Base.ExifImageHeight]) == (1, 240, 160)


def random_exif(rng):
    """The tags that pass on, each with any type and content."""

    def directory(tags, offset, pointers=()):
        entries, rest, start = [], b"", offset + 6 + 12 * (len(tags) + len(pointers))
        for tag in tags:
            kind, count = rng.choice([1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12]), rng.choice([1, 2, 3, 9, 40])
            size = count * {3: 2, 8: 2, 4: 4, 9: 4, 11: 4, 5: 8, 10: 8, 12: 8}.get(kind, 1)
            content = rng.choice([0, 1, 48, 58, 200, 255], size).astype(np.uint8).tobytes()
            entries.append(
                struct.pack(
                    "<HHI4s", tag, kind, count, content if size <= 4 else struct.pack("<I", start + len(rest))
                )
            )
            rest += content if size > 4 else b""
        entries += [struct.pack("<HHII", tag, 4, 1, at) for tag, at in pointers]
        return struct.pack("<H", len(entries)) + b"".join(entries) + bytes(4) + rest

    main = directory([270, 271, 272, 274, 306, 315, 33432], 8, [(34665, 4000), (34853, 8000)])
    inner = directory([33434, 33437, 34855, 36867, 36881, 37386, 37521, 42035, 42036], 4000)
    return (
        b"Exif\0\0II*\0\x08\0\0\0"
        + main.ljust(3992, b"\0")
        + inner.ljust(4000, b"\0")
        + directory(range(32), 8000)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12))
def test_no_tag_stops_a_picture_from_being_written(tmp_path, seed):
    Image.new("RGB", (32, 24), "gray").save(tmp_path / "a.png", exif=random_exif(np.random.default_rng(seed)))
    hdr = gpuhdr.merge([tmp_path / "a.png"], "numpy")
    for suffix in SUFFIXES:
        hdr.save(tmp_path / f"out{suffix}", gain_map=True)
    assert sorted(Image.open(tmp_path / "out.jpg").size) == [24, 32]


def test_odd_positions_and_long_texts_keep_their_meaning(tmp_path):
    gps = (
        struct.pack("<HHHIIHHIII", 2, 6, 10, 1, 56, 7, 2, 9, 64, 0)
        + struct.pack("<ii", -12, 1)
        + b"12:30:00\0"
    )
    exif = b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, 34853, 4, 1, 26, 0) + gps
    Image.new("RGB", (32, 24), "gray").save(tmp_path / "a.jpg", exif=exif)
    gpuhdr.merge([tmp_path / "a.jpg"], "numpy").save(tmp_path / "out.jpg")
    position = Image.open(tmp_path / "out.jpg").getexif().get_ifd(IFD.GPSInfo)
    assert (position[5], position[6], position[7]) == (b"\1", 12, (12, 30, 0))
    text = ('"\u00e9' * 50_000).encode()
    paths = write_pictures(tmp_path, tags=dict.fromkeys(("ImageDescription", "Artist", "Copyright"), text))
    gpuhdr.merge(paths, "numpy").save(tmp_path / "out.jpg", gain_map=True)
    kept = Image.open(tmp_path / "out.jpg").getexif()[Base.ImageDescription].encode("latin-1").decode()
    assert len(kept) > 1000 and text.decode().startswith(kept)


def test_sixteen_bits_are_the_same_picture_with_finer_steps(backend):
    stack = shoot_stack([room()] * 3)
    hdr = gpuhdr.merge(stack, backend, "mle", "none")
    for make in (
        hdr.tonemap,
        lambda **depth: gpuhdr.fuse(stack, backend, align="none", deghost=False, **depth),
    ):
        deep = make(bit_depth=16)
        assert deep.dtype == np.uint16 and len(np.unique(deep)) > 10_000
        assert np.abs(deep / 257 - make()).max() < 0.7


def test_every_command_writes_a_sixteen_bit_tiff(tmp_path, monkeypatch):
    paths = write_dngs(tmp_path / "card")
    monkeypatch.chdir(tmp_path)
    for words in (
        ["merge", *paths, "-o", "linear.tif"],
        ["merge", *paths, "-o", "merge.tif", "-o", "merge.png", "--bit-depth", 16],
        ["batch", "card", "-o", ".", "--format", "tif", "--bit-depth", 16],
        ["fuse", *paths, "-o", "fuse.tif", "-o", "fuse.jpg"],
        ["tonemap", "linear.tif", "-o", "tonemap.tif"],
    ):
        assert cli(*words, "--backend", "numpy") == 0
    assert tifffile.imread("linear.tif").dtype == np.float32
    expected = gpuhdr.merge(paths, "numpy").tonemap(bit_depth=16)
    assert np.array_equal(imagecodecs.imread("merge.png"), expected)
    for name in ("merge", "frame0", "fuse", "tonemap"):
        with tifffile.TiffFile(f"{name}.tif") as file:
            page = file.pages[0]
            assert page.dtype == np.uint16 and page.tags["Model"].value == "Simulator"
            assert b"s\0R\0G\0B" in page.tags["InterColorProfile"].value
            assert np.abs(page.asarray() / 65535 - expected / 65535).mean() < {
                "fuse": 0.25,
                "tonemap": 0.1,
            }.get(name, 1e-9)


def test_one_meter_reading_calibrates_every_linear_format(tmp_path, capsys):
    paths = write_dngs(tmp_path)
    outputs = [f"-o{tmp_path}/a{suffix}" for suffix in (".hdr", ".exr", ".tif")]
    assert cli("merge", *paths, *outputs, "--meter-reading", "250@70,80,3", "--backend", "numpy") == 0
    factor, hdr = float(capsys.readouterr().out.split()[-1]), gpuhdr.merge(paths, "numpy")
    assert factor == pytest.approx(hdr.luminance_factor(250, 70, 80, 3), rel=1e-4)
    content, exr = (tmp_path / "a.hdr").read_bytes(), OpenEXR.File(str(tmp_path / "a.exr"))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        readings = [
            179 * imagecodecs.rgbe_decode(content) / float(re.search(rb"EXPOSURE=(.*)", content)[1]),
            exr.header()["whiteLuminance"] * exr.channels()["RGB"].pixels,
            tiff.pages[0].tags[37439].value * tiff.asarray(),
            100 * factor * hdr.rgb(scale="absolute"),
            100 * hdr.rgb(luminance_factor=factor),
        ]
    is_spot = np.hypot(*np.ogrid[-80:16, -70:58]) <= 3
    for nits in readings:
        assert np.mean(nits[is_spot] @ [0.2126, 0.7152, 0.0722]) == pytest.approx(250, rel=0.01)
    with pytest.raises(gpuhdr.InputError, match="outside the picture"):
        hdr.luminance_factor(250, 500, 80)


@pytest.mark.parametrize("compression", ["none", "dwaa"])
def test_a_sun_beyond_half_floats_keeps_its_energy(backend, tmp_path, compression):
    hdr = gpuhdr.merge(shoot_stack([room()] * 3, times=(4, 1, 0.25)), backend, "mle", "none")
    with pytest.warns(gpuhdr.HdrWarning, match="half floats"):
        hdr.save(tmp_path / "a.exr", luminance_factor=1e5, compression=compression)
    pixels = OpenEXR.File(str(tmp_path / "a.exr")).channels()["RGB"].pixels
    np.testing.assert_allclose(pixels, hdr.rgb() * 1e5, rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("option", [{"compression": "bogus"}, {"bit_depth": 12}])
def test_a_choice_that_no_format_has_is_an_error(tmp_path, suffix, option):
    with pytest.raises(gpuhdr.InputError, match=f"a{suffix}: unknown {next(iter(option))}") as caught:
        gpuhdr.merge(shoot_stack([room(16, 16)] * 3), "numpy", "debevec", "none").save(
            tmp_path / f"a{suffix}", **option
        )
    assert isinstance(caught.value, gpuhdr.OutputError) and not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".jpg", ".avif"])
def test_a_picture_too_wide_for_its_format_says_so(tmp_path, suffix):
    hdr = gpuhdr.merge(gpuhdr.Stack([np.ones((2, 70_000), np.float32)]), "numpy", "mle", "none")
    with pytest.raises(
        gpuhdr.OutputError, match=rf"a\{suffix}: .* pixels a side, and this picture has 70,000"
    ):
        hdr.save(tmp_path / f"a{suffix}")


def test_numpy_numbers_serve_as_options():
    stack, one = shoot_stack([room(32, 48)] * 3), np.float32(1)
    assert np.array_equal(
        gpuhdr.fuse(stack, "numpy", contrast=one, saturation=np.int64(1)), gpuhdr.fuse(stack, "numpy")
    )
    hdr = gpuhdr.merge(stack, "numpy", gpuhdr.Auto(strictness=one), reference=np.int8(1))
    assert hdr.tonemap(exposure=one, bit_depth=np.int64(16)).dtype == np.uint16


@pytest.mark.parametrize(
    "words",
    [
        ["devices", "--{}"],
        ["{}"],
        ["merge", "a", "-o", "b.exr", "--backend", "{}"],
        ["merge", "{}", "-o", "b.exr"],
    ],
)
def test_escape_codes_are_not_echoed(capsys, words):
    assert cli(*(word.format("\x1b[31m\x07") for word in words)) in (1, 2)
    said = capsys.readouterr().err
    assert "x1b[31m" in said and said.rstrip("\n").isprintable()
