"""Raw files with several exposures, marked pixels, newer compression or damage."""

import struct

import numpy as np
import pytest
import tifffile
from helpers import CAMERA, XTRANS, cli, errors, room, truth_of

import gpuhdr
from gpuhdr.simulate import SimulatedCamera

SCENE = room(96, 128)
UNDEFINED = 7


def write(path, frames, times, *extra, camera=CAMERA, **options):
    """Each frame in a directory of its own."""
    with tifffile.TiffWriter(path) as file:
        for frame, time in zip(frames, times, strict=True):
            tags = [tag for tag in camera.dng_tags(time) if tag[0] not in {own[0] for own in extra}]
            file.write(
                frame, extratags=[*tags, *extra], **{"photometric": "cfa", "metadata": None, **options}
            )
    return path


def shot(exposure, camera=CAMERA, scene=SCENE):
    return camera.raw(scene, exposure, np.random.default_rng(0))


@pytest.mark.parametrize("times", [(0.01, 0.0025, 0.04), (0.01,) * 3])
def test_a_bracket_in_one_file(tmp_path, times):
    (tmp_path / "card").mkdir()
    for name in ("a", "b"):
        path = write(tmp_path / f"card/{name}.dng", [shot(exposure) for exposure in (1, 0.25, 4)], times)
    assert np.quantile(errors(gpuhdr.merge([path], "numpy", reference=0), truth_of(SCENE)), 0.95) < 0.05
    assert cli("batch", tmp_path / "card", "-o", tmp_path / "out", "--backend", "numpy") == 0
    assert sorted(path.name for path in (tmp_path / "out").glob("*.exr")) == ["a.exr", "b.exr"]


def test_pixel_shift_is_one_exposure(tmp_path):
    assert len(gpuhdr.read_stack([write(tmp_path / "a.dng", [shot(1)] * 4, [0.01] * 4)])) == 1


@pytest.mark.parametrize("phase", range(4))
@pytest.mark.parametrize("stops", [1, 4])
def test_dual_iso_is_named(tmp_path, phase, stops):
    is_fast = (np.arange(96)[:, None] + phase) % 4 < 2
    path = write(tmp_path / "a.dng", [np.where(is_fast, shot(2**stops / 2), shot(0.5))], [0.01])
    with pytest.raises(gpuhdr.InputError, match=f"a.dng: is a dual-ISO raw, whose rows alternate by {stops}"):
        gpuhdr.read_stack([path])


def test_a_blind_is_no_dual_iso(tmp_path):
    scene = SCENE.copy()
    scene[:48] *= np.where(np.arange(48) % 4 < 2, 1, 0.2)[:, None, None]
    assert len(gpuhdr.read_stack([write(tmp_path / "a.dng", [shot(1, scene=scene)], [0.01])])) == 1


def opcode(kind, content):
    whole = struct.pack(">5I", 1, kind, 0x01030000, 0, len(content)) + content
    return 51008, UNDEFINED, len(whole), whole


@pytest.mark.parametrize("cfa", ["RGGB", XTRANS])
@pytest.mark.parametrize("mark", [0, 12345, "list"])
def test_marked_pixels_are_mended(tmp_path, cfa, mark):
    camera, rng = SimulatedCamera(cfa), np.random.default_rng(0)
    scene = room(540, 540) / 8
    good, margin = shot(1, camera, scene), 6 if cfa == "RGGB" else 0
    points, areas = rng.integers(margin, 540, (60, 2)), np.array([[6, 30, 540, 31], [100, 100, 104, 105]])
    frame = good.copy()
    frame[tuple(points.T)] = 9999 if mark == "list" else mark
    for top, left, bottom, right in areas:
        frame[top:bottom, left:right] = 9999 if mark == "list" else mark
    listed = struct.pack(">3I", 0, 60, 2) + points.astype(">i4").tobytes() + areas.astype(">i4").tobytes()
    marks = opcode(5, listed) if mark == "list" else opcode(4, struct.pack(">2I", mark, 0))
    path = write(
        tmp_path / "a.dng", [frame], [0.01], marks, (50829, "I", 4, (margin, margin, 540, 540)), camera=camera
    )
    read, is_bad = gpuhdr.read_stack([path]).frames[0], (frame != good)[margin:, margin:]
    error = np.abs(read - np.float32(good[margin:, margin:])) / (good[margin:, margin:] - 2048.0 + 50)
    assert not error[~is_bad].any() and np.quantile(error[is_bad], 0.9) < 0.35 and error.max() < 10


