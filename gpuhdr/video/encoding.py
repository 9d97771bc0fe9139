"""Pictures to a movie: H.264 for any screen, or HDR10.

The pictures are encoded into a file of their own, and then copied into the movie beside the sound and the
tags. So nothing about those can cost the pictures.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import atomic_path, partial_name, remove_partial_files
from ..errors import InputError, OutputError, collect_warnings, warn
from .hdr10 import X265_OPTIONS, LightLevels
from .libav import ACCURATE, Filters, as_fraction, import_av, open_container
from .sound import Sound

CONTAINERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska"}
USUAL_RATE = Fraction(24)
USUAL_QUALITY = 70
_WORST_CRF = 46
_CRF_PER_QUALITY = 0.4
# ITU-T H.273's code points
_REC_709 = 1
_REC_2020 = 9
_PQ = 16
_LIMITED_RANGE = 1
Picture = tuple[np.ndarray, Fraction | None]
"""8-bit sRGB, or 16-bit PQ in Rec. 2020, and its time in seconds if it has one."""


@dataclass(frozen=True)
class Movie:
    rate: Fraction = USUAL_RATE
    quality: float = USUAL_QUALITY
    tick: Fraction | None = None
    """The unit of the pictures' times. With None they follow each other at the `rate`."""
    sound: Path | None = None
    """A video whose sound is on the same clock as those times."""
    is_part: bool = False
    """Whether the sound ends with the last picture."""
    tags: Mapping[str, str] = field(default_factory=dict)
    longest_side: int | None = None
    """Larger pictures are reduced to it."""


@dataclass
class _Encoded:
    path: Path
    frames: int = 0
    start: Fraction = Fraction(0)
    length: Fraction = Fraction(0)
    """In seconds: the first picture's time, and from there to the end of the last."""
    damage: InputError | None = None
    """What ended the pictures early."""


def write_video(path: Path, pictures: Iterable[Picture], movie: Movie, keep_as: Path | None = None) -> None:
    """The movie starts at 0. If the pictures end in an `InputError`, those before it get another name.

    `keep_as` leaves the file under that name, for the caller to move to `path`.
    """
    av = import_av(path)
    if keep_as is None:
        remove_partial_files([path])
    encoded = _Encoded(partial_name(path))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _encode(av, pictures, movie, encoded)
        final = path if encoded.damage is None else _partial_movie(path)
        with atomic_path(final, keep_as) as partial:
            _finish(av, encoded, movie, partial, path)
    except av.FFmpegError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror}") from error
    finally:
        encoded.path.unlink(missing_ok=True)
    if encoded.damage:
        raise InputError(f"{encoded.damage}; the {encoded.frames} frames before it are in {final}")


def _partial_movie(path: Path) -> Path:
    names = (f"{path.stem}.partial{f'-{copy}' * (copy > 1)}{path.suffix}" for copy in count(1))
    return next(other for other in map(path.with_name, names) if not other.exists())


def _encode(av: Any, pictures: Iterable[Picture], movie: Movie, encoded: _Encoded) -> None:
    pictures = iter(pictures)
    first = next(pictures)
    like, tick = _as_frame(av, first[0]), movie.tick or 1 / movie.rate
    levels = None if first[0].dtype == np.uint8 else LightLevels()
    encoded.start = first[1] or Fraction(0)
    with av.open(str(encoded.path.absolute()), "w", "mp4", {"movflags": "+write_colr"}) as output:
        stream = _video_stream(output, like, movie, tick, levels is not None)
        codec, shape = stream.codec_context, None
        matrix = f"out_color_matrix={'bt2020' if levels else 'bt709'}:out_range=tv"
        steps = ("scale", f"w={codec.width}:h={codec.height}:{matrix}:{ACCURATE}"), ("format", codec.pix_fmt)
        try:
            for picture, time in chain([first], pictures):
                at = time - encoded.start if time is not None and movie.tick else encoded.frames / movie.rate
                frame = _as_frame(av, picture)
                if picture.shape != shape:
                    shape, convert = picture.shape, Filters(av, frame, *steps)
                frame = convert(frame)
                frame.pts, frame.duration = round(at / tick), max(round(1 / movie.rate / tick), 1)
                frame.time_base = tick
                output.mux(stream.encode(frame))
                encoded.frames, encoded.length = encoded.frames + 1, at + 1 / movie.rate
                if levels:
                    levels.add(picture)
        except InputError as error:
            encoded.damage = error
        output.mux(stream.encode())
    if levels:
        levels.write_into(encoded.path)


