"""Denoising that knows each pixel's variance: a bilateral filter on three levels of a pyramid.

It works on compressed planes, as luminance and colour differences. Demosaicing makes colour noise coarser
than luminance noise, so the coarse levels smooth mostly colour. A level's change is added to the finer one.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.grids import upsample
from ..compute.planes import pad, planes_last, shift_view
from ..compute.pyramid import halve
from .noise import CELL, NoiseSource, noise_map

HALO, STEP = 20, CELL
_RADIUS = 2
_LUMINANCE_LIMITS, _COLOUR_LIMITS = (6.5, 1.8, 0.6), (8.0, 4.0, 2.0)
"""By level, in deviations of a pixel's noise: the difference at which an adjacent pixel stops counting."""
_FALLOFF = 0.09
"""By how much those limits' squares shrink, for each squared pixel of distance."""
_CROSS_WEIGHT = 0.5
"""How far a difference in colour holds back the smoothing of luminance, and the other way round."""
_GRAIN = 0.25
"""The share of luminance noise that is kept as grain where every frame was used, so that surfaces do not look
waxen. Where fewer were used, less is kept and the limits widen, so a mover is as smooth as its background."""


def denoise(backend: Backend, planes: Array, top: int, source: NoiseSource, strength: float) -> Array:
    """Denoise compressed planes. They start at row `top` of the picture, which is a multiple of STEP."""
    levels = [planes]
    while len(levels) < len(_LUMINANCE_LIMITS):
        levels.append(halve(backend, levels[-1]))
    noise, change = noise_map(backend, source, levels[-1], top // CELL), None
    for level in reversed(range(len(levels))):
        change = _filter(backend, levels[level], change, noise, level, strength)
    return change


@cache
def _opponents(colours: int) -> np.ndarray:
    """An orthonormal basis whose first row is luminance (Helmert's)."""
    rows = np.tril(np.ones((colours, colours)), -1) - np.diag(np.arange(colours))
    rows[0] = 1
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def _filter(
    backend: Backend, planes: Array, coarse: Array | None, noise: Array, level: int, strength: float
) -> Array:
    """The finest level's result, or a coarser one's change. `coarse` is the change of the next."""
    height, colours, width = planes.shape
    out = backend.scratch(planes.shape)
    limits = [1 / (strength * each[level]) ** 2 for each in (_LUMINANCE_LIMITS, _COLOUR_LIMITS)]
    grain = 0.0 if level else _GRAIN / max(strength, _GRAIN)
    if not backend.runs_kernels:
        out[...] = planes_last(_filter_numpy(planes, coarse, noise, level, limits, grain))
        return out
    defines = {
        "BASIS": tuple(_opponents(colours).ravel().tolist()),
        "FALLOFF": _FALLOFF,
        "CROSS_WEIGHT": _CROSS_WEIGHT,
    }
    backend.run(
        Kernel.of("denoise", stencil=True, COLOURS=colours, **defines),
        (width, height),
        planes=planes,
        coarse=planes if coarse is None else coarse,
        noise=noise,
        out=out,
        width=width,
        height=height,
        noise_cell=CELL >> level,
        is_finest=int(not level),
        per_luminance=limits[0],
        per_colour=limits[1],
        grain=grain,
    )
    return out


def _filter_numpy(
    planes: np.ndarray,
    coarse: np.ndarray | None,
    noise: np.ndarray,
    level: int,
    limits: list[float],
    grain: float,
) -> np.ndarray:
    (height, colours, width), given = planes.shape, planes_last(planes)
    basis, rows = _opponents(colours), range(height)
    own = (given if coarse is None else given + upsample(coarse, 2, 0, rows, width)) @ basis.T
    variance, best = np.split(upsample(noise, CELL >> level, 0, rows, width), 2, axis=2)
    calm = np.sqrt(best / variance)
    per_luminance, per_colour = (
        np.float32(limit) * calm ** (2 if level else 1) / variance for limit in limits
    )
    wide, total, weights = pad(own, _RADIUS), np.zeros_like(own), np.zeros((height, width, 2), np.float32)
    which = np.minimum(np.arange(colours), 1)
    for y, x in np.ndindex(2 * _RADIUS + 1, 2 * _RADIUS + 1):
        if abs(y - _RADIUS) == abs(x - _RADIUS) == _RADIUS:  # the corners would have 3% of the weight
            continue
        step = shift_view(wide, _RADIUS, y - _RADIUS, x - _RADIUS) - own
        luminance, colour = step[..., :1] ** 2, (step[..., 1:] ** 2).sum(axis=2, keepdims=True) * per_colour
        # On the finest level, colour and its edges are taken from the adjacent pixels alone.
        has_colour = bool(level) or max(abs(y - _RADIUS), abs(x - _RADIUS)) < 2
        distances = [
            luminance * per_luminance + _CROSS_WEIGHT * has_colour * colour,
            luminance * per_colour * _CROSS_WEIGHT + colour,
        ]
        reach = np.float32(1 - _FALLOFF * ((y - _RADIUS) ** 2 + (x - _RADIUS) ** 2))
        weight = np.maximum(reach - np.concatenate(distances, axis=2), 0) ** 2
        weight[..., 1] *= has_colour
        total, weights = total + weight[..., which] * step, weights + weight
    change = total / weights[..., which]
    change[..., :1] *= 1 - np.float32(grain) * calm
    result = (own + change) @ basis
    return result - given if level else result
