"""Video files in and out: clocks, containers, geometry, sound, tags and damage."""

import struct
from fractions import Fraction

import numpy as np
import pytest
from helpers import cli, write_dngs
from movies import QUICK, RATE, STEP, av, beeps, convert, decoded, levels, merged, times_of, write_clip

import gpuhdr
from gpuhdr.develop.colour import upright
from gpuhdr.render.screen import pq_to_linear

AAC = [("aac", 48000, "mono")]


@pytest.mark.parametrize("output", ["b.mp4", "b.mov", "b.mkv"])
@pytest.mark.parametrize(
    ("name", "times", "sound"),
    [
        ("a.mp4", [0, 1, 2, 3, 5, 6, 9, 10], "aac"),
        ("a.mkv", [50, 51, 53, 54, 58, 59, 60, 61], "libopus"),
        ("a.ts", list(range(15000, 15008)), "ac3"),
        ("a.mov", list(range(8)), "pcm_s16le"),
    ],
)
def test_each_frame_keeps_its_time_from_0_in_step_with_the_sound(tmp_path, name, times, sound, output):
    made = convert(write_clip(tmp_path / name, times=times, sound=[(sound, 48000, "mono")]), output)
    wanted = np.subtract(times, times[0]) / RATE
    np.testing.assert_allclose(times_of(made), wanted, atol=0.008)
    np.testing.assert_allclose(beeps(made), [times_of(made)[4]], atol=0.012)


@pytest.mark.parametrize("second_start", [25, 0, 2500])
def test_joined_recordings_play_on_without_a_gap(tmp_path, second_start):
    parts = [
        write_clip(tmp_path / "part.ts", times=range(start, start + 8), sound=AAC).read_bytes()
        for start in (25, second_start)
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    made = convert(tmp_path / "a.ts")
    np.testing.assert_allclose(times_of(made), np.arange(16) / RATE, atol=1e-3)
    np.testing.assert_allclose(beeps(made), [4 / RATE, 12 / RATE], atol=0.025)


@pytest.mark.parametrize("dropped", [0, 3])
def test_a_cut_in_open_groups_of_pictures_is_no_damage(tmp_path, dropped):
    groups = {"x264-params": "open-gop=1:keyint=8:min-keyint=8:scenecut=0:bframes=3:b-adapt=0"}
    whole = write_clip(tmp_path / "whole.ts", levels(26), options=groups)
    with av.open(str(whole)) as source, av.open(str(tmp_path / "a.ts"), "w") as part:
        stream = part.add_stream_from_template(source.streams.video[0], opaque=True)
        packets = [packet for packet in source.demux() if packet.size]
        for packet in packets[[each for each, own in enumerate(packets) if own.is_keyframe][1] - dropped :]:
            packet.stream = stream
            part.mux(packet)
    np.testing.assert_allclose(times_of(convert(tmp_path / "a.ts")), np.arange(18) / RATE, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "codec", "container"),
    [
        ("a.h264", "libx264", None),
        ("a.avi", "libx264", None),
        ("a.flv", "libx264", None),
        ("a.m2v", "mpeg2video", None),
        ("a.mpg", "mpeg2video", None),
        ("a.wmv", "wmv2", None),
        ("a.y4m", "wrapped_avframe", None),
        ("a.mjpeg", "mjpeg", None),
        ("a.insv", "libx264", "mp4"),
        ("a.jpg", "libx264", "matroska"),
        ("a", "libx264", "mpegts"),
    ],
)
def test_any_container_is_read_by_its_content(tmp_path, capsys, name, codec, container):
    options = {"form": "yuv420p", "is_full": codec == "mjpeg", "container": container}
    made = convert(write_clip(tmp_path / name, levels(10), codec, **options))
    np.testing.assert_allclose(times_of(made), np.arange(10) / RATE, atol=1e-3)
    assert not capsys.readouterr().err


def test_a_bare_stream_takes_the_rate_that_is_given(tmp_path):
    made = convert(write_clip(tmp_path / "a.h264"), "b.mp4", "--fps", "29.97")
    with av.open(str(made)) as file:
        assert file.streams.video[0].guessed_rate == Fraction(30000, 1001)


@pytest.mark.parametrize("name", ["a.txt", "a.wav", "a.mp4"])
def test_what_is_no_video_is_named(tmp_path, capsys, name):
    (tmp_path / name).write_text("Not a video, but enough text to be taken for a terminal's.\n" * 99)
    assert cli("video", tmp_path / name, "-o", tmp_path / "b.mp4") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line and "video" in line