def _as_frame(av: Any, picture: np.ndarray) -> Any:
    """4:2:0 needs even sides."""
    if picture.shape[0] % 2 or picture.shape[1] % 2:
        picture = np.pad(picture, [(0, size % 2) for size in picture.shape[:2]] + [(0, 0)], "edge")
    return av.VideoFrame.from_ndarray(picture, "rgb24" if picture.dtype == np.uint8 else "rgb48le")


def _video_stream(output: Any, like: Any, movie: Movie, tick: Fraction, is_hdr: bool) -> Any:
    options = {"crf": f"{_WORST_CRF - _CRF_PER_QUALITY * movie.quality:.1f}", "preset": "veryfast"}
    options |= {"x265-params": X265_OPTIONS} if is_hdr else {}
    stream = output.add_stream("libx265" if is_hdr else "libx264", movie.rate, options)
    codec = stream.codec_context
    scale = min(movie.longest_side / max(like.width, like.height), 1) if movie.longest_side else 1
    codec.width, codec.height = (2 * max(round(side * scale / 2), 1) for side in (like.width, like.height))
    codec.pix_fmt = "yuv420p10le" if is_hdr else "yuv420p"
    codec.time_base, codec.color_range = tick, _LIMITED_RANGE
    codec.color_primaries = codec.colorspace = _REC_2020 if is_hdr else _REC_709
    codec.color_trc = _PQ if is_hdr else _REC_709
    return stream


def _finish(av: Any, encoded: _Encoded, movie: Movie, partial: Path, path: Path) -> None:
    """With as much as the container takes: the sound as it is, then as AAC, then none, and then no tags."""
    attempts = [("copied", True), ("converted", True)] * bool(movie.sound) + [(None, True), (None, False)]
    for sound, has_tags in attempts:
        try:
            with collect_warnings() as remarks:
                _mux(av, encoded, movie, partial, CONTAINERS[path.suffix.lower()], sound, has_tags)
            break
        except (av.FFmpegError, ValueError) as error:
            if not has_tags or isinstance(error, OSError):
                raise
    lost = " and ".join(["sound"] * (bool(movie.sound) and not sound) + ["tags"] * (not has_tags))
    for remark in remarks + [f"{path}: cannot hold the clip's {lost}, so it has none"] * bool(lost):
        warn(remark)


def _mux(
    av: Any, encoded: _Encoded, movie: Movie, partial: Path, form: str, sound: str | None, has_tags: bool
) -> None:
    options = {} if form == "matroska" else {"movflags": "+faststart+write_colr"}
    with ExitStack() as opened:
        pictures = opened.enter_context(av.open(str(encoded.path.absolute()), format="mp4"))
        output = opened.enter_context(av.open(str(partial.absolute()), "w", form, options))
        stream = output.add_stream_from_template(pictures.streams.video[0], opaque=True)
        stream.codec_context.framerate = movie.rate
        if stream.codec_context.name == "hevc" and form != "matroska":
            stream.codec_context.codec_tag = "hvc1"  # the one that Apple's players take
        output.metadata.update(movie.tags if has_tags else {})
        tracks = None
        if sound and movie.sound:
            source = opened.enter_context(open_container(av, movie.sound))
            tracks = Sound(av, source, movie.sound, output, encoded.start, may_copy=sound == "copied")
        for packet in pictures.demux():
            if packet.size:
                time, packet.stream = packet.dts * as_fraction(packet.time_base), stream
                output.mux(packet)
                if tracks:
                    tracks.copy_until(time)
        if tracks:
            tracks.finish(encoded.length if movie.is_part or encoded.damage else None)
