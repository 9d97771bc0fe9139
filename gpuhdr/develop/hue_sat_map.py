"""A DNG profile's ProfileHueSatMap, which corrects what its matrix cannot (DNG 1.7, chapter 6).

The table works on the hue, saturation and value of linear ProPhoto RGB. Unlike in the specification, value is
not cut off at 1, and what noise takes below 0 passes by the table, so that linear outputs stay linear.
"""

from __future__ import annotations

from functools import reduce
from itertools import product

import numpy as np

from ..camera import HueSatMap
from ..compute.planes import largest
from ..curves import linear_to_srgb, srgb_to_linear
from .linear import LinearRows

_TINY = 1e-20
_SEXTANTS = np.array([5, 3, 1], np.float32)
"""For red, green and blue: what is added to the hue in the closed form of HSV to RGB."""


def map_rows(table: HueSatMap, rows: LinearRows, matrix: np.ndarray) -> LinearRows:
    """`rows` give ProPhoto RGB, and `matrix` takes that to the output's primaries."""
    backend, (width, height) = rows.backend, rows.size
    out = backend.scratch((height, width, 3))
    if backend.runs_kernels:
        values, hues, saturations = table.entries.shape[:3]
        rows.run(
            "hue_sat_map",
            {"HAS_VALUES": values > 1, "IS_ENCODED": table.is_encoded, "TINY": _TINY},
            table=backend.constant(table.entries),
            out=out,
            levels=values,
            hues=hues,
            saturations=saturations,
        )
    else:
        out[...] = map_colours(table, rows.rgb())
    return LinearRows(backend, out, None, matrix, 0, height)


def map_colours(table: HueSatMap, rgb: np.ndarray) -> np.ndarray:
    """(..., 3) in ProPhoto RGB."""
    lit = np.maximum(rgb, 0)
    (red, green, blue), value = np.split(lit, 3, axis=-1), largest(lit)
    spread = value + largest(-lit)
    per_spread = 1 / (spread + _TINY)
    hue = np.where(
        value == red,
        (green - blue) * per_spread,
        np.where(value == green, 2 + (blue - red) * per_spread, 4 + (red - green) * per_spread),
    )
    hue, saturation = np.where(hue < 0, hue + 6, hue), spread / (value + _TINY)
    place = np.minimum(value, 1)
    place = linear_to_srgb(place) if table.is_encoded else place
    turn, saturating, brightening = np.split(_look_up(table.entries, place, hue / 6, saturation), 3, axis=-1)
    if table.is_encoded:
        brightening = srgb_to_linear(place * brightening) / (np.minimum(value, 1) + _TINY)
    sextant = (_SEXTANTS + hue + turn / 60) % 6
    depth = np.clip(np.minimum(sextant, 4 - sextant), 0, 1) * np.minimum(saturation * saturating, 1)
    return (value * brightening * (1 - depth) + (rgb - lit)).astype(np.float32)


def _look_up(entries: np.ndarray, *shares: np.ndarray) -> np.ndarray:
    """Trilinear, at a share of each axis."""
    axes = []
    for size, share in zip(entries.shape, shares, strict=False):
        position = share[..., 0] * (size - 1)
        before = np.minimum(position.astype(np.intp), max(size - 2, 0))
        part = (position - before.astype(np.float32))[..., None]
        axes.append([(before, 1 - part), (before + 1, part)][:size])
    return reduce(np.add, (entries[i, j, k] * (a * b * c) for (i, a), (j, b), (k, c) in product(*axes)))
