"""The finest detail: its noise is taken out and the lens's blur undone, in one pass over the planes.

Luminance gets a bilateral filter, and then an unsharp mask as wide as the blur. Colour needs no filter at
this size: it is that of half the size, and its own detail as far as that stands out from the noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.grids import upsample
from ..compute.planes import planes_last
from ..compute.pyramid import halve
from .denoise import denoise_coarsely, halve_planes
from .noise import CELL, NoisePlane, NoiseSource, noise_at, noise_map
from .opponents import REACHES, RINGS, opponent_defines, opponents, rings

_LUMINANCE_LIMIT = 7.5
"""In deviations of a pixel's noise: the difference at which an adjacent pixel stops counting."""
_DEMOSAICED_COLOUR_LIMIT = 3.0
"""Likewise: the colour detail that is kept whole. Demosaicing leaves little noise in the finest colour."""
_COLOUR_LIMIT = 8.0
"""The same for a picture that had no mosaic."""
_GRAIN = 0.25
"""The share of luminance noise that is kept as grain where every frame was used, so that surfaces do not look
waxen. Where fewer were used, less is kept, so a mover is as smooth as its background."""
_SHARPENED_VARIANCES = 2.0
"""Detail whose square is this many variances of the noise gets half of the sharpening."""
_OVERSHOOT = 0.55
"""Of what sharpening would take a pixel past all its neighbours, it keeps this share. More draws halos."""


@dataclass(frozen=True)
class UnsharpMask:
    blur: float = 1.0
    """The Gaussian's sigma, in pixels."""
    amount: float = 0.0

    @property
    def shares(self) -> np.ndarray:
        """The weight in that Gaussian of one neighbour in each ring."""
        weights = np.exp(-0.5 * np.square(RINGS).sum(axis=1) / self.blur**2)
        return (weights / (1 + 4 * weights.sum())).astype(np.float32)


def refine_detail(
    backend: Backend,
    planes: Array,
    first: int,
    wanted: range,
    source: NoiseSource,
    denoising: float,
    mask: UnsharpMask,
) -> Array:
    """The `wanted` rows of compressed planes. These start at row `first`, a multiple of the noise's CELL."""
    height, colours, width = planes.shape
    half = halve_planes(backend, planes)
    quarter = halve(backend, half)
    noise = noise_map(backend, source, quarter, first // CELL, denoising)
    coarse = denoise_coarsely(backend, half, quarter, noise, denoising) if denoising else None
    limits = _LUMINANCE_LIMIT, _DEMOSAICED_COLOUR_LIMIT if source.is_mosaic else _COLOUR_LIMIT
    per_luminance, per_colour = (1 / ((denoising or 1) * each) ** 2 for each in limits)
    numbers = {
        "per_luminance": per_luminance,
        "per_colour": per_colour,
        "grain": _GRAIN / max(denoising, _GRAIN),
    }
    out, skip = backend.scratch((len(wanted), colours, width)), wanted.start - first
    if not backend.runs_kernels:
        refined = _refine_numpy(planes_last(planes), coarse, noise, mask, **numbers)
        out[...] = planes_last(refined[skip : skip + len(wanted)])
        return out
    defines = {"CELL": CELL, "SHARPENED_VARIANCES": _SHARPENED_VARIANCES, "OVERSHOOT": _OVERSHOOT}
    backend.run(
        Kernel.of("detail", stencil=True, **defines, **opponent_defines(colours)),
        (width, len(wanted)),
        planes=planes,
        coarse=noise if coarse is None else coarse,
        noise=noise,
        shares=backend.constant(mask.shares),
        out=out,
        width=width,
        height=height,
        skip=skip,
        rows=len(wanted),
        denoises=int(coarse is not None),
        amount=float(mask.amount),
        **numbers,
    )
    return out


def _refine_numpy(
    given: np.ndarray,
    coarse: np.ndarray | None,
    noise: np.ndarray,
    mask: UnsharpMask,
    per_luminance: float,
    per_colour: float,
    grain: float,
) -> np.ndarray:
    basis, at = opponents(given.shape[2]), noise_at(noise, CELL, given.shape)
    own, change = given @ basis.T, np.zeros_like(given)
    luminance, precision, visibility = (
        own[..., :1],
        at[NoisePlane.LUMINANCE_PRECISION],
        at[NoisePlane.VISIBILITY],
    )
    around = rings(luminance)
    if coarse is not None:
        smoothing = _bilateral_change(luminance, around, np.float32(per_luminance) * precision)
        change[..., :1] = smoothing * visibility * (1 - np.float32(grain) * at[NoisePlane.CALM])
    if mask.amount:
        change[..., :1] += _sharpening_change(luminance + change[..., :1], around, precision, mask)
    if coarse is not None:
        smooth = upsample(coarse, 2, 0, range(len(given)), given.shape[1])
        fine = own[..., 1:] - smooth[..., 1:]
        energy = (fine**2).sum(axis=2, keepdims=True) * at[NoisePlane.COLOUR_PRECISION]
        change[..., :1] += visibility * smooth[..., :1]
        change[..., 1:] = -fine * visibility * np.maximum(1 - np.float32(per_colour) * energy, 0) ** 2
    return given + change @ basis


def _bilateral_change(own: np.ndarray, around: list[list[np.ndarray]], scale: np.ndarray) -> np.ndarray:
    total, weights = np.zeros_like(own), np.ones_like(own)
    for reach, ring in zip(REACHES, around, strict=True):
        for step in (near - own for near in ring):
            weight = np.maximum(reach - step * step * scale, 0) ** 2
            total, weights = total + weight * step, weights + weight
    return total / weights


def _sharpening_change(
    own: np.ndarray, around: list[list[np.ndarray]], precision: np.ndarray, mask: UnsharpMask
) -> np.ndarray:
    parts = (
        share * (4 * own - reduce(np.add, ring)) for share, ring in zip(mask.shares, around, strict=True)
    )
    detail = reduce(np.add, parts)
    variances = detail * detail * precision
    sharp = own + np.float32(mask.amount) * detail * variances / (variances + _SHARPENED_VARIANCES)
    held = np.clip(sharp, reduce(np.minimum, around[1], own), reduce(np.maximum, around[1], own))
    return held + (sharp - held) * _OVERSHOOT - own
