"""Denoising that knows each pixel's variance: a bilateral filter at a quarter and at half of the size.

It works on compressed planes, as luminance and colour differences. Demosaicing makes colour noise coarser
than luminance noise, so these levels smooth mostly colour. `detail.py` takes their result to the full size.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.footprint import Footprint
from ..compute.grids import upsample
from ..compute.planes import planes_last
from .noise import CELL, NoisePlane, noise_at
from .opponents import REACHES, opponent_defines, opponents, rings

FOOTPRINT = Footprint(halo=16, planes=2, step=CELL)
"""With sharpening, which reads within the same halo."""
_LUMINANCE_LIMITS = (1.1, 0.85)
"""In deviations of a pixel's noise: the difference at which an adjacent pixel stops counting, at half and a
quarter of the size."""
_COLOUR_LIMITS = (4.0, 3.0)
"""The same for colour."""
_CROSS_WEIGHT = 0.5
"""How far a difference in colour holds back the smoothing of luminance, and the other way round."""


def halve_planes(backend: Backend, planes: Array) -> Array:
    """Luminance and colour differences at half the size, and last the energy of the finest luminance."""
    height, colours, width = planes.shape
    out = backend.scratch(((height + 1) // 2, colours + 1, (width + 1) // 2))
    if backend.runs_kernels:
        kernel, size = Kernel.of("denoise_halve", **opponent_defines(colours)), (out.shape[2], out.shape[0])
        backend.run(kernel, size, fine=planes, out=out, width=width, height=height)
        return out
    even = opponents(colours) @ np.pad(planes, ((0, height % 2), (0, 0), (0, width % 2)), "edge")
    tall, down = even[::2] + even[1::2], even[::2, 0] - even[1::2, 0]
    out[:, :-1] = 0.25 * (tall[..., ::2] + tall[..., 1::2])
    out[:, -1] = (0.5 * (down[:, ::2] - down[:, 1::2])) ** 2
    return out


def denoise_coarsely(backend: Backend, half: Array, quarter: Array, noise: Array, strength: float) -> Array:
    """At half the size: the change of luminance, and the denoised colour differences."""
    return _filter(backend, half, _filter(backend, quarter, None, noise, strength), noise, strength)


def _filter(backend: Backend, level: Array, coarser: Array | None, noise: Array, strength: float) -> Array:
    """The coarsest level gives its change, which is added to the next before that is filtered."""
    height, colours, width = level.shape[0], level.shape[1] - 1, level.shape[2]
    out = backend.scratch((height, colours, width))
    per_luminance, per_colour = (
        1 / (strength * limits[coarser is None]) ** 2 for limits in (_LUMINANCE_LIMITS, _COLOUR_LIMITS)
    )
    if not backend.runs_kernels:
        out[...] = planes_last(_filter_numpy(level, coarser, noise, per_luminance, per_colour))
        return out
    backend.run(
        Kernel.of("denoise_coarse", stencil=True, CROSS_WEIGHT=_CROSS_WEIGHT, **opponent_defines(colours)),
        (width, height),
        level=level,
        coarser=level if coarser is None else coarser,
        noise=noise,
        out=out,
        width=width,
        height=height,
        is_coarsest=int(coarser is None),
        per_luminance=per_luminance,
        per_colour=per_colour,
    )
    return out


def _filter_numpy(
    level: np.ndarray, coarser: np.ndarray | None, noise: np.ndarray, per_luminance: float, per_colour: float
) -> np.ndarray:
    given = planes_last(level[:, :-1])
    height, width, colours = given.shape
    own = given if coarser is None else given + upsample(coarser, 2, 0, range(height), width)
    at = noise_at(noise, 1 if coarser is None else 2, given.shape)
    luminance_scale = np.float32(per_luminance) * at[NoisePlane.LUMINANCE_PRECISION] * at[NoisePlane.CALM]
    colour_scale = np.float32(per_colour) * at[NoisePlane.COLOUR_PRECISION]
    total, weights = np.zeros_like(own), np.ones((height, width, 2), np.float32)
    which = np.minimum(np.arange(colours), 1)
    for reach, ring in zip(REACHES[: 3 if coarser is None else 2], rings(own), strict=False):
        for step in (near - own for near in ring):
            luminance, colour = step[..., :1] ** 2, (step[..., 1:] ** 2).sum(axis=2, keepdims=True)
            distances = [
                luminance * luminance_scale + _CROSS_WEIGHT * colour * colour_scale,
                (_CROSS_WEIGHT * luminance + colour) * colour_scale,
            ]
            weight = np.maximum(reach - np.concatenate(distances, axis=2), 0) ** 2
            total, weights = total + weight[..., which] * step, weights + weight
    result = own + total * at[NoisePlane.VISIBILITY] / weights[..., which]
    changes = slice(None if coarser is None else 1)
    result[..., changes] -= given[..., changes]
    return result
