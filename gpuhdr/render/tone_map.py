"""Linear RGB to sRGB codes, given the numbers that `operators.py` chose for a picture."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel, code_defines
from ..compute.footprint import Footprint
from ..compute.grids import grid_steps
from ..compute.planes import largest, pad, shift_view
from ..curves import linear_to_srgb
from ..develop.linear import LinearRows
from .display_curve import CURVE_DEFINES, LIGHTS
from .finishing import FINISHING_DEFINES, finish

OPERATORS = ("reinhard", "drago", "blend", "local")
LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
TONE_MAPPING = Footprint(planes=1)
SHARPENING = Footprint(halo=2)
_BLEACHED_FROM = 0.6
"""In whites: the light from which a colour bleaches."""
_DRAGO_POWER = float(np.log(0.85) / np.log(0.5))
"""From the bias of 0.85 that Drago et al. recommend."""
_BLEND_GAMMA = 0.5
"""This and the next three are the camera-array paper's values for eqs. 5 to 9."""
_BLEND_U = 0.1
_BLEND_V = 0.4
_BLEND_FALLOFF = 4 / (1 - 0.7) ** 2
"""Its highlights start at 0.7."""
_DENOISE = np.array([[0.0751, 0.1238, 0.0751], [0.1238, 0.2042, 0.1238], [0.0751, 0.1238, 0.0751]])
_SHARPEN = {(1, 1): 5, (0, 1): -1, (2, 1): -1, (1, 0): -1, (1, 2): -1}
_SHARPENING_TAPS = np.sum(
    [
        weight * np.pad(_DENOISE / _DENOISE.sum(), ((y, 2 - y), (x, 2 - x)))
        for (y, x), weight in _SHARPEN.items()
    ],
    axis=0,
).astype(np.float32)


@dataclass(frozen=True)
class Gains:
    """The local operator's log gain by position and brightness."""

    grid: np.ndarray = field(default_factory=lambda: np.zeros((1, 1, 1), np.float32))
    """(rows, columns, stops)."""
    cell: float = 1.0
    darkest_log: float = 0.0
    stops_per_log: float = 1.0

    @cached_property
    def padded(self) -> np.ndarray:
        """For the kernel, which loads 8 entries at a time."""
        return np.append(self.grid, np.zeros(8, np.float32))


@dataclass(frozen=True)
class Tone:
    operator: str
    scale: float
    """Multiplies the luminance first."""
    white: float = 1.0
    """The scaled luminance that comes out white."""
    sources: tuple[float, float] = (1.0, 1.0)
    """For `blend`: the two shortest exposures, the longer one first."""
    gains: Gains = field(default_factory=Gains)
    curve: np.ndarray = field(default_factory=lambda: np.zeros(1, np.float32))
    """For `local`: the codes of a `DisplayCurve`."""
    saturation: float = 1.0
    bleaching: float = 0.0


def brightness(rgb: np.ndarray) -> np.ndarray:
    """Halfway from luminance to the largest colour, so that a pure red or blue is not overexposed."""
    planes = np.maximum(np.moveaxis(rgb, -1, 0), 0)
    return 0.5 * (np.tensordot(LUMINANCE, planes, 1) + planes.max(axis=0)) + np.float32(1e-20)


def tone_map(tone: Tone, linear: LinearRows, top: int, out: Array) -> None:
    """`linear` holds rows from row `top` of the picture."""
    backend, gains = linear.backend, tone.gains
    if not backend.runs_kernels:
        out[...] = _tone_map_numpy(tone, linear.rgb(), top) * np.iinfo(out.dtype).max + 0.5
        return
    defines = {
        **{f"IS_{name.upper()}": name == tone.operator for name in OPERATORS},
        **code_defines(out),
        "LUMINANCE": tuple(LUMINANCE.tolist()),
        "DRAGO_POWER": _DRAGO_POWER,
        "BLEACHED_FROM": _BLEACHED_FROM,
        **CURVE_DEFINES,
        **FINISHING_DEFINES,
        "BLEND_GAMMA": _BLEND_GAMMA,
        "BLEND_U": _BLEND_U,
        "BLEND_V": _BLEND_V,
        "BLEND_FALLOFF": _BLEND_FALLOFF,
    }
    rows, columns, stops = gains.grid.shape
    linear.run(
        "tone_map",
        defines,
        out=out,
        top=top,
        response=backend.constant(tone.curve),
        scale=float(tone.scale),
        white=float(tone.white),
        saturation=float(tone.saturation),
        bleaching=float(tone.bleaching),
        longer_source=float(tone.sources[0]),
        shorter_source=float(tone.sources[1]),
        gains=backend.constant(gains.padded),
        columns=columns,
        rows=rows,
        stops=stops,
        cell=float(gains.cell),
        darkest_log=float(gains.darkest_log),
        stops_per_log=float(gains.stops_per_log),
    )


