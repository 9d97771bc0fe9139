"""What the filters on compressed planes share: their colour space, and the rings of a pixel's neighbours."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..compute.planes import pad, shift_view

RADIUS = 2
RINGS = ((1, 0), (1, 1), (2, 0))
"""Each is an offset, which is turned four ways. `rings.h` has the same."""
_FALLOFF = 0.08
"""By how much the root of a neighbour's weight falls, for each squared pixel of distance."""
REACHES = tuple(np.float32(1 - _FALLOFF * (along**2 + aside**2)) for along, aside in RINGS)


@cache
def opponents(colours: int) -> np.ndarray:
    """An orthonormal basis whose first row is luminance, and the others colour differences (Helmert's)."""
    rows = np.tril(np.ones((colours, colours)), -1) - np.diag(np.arange(colours))
    rows[0] = 1
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def opponent_defines(colours: int) -> dict[str, Any]:
    return {"COLOURS": colours, "BASIS": tuple(opponents(colours).ravel().tolist()), "FALLOFF": _FALLOFF}


def rings(image: np.ndarray) -> list[list[np.ndarray]]:
    wide = pad(image, RADIUS)
    return [
        [shift_view(wide, RADIUS, *step) for step in ((b, a), (a, -b), (-b, -a), (-a, b))] for a, b in RINGS
    ]
