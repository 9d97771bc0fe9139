"""A clip as a stream of frames, whether they come from arrays, picture files or a video."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

from ..arrays import Array, copy_of
from ..errors import InputError
from ..stack import MAX_MEGAPIXELS, StackData, check_stack, data_of

VIDEO_SUFFIXES = (
    ".mp4",
    ".mov",
    ".m4v",
    ".mkv",
    ".webm",
    ".avi",
    ".mts",
    ".m2ts",
    ".ts",
    ".mxf",
    ".mpg",
    ".y4m",
)


@dataclass(frozen=True)
class ClipFrame:
    pixels: Array
    name: str
    """For messages."""
    path: Path | None = None


@dataclass(frozen=True)
class Clip:
    name: str
    frames: Iterable[ClipFrame]
    stack_of: Callable[[Sequence[ClipFrame]], StackData]
    """Some of the frames as a bracket, with the levels, response and tags that hold for all."""
    count: int | None = None
    inputs: tuple[Path, ...] = ()
    video: Path | None = None
    """The file whose audio and timing an output keeps."""
    rate: Fraction | None = None


def open_clip(source: Any, reading: Mapping[str, Any], max_megapixels: float = MAX_MEGAPIXELS) -> Clip:
    """`reading` has the `cfa`, `black_level`, `white_level` and `response` of `Stack`."""
    if not isinstance(source, Iterable | os.PathLike):
        raise InputError(f"expected frames or a path, not {type(source).__name__}")
    items = iter([source] if isinstance(source, str | os.PathLike) else source)
    first = next(items, None)
    if first is None:
        raise InputError("a clip needs frames")
    if not isinstance(first, str | os.PathLike):
        return _of_arrays(chain([first], items), reading)
    paths = [Path(path) for path in chain([first], items)]
    if len(paths) == 1 and paths[0].suffix.lower() in VIDEO_SUFFIXES:
        from .decoding import open_video

        return open_video(paths[0], reading, max_megapixels)
    return _of_files(paths, reading, max_megapixels)


def _of_arrays(arrays: Iterator[Array], reading: Mapping[str, Any]) -> Clip:
    def frames() -> Iterator[ClipFrame]:
        for index, array in enumerate(arrays):
            name = f"frame {index}"
            pixels = check_stack([array], None, None, None, None, "linear", paths=(Path(name),)).frames[0]
            yield ClipFrame(copy_of(pixels), name)  # a camera's driver fills the same buffer again

    return Clip(
        "the clip",
        frames(),
        lambda some: check_stack([each.pixels for each in some], None, **_with_statements(reading)),
    )


def _with_statements(reading: Mapping[str, Any]) -> dict[str, Any]:
    return {name: reading.get(name) for name in ("cfa", "black_level", "white_level", "response")}


def _of_files(given: list[Path], reading: Mapping[str, Any], max_megapixels: float) -> Clip:
    from ..io.folders import frames_in, natural_order
    from ..io.reading import expand_wildcards, read_frames, read_stack

    def in_order(some: list[Path]) -> list[Path]:
        return sorted(some, key=lambda path: (path.parent, natural_order(path)))

    if given == sorted(given):  # as a shell expands a wildcard, which puts 10 before 2
        given = in_order(given)
    paths = [
        path
        for each in given
        for path in (frames_in(each) if each.is_dir() else in_order(expand_wildcards([each])))
    ]

    def frames() -> Iterator[ClipFrame]:
        for path in paths:
            pixels = read_frames(path, max_megapixels)[0].pixels
            yield ClipFrame(
                check_stack([pixels], None, None, None, None, "linear", paths=(path,)).frames[0],
                str(path),
                path,
            )

    def stack_of(some: Sequence[ClipFrame]) -> StackData:
        files = [each.path for each in some if each.path]
        return data_of(read_stack(files, None, **_with_statements(reading), max_megapixels=max_megapixels))

    return Clip(str(given[0]), frames(), stack_of, len(paths), tuple(paths))