def sharpen_picture(backend: Backend, picture: Array, skip: int, out: Array) -> None:
    """The camera-array paper's denoise and sharpen filters, for the rows from `skip`."""
    height, width = picture.shape[:2]
    if backend.runs_kernels:
        backend.run(
            Kernel.of("sharpen_picture", **code_defines(out)),
            (width, out.shape[0]),
            picture=picture,
            taps=backend.constant(_SHARPENING_TAPS),
            out=out,
            width=width,
            height=height,
            skip=skip,
            rows=out.shape[0],
        )
        return
    around = pad(picture, SHARPENING.halo)
    result = np.sum(
        [
            tap * shift_view(around, SHARPENING.halo, y - 2, x - 2)
            for (y, x), tap in np.ndenumerate(_SHARPENING_TAPS)
        ],
        axis=0,
    )
    out[...] = np.clip(result + 0.5, 0, np.iinfo(out.dtype).max)[skip : skip + len(out)]


def _tone_map_numpy(tone: Tone, linear: np.ndarray, top: int) -> np.ndarray:
    rgb = np.maximum(linear, 0)
    if tone.operator == "local":
        gain = np.exp(
            _slice_grid(tone.gains, np.log(brightness(rgb)), *np.ogrid[top : top + len(rgb), : rgb.shape[1]])
        )
        light = rgb * (gain * np.float32(tone.scale))[..., None]
        light += np.float32(tone.bleaching) * np.maximum(largest(light) - _BLEACHED_FROM, 0)
        codes = np.interp(light, LIGHTS, tone.curve)
        return finish(codes, (codes @ LUMINANCE)[..., None], tone.saturation)
    luminance = rgb @ LUMINANCE + np.float32(1e-20)
    exposed = luminance * np.float32(tone.scale)
    if tone.operator == "drago":
        base = 2 + 8 * np.minimum(exposed / tone.white, 1) ** _DRAGO_POWER
        mapped = np.log1p(exposed) / np.log(base) / np.log10(1 + tone.white)
    else:
        mapped = exposed * (1 + exposed / tone.white**2) / (1 + exposed)
    mapped = np.minimum(mapped, 1)[..., None]
    coloured = rgb * (mapped / luminance[..., None])
    saturation = np.minimum((1 - mapped) / np.maximum(largest(coloured) - mapped, 1e-6), 1)
    shown = linear_to_srgb(np.clip(mapped + (coloured - mapped) * saturation, 0, 1))
    if tone.operator != "blend":
        return shown
    longer, shorter = (linear_to_srgb(np.minimum(rgb * np.float32(time), 1)) for time in tone.sources)
    beta = _BLEND_U + _BLEND_V * np.exp(-4 * (shorter - 1) ** 2)
    alpha = _BLEND_GAMMA * np.exp(-_BLEND_FALLOFF * (shown - 1) ** 2)
    return (1 - alpha) * shown + alpha * ((1 - beta) * longer + beta * shorter)


def _slice_grid(gains: Gains, log_luminance: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The grid's trilinear values."""
    positions = (
        (y, gains.cell),
        (x, gains.cell),
        ((log_luminance - gains.darkest_log) * gains.stops_per_log, 1),
    )
    down, across, depth = (
        [(before, 1 - share), (after, share)]
        for before, after, share in (
            grid_steps(at, cell, size) for (at, cell), size in zip(positions, gains.grid.shape, strict=True)
        )
    )
    return np.sum(
        [gains.grid[j, i, k] * (a * b * c) for j, a in down for i, b in across for k, c in depth], axis=0
    )
