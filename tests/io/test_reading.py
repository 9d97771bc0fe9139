"""Files as they really come."""

import resource
import struct
import zlib
from pathlib import Path

import cv2
import numpy as np
import OpenEXR
import pytest
import tifffile
from helpers import (
    CAMERA,
    SHARED,
    cli,
    errors,
    needs_shared,
    room,
    run,
    shoot_stack,
    truth_of,
    write_dngs,
    write_pictures,
)
from PIL import Image, ImageCms, ImageOps
from PIL.ExifTags import GPS, IFD, Base

import gpuhdr

TIMES = [4, 1, 0.25]


def merged(paths, **options):
    return gpuhdr.merge(gpuhdr.read_stack(paths, **options), "numpy", reference=1)


@pytest.mark.parametrize(
    "tags",
    [
        {"FNumber": 0.0},
        {"FNumber": [8.0, None, 8.0]},
        {"ExposureTime": 0.01, "ISOSpeedRatings": [1600, 400, 100]},
        {"ExposureTime": 0.01, "FNumber": [2.0, 4.0, 8.0]},
    ],
)
def test_manual_lenses_and_bracketing_by_iso_or_aperture(tmp_path, tags):
    paths = write_pictures(tmp_path, tags=tags)
    exposures = np.array(gpuhdr.read_stack(paths).exposures)
    np.testing.assert_allclose(exposures / exposures[1], TIMES)
    assert np.median(errors(merged(paths), room(96, 128))) < 0.01


@pytest.mark.parametrize("form", ['<rdf:Description exif:{0}="{1}"/>', "<exif:{0}>{1}</exif:{0}>"])
def test_tags_that_an_editor_left_only_in_xmp(tmp_path, form):
    paths = write_pictures(tmp_path, ".jpg")
    for path, seconds in zip(paths, ("1/25", "1/100", "10/4000"), strict=True):
        tags = form.format("ExposureTime", seconds) + form.format("FNumber", "2/1")
        tags += "<exif:ISOSpeedRatings> <rdf:Seq> <rdf:li>400</rdf:li> </rdf:Seq> </exif:ISOSpeedRatings>"
        Image.open(path).copy().save(path, xmp=f"<x:xmpmeta>{tags}</x:xmpmeta>".encode())
    np.testing.assert_allclose(gpuhdr.read_stack(paths).exposures, TIMES)


PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
VARIANTS = {
    "alpha.png": lambda picture, path: picture.convert("RGBA").save(path),
    "alpha.tif": lambda picture, path: picture.convert("RGBA").save(path, compression="tiff_lzw"),
    "profile.png": lambda picture, path: picture.save(path, icc_profile=PROFILE),
    "UPPER.BMP": lambda picture, path: picture.save(path),
    "Fr\u00fch st\u00fcck \u5199\u771f.TIFF": lambda picture, path: picture.save(path),
    "png.jpg": lambda picture, path: picture.save(path, "PNG"),
    "planar.tif": lambda picture, path: tifffile.imwrite(
        path, np.moveaxis(np.asarray(picture), 2, 0), photometric="rgb", planarconfig="separate"
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_as_the_plain_file(tmp_path, name):
    picture = Image.open(write_pictures(tmp_path)[0])
    VARIANTS[name](picture, tmp_path / name)
    np.testing.assert_array_equal(gpuhdr.read_stack([tmp_path / name]).frames[0], picture)


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
@pytest.mark.parametrize(("mode", "plain"), [("P", "RGB"), ("L", "L")])
def test_palette_and_grey(tmp_path, suffix, mode, plain):
    picture = Image.open(write_pictures(tmp_path)[0]).convert(mode)
    picture.save(tmp_path / f"other{suffix}")
    np.testing.assert_array_equal(
        gpuhdr.read_stack([str(tmp_path / f"other{suffix}")]).frames[0], picture.convert(plain)
    )


def test_progressive_jpeg(tmp_path):
    plain, progressive = (write_pictures(tmp_path / str(on), ".JPG", progressive=on) for on in (False, True))
    np.testing.assert_array_equal(merged(plain).data, merged(progressive).data)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_sixteen_bits_and_bayer_dumps(tmp_path, suffix):
    pixels = np.random.default_rng(0).integers(0, 65536, (8, 9, 3), np.uint16)
    cv2.imwrite(str(tmp_path / f"deep{suffix}"), pixels[..., ::-1])
    np.testing.assert_array_equal(gpuhdr.read_stack([tmp_path / f"deep{suffix}"]).frames[0], pixels)
    paths = [tmp_path / f"{index}{suffix}" for index in range(3)]
    for path, frame in zip(paths, shoot_stack([room()] * 3, "GRBG").frames, strict=True):
        cv2.imwrite(str(path), frame)
    assert (
        np.median(
            errors(merged(paths, exposures=TIMES, cfa="GRBG", black_level=2048), truth_of(room(), "GRBG"))
        )
        < 0.01
    )


def test_raw_paths_in_any_script(tmp_path):
    paths = write_dngs(tmp_path / "Fr\u00fch st\u00fcck \u5199\u771f", name="\u00e9 ")
    for suffix in (".exr", ".dng", ".jpg"):
        merged(paths).save(paths[0].with_name(f"\u51fa\u529b{suffix}"))
    assert len(list(paths[0].parent.iterdir())) == 6


@pytest.mark.parametrize("orientation", range(1, 9))
def test_merged_as_stored_and_turned_once(tmp_path, orientation):
    paths = write_pictures(tmp_path, tags={"Orientation": [1, orientation, orientation]})
    hdr, plain = merged(paths), merged(write_pictures(tmp_path / "plain"))
    np.testing.assert_array_equal(hdr.data, plain.data)
    stored = Image.fromarray(plain.data[..., 0])
    stored.getexif()[Base.Orientation] = orientation
    np.testing.assert_array_equal(hdr.rgb()[..., 0], ImageOps.exif_transpose(stored))
    for suffix in (".png", ".tif", ".dng"):
        hdr.save(tmp_path / f"out{suffix}")
    np.testing.assert_array_equal(ImageOps.exif_transpose(Image.open(tmp_path / "out.png")), hdr.tonemap())
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), hdr.rgb())
    again = gpuhdr.merge([tmp_path / "out.dng"], "numpy").rgb()
    assert np.corrcoef(again.ravel(), hdr.rgb().ravel())[0, 1] > 0.99