@pytest.mark.parametrize("name", ["a.mkv", "a.avi", "a.ts", "a.flv", "a.mp4", "a.mov", "a.mxf", "a.y4m"])
def test_a_file_that_is_cut_short_is_named(tmp_path, capsys, name):
    codec = {"a.mxf": "mpeg2video", "a.y4m": "wrapped_avframe"}.get(name, "libx264")
    content = write_clip(tmp_path / name, levels(30), codec, {"g": "1"}, "yuv420p").read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) * 3 // 5])
    cli("video", tmp_path / name, "-o", tmp_path / "b.mp4", *QUICK)
    assert name in capsys.readouterr().err and len(decoded(next(tmp_path.glob("b*.mp4")))) > 10


@pytest.mark.parametrize("damage", ["zeros", "noise"])
def test_damage_keeps_the_frames_before_it_under_a_name_that_says_so(tmp_path, capsys, damage):
    content = bytearray(write_clip(tmp_path / "a.mp4", levels(30), options={"g": "1"}).read_bytes())
    at = len(content) * 3 // 4
    content[at : at + 9000] = bytes(9000) if damage == "zeros" else np.random.default_rng(0).bytes(9000)
    (tmp_path / "a.mp4").write_bytes(content)
    for kept in ("b.partial.mp4", "b.partial-2.mp4"):
        assert cli("video", tmp_path / "a.mp4", "-o", tmp_path / "b.mp4", *QUICK) == 1
        line = capsys.readouterr().err.splitlines()[-1]
        assert "a.mp4: frame" in line and kept in line and 20 < len(decoded(tmp_path / kept)) < 30
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_display_matrix_is_applied(tmp_path, orientation):
    corners = np.array([[(x, y) for x in (-1, 1)] for y in (-1, 1)])
    shown = upright(corners, orientation)  # where each corner of the screen lies in the stored frame
    (a, b), (c, d) = np.transpose([shown[0, 1] - shown[0, 0], shown[1, 0] - shown[0, 0]]) // 2 << 16
    matrix = [int(each) for each in (a, b, 0, c, d, 0, 0, 0, 1 << 30)]
    source = write_clip(tmp_path / "a.mp4", prepare=lambda _, video: video.set_display_matrix(matrix))
    made = decoded(convert(source))[0]
    wanted = upright(levels()[0], orientation)
    assert (
        made.rotation == 0
        and np.corrcoef(wanted.ravel(), made.to_ndarray(format="rgb24").ravel())[0, 1] > 0.8
    )
    assert {6: -90, 8: 90}.get(orientation, decoded(source)[0].rotation) == decoded(source)[0].rotation


def test_a_stream_that_changes_its_size_gives_one_size(tmp_path):
    sizes = levels(), [frame[::2, ::2] for frame in levels()]
    parts = [write_clip(tmp_path / "part.ts", frames).read_bytes() for frames in sizes]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    assert [(frame.width, frame.height) for frame in decoded(convert(tmp_path / "a.ts"))] == [(128, 96)] * 16


def test_interlacing_is_named(tmp_path, capsys):
    convert(write_clip(tmp_path / "a.mp4", options={"flags": "+ildct+ilme", "x264-params": "tff=1"}))
    assert "interlaced" in capsys.readouterr().err


@pytest.mark.parametrize(
    "track",
    [
        ("libopus", 48000, "stereo"),
        ("pcm_u8", 11024, "mono"),
        ("pcm_s24le", 192000, "stereo"),
        ("flac", 44100, "5.1"),
        ("pcm_s16le", 48000, "7.1"),
        ("pcm_s16le", 48000, "hexadecagonal"),
        ("mp2", 32000, "stereo"),
    ],
)
def test_sound_that_the_output_cannot_hold_is_converted(tmp_path, track):
    made = convert(write_clip(tmp_path / "a.mkv", sound=[track, *AAC]), "b.mov")
    np.testing.assert_allclose([*beeps(made), *beeps(made, 1)], [4 / RATE] * 2, atol=0.025)


def test_sound_with_no_decoder_is_left_out_and_the_rest_kept(tmp_path, capsys):
    source = write_clip(tmp_path / "a.mov", sound=[("alac", 48000, "stereo"), *AAC])
    source.write_bytes(source.read_bytes().replace(b"alac", b"apac"))
    assert len(beeps(convert(source))) == 1 and "track 1" in capsys.readouterr().err


