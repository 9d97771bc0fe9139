"""Dark frames and flat fields, from files or arrays to their means."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..arrays import to_host
from ..correct.dark_and_flat import DarkAndFlat, Master
from ..errors import InputError
from ..stack import MAX_MEGAPIXELS, Stack, StackData, check_stack, dose_of, unwrap_stack
from . import metadata
from .dng_source import as_flat
from .folders import frames_in
from .reading import expand_wildcards, read_frames

PathLike = str | os.PathLike[str]
Shots = Stack | Iterable[PathLike] | PathLike
_SAME = 0.02
"""Exposures whose logarithms differ by less than this are one."""


def files_of(given: Iterable[PathLike] | PathLike) -> list[Path]:
    """With wildcards and folders expanded."""
    paths = (
        [given] if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable) else list(given)
    )
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("dark frames and flat fields are a gpuhdr.Stack, or the paths of files or a folder")
    found = expand_wildcards(map(Path, paths))
    return [file for path in found for file in (frames_in(path) if path.is_dir() else [path])]


def dark_and_flat_for(
    stack: StackData, darks: Shots | None, flats: Shots | None
) -> tuple[StackData, DarkAndFlat]:
    """With the stack's cameras as they are once it is corrected."""
    correction = DarkAndFlat(stack, _read(darks, len(stack.frames)), _read(flats))
    return stack if flats is None else replace(stack, cameras=tuple(map(as_flat, stack.cameras))), correction


def _read(given: Shots | None, unpaired: int | None = None) -> tuple[Master, ...]:
    """One for each exposure. Frames of unknown exposure make one, unless there are `unpaired` of them."""
    if given is None:
        return ()
    if not isinstance(given, Stack):
        files = tuple(files_of(given))
        states = tuple(
            (state.st_size, state.st_mtime_ns) for state in map(os.stat, filter(Path.exists, files))
        )
        return _of_files(files, len(files) == unpaired, states)
    stack = unwrap_stack(given)
    low, high = stack.float_range or (0, 65535)  # encoded floats are kept as codes
    shots = (
        Master(
            stack.name(index),
            to_host(frame)
            if stack.float_range is None
            else to_host(frame) * np.float32((high - low) / 65535) + low,
            np.dtype(np.float32) if stack.float_range else frame.dtype,
            dose_of(stack.cameras[index].metadata),
            None if stack.exposures is None or stack.exposures_are_tags else float(stack.exposures[index]),
        )
        for index, frame in enumerate(stack.frames)
    )
    return _means(shots, len(stack.frames) == unpaired)


@lru_cache(maxsize=2)
def _of_files(files: tuple[Path, ...], are_apart: bool, _states: object) -> tuple[Master, ...]:
    """They are kept for a batch's next bracket, until a file changes."""

    def shots() -> Iterator[Master]:
        for path in files:
            for frame in read_frames(path, MAX_MEGAPIXELS):
                pixels = check_stack([frame.pixels], None, None, None, None, "linear", paths=(path,)).frames[
                    0
                ]
                yield Master(str(path), pixels, pixels.dtype, dose_of(metadata.select_tags(frame.tags)), None)

    return _means(shots(), are_apart)


def _means(shots: Iterable[Master], are_apart: bool) -> tuple[Master, ...]:
    masters: list[Master] = []
    counts: list[int] = []
    for shot in shots:
        if masters:
            shot.check_like(masters[0].codes.shape, masters[0].dtype, masters[0].name)
        alike = [index for index, master in enumerate(masters) if _is_alike(shot, master, are_apart)]
        if alike:
            np.add(masters[alike[0]].codes, shot.codes, out=masters[alike[0]].codes)
            counts[alike[0]] += 1
        else:
            masters.append(
                Master(shot.name, shot.codes.astype(np.float32), shot.dtype, shot.dose, shot.exposure)
            )
            counts.append(1)
    for master, count in zip(masters, counts, strict=True):
        np.divide(master.codes, count, out=master.codes)
    return tuple(masters)


def _is_alike(shot: Master, master: Master, are_apart: bool) -> bool:
    own, other = (each.exposure or each.dose for each in (shot, master))
    return abs(np.log(own / other)) < _SAME if own and other else own is other and not are_apart
