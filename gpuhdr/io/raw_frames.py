"""Raw files that hold more than one exposure."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL.ExifTags import Base

from ..errors import InputError
from .frame import DecodedFrame

_APART = 2**0.25
"""Frames whose light differs by less are one exposure, as those of pixel shift are."""
_DUAL_ISO_RATIO = 1.4
"""Dual ISO's rows are at least a stop apart, and this leaves room for noise."""
_DUAL_ISO_SHARE = 0.85
"""They are so over this share of the picture, which no stripes of a scene are."""


def lists_a_bracket(path: Path) -> bool:
    """From the TIFF directories alone, since a batch decodes no raw file outside its workers."""
    import tifffile

    with suppress(Exception), tifffile.TiffFile(path) as file:
        pages: list[Any] = [page for top in file.pages[:64] for page in (top, *(top.pages or ()))]
        raws = [page for page in pages if not page.subfiletype & 1 and page.photometric in (32803, 34892)]
        times = {str(page.tags.valueof(Base.ExposureTime)) for page in raws}
        # Pentax's HDR files have three frames under one time. Pixel shift takes four or more.
        return len({page.shape for page in raws}) == 1 and (len(times) > 1 or len(raws) == 3)
    return False


def is_other_exposure(first: DecodedFrame, other: DecodedFrame) -> bool:
    if other.pixels.shape != first.pixels.shape or other.cfa != first.cfa:
        return False
    lights = [max(float(_levels(frame, frame.pixels[::13, ::13]).mean()), 1e-6) for frame in (first, other)]
    return max(lights) > _APART * min(lights)


def check_one_iso(path: Path, frame: DecodedFrame) -> None:
    """Magic Lantern's dual ISO reads every other pair of rows at a higher gain."""
    height, width = frame.pixels.shape[:2]
    if frame.cfa is None or len(frame.cfa) != 4 or height < 64:
        return
    tops = np.arange(0, height - 8, 4 * max(height // 256, 1))
    rows = _levels(frame, frame.pixels[(tops[:, None] + np.arange(6)), :: 2 * (width // 200) + 1])
    ratios = []
    for phase in (0, 1):  # a row and the one two below have the same colours
        own, between, next_own = rows[:, phase], rows[:, phase + 2], rows[:, phase + 4]
        is_usable = (np.maximum(own, between) > 0.02) & (np.minimum(own, between) < 0.3)
        pairs = np.stack([(own + next_own) / 2, between])[:, is_usable].clip(1e-4)
        if pairs.shape[1] < 200:
            return
        ratio = pairs[0] / pairs[1]
        if max(np.mean(ratio > _DUAL_ISO_RATIO), np.mean(ratio < 1 / _DUAL_ISO_RATIO)) < _DUAL_ISO_SHARE:
            return
        ratios.append(abs(np.log2(np.median(ratio))))
    raise InputError(
        f"{path}: is a dual-ISO raw, whose rows alternate by {np.mean(ratios):.0f} stops; "
        "convert it with Magic Lantern's cr2hdr first"
    )


def _levels(frame: DecodedFrame, codes: np.ndarray) -> np.ndarray:
    assert frame.black is not None and frame.white is not None
    black = np.float32(frame.black.mean())
    return (codes - black) / max(np.float32(frame.white.mean()) - black, np.float32(1e-6))
