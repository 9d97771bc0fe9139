"""Radiance as luminance: the absolute scale, and its correction by a meter."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError, warn
from .stack import StackData

NITS = 100.0
"""The luminance of 1 in the absolute scale, in cd/m^2."""
_LUMINANCE_AT_WHITE = 1.2
"""In that scale, at 1 second, ISO 1 and f/1: ISO 12232's speed from saturation, through a lens."""
_USUAL_ISO = 100.0
_USUAL_F_NUMBER = 8.0
_LUMINANCE = (0.2126, 0.7152, 0.0722)


def absolute_scale(stack: StackData, reference: int) -> float | None:
    """The reference's white in the absolute scale, if the stack has exposures."""
    if stack.exposures is None:
        return None
    tags: Mapping[str, Any] = stack.cameras[reference].metadata
    if not (stack.exposures_are_tags and "ExposureTime" in tags):
        return 1 / float(stack.exposures[reference])
    light = tags["ExposureTime"] * tags.get("ISOSpeedRatings", _USUAL_ISO)
    return float(_LUMINANCE_AT_WHITE * tags.get("FNumber", _USUAL_F_NUMBER) ** 2 / light)


def check_positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, int | float | np.number) and 0 < value < math.inf):
        raise InputError(f"{name} must be a number above 0, not {value!r}")
    return float(value)


def meter_factor(rgb: np.ndarray, brightest: float, nits: float, x: int, y: int, radius: float) -> float:
    """`rgb` is linear sRGB in the absolute scale, in which what is clipped in every frame is `brightest`."""
    nits, radius = check_positive(nits, "the meter reading"), check_positive(radius, "radius")
    height, width = rgb.shape[:2]
    if not (0 <= x < width and 0 <= y < height):
        raise InputError(f"the metered spot at {x},{y} is outside the picture of {width}x{height} pixels")
    rows, columns = (np.arange(size) - round(at) for size, at in ((height, y), (width, x)))
    is_near = np.abs(rows) <= radius, np.abs(columns) <= radius
    spot = rgb[np.ix_(*is_near)][np.hypot(rows[is_near[0], None], columns[is_near[1]]) <= radius]
    measured = NITS * float((spot @ _LUMINANCE).mean())
    if measured <= 0:
        raise InputError(f"the metered spot at {x},{y} is black in the picture")
    if spot[:, 1].max() >= brightest:
        warn(f"the metered spot at {x},{y} is clipped in every frame, so the factor is too high")
    return nits / measured
