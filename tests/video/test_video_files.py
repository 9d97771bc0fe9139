"""Video files in and out: tags, depth, rotation, sound, timing and damage."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import CAMERA, cli, room

import gpuhdr

av = pytest.importorskip("av")
SCENE, CYCLE, RATE = room(96, 144), (2, 0.25), Fraction(30000, 1001)
_WEIGHTS = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}


def planes(rgb, matrix, is_full, bits):
    red, blue = _WEIGHTS[matrix]
    luma = rgb @ [red, 1 - red - blue, blue]
    chroma = np.array([(rgb[..., 2] - luma) / (2 - 2 * blue), (rgb[..., 0] - luma) / (2 - 2 * red)])
    unit, top = 2 ** (bits - 8), 2**bits - 1
    codes = (
        [luma * top, *(chroma * top + 128 * unit)]
        if is_full
        else [(16 + 219 * luma) * unit, *((128 + 224 * chroma) * unit)]
    )
    return np.rint(codes).clip(0, top).astype(np.uint8 if bits == 8 else np.uint16)


def write_clip(path, frames=None, matrix=1, is_full=False, bits=8, transfer=1, turn=0, sound=None, skip=None):
    rng = np.random.default_rng(0)
    frames = frames or [CAMERA.picture(SCENE, time, rng) / 255 for time in CYCLE * 6]
    with av.open(str(path), "w", options={"movflags": "faststart"} if path.suffix != ".mkv" else {}) as file:
        stream = file.add_stream("libx264", RATE, {"qp": "0", "preset": "fast"})
        stream.height, stream.width = frames[0].shape[:2]
        stream.pix_fmt, codec = "yuv444p" + "10le" * (bits == 10), stream.codec_context
        codec.colorspace, codec.color_range, codec.color_trc = matrix, 1 + is_full, transfer
        if turn:
            stream.set_display_rotation(turn)
        audio = sound and file.add_stream(sound, 48000, layout="mono")
        for index, rgb in enumerate(frames):
            frame = av.VideoFrame(stream.width, stream.height, stream.pix_fmt)
            for plane, codes in zip(frame.planes, planes(rgb, matrix, is_full, bits), strict=True):
                np.frombuffer(plane, codes.dtype).reshape(plane.height, -1)[:, : plane.width] = codes
            frame.pts, frame.colorspace, frame.color_range = index, matrix, 1 + is_full
            file.mux([] if index == skip else stream.encode(frame))
        file.mux(stream.encode())
        if audio:
            tone = av.AudioFrame.from_ndarray(
                np.sin(np.arange(19200, dtype="f4") / 9)[None] / 2, "fltp", "mono"
            )
            tone.sample_rate, tone.pts = 48000, 0
            file.mux(audio.encode(tone) + audio.encode())
    return path


def decoded(path):
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


@pytest.mark.parametrize(
    ("matrix", "is_full", "bits"), [(1, False, 8), (6, True, 8), (9, False, 10), (1, True, 10)]
)
def test_range_matrix_transfer_and_depth_are_honoured(tmp_path, matrix, is_full, bits):
    ramp = np.linspace(0.1, 0.9, 144)[None, :, None] * np.ones((96, 1, 1)) * (1, 0.5, 0.2)
    path = write_clip(tmp_path / "a.mp4", [ramp, ramp / 4] * 3, matrix, is_full, bits, transfer=8)
    data = next(gpuhdr.merge_video(path, "numpy", "longest", "none", exposures=[4, 1])).data
    assert np.abs(data - ramp)[:, :110].max() < (0.012 if bits == 8 else 0.005)


@pytest.mark.parametrize(("suffix", "sound", "turn"), [(".mp4", "aac", 90), (".mov", "pcm_s16le", -90)])
def test_timing_rotation_and_sound_are_kept(tmp_path, suffix, sound, turn):
    path = write_clip(tmp_path / f"a{suffix}", turn=turn, sound=sound, skip=7)
    assert cli("video", path, "-o", tmp_path / "b.mp4") == 0
    given, made = decoded(path), decoded(tmp_path / "b.mp4")
    np.testing.assert_allclose([each.time for each in made], [each.time for each in given], atol=1e-3)
    upright, result = (
        np.rot90(given[0].to_ndarray(format="rgb24"), turn // 90),
        made[0].to_ndarray(format="rgb24"),
    )
    assert made[0].rotation == 0 and np.corrcoef(upright.ravel(), result.ravel())[0, 1] > 0.8
    with av.open(str(tmp_path / "b.mp4")) as file:
        assert (
            file.streams.video[0].codec_context.name == "h264" and file.streams.video[0].guessed_rate == RATE
        )
        heard = np.hstack([each.to_ndarray()[0] for each in file.decode(audio=0)])
    assert abs(len(heard) - 19200) < 2100 and 0.3 < heard.std() < 0.4


def test_the_video_shows_what_tonemap_gives(tmp_path):
    path = write_clip(tmp_path / "a.mp4")
    assert cli("video", path, "-o", tmp_path / "b.mp4") == 0
    for hdr, frame in zip(gpuhdr.merge_video(path), decoded(tmp_path / "b.mp4"), strict=True):
        assert (frame.colorspace, frame.color_range) == (1, 1)
        assert (
            np.abs(frame.to_ndarray(format="rgb24").mean(axis=(0, 1)) - hdr.tonemap().mean(axis=(0, 1))).max()
            < 2
        )


def test_hdr10_is_tagged_and_holds_highlights_above_white(tmp_path):
    odd = [CAMERA.picture(SCENE[:95, :143], time, np.random.default_rng(0)) / 255 for time in CYCLE * 3]
    assert cli("video", write_clip(tmp_path / "a.mp4", odd), "--hdr10", "-o", tmp_path / "b.mp4") == 0
    frame = decoded(tmp_path / "b.mp4")[0]
    assert (frame.format.name, frame.color_trc, frame.color_primaries, frame.colorspace) == (
        "yuv420p10le",
        16,
        9,
        9,
    )
    assert "MASTERING_DISPLAY_METADATA" in [each.name for each in frame.side_data.keys()]  # noqa: SIM118
    assert frame.to_ndarray(format="gray16le").max() > 0.62 * 65535  # 203 cd/m2 is at 0.58


@pytest.mark.parametrize("damage", ["cut", "zeros", "noise"])
def test_damage_is_named_by_its_frame_and_leaves_no_file(tmp_path, capsys, damage):
    content = bytearray(write_clip(tmp_path / "a.mp4").read_bytes())
    at, filler = len(content) * 3 // 4, {"zeros": bytes(3000), "noise": np.random.default_rng(0).bytes(3000)}
    content[at : None if damage == "cut" else at + 3000] = filler.get(damage, b"")
    (tmp_path / "a.mp4").write_bytes(content)
    assert cli("video", tmp_path / "a.mp4", "-o", tmp_path / "b.mp4") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "a.mp4" in line and "frame" in line and [path.name for path in tmp_path.iterdir()] == ["a.mp4"]
