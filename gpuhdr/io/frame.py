"""One decoded file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..camera import Camera
from ..errors import InputError
from .tags import Tags


@dataclass(frozen=True)
class DecodedFrame:
    pixels: np.ndarray
    tags: Tags
    camera: Camera = field(default_factory=Camera)
    cfa: str | None = None
    black: np.ndarray | None = None
    """By position in the pattern, as is `white`. Only raw files state them."""
    white: np.ndarray | None = None
    curve: np.ndarray | None = None
    """None for linear data."""
    gaps: np.ndarray | None = None
    """Where it is transparent."""
    stated_white: float | None = None
    """Of a picture whose header gives it fewer bits than its type has."""
    is_untagged: bool = False
    """Whether `curve` is only what most such files have."""
    shares_tags: bool = False
    """Whether its exposure tags are those of a file with several exposures."""


@contextmanager
def library_name(path: Path, mode: str = "rb") -> Iterator[str]:
    """A name for libraries that take only UTF-8, which not every file's name is."""
    if not re.search("[\ud800-\udfff]", str(path)):
        yield str(path)
        return
    with path.open(mode) as file:
        yield f"/dev/fd/{file.fileno()}"


def check_size(path: Path, width: int, height: int, max_megapixels: float) -> None:
    if width * height > max_megapixels * 1e6:
        raise InputError(
            f"{path}: claims {width}x{height} pixels, over the limit of {max_megapixels:g} MP; "
            "raise it with max_megapixels (--max-megapixels)"
        )
