"""What decoding and encoding share of PyAV."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path
from typing import Any

from ..errors import InputError

ACCURATE = "flags=bicubic+accurate_rnd+full_chroma_int+full_chroma_inp"
"""swscale's default repeats chroma samples, and is off by a few codes."""


def import_av(path: Path) -> Any:
    try:
        import av
    except ImportError:
        raise InputError(f"{path}: video files need PyAV: install gpuhdr with the extra video") from None
    return av


class Converter:
    """Between RGB and Y'CbCr, by FFmpeg's `scale` filter with these options."""

    def __init__(self, av: Any, like: Any, options: str, pixel_format: str) -> None:
        self._graph = graph = av.filter.Graph()
        source = graph.add_buffer(
            width=like.width, height=like.height, format=like.format, time_base=Fraction(1, 1000)
        )
        steps = [graph.add("scale", f"{options}:{ACCURATE}"), graph.add("format", pixel_format)]
        graph.link_nodes(source, *steps, graph.add("buffersink")).configure()

    def __call__(self, frame: Any) -> Any:
        self._graph.push(frame)
        return self._graph.pull()
