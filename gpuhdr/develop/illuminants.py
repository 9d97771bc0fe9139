"""Lights by name and by temperature, and how a camera sees them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from PIL.ExifTags import Base

from ..camera import Camera
from ..compute.planes import ramp
from ..layout import Layout
from ..primaries import white_of
from .colour import XYZ_TO_SRGB, to_srgb_matrix
from .dng_profile import colour_of, numbers_of

KELVINS = (2000, 25_000)
"""The range over which the formulas below hold."""
LIGHTS = {
    "daylight": (0.3324, 0.3474),  # CIE D55
    "cloudy": (0.3127, 0.3290),  # D65
    "shade": (0.2990, 0.3149),  # D75
    "tungsten": (0.4476, 0.4074),  # A
    "fluorescent": (0.3721, 0.3751),  # F2
    "flash": (0.3324, 0.3474),
}
_FAINTEST = 0.02
"""The least response of a colour to a light, over the strongest. Candlelight lies outside some matrices."""


def chromaticity(kelvins: float) -> tuple[float, float]:
    """A black body's (Krystek 1985) up to 4000 K, and CIE daylight's from 5000 K."""
    u = np.polyval([1.28641212e-7, 1.54118254e-4, 0.860117757], kelvins)
    v = np.polyval([4.20481691e-8, 4.22806245e-5, 0.317398726], kelvins)
    u /= np.polyval([7.08145163e-7, 8.42420235e-4, 1], kelvins)
    v /= np.polyval([1.61456053e-7, -2.89741816e-5, 1], kelvins)
    glow = np.array([3 * u, 2 * v]) / (2 * u - 8 * v + 4)
    terms = (-4.607, 2.9678, 0.09911, 0.244063) if kelvins <= 7000 else (-2.0064, 1.9018, 0.24748, 0.23704)
    x = np.polyval(terms, 1000 / max(kelvins, 4000))
    day = np.array([x, np.polyval([-3, 2.87, -0.275], x)])
    x, y = glow + (day - glow) * ramp(np.array(kelvins), 4000, 5000)
    return float(x), float(y)


def under_light(camera: Camera, layout: Layout, light: tuple[float, float]) -> tuple[Camera, np.ndarray]:
    """The camera with its colours for a light of this chromaticity, and its response to that light."""
    numbers = numbers_of(camera.dng_tags) | {Base.AsShotWhiteXY: np.array(light)}
    numbers.pop(Base.AsShotNeutral, None)
    colour = colour_of(numbers, 3) if layout.letters == "RGB" else None
    if colour and colour.neutral is not None and colour.xyz_to_camera is not None:
        camera = replace(camera, xyz_to_camera=colour.xyz_to_camera, hue_sat_map=colour.hue_sat_map)
        return camera, colour.neutral
    # Where nothing is known of daylight, the picture's present white is taken to be sRGB's.
    daylight = camera.daylight_balance or camera.factors[: len(layout.letters)]
    seen = np.linalg.pinv(to_srgb_matrix(camera, layout)) @ XYZ_TO_SRGB @ white_of(*light)
    return camera, np.maximum(seen, _FAINTEST * seen.max()) / daylight