@pytest.mark.parametrize("output", ["b.mov", "b.mp4", "b.mkv"])
def test_tags_pass_on_and_the_timecode_follows_the_start(tmp_path, output):
    def tag(file, video):
        video.metadata["timecode"] = "01:02:59;28"
        file.metadata.update(creation_time="2025-05-06T07:08:09Z", copyright="Andr?? 2025")

    source = write_clip(tmp_path / "a.mp4", prepare=tag, rate=Fraction(30000, 1001))
    source.write_bytes(source.read_bytes().replace(b"Andr??", b"Andr\xe9e"))
    with av.open(str(convert(source, output, "--start", 3))) as file:
        tags = {key.lower(): text for each in (file, *file.streams) for key, text in each.metadata.items()}
    assert (tags["timecode"], tags["copyright"]) == ("01:03:00;03", "Andr\xe9e 2025")
    assert tags["creation_time"].startswith("2025-05-06T07:08:09")


def test_a_range_has_its_own_frames_and_their_sound(tmp_path):
    source = write_clip(tmp_path / "a.mp4", levels(30), sound=AAC)
    made = convert(source, "b.mp4", "--start", 2, "--stop", 9)
    np.testing.assert_allclose([*times_of(made), *beeps(made)], np.array([*range(7), 2]) / RATE, atol=0.01)
    with av.open(str(made)) as file:
        assert file.duration < 0.32 * av.time_base


def test_cinema_dng_gives_its_rate_and_crop(tmp_path):
    import tifffile

    for path in write_dngs(tmp_path / "in", times=(1 / 50, 1 / 400) * 2):
        with tifffile.TiffFile(path) as file:
            own = [
                (tag.code, tag.dtype, tag.count, tag.value) for tag in file.pages[0].tags if tag.code > 33000
            ]
            frame = file.asarray()
        more = [(51044, "2i", 1, (48, 1)), (50719, "H", 2, (8, 8)), (50720, "H", 2, (112, 80))]
        tifffile.imwrite(path, frame, photometric="cfa", extratags=own + more, metadata=None)
    assert cli("video", tmp_path / "in", "--crop", "-o", tmp_path / "b.mp4") == 0
    frames = decoded(tmp_path / "b.mp4")
    assert (frames[1].time, frames[1].width, frames[1].height) == (pytest.approx(1 / 48), 112, 80)


def test_the_video_shows_what_tonemap_gives(tmp_path):
    path = write_clip(tmp_path / "a.mp4")
    assert cli("video", path, "-o", tmp_path / "b.mp4") == 0
    for hdr, frame in zip(gpuhdr.merge_video(path), decoded(tmp_path / "b.mp4"), strict=True):
        assert (frame.colorspace, frame.color_range) == (1, 1)
        shown = frame.to_ndarray(format="rgb24").mean(axis=(0, 1))
        assert np.abs(shown - hdr.tonemap().mean(axis=(0, 1))).max() < 2


def test_a_higher_quality_is_larger_and_nearer(tmp_path):
    source = write_clip(tmp_path / "a.mp4")
    wanted = merged(source, method="debevec", exposures=[STEP, 1])[0][0].tonemap()
    made = [convert(source, f"{quality}.mp4", "--quality", quality) for quality in (20, 90)]
    errors = [
        np.abs(decoded(path)[0].to_ndarray(format="rgb24") - np.float32(wanted)).mean() for path in made
    ]
    assert made[1].stat().st_size > 2 * made[0].stat().st_size and errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize("output", ["b.mp4", "b.mkv"])
def test_hdr10_states_its_light_levels_and_display(tmp_path, output):
    made = convert(
        write_clip(tmp_path / "a.mp4", [frame[:95, :127] for frame in levels()]), output, "--hdr10"
    )
    frame = decoded(made)[-1]
    assert (frame.format.name, frame.color_trc, frame.color_primaries, frame.colorspace) == (
        "yuv420p10le",
        16,
        9,
        9,
    )
    assert frame.side_data.get("MASTERING_DISPLAY_METADATA") is not None
    nits = 10_000 * pq_to_linear(frame.to_ndarray(format="rgb48le").max(axis=2) / 65535)
    peak, mean = struct.unpack("2I", bytes(frame.side_data.get("CONTENT_LIGHT_LEVEL")))
    assert (
        peak > 203
        and peak == pytest.approx(nits.max(), rel=0.3)
        and mean == pytest.approx(nits.mean(), rel=0.1)
    )
    if output == "b.mp4":
        assert b"mdcv" in made.read_bytes() and b"clli" + struct.pack(">2H", peak, mean) in made.read_bytes()
