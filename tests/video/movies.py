"""Small video files, and what comes out of them."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from helpers import cli
from scipy import ndimage

import gpuhdr

av = pytest.importorskip("av")
RATE, STEP = 25, 4
LIGHT = 0.01 * 300 ** ndimage.zoom(np.random.default_rng(0).random((6, 8)), 16).clip(0, 1)
"""From 0.01 to 3. The long exposure clips at 1."""
QUICK = ("--method", "debevec", "--align", "none", "--exposures", STEP, 1, "--backend", "numpy", "-q")
_WEIGHTS = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}


def shots(count=8, light=LIGHT, top=1):
    """Linear, with alternating exposures."""
    rng = np.random.default_rng(1)
    seen = (light[..., None] * (1, 0.9, 0.8) / STEP ** (index % 2) for index in range(count))
    return [(each + rng.normal(0, 1, each.shape) * np.sqrt(2e-5 * each)).clip(0, top) for each in seen]


def levels(count=8):
    return [shot ** (1 / 2.2) for shot in shots(count)]


def planes(rgb, matrix, is_full, bits):
    red, blue = _WEIGHTS[matrix]
    luma = rgb @ [red, 1 - red - blue, blue]
    chroma = np.array([(rgb[..., 2] - luma) / (2 - 2 * blue), (rgb[..., 0] - luma) / (2 - 2 * red)])
    unit, top = 2 ** (bits - 8), 2**bits - 1
    full, limited = [luma * top, *(chroma * top + 128 * unit)], [16 + 219 * luma, *(128 + 224 * chroma)]
    return np.rint(full if is_full else np.multiply(limited, unit)).clip(0, top).astype(f"u{1 + (bits > 8)}")


def write_clip(
    path, frames=None, codec="libx264", options=None, form="yuv444p", matrix=1, is_full=False, times=None,
    sound=(), prepare=None, rate=RATE, container=None, **tags,
):  # fmt: skip
    """`times` are in frames, `sound` has tracks as (codec, rate, layout), and `tags` are the codec's."""
    frames = levels() if frames is None else frames
    times, bits = times or range(len(frames)), av.VideoFormat(form).components[0].bits
    flags = {"movflags": "faststart"} if path.suffix in (".mp4", ".mov") else {}
    with av.open(str(path), "w", container, flags) as file:
        video = file.add_stream(
            codec, rate, {"crf": "6"} | (options or {}) if codec == "libx264" else options
        )
        tags |= {"pix_fmt": form, "colorspace": matrix, "color_range": 1 + is_full}
        for name, value in {"height": frames[0].shape[0], "width": frames[0].shape[1], **tags}.items():
            setattr(video.codec_context, name, value)
        if prepare:
            prepare(file, video)
        tracks = [file.add_stream(name, rate, layout=layout) for name, rate, layout in sound]
        for time, rgb in zip(times, frames, strict=True):
            frame = av.VideoFrame(*rgb.shape[1::-1], form)
            for plane, codes in zip(frame.planes, planes(rgb, matrix, is_full, bits), strict=False):
                codes = codes[:: len(codes) // plane.height, :: codes.shape[1] // plane.width]
                np.frombuffer(plane, codes.dtype).reshape(plane.height, -1)[:, : plane.width] = codes
            frame.pts, frame.time_base = time, 1 / Fraction(rate)
            frame.colorspace, frame.color_range = matrix, 1 + is_full
            file.mux(video.encode(frame))
        file.mux(video.encode())
        for track, (_, samples, layout) in zip(tracks, sound, strict=True):
            file.mux(track.encode(_beep(times, rate, samples, layout)) + track.encode())
    return path


def _beep(times, rate, samples, layout):
    """Silence, and a tone from the fifth frame on."""
    steps = np.arange(round((times[-1] + 1 - times[0]) * samples / rate))
    tone = (
        16000 * np.sin(steps * 2 * np.pi * 500 / samples) * (steps >= (times[4] - times[0]) * samples / rate)
    )
    packed = np.repeat(tone.astype("i2"), av.AudioLayout(layout).nb_channels)[None]
    frame = av.AudioFrame.from_ndarray(packed, "s16", layout)
    frame.sample_rate, frame.pts, frame.time_base = (
        samples,
        round(times[0] * samples / rate),
        Fraction(1, samples),
    )
    return frame


def decoded(path):
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


def times_of(path):
    return np.array([frame.time for frame in decoded(path)])


def beeps(path, track=0):
    """The times at which the tone sets in."""
    with av.open(str(path)) as file:
        frames = list(file.decode(audio=track))
    times = np.hstack([each.time + np.arange(each.samples) / each.sample_rate for each in frames])
    packer = av.AudioResampler("flt")  # PyAV 18.1.0 crashes on reading 8 planes
    packed = [part for each in frames for part in packer.resample(each)]
    loud = times[
        np.hstack([np.abs(each.to_ndarray().reshape(each.samples, -1)[:, 0]) > 0.2 for each in packed])
    ]
    return loud[np.diff(loud, prepend=-1) > 0.08]


def convert(source, name="b.mp4", *flags):
    assert cli("video", source, "-o", source.with_name(name), *QUICK, *flags) == 0
    return source.with_name(name)


def merged(source, **options):
    """The results, and the warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", gpuhdr.HdrWarning)
        results = list(gpuhdr.merge_video(source, "numpy", align="none", **options))
    return results, " ".join(str(each.message) for each in said)


def gains(hdr, light=LIGHT):
    """How bright the shadows and the highlights come out against the middle tones. 1 is right."""
    ratio = hdr.data.reshape(*light.shape, -1).mean(axis=2) / light
    ranges = (0.01, 0.03), (0.1, 0.4), (light.max() / 1.5, light.max())
    dark, middle, bright = (np.median(ratio[(light >= low) & (light <= high)]) for low, high in ranges)
    return np.array([dark, bright]) / middle
