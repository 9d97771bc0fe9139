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

from ..arrays import in_threads
from ..curves import Response, srgb_curve
from ..errors import InputError, one_line
from ..render.colour import as_camera_matrix
from ..stack import (
    MAX_FRAMES,
    MAX_MEGAPIXELS,
    Camera,
    Stack,
    check_frame_count,
    checked_stack,
    default_white,
    stack_of,
)
from . import colour_tags, exposure_list, metadata, picture
from .frame import Frame, check_size
from .tags import Tags, exposures_of, read_tags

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
    """Read a bracket of camera raw, JPEG, PNG, TIFF, BMP, HEIC or EXR files. Arguments override the files.

    exposures: one per file, or the path of a list of them. None takes time x ISO / f-number squared
        from the tags, and estimates them from the pixels if there are none.
    cfa: for a mosaic stored as a grey picture.
    """
    files = expanded(_as_paths(paths))
    check_frame_count(len(files), max_frames)
    if isinstance(exposures, str | os.PathLike):
        exposures = exposure_list.read(Path(exposures), files)
    kinds = [kind_of(path) for path in files]
    for path, kind in zip(files, kinds, strict=True):
        if (kind is None) != (kinds[0] is None):
            stray, other = (path, files[0]) if kind is None else (files[0], path)
            read_frame(stray, max_megapixels)  # if it is no raw file either, that is the error to give
            raise InputError(f"{stray}: is a raw file, and cannot be merged with the picture {other}")
    frames = in_threads(lambda path: read_frame(path, max_megapixels), files)
    _check_one_camera(files, frames)

    first, tagged = frames[0], exposures_of([frame.tags for frame in frames])
    stated: Response = "linear" if first.curve is None or cfa is not None else first.curve
    if white_level is None and first.white is None and cfa is not None:
        white_level = _white_of_dump(frames)
    stack = checked_stack(
        [frame.pixels for frame in frames],
        tagged if exposures is None else exposures,
        cfa or first.cfa,
        black_level,
        white_level,
        stated if response is None else response,
        max_frames,
        tuple(files),
    )
    if first.black is not None:
        black, white = stack.black, stack.white
        if black_level is None:
            black = _levels([frame.black for frame in frames], black.shape)
        if white_level is None:
            white = _levels([frame.white for frame in frames], white.shape)
        if (white <= black).any():
            raise InputError(
                f"{files[0]}: the white level {white.min():g} is not above the black level {black.max():g}"
            )
        stack = replace(stack, black=black, white=white)
    return stack_of(
        replace(
            stack,
            curve_is_assumed=response is None,
            is_rendered=stack.is_rendered or (response is None and stack.curve is not None),
            cameras=tuple(replace(frame.camera, metadata=metadata.kept(frame.tags)) for frame in frames),
            exposures_are_tags=exposures is None,
            isos=tuple(frame.tags.iso for frame in frames),
            gaps=tuple(frame.gaps for frame in frames),
        )
    )


def kind_of(path: Path) -> str | None:
    """The picture format, or None for what may be a raw file."""
    try:
        with path.open("rb") as file:
            head = file.read(12)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {one_line(error)}") from error
    if not head:
        raise InputError(f"{path}: is empty")
    return picture.format_of(path, head)


def read_frame(path: Path, max_megapixels: float) -> Frame:
    kind, tags = kind_of(path), read_tags(path)
    if kind is not None:
        if kind != "EXR":
            return _picture_frame(path, kind, tags, max_megapixels)
        from . import exr

        return exr.read(path, max_megapixels)
    from . import raw

    # LibRaw calls a file with absurd sides unsupported, which is not the cause to report.
    check_size(
        path, int(tags.number(Base.ImageWidth) or 0), int(tags.number(Base.ImageLength) or 0), max_megapixels
    )
    return raw.read(path, tags, max_megapixels)


def _picture_frame(path: Path, kind: str, tags: Tags, max_megapixels: float) -> Frame:
    pixels, gaps = picture.read(path, kind, max_megapixels, alpha=True), None
    if pixels.ndim == 3 and pixels.shape[2] != 3:
        opaque = pixels[..., 3 if pixels.shape[2] > 3 else -1] >= 0.99 * default_white(pixels.dtype)
        # An extra channel that is 0 all over is padding, and no alpha.
        gaps = ~opaque if opaque.any() and not opaque.all() else None
        pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] < 3 else pixels[..., :3])
    colour = _heic_colour(path) if kind == "HEIC" else colour_tags.colour_of(path, kind, tags)
    if colour.table_profile and pixels.ndim == 3:
        pixels = colour_tags.through_profile(pixels, colour.table_profile)
    usual = srgb_curve() if pixels.dtype.kind == "u" else None
    curve = None if colour.is_linear else usual if colour.curve is None else colour.curve
    if pixels.dtype.kind == "f" and curve is not None and pixels.max() > 1.5:
        curve = None  # radiance, to which an editor has attached the profile of its screen
    matrix = as_camera_matrix(colour.to_srgb) if pixels.ndim == 3 else None
    camera = Camera(xyz_to_camera=matrix, orientation=1 if kind == "HEIC" else tags.orientation)
    return Frame(pixels, tags, camera, curve=curve, gaps=gaps)


def _heic_colour(path: Path) -> colour_tags.Colour:
    info = picture.heic_file(path).info
    if info.get("icc_profile"):
        return colour_tags.from_profile(path, info["icc_profile"])
    codes = info.get("nclx_profile", {})
    return colour_tags.from_cicp(
        path, codes.get("color_primaries", 1), codes.get("transfer_characteristics", 13)
    )


def expanded(paths: Iterable[Path]) -> list[Path]:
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


def _check_one_camera(files: Sequence[Path], frames: Sequence[Frame]) -> None:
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
        if frame.cfa != first.cfa:
            raise InputError(f"{path}: has the filter pattern {frame.cfa}, but {files[0]} has {first.cfa}")


def _has_same_colours(frame: Frame, other: Frame) -> bool:
    pairs = ((frame.curve, other.curve), (frame.camera.xyz_to_camera, other.camera.xyz_to_camera))
    return all(a is b if a is None or b is None else np.abs(a - b).max() < 0.02 for a, b in pairs)


def _white_of_dump(frames: Sequence[Frame]) -> int | None:
    """Machine-vision cameras put 10, 12 or 14 bits in a 16-bit file."""
    if frames[0].pixels.dtype != np.uint16:
        return None
    peak = max(int(frame.pixels.max()) for frame in frames)
    return next(2**bits - 1 for bits in (10, 12, 14, 16) if peak < 2**bits)


def _levels(levels: list, shape: tuple[int, ...]) -> np.ndarray:
    stated = np.stack(levels)
    # A pattern given by the caller need not be the file's own.
    return (
        stated
        if stated.shape == shape
        else np.broadcast_to(stated.mean(axis=(1, 2, 3), keepdims=True), shape)
    )
