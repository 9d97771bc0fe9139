"""The noise-adaptive bilateral filter on the difference of two frames (Granados et al., section 2.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.cells import compare, split
from ...compute.footprint import Footprint
from ...compute.planes import MIRROR, pad, planes_last, shift_view
from ...errors import InputError

_WIDEST_SIGMA = 6.0  # the tile and its halo must fit in 32 KB of shared memory


@dataclass(frozen=True)
class Bilateral:
    spatial_sigma: float
    """In cells. 0 leaves the difference as it is."""
    range_sigmas: float = 2.0
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.spatial_sigma <= _WIDEST_SIGMA or not 0 < self.range_sigmas < math.inf:
            raise InputError(
                f"spatial_sigma must lie between 0 and {_WIDEST_SIGMA:g}, and range_sigmas above 0"
            )

    @property
    def radius(self) -> int:
        return math.ceil(2 * self.spatial_sigma)

    def footprint(self, colours: int) -> Footprint:
        """Both frames' cells are read, and one plane is written."""
        return Footprint(halo=self.radius, planes=4 * colours + 1)

    def run(self, backend: Backend, first: Array, second: Array, skip: int, out: Array) -> None:
        """Rows from `skip` go to `out` as planes, or if it is 2-D as the worst colour in sigmas."""
        falloff = 0.5 / max(self.spatial_sigma, 1e-3) ** 2
        if backend.runs_kernels:
            height, planes, width = first.shape
            kernel = Kernel.of(
                "bilateral",
                stencil=True,
                RADIUS=self.radius,
                COLOURS=planes // 2,
                WORST_SIGMAS=len(out.shape) == 2,
            )
            backend.run(
                kernel,
                (width, out.shape[0]),
                first=first,
                second=second,
                out=out,
                width=width,
                height=height,
                skip=skip,
                rows=out.shape[0],
                spatial_falloff=falloff,
                range_sigmas=float(self.range_sigmas),
                tolerance=float(self.tolerance),
            )
            return
        centre, variance = compare(first, second)
        variance = (
            variance + (np.float32(self.tolerance) * np.minimum(split(first)[0], split(second)[0])) ** 2
        )
        around = pad(centre, self.radius, (MIRROR, MIRROR))
        range_falloff = np.float32(0.5 / self.range_sigmas**2) / variance
        total, weights = np.zeros_like(centre), np.zeros_like(centre)
        for down in range(-self.radius, self.radius + 1):
            for right in range(-self.radius, self.radius + 1):
                step = shift_view(around, self.radius, down, right) - centre
                weight = np.exp(
                    np.maximum(-falloff * (down * down + right * right) - range_falloff * step * step, -80)
                )
                total, weights = total + weight * step, weights + weight
        result = centre + total / weights
        result = (np.abs(result) / np.sqrt(variance)).max(axis=2) if out.ndim == 2 else planes_last(result)
        out[...] = result[skip : skip + len(out)]
