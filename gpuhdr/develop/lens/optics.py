"""The lens's blur and its lateral colour fringes, measured on the picture's edges."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ...arrays import quantile
from ...camera import RADII, RadialWarp
from ...compute.planes import convolve, ramp
from ..detail import UnsharpMask
from .edges import SIDE, EdgeTiles

_USUAL_BLUR = 0.7
"""The sigma in pixels that is assumed if there are too few edges."""
_SHARPEST = 0.33
"""The sigma of a pixel's own width."""
_WIDEST = 1.2
"""The largest sigma that is undone. More is shake or defocus, which is no Gaussian."""
_AMOUNT = 2.4
"""The unsharp mask's amount for a blur far wider than the sharpest."""
_IN_FOCUS = 0.15
"""The share of the edges that is taken to be in focus."""
_REACH = 3
"""In pixels: how far to each side of an edge its two levels are read."""
_STEP_LIKE = 0.8
"""An edge's step is this share of the range around it. A thin line would look sharper than it is."""
_LEAST_CONTRAST = 0.2
"""An edge's step is this share of its lighter side."""
_MIN_EDGES = 6
_ALIKE = (0.8, 0.95)
"""The correlations of a colour's gradients with green's, over which a tile comes to count for fringes."""
_NOTICED = (0.1, 0.2)
"""In pixels at the corners: the widths over which fringes come to count."""
_SURE = (2.0, 4.0)
"""The same range in multiples of their error."""
_MAX_GROWTH = 0.008
_LEFT_BY_DEMOSAICING = 0.87
"""The share of a fringe that is still seen once red and blue have followed green's detail."""


@dataclass(frozen=True)
class Optics:
    blur: float = _USUAL_BLUR
    """A Gaussian's sigma in pixels, demosaicing included."""
    red: float = 0.0
    blue: float = 0.0
    """By how much those colours' pictures are larger than green's."""

    @classmethod
    def of(cls, tiles: EdgeTiles | None, has_blur: bool, has_fringes: bool, reach: float) -> Optics:
        """Only what is asked for is measured. `reach` is the distance to a corner."""
        if tiles is None:
            return cls()
        blur = _blur(tiles.light[len(tiles.light) // 2]) if has_blur else _USUAL_BLUR
        return cls(blur, *_growths(tiles, reach)) if has_fringes else cls(blur)

    def mask(self, strength: float) -> UnsharpMask:
        blur = float(np.clip(self.blur, _SHARPEST, _WIDEST))
        # Above 1, a picture that is sharp already gets sharpened too.
        need = 1 - (_SHARPEST / blur) ** 2 / max(strength, 1)
        return UnsharpMask(blur, strength * _AMOUNT * need)

    @property
    def warps(self) -> tuple[RadialWarp, ...]:
        ratios = np.outer([1 + self.red, 1, 1 + self.blue], np.ones_like(RADII))
        return (RadialWarp(ratios),) if self.red or self.blue else ()


def _gradients(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Across and down, at the corners between pixels. Rows and columns are the first two axes."""
    falling, rising = planes[1:, 1:] - planes[:-1, :-1], planes[:-1, 1:] - planes[1:, :-1]
    return (falling + rising) / 2, (falling - rising) / 2


def _blur(green: np.ndarray) -> float:
    """From each tile's steepest step: within one pixel, a Gaussian edge rises by a known share."""
    across, down = _gradients(green)
    tiles, inner = np.arange(green.shape[2]), slice(_REACH, SIDE - 1 - _REACH)
    steepest = (across**2 + down**2)[inner, inner].reshape(-1, len(tiles)).argmax(axis=0)
    y, x = np.add(np.divmod(steepest, SIDE - 1 - 2 * _REACH), _REACH)
    slope = across[y, x, tiles] + 1j * down[y, x, tiles]
    steps = np.arange(-_REACH, _REACH + 2)[:, None]
    around = green[(y + steps)[:, None], x + steps, tiles]
    way = slope / (np.abs(slope) + 1e-30) * (_REACH + 0.49)
    low, high = (
        green[np.rint(y + 0.5 + side.imag).astype(int), np.rint(x + 0.5 + side.real).astype(int), tiles]
        for side in (-way, way)
    )
    height = high - low
    counts = (height > _STEP_LIKE * np.ptp(around, axis=(0, 1))) & (height > _LEAST_CONTRAST * np.abs(high))
    if np.count_nonzero(counts) < _MIN_EDGES:
        return _USUAL_BLUR
    share = quantile(np.abs(slope[counts]) / height[counts], 1 - _IN_FOCUS)
    return 0.5 / NormalDist().inv_cdf(0.5 + float(np.clip(share, 0.05, 0.95)) / 2)


def _growths(tiles: EdgeTiles, reach: float) -> tuple[float, float]:
    """On half-size, blurred tiles, in which a fringe of some pixels still is a small shift."""
    tall = tiles.light[:, ::2] + tiles.light[:, 1::2]
    red, green, blue = (convolve(each, [1, 1]) for each in tall[:, :, ::2] + tall[:, :, 1::2])
    seen = _LEFT_BY_DEMOSAICING if tiles.is_demosaiced else 1
    first, last = (_growth(colour, green, tiles.places / 2, reach) / seen for colour in (red, blue))
    return first, last


def _growth(colour: np.ndarray, green: np.ndarray, places: np.ndarray, reach: float) -> float:
    """The weighted median of what each tile says, or 0 if the tiles do not agree on any."""

    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("yxt,yxt->t", first, second, dtype=np.float64)

    own, others = (np.concatenate(_gradients(each)) for each in (colour, green))
    own_energy, energy = dot(own, own) + 1e-60, dot(others, others) + 1e-60
    scale = np.sqrt(energy / own_energy).astype(np.float32)
    across, down = np.split(own * scale + others, 2)
    outwards = (across * places.real + down * places.imag).astype(np.float32) / 2
    outwards -= outwards.mean(axis=(0, 1))
    leverage = dot(outwards, outwards) + 1e-60
    growths = -dot(convolve(colour * scale - green, [0.5, 0.5]), outwards) / leverage
    weights = ramp(dot(own, others) / np.sqrt(own_energy * energy), *_ALIKE) * leverage / energy
    count = weights.sum() ** 2 / (weights @ weights + 1e-60)
    if count < _MIN_EDGES:
        return 0.0
    growth = _weighted_median(growths, weights)
    error = 1.85 * _weighted_median(np.abs(growths - growth), weights) / np.sqrt(count)
    trust = ramp(np.array(abs(growth) * reach), *_NOTICED) * ramp(abs(growth) / (error + 1e-12), *_SURE)
    return float(np.clip(growth * trust, -_MAX_GROWTH, _MAX_GROWTH))


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(np.interp(below[-1] / 2, below - weights[order] / 2, values[order]))
