"""The curve by which the default operator shows exposed light, one colour at a time.

For a camera's own pictures it is the camera's measured response, so a colour comes out as the camera renders
it at that lightness. Other data gets a typical response. Either ends in a long shoulder.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from ..compute.sensor import Sensor
from ..curves import linear_to_srgb, srgb_to_linear
from .finishing import LIFTED

_PER_STOP = 256
"""A table's entries for each stop."""
_STOPS = 16
"""The stops that a table covers."""
_TOP = 16.0
"""In whites: where a table ends."""
_TOE = _TOP / 2**_STOPS
LIGHTS = (
    np.ravel(2.0 ** np.arange(_STOPS)[:, None] * np.linspace(1, 2, _PER_STOP, endpoint=False)) * _TOE - _TOE
)
"""The light of each entry. With the toe added they are evenly spaced in a float's bits, so a kernel finds its
entry without a logarithm."""
CURVE_DEFINES = {
    "CURVE_ENTRIES": len(LIGHTS),
    "CURVE_TOE": _TOE,
    "CURVE_TOP": float(LIGHTS[-1]),
    "ENTRY_SHIFT": 23 - int(np.log2(_PER_STOP)),
}
_GREY = 0.18
"""The typical response keeps this mid-grey."""
_CONTRAST = 1.4
"""In the shadows it is this power of the light."""
_SHOULDER = 0.8
"""The code, as a share of white, from which a measured response gives way to the shoulder."""
_TYPICAL_SATURATION = 1.18
"""Cameras and raw converters show colours about this much stronger than they measure them."""
_BLEACHING = 0.12
"""A camera's picture has a pure light's other colours cut to 0, so its core would be flat and darker than its
rim. They get this share of the brightest colour's excess."""


@dataclass(frozen=True, eq=False)
class DisplayCurve:
    codes: np.ndarray
    """sRGB from 0 to 1."""
    saturation: float = 1.0
    bleaching: float = 0.0

    @classmethod
    def of(cls, sensor: Sensor | None) -> DisplayCurve:
        if sensor is None or sensor.curve is None or not sensor.is_display_referred:
            return _typical()
        return _measured(sensor)

    def lightness(self, log_light: np.ndarray | float) -> np.ndarray:
        """CIE L* of a grey."""
        return np.interp(log_light, *self._lightnesses)

    def log_light(self, lightness: np.ndarray | float) -> np.ndarray:
        return np.interp(lightness, *self._lightnesses[::-1])

    @property
    def white(self) -> float:
        """The logarithm of the least light that is white once it is finished."""
        return float(np.log(LIGHTS[np.argmax(self.codes >= LIFTED[1])]))

    @cached_property
    def _lightnesses(self) -> tuple[np.ndarray, np.ndarray]:
        shown = srgb_to_linear(self.codes[1::4].astype(np.float64))
        return np.log(LIGHTS[1::4]), np.where(shown > 0.008856, 116 * np.cbrt(shown) - 16, 903.3 * shown)


@cache
def _typical() -> DisplayCurve:
    rising = (LIGHTS / _GREY) ** _CONTRAST * _GREY / (1 - _GREY)
    shown = rising / (1 + rising)
    return DisplayCurve(linear_to_srgb(shown / shown[-1]).astype(np.float32), _TYPICAL_SATURATION)


@lru_cache(maxsize=4)
def _measured(sensor: Sensor) -> DisplayCurve:
    """A clip has the same few sensors again and again."""
    assert sensor.curve is not None
    signals, levels = sensor.curve[:, 1], np.linspace(0, 1, len(sensor.curve))
    # Film scans have base fog, a black well above code 0. It is subtracted, so that black shows as black.
    fog = np.interp(2e-4, signals, levels)
    levels = (levels - fog) / (1 - fog) if fog > 0.03 else levels
    below, knee, above = np.interp(_SHOULDER + np.array([-0.05, 0, 0.05]), levels, signals)
    rate = np.clip(0.1 / np.log(above / below + 1e-6) / (1 - _SHOULDER), 1.2, 3)
    shoulder = 1 - (1 - _SHOULDER) * (knee / np.maximum(LIGHTS, knee)) ** rate
    codes = np.where(knee > LIGHTS, np.maximum(np.interp(LIGHTS, signals, levels), 0), shoulder)
    return DisplayCurve((codes / codes[-1]).astype(np.float32), bleaching=_BLEACHING)
