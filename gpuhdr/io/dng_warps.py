"""DNG's opcodes WarpRectilinear, WarpFisheye and WarpRectilinear2."""

from __future__ import annotations

import struct

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..camera import RADII, RadialWarp

RECTILINEAR = 1
_FISHEYE = 2
RECTILINEAR_2 = 14
_NUMBERS = {RECTILINEAR: 6, _FISHEYE: 4, RECTILINEAR_2: 19}
"""How many each has for a plane."""
_RATIOS = (0.05, 20)
"""Beyond these, or with its centre outside the picture, an opcode is damaged."""


def warp_of(kind: int, content: bytes) -> RadialWarp | None:
    """None for another opcode, or a damaged one."""
    if kind not in _NUMBERS or len(content) < 4:
        return None
    (planes,) = struct.unpack_from(">I", content)
    count = planes * _NUMBERS[kind] + 2
    if not 1 <= planes <= 4 or len(content) < 4 + 8 * count + 4 * (kind == RECTILINEAR_2):
        return None
    numbers = np.frombuffer(content, ">f8", count, 4).astype(np.float64)
    terms, centre = numbers[:-2].reshape(planes, -1), numbers[-2:]
    with np.errstate(all="ignore"):
        if kind == RECTILINEAR:
            ratios, tangential = polyval(RADII**2, terms[:, :4].T), terms[:, 4:]
        elif kind == _FISHEYE:
            angles = np.arctan(radii := np.maximum(RADII, 1e-6))
            ratios, tangential = polyval(angles**2, terms.T) * angles / radii, np.zeros((1, 2))
        else:
            ratios, tangential = (
                np.array([polyval(RADII.clip(*each[17:]), each[:15]) for each in terms]),
                terms[:, 15:17],
            )
            ratios = 1 / ratios if struct.unpack_from(">I", content, 4 + 8 * count)[0] else ratios
    is_sound = (_RATIOS[0] < ratios).all() and (ratios < _RATIOS[1]).all() and (np.abs(tangential) < 1).all()
    if not (is_sound and (np.abs(centre - 0.5) <= 0.5).all()):
        return None
    return RadialWarp(ratios, (float(centre[0]), float(centre[1])), tangential)
