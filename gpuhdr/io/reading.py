"""Files to a `Stack`."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL.ExifTags import Base

from ..arrays import core_count, in_threads
from ..calibrate import untagged
from ..curves import Response
from ..errors import InputError, warn
from ..stack import MAX_FRAMES, MAX_MEGAPIXELS, Stack, StackData, check_frame_count, check_stack, wrap_stack
from . import exposure_list, metadata, picture
from .authorship import is_our_output
from .frame import DecodedFrame, check_size
from .kinds import RAW, kind_of
from .tag_reading import read_tags
from .tags import Tags, exposures_of
from .tiff_pages import differ_in_exposure, pages_of

PathLike = str | os.PathLike[str]


def read_stack(
    paths: Iterable[PathLike],
    exposures: ArrayLike | PathLike | None = None,
    cfa: str | None = None,
    black_level: ArrayLike | None = None,
    white_level: ArrayLike | None = None,
    response: Response | None = None,
    *,
    max_frames: int = MAX_FRAMES,
    max_megapixels: float = MAX_MEGAPIXELS,
) -> Stack:
    """Read a bracket of camera raw files or pictures. Arguments override what the files say.

    exposures: one per file, or the path of a list of them. None takes time x ISO / f-number squared
        from the tags, and estimates them from the pixels if there are none.
    cfa: for a mosaic stored as a grey picture.
    """
    files = expand_wildcards(_as_paths(paths))
    # A file that was given an exposure is meant as a frame, even if gpuhdr wrote it.
    if not isinstance(exposures, list | tuple | np.ndarray) or len(
        np.array(exposures, object, ndmin=1)
    ) != len(files):
        files = without_results(files)
    check_frame_count(len(files), max_frames)
    if isinstance(exposures, str | os.PathLike):
        exposures = exposure_list.read(Path(exposures), files)
    is_alone = len(files) == 1 and (exposures is None or np.size(np.array(exposures, object)) > 1)
    files, frames = _decode(files, max_megapixels, max_frames if is_alone else 1)
    _check_one_camera(files, frames)

    first, is_tagged = frames[0], exposures is None
    if is_tagged and not any(frame.shares_tags for frame in frames):
        exposures = exposures_of([frame.tags for frame in frames])
    stated: Response = "linear" if first.curve is None or cfa is not None else first.curve
    stack = check_stack(
        [frame.pixels for frame in frames],
        exposures,
        cfa or first.cfa,
        black_level,
        first.stated_white if white_level is None else white_level,
        stated if response is None else response,
        max_frames,
        tuple(files),
    )
    stack = replace(
        stack,
        curve_is_assumed=response is None,
        is_display_referred=stack.is_display_referred or (response is None and stack.curve is not None),
        cameras=tuple(replace(frame.camera, metadata=metadata.select_tags(frame.tags)) for frame in frames),
        exposures_are_tags=is_tagged,
        isos=tuple(frame.tags.iso for frame in frames),
        gaps=tuple(frame.gaps for frame in frames),
    )
    if first.black is not None:
        stack = _with_raw_levels(stack, frames, black=black_level is None, white=white_level is None)
    elif first.is_untagged or (cfa is not None and first.pixels.dtype.kind == "u"):
        has_white = white_level is not None or first.stated_white is not None
        stack = untagged.settle(stack, white=not has_white, black=black_level is None, curve=response is None)
    return wrap_stack(stack)


def without_results(files: Sequence[Path]) -> list[Path]:
    """Leave out gpuhdr's own results, which a wildcard may match, unless all the files are results."""
    ours = [path for path in files if is_our_output(path)] if len(files) > 1 else []
    if len(ours) == len(files):
        return ours
    for path in ours:
        warn(f"{path}: was made by gpuhdr, so it is left out")
    return [path for path in files if path not in ours]


def read_frames(path: Path, max_megapixels: float, max_pages: int = 1) -> list[DecodedFrame]:
    """One, unless it holds a bracket: a raw file, or a TIFF of up to `max_pages`."""
    kind = kind_of(path)
    if kind == "EXR":
        from . import exr

        return [exr.read(path, max_megapixels)]
    tags = read_tags(path)
    if kind == "TIFF" and len(pages := pages_of(path)) > 1:
        return _read_pages(path, tags, pages, max_megapixels, max_pages)
    if kind != RAW:
        return [picture.read(path, kind, tags, max_megapixels)]
    from . import raw

    # LibRaw calls a file with absurd sides unsupported, which is not the cause to report.
    check_size(
        path, int(tags.number(Base.ImageWidth) or 0), int(tags.number(Base.ImageLength) or 0), max_megapixels
    )
    return raw.read(path, tags, max_megapixels)


