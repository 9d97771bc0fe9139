"""What decoding and encoding share of PyAV, in its releases 18 and 19."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path
from typing import Any

from ..errors import InputError, one_line

ACCURATE = "flags=bicubic+accurate_rnd+full_chroma_int+full_chroma_inp"
"""swscale's default repeats chroma samples, and is off by a few codes."""
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
"""FFmpeg would show these text files as a video of a terminal."""


def import_av(path: Path) -> Any:
    try:
        import av
    except ImportError:
        raise InputError(f"{path}: video files need PyAV: install gpuhdr with the extra video") from None
    return av


def open_container(av: Any, path: Path) -> Any:
    # From release 19 on, text that is not UTF-8 is no error.
    lenient = {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        # An absolute name is never taken for a protocol, and a playlist may not lead off the disk.
        container = av.open(str(path.absolute()), options={"protocol_whitelist": "file"}, **lenient)
    except (av.FFmpegError, OSError) as error:
        raise InputError(f"{path}: cannot be read as a video: {error.strerror or one_line(error)}") from error
    if video_stream(av, container) is None or container.format.name in _TEXT_FORMATS:
        container.close()
        raise InputError(f"{path}: holds no video")
    return container


def video_stream(av: Any, container: Any) -> Any:
    """The first that is no cover picture, or None."""
    cover = av.stream.Disposition.attached_pic
    return next((stream for stream in container.streams.video if not stream.disposition & cover), None)


def as_fraction(value: Any) -> Fraction:
    """0 for a ratio that is not known."""
    return Fraction(value.numerator, value.denominator) if value else Fraction(0)


class Filters:
    """A chain of FFmpeg's filters, each a name and its options, for frames `like` this one."""

    def __init__(self, av: Any, like: Any, *steps: tuple[str, str]) -> None:
        self._graph = graph = av.filter.Graph()
        source = graph.add_buffer(
            width=like.width, height=like.height, format=like.format, time_base=Fraction(1, 1000)
        )
        graph.link_nodes(source, *(graph.add(*step) for step in steps), graph.add("buffersink")).configure()

    def __call__(self, frame: Any) -> Any:
        self._graph.push(frame)
        return self._graph.pull()
