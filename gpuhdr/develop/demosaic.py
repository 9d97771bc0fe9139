"""Every colour at every pixel of a balanced, compressed mosaic.

First comes the guide, which is green. Each direction gives an estimate of it, and those count most along
which the picture changes least; for Bayer these are colour differences (Pekkucuksen and Altunbasak 2010).
The other colours then follow the guide by a slope that is fitted around each sample, as in residual
interpolation (Kiku et al. 2013), so an edge that only the guide has is not printed into them.
No value is brighter than all samples within two pixels, so the edge of a highlight gets no rim.
"""

from __future__ import annotations

from functools import cache, reduce

import numpy as np

from ..arrays import Array
from ..compute.demosaic_filters import DOWN, RADIUS, RIGHT, kriging, to_kernel_table
from ..compute.footprint import Footprint
from ..compute.frame_rows import FrameRows
from ..compute.planes import convolve, pad, planes_last, shift_view, tile_pattern
from ..layout import Layout

_GUIDE_HALO = 5
_COLOUR_HALO = 4
FOOTPRINT = Footprint(_GUIDE_HALO + _COLOUR_HALO)
_CURVATURE = 0.9
"""The share of a colour's second derivative that is assumed for the colour beside it."""
_FLAT = 1e-3
"""Added to gradients, so that all directions have equal weight in flat areas."""
_OVERSHOOT = (0.93, 1.15)
"""An estimate of the guide stays between these shares of its darkest and its brightest neighbour."""
_SLOPES = (0.1, 1.15)
"""The limits of the slope in the regression of a colour on the guide."""
_USUAL_SLOPE = 0.85
"""That slope's prior."""
_SLOPE_VARIANCE = 7.5e-4
"""The guide's variance at which data and prior count equally."""
_STRETCHES = ((1.0, 1.0), (1.0, 3.0), (3.0, 1.0))
"""For patterns other than Bayer: each guide filter's stretch of the correlation length, down and across."""
_OWN_DETAIL = 0.3
"""The variance of detail in one colour alone, over that of the detail that all colours share."""
_DEFINES = {
    "CURVATURE": _CURVATURE,
    "FLAT": _FLAT,
    "UNDERSHOOT": _OVERSHOOT[0],
    "OVERSHOOT": _OVERSHOOT[1],
    "SLOPES": _SLOPES,
    "USUAL_SLOPE": _USUAL_SLOPE,
    "SLOPE_VARIANCE": _SLOPE_VARIANCE,
}


def demosaic(rows: FrameRows, mosaic: Array) -> Array:
    """`mosaic` is one plane of the size of `rows`, which give the pattern. The result has one a colour."""
    backend, layout, (width, height) = rows.backend, rows.sensor.layout, rows.size
    guide, out = backend.scratch((height, 1, width)), backend.scratch((height, len(layout.letters), width))
    if not backend.runs_kernels:
        samples = planes_last(mosaic)
        green = (_bayer_guide if layout.is_bayer else _kriging_guide)(layout, samples)
        out[...] = planes_last(_colours(layout, samples, green))
        return out
    defines = _DEFINES | {
        "stencil": True,
        "COLOURS": len(layout.letters),
        "BAYER": layout.is_bayer,
        "GUIDE": _guide_colour(layout),
    }
    guide_taps, colour_taps = map(backend.constant, _tables(layout))
    rows.run("demosaic_guide", rows.size, defines, mosaic=mosaic, filters=guide_taps, out=guide)
    rows.run("demosaic_colours", rows.size, defines, mosaic=mosaic, guide=guide, filters=colour_taps, out=out)
    return out


def _guide_colour(layout: Layout) -> int:
    """The commonest colour in the pattern. Green wins a tie."""
    return int(np.argmax(np.bincount(layout.colours.ravel()) + 0.5 * (np.array([*layout.letters]) == "G")))


@cache
def _guide_filters(layout: Layout) -> np.ndarray:
    """(period rows, period columns, filter, 5, 5): for no direction, across and down."""
    return np.stack(
        [kriging(layout, _guide_colour(layout), stretch, _OWN_DETAIL) for stretch in _STRETCHES], axis=2
    )


@cache
def _colour_filters(layout: Layout) -> np.ndarray:
    """Likewise: an even mean over the pixel's own colour, and then each colour's interpolation."""
    pattern, (period_y, period_x) = layout.colours[..., 0], layout.period
    table = np.zeros((period_y, period_x, 1 + len(layout.letters), *DOWN.shape), np.float32)
    nearness = (DOWN**2 + RIGHT**2 + 1e-30) ** -1.25
    if layout.is_bayer:
        nearness = nearness * (np.maximum(np.abs(DOWN), np.abs(RIGHT)) < 2)
    for y, x in np.ndindex(layout.period):
        around = pattern[(y + DOWN) % period_y, (x + RIGHT) % period_x]
        taps = [
            1.0 * (around == pattern[y, x]),
            *(nearness * (around == k) for k in range(len(layout.letters))),
        ]
        table[y, x] = [each / max(each.sum(), 1e-30) for each in taps]
    return table


