"""What a file says of its camera and lens."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

SHADING_CELL = 16
RADII = np.linspace(0, 1, 257)
"""Where a `RadialWarp` has its entries, as shares of the distance from its centre to the farthest corner."""


@dataclass(frozen=True)
class RadialWarp:
    """Where each pixel of a corrected picture lies in the one before, as in DNG's warp opcodes."""

    ratios: np.ndarray
    """(1 or colours, RADII): the distance there over the distance here."""
    centre: tuple[float, float] = (0.5, 0.5)
    """As shares of the width and the height."""
    tangential: np.ndarray = field(default_factory=lambda: np.zeros((1, 2)))
    """(1 or colours, 2): DNG's kt0 and kt1."""

    @property
    def has_fringes(self) -> bool:
        return bool(np.ptp(self.ratios, axis=0).any())

    @property
    def has_distortion(self) -> bool:
        return bool(np.ptp(self.ratios[len(self.ratios) // 2]) > 1e-4)

    def source(self, points: np.ndarray, colour: int, shape: tuple[int, ...], aspect: float) -> np.ndarray:
        """Points are x + iy, in pixels that are `aspect` times as wide as high."""
        ratios, (down, across) = (
            each[colour if colour < len(each) else 0] for each in (self.ratios, self.tangential)
        )
        (x, y), right, bottom = self.centre, shape[1] - 1, shape[0] - 1
        reach = max(np.hypot(max(x, 1 - x) * right * aspect, max(y, 1 - y) * bottom), 1)
        own = ((points.real - x * right) * aspect + 1j * (points.imag - y * bottom)) / reach
        radius = np.abs(own)
        moved = own * np.interp(radius, RADII, ratios)
        if down or across:
            moved += complex(across, down) * radius**2 + 2 * own * (across * own.real + down * own.imag)
        return (x * right + moved.real * (reach / aspect)) + 1j * (y * bottom + moved.imag * reach)


@dataclass(frozen=True)
class HueSatMap:
    entries: np.ndarray
    """(values, hues, saturations, 3): degrees of hue to add, and factors for saturation and value. The first
    hue comes again as the last."""
    is_encoded: bool
    """Whether values go by the sRGB curve."""


@dataclass(frozen=True)
class Camera:
    """What a file tells about turning its samples into a picture, and what outputs pass on."""

    balance: tuple[float, ...] | None = None
    """A factor per colour that makes white neutral."""
    xyz_to_camera: np.ndarray | None = None
    """(colours, 3) for daylight. None means that the colours already are sRGB's."""
    orientation: int = 1
    metadata: Mapping[str, object] = field(default_factory=dict)
    shading: np.ndarray | None = None
    """(rows, colours, columns): the gains that undo the lens's shading, one per SHADING_CELL pixels."""
    pixel_aspect: float = 1.0
    """A stored pixel's width over its height."""
    crop: tuple[int, int, int, int] | None = None
    """The top, left, bottom and right of what the camera means to be shown."""
    dng_tags: Mapping[int, tuple[int, Any]] = field(default_factory=dict)
    """With their TIFF types: those of a DNG that a DNG output needs to develop alike."""
    hue_sat_map: HueSatMap | None = None
    daylight_balance: tuple[float, ...] | None = None
    """The balance under D65."""
    warps: tuple[RadialWarp, ...] = ()
    """Those that undo the lens's distortion and fringes, in the order in which they act on the picture."""
    is_raw: bool = False
    """Whether it is from a raw file, which nothing has sharpened."""
    is_flat: bool = False
    """Whether a flat field has undone the lens's shading."""
    headroom: float = 1.0
    """The highest code's light over that of white paper, under a curve that is made for HDR."""

    @property
    def factors(self) -> tuple[float, ...]:
        """The balance, with 1 for whatever is missing of four colours."""
        return (*(self.balance or ()), 1.0, 1.0, 1.0, 1.0)[:4]
