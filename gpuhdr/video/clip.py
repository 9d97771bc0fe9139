"""A clip as a stream of frames, whether they come from arrays, picture files or a video."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from ..arrays import Array
from ..stack import StackData


@dataclass(frozen=True)
class ClipFrame:
    pixels: Array
    name: str
    """For messages."""
    index: int
    path: Path | None = None
    time: Fraction | None = None
    """In seconds on a video's clock, which its sound shares."""


@dataclass(frozen=True)
class Clip:
    name: str
    read: Callable[[int], Iterator[ClipFrame]]
    """The frames from that index on."""
    as_stack: Callable[[Sequence[ClipFrame]], StackData]
    """Some of the frames as a bracket, with the levels, response and tags that hold for all."""
    can_read_again: bool = True
    has_stated_white: bool = False
    has_stated_black: bool = False
    """Levels that the caller gave are not measured."""
    count: int | None = None
    inputs: tuple[Path, ...] = ()
    video: Path | None = None
    """The file whose sound an output keeps."""
    rate: Fraction | None = None
    tick: Fraction | None = None
    """The unit of the frames' times, in seconds. None if they have no times of their own."""
    tags: Mapping[str, str] = field(default_factory=dict)
    """By FFmpeg's names."""
