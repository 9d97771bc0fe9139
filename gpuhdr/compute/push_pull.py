"""Push-pull interpolation: smooth values everywhere, from scattered ones."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from .bands import Band, for_bands, one_band
from .footprint import Footprint
from .grids import upsample
from .planes import convolve, pad, planes_last
from .pyramid import halve

_COARSER_WEIGHT = 0.03
"""What the next coarser level weighs on the first, where a sure value weighs 1. It halves with each level."""


def push_pull(backend: Backend, sums: Array) -> Array:
    """The values at half the size. `sums` has planes of values times weights, and then those of the weights.

    Weights are from 0 to 1. With none at all, the values are 0.
    """
    height, planes, width = sums.shape
    rows, columns = (height + 1) // 2, (width + 1) // 2
    half, values = (backend.allocate((rows, count, columns)) for count in (planes, planes // 2))

    def reduce(band: Band) -> None:
        fine = backend.rows_in(sums, 2 * band.top, min(2 * band.bottom, height))
        halve(backend, fine, backend.rows_out(half, band.top, band.bottom))

    for_bands(backend, (rows, columns), reduce, Footprint(planes=5 * planes), waits=False)
    with one_band(backend, waits=False):
        _fill(backend, backend.rows_in(half, 0, rows), _COARSER_WEIGHT, backend.rows_out(values, 0, rows))
    return values


def _fill(backend: Backend, sums: Array, coarser_weight: float, out: Array) -> Array:
    (height, count, width), coarser = out.shape, None
    if max(height, width) > 1:
        reduced = halve(backend, sums)
        coarser = backend.scratch((reduced.shape[0], count, reduced.shape[2]))
        _fill(backend, reduced, coarser_weight / 2, coarser)
    else:
        coarser_weight = 1e-12  # nothing is coarser, so the least weight decides
    if backend.runs_kernels:
        backend.run(
            Kernel.of("push_pull", stencil=True),
            (width, height),
            sums=sums,
            coarser=sums if coarser is None else coarser,
            out=out,
            width=width,
            height=height,
            count=count,
            has_coarser=int(coarser is not None),
            coarser_weight=coarser_weight,
        )
        return out
    own, weight = np.split(planes_last(sums), 2, axis=2)
    around = np.float32(0) if coarser is None else upsample(coarser, 2, 0, range(height), width)
    first = (own + np.float32(coarser_weight) * around) / (weight + np.float32(coarser_weight))
    # One step of relaxation, so that the guess meets the known values without a seam.
    around = convolve(pad(first, 1), [1 / 3] * 3)
    out[...] = planes_last(
        (own + np.float32(coarser_weight) * around) / (weight + np.float32(coarser_weight))
    )
    return out