def test_metadata_is_kept_and_stale_tags_are_not(tmp_path):
    gps = {
        GPS.GPSLatitudeRef: "S",
        GPS.GPSLatitude: (33.0, 30.0, 0.0),
        GPS.GPSLongitudeRef: "E",
        GPS.GPSLongitude: (151.0, 0.0, 0.0),
    }
    tags = {
        "Artist": "Caf\u00e9 Studio".encode(),
        "Copyright": "CC0",
        "LensModel": "50mm",
        "DateTimeOriginal": "2026:01:02 03:04:05",
    }
    hdr = merged(
        write_pictures(
            tmp_path, ".jpg", tags=tags | {"GPSInfo": gps, "ExifImageWidth": 9999, "OpcodeList2": b"1234"}
        )
    )
    for suffix in (".dng", ".tif", ".jpg", ".png"):
        hdr.save(path := tmp_path / f"out{suffix}")
        exif = Image.Exif()
        exif.load(path.read_bytes() if suffix in (".dng", ".tif") else Image.open(path).info["exif"])
        found = {**exif, **exif.get_ifd(IFD.Exif)}
        assert [found[Base[name]].encode("latin-1") for name in tags] == [
            value if isinstance(value, bytes) else value.encode() for value in tags.values()
        ]
        assert (
            exif.get_ifd(IFD.GPSInfo) == {0: b"\2\3\0\0", **gps}
            and found.get(Base.ExifImageWidth, 128) == 128
            and Base.OpcodeList2 not in found
        )
    hdr.save(tmp_path / "out.exr")
    header = OpenEXR.File(str(tmp_path / "out.exr")).header()
    assert (header["owner"], header["artist"], header["lensModel"], header["latitude"]) == (
        "CC0",
        "Caf\u00e9 Studio",
        "50mm",
        -33.5,
    )


LIST = "# name seconds\n\nframe2.png 1/1000\nframe0.png\t0,016  # long\nframe1.png 0.004\n"


@pytest.mark.parametrize(
    "content",
    [
        *(LIST.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")),
        LIST.replace("\n", "\r\n").encode(),
        b"0,016\r1/250 s\r1ms",
        b"0.016,frame0.png\n1/250 frame1.png\n0,001;frame2.png\n",
        b'file;time\n"FRAME0.PNG";"0,016"\nframe1,4e-3\nC:\\card\\frame2.png = 1 / 1000\n',
    ],
)
def test_exposure_lists(tmp_path, content):
    (tmp_path / "times.txt").write_bytes(content)
    assert gpuhdr.read_stack(write_pictures(tmp_path), tmp_path / "times.txt").exposures == (
        0.016,
        0.004,
        0.001,
    )


@pytest.mark.parametrize(
    "line",
    ["frame1.png fast", "frame1.png 1/0", "frame1.png -4", "frame1.png 0", "frame1.png", "frame0.png 2", "4"],
)
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "times.txt").write_text(f"frame0.png 1\n{line}\nframe2.png 1\n")
    with pytest.raises(gpuhdr.InputError, match=r"times\.txt, line 2"):
        gpuhdr.read_stack(write_pictures(tmp_path), tmp_path / "times.txt")


