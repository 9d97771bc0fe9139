"""RGB colour spaces, by the chromaticities of their red, green, blue and white."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .errors import InputError

_D65 = (0.3127, 0.3290)
_ACES_WHITE = (0.32168, 0.33767)
PRIMARIES = {
    "srgb": (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, *_D65),
    "display-p3": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *_D65),
    "rec2020": (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65),
    "acescg": (0.713, 0.293, 0.165, 0.830, 0.128, 0.044, *_ACES_WHITE),
    "aces2065-1": (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, *_ACES_WHITE),
}
ADOBE_RGB = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65)
PROPHOTO = (0.7347, 0.2653, 0.1596, 0.8404, 0.0366, 0.0001, 0.3457, 0.3585)
_C = (0.310, 0.316)
_NTSC = (0.630, 0.340, 0.310, 0.595, 0.155, 0.070, *_D65)
H273_PRIMARIES = {
    4: (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, *_C),
    5: (0.64, 0.33, 0.29, 0.60, 0.15, 0.06, *_D65),
    6: _NTSC,
    7: _NTSC,
    8: (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, *_C),
    9: PRIMARIES["rec2020"],
    10: (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3),
    11: (*PRIMARIES["display-p3"][:6], 0.314, 0.351),
    12: PRIMARIES["display-p3"],
    22: (0.630, 0.340, 0.295, 0.605, 0.155, 0.077, *_D65),
}
"""By the code points of ITU-T H.273, table 2. The others are sRGB's, or unknown."""
D50 = np.array([0.9642, 1.0, 0.8249])
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def find_primaries(name: str) -> tuple[float, ...]:
    """Letter case, spaces and punctuation do not count."""
    plain = "".join(filter(str.isalnum, str(name).lower()))
    for known, chromaticities in PRIMARIES.items():
        if {"p3": "displayp3", "bt2020": "rec2020", "rec709": "srgb"}.get(plain, plain) == known.replace(
            "-", ""
        ):
            return chromaticities
    raise InputError(f"unknown primaries {name!r}: use {', '.join(PRIMARIES)}")


def white_of(x: float, y: float) -> np.ndarray:
    return np.array([x, y, 1 - x - y]) / y


def adaptation(white: np.ndarray, target: np.ndarray = D50) -> np.ndarray:
    """Bradford's, on XYZ."""
    return np.linalg.inv(_BRADFORD) @ np.diag((_BRADFORD @ target) / (_BRADFORD @ white)) @ _BRADFORD


def to_d50(chromaticities: Sequence[float]) -> np.ndarray:
    """From linear RGB to XYZ, with white adapted to D50 as in an ICC profile."""
    x, y = np.reshape(chromaticities[:6], (3, 2)).T
    columns, white = np.array([x, y, 1 - x - y]), white_of(*chromaticities[6:])
    return adaptation(white) @ (columns * np.linalg.solve(columns, white))


def conversion(source: Sequence[float], target: Sequence[float] = PRIMARIES["srgb"]) -> np.ndarray:
    return np.linalg.solve(to_d50(target), to_d50(source))


D50_TO_SRGB = np.linalg.inv(to_d50(PRIMARIES["srgb"]))
