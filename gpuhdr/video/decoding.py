"""A video file as a `Clip`, in which each frame has its own time."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path
from statistics import median_low
from typing import Any

from ..calibrate import untagged
from ..errors import InputError, warn
from ..io.frame import check_size
from ..stack import StackData, check_stack
from . import pixels
from .clip import Clip, ClipFrame
from .clock import packets_of
from .colour import camera_of, transfer_of
from .libav import as_fraction, import_av, open_container, video_stream
from .tags import as_exif, as_rate, tags_of_video

_FIRST_FRAMES = 8
"""How many are decoded to find the rate and the range of the codes."""
_WITHOUT_ORDER = ("avi", "asf")
"""Containers that time packets in the order of decoding alone."""
_TS_PACKET_SIZES = (188, 192, 204)
_Y4M_FRAME_HEADER = len("FRAME\n")
_MISSING_FRAMES = 2.5
"""A file is cut short if it ends more than this before the time that its header states."""


def open_video(path: Path, stated: Mapping[str, Any], max_megapixels: float) -> Clip:
    """`stated` has the `cfa`, `black_level`, `white_level` and `response` of `Stack`."""
    av, head = import_av(path), list[Any]()
    with open_container(av, path) as container:
        stream = video_stream(av, container)
        if stream.codec_context is None:
            raise InputError(f"{path}: its video is in a codec that FFmpeg cannot decode")
        check_size(path, stream.codec_context.width, stream.codec_context.height, max_megapixels)
        try:
            head.extend(islice(_decode(av, container, path), _FIRST_FRAMES))
        except InputError:  # reading meets it again, after the frames before it
            if not head:
                raise
        if not head:
            raise InputError(f"{path}: holds no frames")
        tick = None if _is_bare(av, container) else as_fraction(stream.time_base)
        rate, aspect = _rate(stream, head, tick), float(as_fraction(stream.sample_aspect_ratio) or 1)
        tags = tags_of_video([container.metadata, *(each.metadata for each in container.streams)])
        count = stream.frames or None
    first = head[0]
    _name_oddities(path, first)
    stated = {**stated, "cfa": stated["cfa"] or pixels.cfa_of(first)}
    camera, code = camera_of(first), int(first.color_trc)
    unpacker = {"first": first, "is_dump": stated["cfa"] is not None}
    # Levels that are stated refer to the usual range.
    super_whites = all(value is None for value in stated.values()) and pixels.has_super_whites(av, head)
    transfer = transfer_of(code, pixels.SUPER_WHITE if super_whites else 1.0)
    is_tagged = stated["response"] is None and not (stated["cfa"] and transfer.is_assumed)
    camera = replace(
        camera, pixel_aspect=aspect, metadata=as_exif(tags), headroom=transfer.headroom if is_tagged else 1
    )

    def as_stack(some: Sequence[ClipFrame]) -> StackData:
        tagged = {"response": "linear" if transfer.curve is None else transfer.curve} if is_tagged else {}
        names = tuple(Path(each.name) for each in some)
        stack = check_stack([each.pixels for each in some], None, **{**stated, **tagged}, paths=names)
        stack = replace(stack, cameras=(camera,) * len(some))
        if is_tagged:  # a tagged HDR curve is scene-referred at any depth
            return replace(
                stack, curve_is_assumed=transfer.is_assumed, is_display_referred=transfer.is_assumed
            )
        if stated["cfa"] is None:
            return stack
        white, black, curve = (stated[name] is None for name in ("white_level", "black_level", "response"))
        return untagged.settle(stack, white=white, black=black, curve=curve)

    def read(start: int) -> Iterator[ClipFrame]:
        return _frames(av, path, start, 1 / rate, pixels.Unpacker(av, super_whites=super_whites, **unpacker))

    return Clip(
        str(path), read, as_stack, count=count, inputs=(path,), video=path, rate=rate, tick=tick, tags=tags
    )


def _name_oddities(path: Path, frame: Any) -> None:
    if frame.interlaced_frame:
        warn(f"{path}: is interlaced, and each pair of fields is merged and written as one progressive frame")
    if pixels.is_limited(frame) and (code := int(frame.colorspace)) > 3 and code not in pixels.MATRICES:
        warn(f"{path}: has the colour matrix {code} of H.273, which is not known, so its colours are off")


def _is_bare(av: Any, container: Any) -> bool:
    """Whether it is a codec's stream alone, with no clock."""
    is_pictures = container.format.name.endswith("_pipe") or container.format.name == "image2"
    return is_pictures or bool(container.format.flags & av.format.Flags.no_timestamps.value)


