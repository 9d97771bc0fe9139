"""The difference maps of a frame and the reference, and the motion weight that they give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...compute.bracket import BracketBand
from ...compute.footprint import Footprint
from ...compute.frame_rows import FrameRows
from ...compute.planes import convolve, tile_pattern
from ...compute.sensor import Sensor
from ...errors import InputError
from ...layout import Layout
from .reliability import black_share

HALO = 3
FOOTPRINT = Footprint(HALO, planes=1)
"""For each plane of differences."""
_GAUSSIAN = np.exp(-(np.arange(-2, 3) ** 2) / 8) / np.exp(-(np.arange(-2, 3) ** 2) / 8).sum()
_LUMINANCE = [1 / 4, 1 / 2, 1 / 4]
_SWITCH_SIGMAS = 4.0
"""Eq. 16 rejects a shorter frame that is the brighter one. It may be so by this many deviations of noise."""
_SWITCH_SHARE = 0.02
"""It may also be so by this share."""
_MIN_FLOOR = 0.03
"""A share of the range, for cameras whose black level is too low to serve as the floor."""


def require_bayer(layout: Layout) -> None:
    if layout.is_mosaic and not layout.is_bayer:
        raise InputError(
            f"kang needs a Bayer mosaic, RGB or grey, and the pattern here is {layout.cfa}; use auto"
        )


def difference_maps(band: BracketBand, frame: int, out: Array) -> None:
    """The luminance, red and blue differences from the reference, as three planes without the halo."""
    if band.backend.runs_kernels:
        _launch_motion(band, frame, (0.0, 0.0, 0.0), out, band.skip, maps=True)
    else:
        out[...] = np.stack(_differences(*_pair(band, frame)), axis=1)[band.inner]


def motion_weight(band: BracketBand, frame: int, strengths: tuple[float, float, float]) -> Array:
    """The paper's local weight: near 1 where the frame shows what the reference shows."""
    if band.backend.runs_kernels:
        out = band.backend.scratch(band.frames[0].size[::-1])
        _launch_motion(band, frame, strengths, out, 0, maps=False)
        return out
    longer, shorter = _pair(band, frame)
    differences = _differences(longer, shorter)
    weight = np.exp(-np.sum([np.float32(c) * d for c, d in zip(strengths, differences, strict=True)], axis=0))
    a, b = longer.samples(), shorter.samples()
    margin = _SWITCH_SIGMAS * np.sqrt(a.variance + b.variance) + _SWITCH_SHARE * b.signal
    return weight * (a.clipped | (a.signal >= b.signal - margin)).all(axis=2)  # eq. 16


def _pair(band: BracketBand, frame: int) -> tuple[FrameRows, FrameRows]:
    return band.frames[min(frame, band.reference)], band.frames[max(frame, band.reference)]


def _darkness_floor(sensor: Sensor) -> float:
    """Leaving the black level in the denominators keeps shadow noise from reading as motion."""
    return max(black_share(sensor), _MIN_FLOOR)


def _launch_motion(
    band: BracketBand, frame: int, strengths: Sequence[float], out: Array, skip: int, maps: bool
) -> None:
    longer, shorter = _pair(band, frame)
    size = (longer.size[0], out.shape[0])
    taps = np.convolve(_GAUSSIAN, _LUMINANCE if band.sensor.layout.is_mosaic else [0, 1, 0])
    defines = {f"TAP_{away}": float(tap) for away, tap in enumerate(taps[HALO:])}
    defines |= {
        "stencil": True,
        "DIFFERENCE_MAPS": maps,
        "SWITCH_SIGMAS": _SWITCH_SIGMAS,
        "SWITCH_SHARE": _SWITCH_SHARE,
    }
    luminance, red, blue = map(float, strengths)
    longer.run(
        "kang_motion",
        size,
        defines,
        longer=longer.codes,
        shorter=shorter.codes,
        longer_frame=longer.frame,
        shorter_frame=shorter.frame,
        out=out,
        skip=skip,
        rows=size[1],
        darkness_floor=_darkness_floor(band.sensor),
        luminance_strength=luminance,
        red_strength=red,
        blue_strength=blue,
    )


def _differences(longer: FrameRows, shorter: FrameRows) -> list[np.ndarray]:
    sensor, layout = longer.sensor, longer.sensor.layout
    margin = HALO if layout.is_mosaic else HALO - 1
    a, b = longer.samples(margin).signal, shorter.samples(margin).signal
    # Eq. 18, to the longer exposure, so that both clip alike.
    ceiling = tile_pattern(sensor.ceiling(longer.frame), a.shape, margin)
    ratio = np.float32(sensor.exposures[longer.frame] / sensor.exposures[shorter.frame])
    colours = tile_pattern(layout.colours, a.shape, margin)
    smooth = []
    for image in (np.minimum(a, ceiling), np.minimum(b * ratio, ceiling)):
        if layout.is_mosaic:
            # The luminance kernel, on one colour's samples alone, is bilinear interpolation.
            luminance = convolve(image[..., 0], _LUMINANCE)
            red, blue = (convolve(4 * (image * (colours == colour))[..., 0], _LUMINANCE) for colour in (0, 2))
        else:
            red, green, blue = (image[..., min(channel, layout.channels - 1)] for channel in range(3))
            luminance = (red + 2 * green + blue) / 4
        smooth.append(
            [convolve(plane, _GAUSSIAN) for plane in (luminance, luminance - red, luminance - blue)]
        )
    brightness = np.maximum(np.maximum(smooth[0][0], smooth[1][0]), 0) + np.float32(_darkness_floor(sensor))
    return [np.abs(one - other) / brightness for one, other in zip(*smooth, strict=True)]  # eqs. 19 and 22
