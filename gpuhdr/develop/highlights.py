"""White balance, and a guess at the colours that every frame clipped, before demosaicing mixes them in.

A clipped colour follows the unclipped ones in the proportions found at the highlight's rim. As the last
colour nears clipping too, all rise to the brightest, so that the core is neutral and no darker than its rim.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..arrays import Array
from ..camera import SHADING_CELL
from ..compute.footprint import Footprint
from ..compute.frame_rows import FrameRows
from ..compute.grids import upsample
from ..compute.planes import largest, neighbours, planes_last, ramp, shift_view, tile_pattern
from ..compute.sensor import CLIPPED
from .compression import compress
from .thumbnail import Thumbnail

HALO = 1
FOOTPRINT = Footprint(HALO)
_CLIPPING = (0.96, CLIPPED)
"""The saturation fractions over which a colour turns from a measurement into a lower bound."""
_WHITENING = (0.7, CLIPPED)
"""The saturation fractions of the last unclipped colour over which a highlight turns white."""
_MAX_GAIN = 4.0
"""The guess stays under this many times the brightest colour that was measured."""
_RIM = (0.3, 0.9)
"""The saturation fractions over which a thumbnail pixel beside a highlight comes to count as its rim."""
_EDGE = 0.15
"""The relative change between neighbouring samples that halves a rim pixel's weight. Edges have false
colours."""
_TINTED = (0.1, 0.25)
"""The spread of a rim's colours over which it comes to count as coloured. Less is the samples' own error."""
_PALEST = 0.1
"""The least share of the mean that a colour of the rim is given."""


@dataclass(frozen=True)
class RimHues:
    """(rows, colours, columns) balanced colours with a mean of 1, for cells of `cell` x `cell` pixels."""

    planes: np.ndarray
    cell: int


def rim_hues(thumbnail: Thumbnail | None, balance: np.ndarray) -> RimHues:
    """The colours around clipped areas, inpainted across them. Without a thumbnail they are neutral."""
    if thumbnail is None or not (is_clipped := thumbnail.saturation >= _CLIPPING[0]).any():
        return RimHues(np.ones((1, len(balance), 1), np.float32), 1 << 20)
    is_near = _dilate(_dilate(is_clipped))
    first, second = (
        np.maximum(part, 0) * balance[:, None, None] for part in (thumbnail.colours, thumbnail.beside)
    )
    light = (first + second).mean(axis=0) + 1e-20
    change = 2 * np.abs(first - second).mean(axis=0) / light
    weights = (is_near & ~is_clipped) * ramp(thumbnail.saturation, *_RIM) ** 2 / (1 + (change / _EDGE) ** 4)
    hues = _inpaint(np.concatenate([weights * (first + second) / light, weights[None]]))
    # A highlight too small for the thumbnail has nothing to do with the rims that it does show.
    hues = 1 + (np.maximum(hues, _PALEST) - 1) * is_near * ramp(np.ptp(hues, axis=0), *_TINTED)
    cell = max(thumbnail.spacing, 2)
    hues = hues[:, :: cell // thumbnail.spacing, :: cell // thumbnail.spacing]
    return RimHues(np.ascontiguousarray(hues.swapaxes(0, 1), np.float32), cell)


def _dilate(mask: np.ndarray) -> np.ndarray:
    return reduce(np.logical_or, neighbours(np.pad(mask, 1)))


def _inpaint(sums: np.ndarray) -> np.ndarray:
    """Push-pull inpainting (Gortler et al. 1996). `sums` has weighted values, then the weights."""
    rows, columns = sums.shape[1:]
    coarser = np.ones((1, 1, 1), np.float32)
    if max(rows, columns) > 1:
        even = np.pad(sums, ((0, 0), (0, rows % 2), (0, columns % 2)))
        halved = _inpaint(even[:, ::2, ::2] + even[:, 1::2, ::2] + even[:, ::2, 1::2] + even[:, 1::2, 1::2])
        coarser = np.moveaxis(upsample(halved.swapaxes(0, 1), 2, 0, range(rows), columns), 2, 0)
    return (sums[:-1] + coarser) / (sums[-1] + 1)


def balance_rows(
    rows: FrameRows, top: int, hues: RimHues, shading: np.ndarray | None, offset: float
) -> Array:
    """Merged rows from row `top` of the picture, as compressed planes: one for a mosaic, or one a channel."""
    backend, layout, (width, height) = rows.backend, rows.sensor.layout, rows.size
    out = backend.scratch((height, layout.channels, width))
    if not backend.runs_kernels:
        out[...] = planes_last(compress(_balance_numpy(rows, top, hues, shading), offset))
        return out
    defines = {
        "COLOURS": len(layout.letters),
        "CLIPPING": _CLIPPING,
        "WHITENING": _WHITENING,
        "WHITENING_START": _WHITENING[0],
        "MAX_GAIN": _MAX_GAIN,
        "SHADING_CELL": 0 if shading is None else SHADING_CELL,
    }
    rows.run(
        "balance",
        rows.size,
        defines,
        codes=rows.codes,
        **({} if shading is None else {"shading": backend.constant(shading), "shading_rows": len(shading)}),
        hues=backend.constant(hues.planes),
        out=out,
        top=top,
        hue_cell=hues.cell,
        hue_rows=hues.planes.shape[0],
        hue_columns=hues.planes.shape[2],
        offset=offset,
    )
    return out


def _balance_numpy(rows: FrameRows, top: int, hues: RimHues, shading: np.ndarray | None) -> np.ndarray:
    layout, (width, height), wide = rows.sensor.layout, rows.size, rows.samples(HALO)
    count, span = len(layout.letters), range(top, top + height)
    pattern = tile_pattern(layout.colours, wide.level.shape, HALO)
    # A method may have raised a clipped sample already, to a cruder guess.
    levels = (
        wide.level
        / np.maximum(wide.saturation_fraction, 1)
        * np.array(rows.sensor.balance, np.float32)[pattern]
    )
    own, own_saturation, colour = (
        shift_view(part, HALO, 0, 0) for part in (levels, wide.saturation_fraction, pattern)
    )
    near, means, saturation_fractions = own, own, own_saturation
    if layout.is_mosaic:  # bounds come from the largest, so that a highlight's edge is like its inside
        is_like = pattern == np.arange(count)
        near, saturation_fractions = (
            reduce(np.maximum, neighbours(np.where(is_like, part, 0)))
            for part in (levels, wide.saturation_fraction)
        )
        means = sum(neighbours(is_like * levels)) / np.maximum(sum(neighbours(np.float32(1) * is_like)), 1)

    def own_colour(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, colour, axis=2)

    if shading is not None:
        gains = upsample(shading, SHADING_CELL, 0, span, width)
        own, near, means = own * own_colour(gains), near * gains, means * gains
    if count == 1 or own_saturation.max() <= _WHITENING[0]:
        return own
    hue, clipped = upsample(hues.planes, hues.cell, 0, span, width), ramp(saturation_fractions, *_CLIPPING)
    light = ((1 - clipped) * means).sum(axis=2, keepdims=True) / (
        ((1 - clipped) * hue).sum(axis=2, keepdims=True) + 1e-6
    )
    guess = np.minimum(hue * np.maximum(light, largest(clipped * near / hue)), _MAX_GAIN * largest(near))
    brightest = largest(near + np.maximum(guess - near, 0) * clipped)
    value = own + np.maximum(own_colour(guess) - own, 0) * ramp(own_saturation, *_CLIPPING)
    whiteness = ramp(np.minimum(-largest(-saturation_fractions), own_saturation), *_WHITENING) * largest(
        clipped
    )
    return value + (brightest - value) * whiteness