@cache
def _tables(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """For the kernels. Bayer's filters are written out in them."""
    if layout.is_bayer:
        return np.zeros(1, np.float32), np.zeros(1, np.float32)
    return to_kernel_table(_guide_filters(layout)), to_kernel_table(_colour_filters(layout))


def _apply(taps: np.ndarray, values: np.ndarray, margin: int) -> np.ndarray:
    """5 x 5 taps for each position. `values` start `margin` before the pattern, and lose 2 of it."""
    shape = shift_view(values, RADIUS, 0, 0).shape
    return reduce(
        np.add,
        (
            tile_pattern(taps[..., y, x, None], shape, margin - RADIUS)
            * shift_view(values, RADIUS, y - RADIUS, x - RADIUS)
            for y, x in np.argwhere(taps.any(axis=(0, 1)))
        ),
    )


def _without_overshoot(estimate: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.clip(
        estimate, low - (1 - _OVERSHOOT[0]) * np.abs(low), high + (_OVERSHOOT[1] - 1) * np.abs(high)
    )


def _bayer_guide(layout: Layout, mosaic: np.ndarray) -> np.ndarray:
    wide = pad(mosaic, _GUIDE_HALO, layout.period)
    own = shift_view(wide, 2, 0, 0)
    sign = np.where(
        tile_pattern(layout.colours, own.shape, _GUIDE_HALO - 2) == 1, np.float32(-1), np.float32(1)
    )
    total = weights = np.zeros_like(mosaic)
    for y, x in ((0, 1), (1, 0)):
        before, after = shift_view(wide, 2, -y, -x), shift_view(wide, 2, y, x)
        curvature = 2 * own - shift_view(wide, 2, -2 * y, -2 * x) - shift_view(wide, 2, 2 * y, 2 * x)
        other = 0.5 * (before + after) + np.float32(0.25 * _CURVATURE) * curvature
        difference = sign * (
            _without_overshoot(other, np.minimum(before, after), np.maximum(before, after)) - own
        )
        change = convolve(
            np.abs(shift_view(difference, 1, y, x) - shift_view(difference, 1, -y, -x)), [1, 1, 1]
        )
        for side in (-1, 1):
            weight = 1 / (shift_view(change, 1, side * y, side * x) + np.float32(_FLAT)) ** 2
            steps = [shift_view(difference, 3, side * n * y, side * n * x) for n in range(3)]
            total, weights = total + weight * (3 * steps[0] + 2 * steps[1] + steps[2]), weights + 6 * weight
    return _finish_guide(layout, wide, mosaic + total / weights)


def _kriging_guide(layout: Layout, mosaic: np.ndarray) -> np.ndarray:
    wide, taps = pad(mosaic, _GUIDE_HALO, layout.period), _guide_filters(layout)
    rough = _apply(taps[:, :, 0], shift_view(wide, 1, 0, 0), 4)
    total = weights = np.zeros_like(mosaic)
    for index, (y, x) in enumerate(((0, 1), (1, 0)), 1):
        middle = shift_view(rough, 1, 0, 0)
        change = np.abs(shift_view(rough, 1, y, x) - middle) + np.abs(shift_view(rough, 1, -y, -x) - middle)
        weight = 1 / (convolve(change, [1, 1, 1]) + np.float32(_FLAT)) ** 2
        total, weights = (
            total + weight * _apply(taps[:, :, index], shift_view(wide, 3, 0, 0), 2),
            weights + weight,
        )
    return _finish_guide(layout, wide, total / weights)


def _finish_guide(layout: Layout, wide: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    is_guide = tile_pattern(layout.colours, wide.shape, _GUIDE_HALO) == _guide_colour(layout)
    near = [
        [shift_view(part, _GUIDE_HALO, y - 1, x - 1) for part in (is_guide, wide)]
        for y, x in np.ndindex(3, 3)
    ]
    low = reduce(np.minimum, (np.where(counts, values, np.float32(1e30)) for counts, values in near))
    high = reduce(np.maximum, (np.where(counts, values, np.float32(-1e30)) for counts, values in near))
    return np.where(
        near[4][0], near[4][1], np.where(low <= high, _without_overshoot(estimate, low, high), estimate)
    )


def _colours(layout: Layout, mosaic: np.ndarray, guide: np.ndarray) -> np.ndarray:
    taps = _colour_filters(layout)
    samples, guides = (pad(part, _COLOUR_HALO, layout.period) for part in (mosaic, guide))
    own, own_guide, mean = shift_view(samples, 2, 0, 0), shift_view(guides, 2, 0, 0), taps[:, :, 0]
    # Centred on the pixel's own values: in float32, a variance from plain sums of squares cancels.
    moments = np.zeros((4, *own.shape), np.float32)
    for y, x in np.argwhere(mean.any(axis=(0, 1))):
        step, guide_step = (
            shift_view(samples, 2, y - 2, x - 2) - own,
            shift_view(guides, 2, y - 2, x - 2) - own_guide,
        )
        share = tile_pattern(mean[..., y, x, None], own.shape, 2)
        moments += [share * step, share * guide_step, share * guide_step * step, share * guide_step**2]
    covariance, variance = moments[2] - moments[0] * moments[1], moments[3] - moments[1] ** 2
    slope = np.clip(
        (covariance + np.float32(_SLOPE_VARIANCE * _USUAL_SLOPE)) / (variance + np.float32(_SLOPE_VARIANCE)),
        *_SLOPES,
    )
    intercept, planes = own - slope * own_guide, []
    for colour in range(len(layout.letters)):
        own_taps = taps[:, :, 1 + colour]
        is_guide = colour == _guide_colour(layout)
        planes.append(
            guide if is_guide else _apply(own_taps, slope, 2) * guide + _apply(own_taps, intercept, 2)
        )
    around = [
        shift_view(samples, _COLOUR_HALO, y - 2, x - 2) for y, x in np.argwhere(DOWN**2 + RIGHT**2 <= 4)
    ]
    return np.minimum(np.concatenate(planes, axis=2), reduce(np.maximum, around))
