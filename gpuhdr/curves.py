"""Response curves: the linear signal for evenly spaced stored levels, from black to white."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError

Response = str | ArrayLike


def srgb_to_linear(level: np.ndarray) -> np.ndarray:
    return np.where(level <= 0.04045, level / 12.92, ((np.maximum(level, 0) + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(signal: np.ndarray) -> np.ndarray:
    return np.where(signal <= 0.0031308, signal * 12.92, 1.055 * np.maximum(signal, 0) ** (1 / 2.4) - 0.055)


@cache
def srgb_curve() -> np.ndarray:
    # 16 knots per 8-bit code: exact for 8 bits, and within 1e-5 for 16.
    curve = np.repeat(srgb_to_linear(np.linspace(0, 1, 255 * 16 + 1))[:, None], 3, axis=1)
    curve.flags.writeable = False
    return curve


def as_curve(response: Response) -> np.ndarray | None:
    """A (levels, 3) table that ends at 1 in green, or None for linear data."""
    if isinstance(response, str):
        if response.lower() not in ("linear", "srgb"):
            raise InputError(f"unknown response {response!r}: use linear, srgb, or a table of values")
        return srgb_curve() if response.lower() == "srgb" else None
    try:
        table = np.squeeze(np.asarray(response, np.float64))
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim == 1:
        table = np.repeat(table[:, None], 3, axis=1)
    if table.ndim != 2 or table.shape[1] != 3 or len(table) < 2:
        raise InputError("a response table has the shape (levels,) or (levels, 3)")
    if not np.isfinite(table).all() or (table < 0).any() or not (table[-1] > table[0]).all():
        raise InputError("a response table holds finite values, none below 0, that rise from black to white")
    return table / table[-1, 1]


def decode(curve: np.ndarray, level: np.ndarray, channel: int = 1) -> np.ndarray:
    position = np.minimum(np.maximum(level, 0, dtype=np.float64), 1) * (len(curve) - 1)
    knot, column = np.minimum(position.astype(np.intp), len(curve) - 2), curve[:, channel]
    below = column[knot]
    return below + (column[knot + 1] - below) * (position - knot)


def decode_nearest(curve: np.ndarray, level: np.ndarray) -> np.ndarray:
    """In float32 and to a thousandth of the range, which is far quicker for many levels."""
    table = decode(curve, np.arange(1024) / 1023).astype(np.float32)
    position = level * np.float32(1023)
    position += 0.5
    return table.take(position.astype(np.intp), mode="clip", out=position)
