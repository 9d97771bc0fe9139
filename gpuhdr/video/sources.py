"""Opening arrays, picture files or a video as a `Clip`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ..arrays import Array, copy_of
from ..errors import InputError
from ..stack import MAX_MEGAPIXELS, StackData, check_stack, unwrap_stack
from .clip import Clip, ClipFrame

_LEVELS = ("cfa", "black_level", "white_level", "response")


def open_clip(source: Any, reading: Mapping[str, Any], max_megapixels: float = MAX_MEGAPIXELS) -> Clip:
    """`reading` has the `cfa`, `black_level`, `white_level` and `response` of `Stack`."""
    if not isinstance(source, Iterable | os.PathLike):
        raise InputError(f"expected frames or a path, not {type(source).__name__}")
    stated = {name: reading.get(name) for name in _LEVELS}
    items = iter([source] if isinstance(source, str | os.PathLike) else source)
    first = next(items, None)
    if first is None:
        raise InputError("a clip needs frames")
    if not isinstance(first, str | os.PathLike):
        is_held = isinstance(source, list | tuple) or hasattr(source, "shape")
        arrays: Any = source if is_held else chain([first], items)
        clip = _of_arrays(arrays, is_held, stated)
    elif _is_video(paths := [Path(path) for path in chain([first], items)]):
        from .decoding import open_video

        clip = open_video(paths[0], stated, max_megapixels)
    else:
        clip = _of_files(paths, stated, max_megapixels)
    has_white, has_black = (stated[name] is not None for name in ("white_level", "black_level"))
    return replace(clip, has_stated_white=has_white, has_stated_black=has_black)


def _is_video(paths: list[Path]) -> bool:
    """One file is left to FFmpeg, whatever its name, unless it holds frames that only gpuhdr reads."""
    from ..io.kinds import RAW, sniff

    if len(paths) > 1 or paths[0].is_dir():
        return False
    if not paths[0].is_file():
        return not set("*?") & set(str(paths[0]))
    kind = sniff(paths[0])
    # Motion JPEG and animations start as a picture does.
    return kind is None or (kind not in (RAW, "TIFF", "EXR") and find_spec("av") is not None)


def _checked(pixels: Array, name: str) -> Array:
    return check_stack([pixels], None, None, None, None, "linear", paths=(Path(name),)).frames[0]


def _of_arrays(arrays: Iterable[Array], is_held: bool, stated: Mapping[str, Any]) -> Clip:
    def read(start: int) -> Iterator[ClipFrame]:
        for index, array in islice(enumerate(arrays), start, None):
            # A camera's driver fills the same buffer again.
            yield ClipFrame(copy_of(_checked(array, f"frame {index}")), f"frame {index}", index)

    def as_stack(some: Sequence[ClipFrame]) -> StackData:
        return check_stack([each.pixels for each in some], None, **stated)

    return Clip("the clip", read, as_stack, can_read_again=is_held)


def _of_files(given: list[Path], stated: Mapping[str, Any], max_megapixels: float) -> Clip:
    from ..io.folders import frames_in
    from ..io.frame_order import in_order_taken
    from ..io.reading import expand_wildcards, read_frames, read_stack, without_results
    from ..io.tag_reading import read_tags
    from .tags import rate_of_frame, tags_of_frame

    if given == sorted(given):  # as a shell expands a wildcard, which puts 10 before 2
        given = in_order_taken(given)
    found = (frames_in(each) if each.is_dir() else expand_wildcards([each]) for each in given)
    paths = without_results([path for some in found for path in in_order_taken(some)])
    name = str(given[0])
    if len(paths) == 1:
        if _is_video(paths):
            return open_clip(paths, stated, max_megapixels)
        stack = unwrap_stack(
            read_stack(paths, None, **stated, max_frames=1 << 30, max_megapixels=max_megapixels)
        )
        return _of_one_file(stack, paths[0])

    def read(start: int) -> Iterator[ClipFrame]:
        for index, path in islice(enumerate(paths), start, None):
            pixels = read_frames(path, max_megapixels)[0].pixels
            yield ClipFrame(_checked(pixels, str(path)), str(path), index, path)

    def as_stack(some: Sequence[ClipFrame]) -> StackData:
        files = [each.path for each in some if each.path]
        return unwrap_stack(read_stack(files, None, **stated, max_megapixels=max_megapixels))

    first = read_tags(paths[0])
    rate, tags = rate_of_frame(first), tags_of_frame(first)
    return Clip(name, read, as_stack, count=len(paths), inputs=tuple(paths), rate=rate, tags=tags)


def _of_one_file(stack: StackData, path: Path) -> Clip:
    """Such as the pages of a TIFF."""

    def read(start: int) -> Iterator[ClipFrame]:
        for index, pixels in islice(enumerate(stack.frames), start, None):
            yield ClipFrame(pixels, f"{path}: frame {index}", index)

    def as_stack(some: Sequence[ClipFrame]) -> StackData:
        return replace(stack.pick([each.index for each in some]), float_range=None)

    return Clip(str(path), read, as_stack, count=len(stack.frames), inputs=(path,))