@pytest.mark.parametrize("layout", [{}, {"tile": (32, 48)}, {"rowsperstrip": 16}], ids=str)
@pytest.mark.parametrize("is_interleaved", [False, True])
def test_a_dng_in_jpeg_xl_reads_as_the_plain_one(tmp_path, layout, is_interleaved):
    stored = frame = shot(1)
    tags = [(50706, "B", 4, (1, 7, 0, 0))]
    if is_interleaved:
        stored = np.block([[frame[y::2, x::2] for x in (0, 1)] for y in (0, 1)])
        tags += [(50975, "H", 1, 2), (52547, "H", 1, 2)]
    options = {"compression": 52546, "compressionargs": {"lossless": True}, **layout}
    stack = gpuhdr.read_stack([write(tmp_path / "a.dng", [stored], [0.01], *tags, **options)])
    assert np.array_equal(stack.frames[0], frame) and (stack.cfa, stack.black_level) == ("RGGB", 2048)


def test_a_dng_named_tif_is_raw(tmp_path):
    assert gpuhdr.read_stack([write(tmp_path / "a.tif", [shot(1)], [0.01])]).cfa == "RGGB"


@pytest.mark.parametrize("damage", ["none", "zeroed", "cut"])
def test_damage_in_a_lossy_dng_is_named(tmp_path, damage):
    import imagecodecs

    tile = imagecodecs.jpeg8_encode(CAMERA.picture(room(256, 256), 1, np.random.default_rng(0)), 98)
    tile = tile[:5000] + bytes(3000) + tile[8000:] if damage == "zeroed" else tile
    tags = [tag for tag in CAMERA.dng_tags(0.01) if tag[0] not in (33421, 33422, 50714, 50717)]
    tifffile.imwrite(
        path := tmp_path / "a.dng", iter([tile]), shape=(256, 256, 3), dtype=np.uint8, tile=(256, 256),
        photometric="rgb", compression="deflate", extratags=tags, metadata=None,
    )  # fmt: skip
    with tifffile.TiffFile(path, mode="r+b") as file:
        for name in ("Compression", "PhotometricInterpretation"):
            file.pages[0].tags[name].overwrite(34892)
    path.write_bytes(path.read_bytes()[: -4000 if damage == "cut" else None])
    if damage == "none":
        assert gpuhdr.read_stack([path]).frames[0].shape == (256, 256, 3)
    else:
        with pytest.raises(gpuhdr.InputError, match=r"a\.dng: is (damaged|cut short)"):
            gpuhdr.read_stack([path])


@pytest.mark.parametrize(("tag", "version"), [(52525, 6), (52544, 7)])
def test_a_profile_gain_table_map_passes_through(tmp_path, tag, version):
    table = struct.pack(">2I4dI5f8f", 2, 2, 1, 1, 0, 0, 2, *[0.2] * 5, *[2] * 8)
    path = write(tmp_path / "a.dng", [shot(1)], [0.01], (tag, UNDEFINED, len(table), table))
    gpuhdr.merge([path], "numpy").save(tmp_path / "b.dng")
    with tifffile.TiffFile(tmp_path / "b.dng") as file:
        assert file.pages[0].tags[tag].value == table and file.pages[0].tags[50706].value[1] == version