def _cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])


BROKEN = {
    **{
        f"truncated{suffix}": (suffix, _cut, "cut short")
        for suffix in (".jpg", ".png", ".tif", ".bmp", ".dng")
    },
    "empty": (".jpg", lambda path: path.write_bytes(b""), "empty"),
    "missing": (".jpg", Path.unlink, "No such file"),
    "text": (".jpg", lambda path: path.write_text("hello"), "not an image"),
    "undecodable": (".dng", lambda path: path.write_bytes(bytes(range(256)) * 99), "raw"),
    "all-zero": (
        ".dng",
        lambda path: CAMERA.write_dng(path, np.zeros((96, 128), np.uint16), 1),
        "every sample is 0",
    ),
    "size": (".png", lambda path: Image.new("RGB", (5, 5)).save(path), "is 5x5"),
    "camera": (
        ".png",
        lambda path: write_pictures(path.parent, tags={"Model": ["A", "A", "B"]}),
        "another camera",
    ),
    "raw-with-jpeg": (".dng", lambda path: Image.new("RGB", (128, 96)).save(path, "JPEG"), "raw file"),
    "nan": (".tif", lambda path: tifffile.imwrite(path, np.full((96, 128), np.nan, np.float32)), "NaN"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_file_gets_one_line_and_no_output(tmp_path, capfd, name):
    suffix, damage, cause = BROKEN[name]
    paths = write_dngs(tmp_path) if suffix == ".dng" else write_pictures(tmp_path, suffix)
    damage(paths[2])
    assert cli("merge", *paths, "-o", tmp_path / "out.exr") == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert paths[2].name in line and cause in line and not (tmp_path / "out.exr").exists()


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp", ".tif", ".dng"])
def test_a_header_that_claims_too_much_is_refused_before_decoding(tmp_path, suffix):
    path = (write_dngs(tmp_path) if suffix == ".dng" else write_pictures(tmp_path, suffix))[0]
    content = bytearray(path.read_bytes())
    if suffix == ".png":
        struct.pack_into(">II", content, 16, 40000, 40000)
        struct.pack_into(">I", content, 29, zlib.crc32(content[12:29]))
    elif suffix in (".jpg", ".bmp"):
        struct.pack_into(
            *((">HH", content, content.index(b"\xff\xc0") + 5) if suffix == ".jpg" else ("<ii", content, 18)),
            40000,
            40000,
        )
    path.write_bytes(content)
    if suffix in (".tif", ".dng"):
        with tifffile.TiffFile(path, mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength"):
                file.pages[0].tags[tag].overwrite(40000)
    done = run(
        "merge",
        path,
        "-o",
        tmp_path / "out.exr",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30,) * 2),
    )
    assert done.returncode == 1 and f"{path}: claims 40000x40000" in done.stderr


def test_the_limits_can_be_moved(tmp_path):
    paths = write_pictures(tmp_path)
    with pytest.raises(gpuhdr.InputError, match="limit of 64"):
        gpuhdr.read_stack([tmp_path / "unread.png"] * 65)
    assert len(gpuhdr.read_stack(paths * 22, max_frames=66)) == 66
    with pytest.raises(gpuhdr.InputError, match=r"limit of 0\.01 MP"):
        gpuhdr.read_stack(paths, max_megapixels=0.01)


@needs_shared
@pytest.mark.parametrize(
    "folder", sorted(path for path in SHARED.glob("*/*") if path.is_dir()), ids=lambda folder: folder.name
)
@pytest.mark.slow
def test_every_real_folder_merges_or_says_why(folder, tmp_path, capfd):
    paths = sorted(path for path in folder.iterdir() if path.suffix != ".txt" and path.name != "LICENSE")
    options = ["--exposures", folder / "times.txt"] if (folder / "times.txt").exists() else []
    # Three frames of each keep this quick, and share their kernels.
    code = cli(
        "merge",
        *paths[:3],
        *options,
        *(["--cfa", "RGGB"] if "boreal" in folder.name else []),
        "--align",
        "shift",
        "-o",
        tmp_path / "out.jpg",
    )
    if any(word in folder.name for word in ("empty", "metadata-only", "unsupported")):
        (line,) = capfd.readouterr().err.splitlines()
        assert code == 1 and paths[0].name in line
    else:
        assert code == 0 and np.std(Image.open(tmp_path / "out.jpg")) > 15