def _rate(stream: Any, head: list[Any], tick: Fraction | None) -> Fraction:
    """Headers may count fields, so of the rates that they state the first frames' times choose one."""
    stated = (stream.guessed_rate, stream.average_rate, stream.codec_context.framerate)
    rates = [as_fraction(rate) for rate in stated if rate] or [Fraction(25)]
    times = [frame.pts for frame in head]
    if tick is None or None in times or len(times) < 2:
        return as_fraction(stream.codec_context.framerate) or rates[0]
    seen = 1 / (max(median_low(after - before for before, after in pairwise(times)), 1) * tick)
    fitting = (rate / by for by in (1, 2) for rate in rates if abs(rate / by / seen - 1) < 0.05)
    return next(fitting, None) or as_rate(seen)


def _frames(av: Any, path: Path, start: int, step: Fraction, unpack: pixels.Unpacker) -> Iterator[ClipFrame]:
    with open_container(av, path) as container:
        tick, last = as_fraction(video_stream(av, container).time_base), None
        has_clock = not _is_bare(av, container)
        for index, frame in enumerate(_decode(av, container, path)):
            time = frame.pts * tick if has_clock and frame.pts is not None else None
            if time is None or (last is not None and time <= last):
                time = Fraction(0) if last is None else last + step
            last = time
            if index >= start:
                yield ClipFrame(unpack(frame), f"{path}: frame {index}", index, time=time)
        if last is not None:
            _check_length(av, container, path, last + step, step)


def _decode(av: Any, container: Any, path: Path) -> Iterator[Any]:
    stream, index, packets, read_to = video_stream(av, container), 0, 0, 0
    stream.codec_context.options = {"err_detect": "crccheck+explode"}  # or the decoder paints over damage
    is_unordered, waiting = container.format.name in _WITHOUT_ORDER, list[int]()
    try:
        for packet in packets_of(av, container, stream):
            packets += packet.size > 0
            read_to = (packet.pos or 0) + packet.size if packet.size else read_to
            if is_unordered and packet.size and packet.dts is not None:
                heapq.heappush(waiting, packet.dts)
            frames = []
            # A cut leaves packets at the start that refer to pictures before it.
            with suppress(*[av.InvalidDataError] * (not index)):
                frames = packet.decode()
            for frame in frames:
                if frame.is_corrupt:
                    raise InputError(f"{path}: frame {index} is damaged")
                if is_unordered:
                    frame.pts = heapq.heappop(waiting) if waiting else None
                yield frame
                index += 1
    except av.FFmpegError as error:
        raise InputError(
            f"{path}: frame {index} or one just after it is damaged: {error.strerror}"
        ) from error
    if packets < stream.frames and "mp4" in container.format.name and len(stream.index_entries) > packets:
        raise InputError(f"{path}: is cut short at frame {index} of {stream.frames}")
    if container.format.name == "yuv4mpegpipe" and path.stat().st_size > read_to + _Y4M_FRAME_HEADER:
        warn(f"{path}: is cut short in frame {index}")


def _check_length(av: Any, container: Any, path: Path, end: Fraction, step: Fraction) -> None:
    """`end` is that of the last frame."""
    stream, name = video_stream(av, container), container.format.name
    if name == "mpegts":
        if all(path.stat().st_size % size for size in _TS_PACKET_SIZES):
            warn(f"{path}: ends within a packet, so it may be cut short")
    elif not _is_bare(av, container) and not container.format.flags & av.format.Flags.ts_discont.value:
        tick = as_fraction(stream.time_base)
        stated = (stream.frames if name == "avi" else stream.duration or 0) * tick
        stated = stated or Fraction(container.duration or 0, av.time_base)
        if stated > end + _MISSING_FRAMES * step and _last_time(av, path) < stated - _MISSING_FRAMES * step:
            warn(f"{path}: is cut short, at {float(end):.2f} s of {float(stated):.2f}")


def _last_time(av: Any, path: Path) -> Fraction:
    """The end of whichever stream goes on longest, as sound may."""
    end = Fraction(0)
    with open_container(av, path) as container, suppress(av.FFmpegError):
        for packet in container.demux():
            if packet.pts is not None:
                end = max(end, (packet.pts + (packet.duration or 0)) * as_fraction(packet.time_base))
    return end