def _read_pages(
    path: Path, tags: Tags, pages: list[int], max_megapixels: float, max_pages: int
) -> list[DecodedFrame]:
    wanted = pages if len(pages) <= max_pages else pages[:1]
    frames = [picture.read(path, "TIFF", tags, max_megapixels, page) for page in wanted]
    if differ_in_exposure([frame.pixels for frame in frames]):
        return [replace(frame, shares_tags=True) for frame in frames]
    warn(f"{path}: has {len(pages)} pages, of which only the first is read")
    return frames[:1]


def _decode(
    files: list[Path], max_megapixels: float, max_pages: int
) -> tuple[list[Path], list[DecodedFrame]]:
    """Every frame, and the file of each."""
    are_raw = [kind_of(path) == RAW for path in files]
    if any(are_raw) and not all(are_raw):
        stray, other = files[are_raw.index(True)], files[are_raw.index(False)]
        read_frames(stray, max_megapixels)  # if it is no raw file either, that is the error to give
        raise InputError(f"{stray}: is a raw file, and cannot be merged with the picture {other}")
    # A few more threads than cores, so that no last file is decoded alone while the other cores idle.
    threads = -(-len(files) // max(len(files) // core_count(), 1))
    held = in_threads(lambda path: read_frames(path, max_megapixels, max_pages), files, threads)
    paths = [path for path, frames in zip(files, held, strict=True) for _ in frames]
    return paths, [frame for frames in held for frame in frames]


def _with_raw_levels(
    stack: StackData, frames: Sequence[DecodedFrame], *, black: bool, white: bool
) -> StackData:
    low = _levels([frame.black for frame in frames], stack.black.shape) if black else stack.black
    high = _levels([frame.white for frame in frames], stack.white.shape) if white else stack.white
    if (high <= low).any():
        raise InputError(
            f"{stack.name(0)}: the white level {high.min():g} is not above the black level {low.max():g}"
        )
    return replace(stack, black=low, white=high)


def expand_wildcards(paths: Iterable[Path]) -> list[Path]:
    """With the wildcards that Windows' shells leave alone."""
    files = []
    for path in paths:
        is_pattern = re.search(r"[*?]", str(path)) and not os.path.exists(path)  # noqa: PTH110
        pattern = str(path).replace("[", "[[]")
        found = sorted(map(Path, glob.glob(pattern))) if is_pattern else [path]  # noqa: PTH207
        if not found:
            raise InputError(f"{path}: matches no file")
        files += found
    return files


def _as_paths(paths: Iterable[PathLike]) -> list[Path]:
    given = (
        [paths] if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable) else list(paths)
    )
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError(
            "expected a gpuhdr.Stack or a list of paths; arrays go in gpuhdr.Stack(frames, exposures)"
        )
    return [Path(path) for path in given]


def _check_one_camera(files: Sequence[Path], frames: Sequence[DecodedFrame]) -> None:
    first = frames[0]
    for path, frame in zip(files, frames, strict=True):
        if frame.tags.camera and first.tags.camera and frame.tags.camera != first.tags.camera:
            raise InputError(
                f"{path}: is from another camera ({frame.tags.camera}) than {files[0]} ({first.tags.camera})"
            )
        if (
            frame.black is None
            and frame.pixels.dtype == first.pixels.dtype
            and not _has_same_colours(frame, first)
        ):
            raise InputError(f"{path}: has another colour profile than {files[0]}; convert them to one")
        if frame.stated_white != first.stated_white and frame.pixels.dtype == first.pixels.dtype:
            raise InputError(f"{path}: has another bit depth than {files[0]}; convert them to one")
        if frame.cfa != first.cfa:
            raise InputError(f"{path}: has the filter pattern {frame.cfa}, but {files[0]} has {first.cfa}")


def _has_same_colours(frame: DecodedFrame, other: DecodedFrame) -> bool:
    pairs = ((frame.curve, other.curve), (frame.camera.xyz_to_camera, other.camera.xyz_to_camera))
    return all(a is b if a is None or b is None else np.abs(a - b).max() < 0.02 for a, b in pairs)


def _levels(levels: list, shape: tuple[int, ...]) -> np.ndarray:
    stated = np.stack(levels)
    # A pattern given by the caller need not be the file's own.
    return (
        stated
        if stated.shape == shape
        else np.broadcast_to(stated.mean(axis=(1, 2, 3), keepdims=True), shape)
    )
