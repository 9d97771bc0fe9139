"""What a video's tags say about its curve, its primaries and which way is up."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..camera import Camera
from ..curves import srgb_to_linear
from ..develop.colour import as_camera_matrix
from ..primaries import H273_PRIMARIES, conversion
from ..render.screen import HEADROOM, pq_to_linear

# ITU-T H.273's code points, as are the keys below
_LINEAR = 8
_PQ = 16
_HLG = 18
_GAMMAS = {4: 2.2, 5: 2.8, 17: 2.6}
_DECADES = {9: 2.0, 10: 2.5}
_HLG_WHITE = 0.75
"""ITU-R BT.2408's level for white paper."""
_ORIENTATIONS = {
    (1, 0, 0, 1): 1, (-1, 0, 0, 1): 2, (-1, 0, 0, -1): 3, (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5, (0, 1, -1, 0): 6, (0, -1, -1, 0): 7, (0, -1, 1, 0): 8,
}  # fmt: skip
"""EXIF's, by the signs of a display matrix."""


class Transfer(NamedTuple):
    curve: np.ndarray | None
    """From black to the highest code. None for linear light."""
    is_assumed: bool
    """Cameras tag the SDR curves and do not follow them, so these only start the measured one."""
    headroom: float = 1.0


def transfer_of(code: int, top: float) -> Transfer:
    """`top` is the level of the highest code."""
    level = np.linspace(0, top, 255 * 16 + 1)
    if code == _LINEAR:
        return Transfer(None, False)
    if code == _PQ:
        return Transfer(pq_to_linear(np.minimum(level, 1)), False, HEADROOM)
    if code == _HLG:
        return Transfer(_hlg(level), False, float(_hlg(level[-1]) / _hlg(np.array(_HLG_WHITE))))
    if code in _DECADES:
        return Transfer(np.where(level > 0, 10 ** (_DECADES[code] * (level - 1)), 0), True)
    return Transfer(level ** _GAMMAS[code] if code in _GAMMAS else srgb_to_linear(level), True)


def _hlg(level: np.ndarray) -> np.ndarray:
    """ITU-R BT.2100, table 5."""
    return np.where(level <= 0.5, level**2 / 3, (np.exp((level - 0.55991073) / 0.17883277) + 0.28466892) / 12)


def camera_of(frame: Any) -> Camera:
    primaries = H273_PRIMARIES.get(int(frame.color_primaries))
    matrix = None if primaries is None else as_camera_matrix(conversion(primaries))
    return Camera(xyz_to_camera=matrix, orientation=_orientation(frame))


def _orientation(frame: Any) -> int:
    """By the nearest quarter turn."""
    if (stored := frame.side_data.get("DISPLAYMATRIX")) is None:
        return 1
    a, b, _, c, d = np.frombuffer(bytes(stored), np.int32)[:5].tolist()
    kept = (a, 0, 0, d) if abs(a) + abs(d) >= abs(b) + abs(c) else (0, b, c, 0)
    return _ORIENTATIONS.get(tuple(np.sign(kept).tolist()), 1)
