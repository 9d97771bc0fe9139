"""TIFF files with several pictures, as microscopes write their brackets."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_APART = 2**0.25
"""Pages whose light differs by less are one exposure, as those of a focus series are."""


def pages_of(path: Path) -> list[int]:
    """The numbers of those that are like the first. Previews and masks are not."""
    import tifffile

    with suppress(Exception), tifffile.TiffFile(path) as file:
        pages: list[Any] = list(file.pages)
        forms = [(page.shape, page.dtype, page.subfiletype & 0b101) for page in pages]
        return [number for number, form in enumerate(forms) if form == forms[0]]
    return [0]


def differ_in_exposure(pages: Sequence[np.ndarray]) -> bool:
    samples = [page[::3, ::3] for page in pages]
    darkest = min(float(each.min()) for each in samples)  # a scientific camera's black is far above 0
    lights = [float(each.mean()) - darkest for each in samples]
    return max(lights) > _APART * min(lights)
