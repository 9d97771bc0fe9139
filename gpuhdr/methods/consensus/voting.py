"""What the methods with no reference share. `difference.h` has the same."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.bracket import Bracket, BracketBand
from ...compute.cells import bin_cells, cells_footprint, cells_shape, split, usual_side
from ...compute.footprint import Footprint
from ...compute.planes import average, largest, neighbours, pad, ramp
from ...compute.radiance_data import RadianceData
from ..weighted_merge import FrameConfidence, Weight, merge_footprint, weighted_merge

VOTES = {"MIN_VOTE": 1e-3, "BOUND_VOTE": 0.5}
"""The weight of a cell that is all noise, and the factor on that of a clipped cell."""
_AGREEMENT_RANGE = (0.3, 0.7)
"""The agreements at which a frame gets no weight, and all of it."""
_MIN_CONFIDENCE = 1e-4
"""The factor that is left when a cell's neighbours disagree. Above 0, it still ranks the frames where all
do."""


class Cells(NamedTuple):
    radiance: np.ndarray
    variance: np.ndarray
    clipped: np.ndarray

    @classmethod
    def of(cls, planes: np.ndarray, gain: float = 1.0) -> Cells:
        radiance, variance, clipped = split(planes)
        return cls(radiance * np.float32(gain), variance * np.float32(gain) ** 2, clipped)

    @property
    def brightness(self) -> np.ndarray:
        return np.maximum(largest(self.radiance), 0)

    def distance(self, other: Cells, bandwidth: float, own_noise: float) -> np.ndarray:
        difference = self.radiance - other.radiance
        difference = np.where(self.clipped, np.maximum(difference, 0), difference)
        difference = np.where(other.clipped, np.minimum(difference, 0), difference)
        kernel_variance = (bandwidth * np.minimum(self.brightness, other.brightness)) ** 2
        return average(difference**2 / (kernel_variance + own_noise * self.variance + other.variance))

    def reliability(self, bandwidth: float) -> np.ndarray:
        kernel_variance, middle = (bandwidth * self.brightness) ** 2, self.variance.shape[2] // 2
        vote = kernel_variance / (kernel_variance + self.variance[..., middle, None]) + VOTES["MIN_VOTE"]
        return np.where(largest(self.clipped), vote * VOTES["BOUND_VOTE"], vote)


def cell_arguments(backend: Backend, cells: list[Array]) -> dict[str, Array]:
    first, addresses = backend.list_arrays(cells)
    height, _, width = cells[0].shape
    return {
        "first_cells": first,
        "cell_addresses": addresses,
        "count": len(cells),
        "width": width,
        "height": height,
    }


def merge_by_agreement(
    bracket: Bracket,
    output: RadianceData,
    agreement: Callable[[Backend, list[Array]], Array],
    footprint: Footprint,
) -> None:
    """`agreement` gives a plane per frame from a band's cells, with this `footprint` in cells."""
    side = usual_side(bracket)

    def work(band: BracketBand) -> None:
        backend, shape = band.backend, cells_shape(band.frames[0], side)
        planes = agreement(backend, [bin_cells(rows, side, backend.scratch(shape)) for rows in band.frames])
        confidences = [_confidence(backend, planes, frame) for frame in range(len(band.frames))]
        weighted_merge(
            band, output, Weight.INVERSE_VARIANCE, FrameConfidence(confidences, side, bounded=False)
        )

    each = cells_footprint(bracket.sensor.layout, side) + (footprint + _CONFIDENCE).on_cells(side)
    bracket.for_bands(work, each * len(bracket.frames) | merge_footprint(output))


_CONFIDENCE = Footprint(halo=1, planes=1)


def _confidence(backend: Backend, agreement: Array, frame: int) -> Array:
    height, count, width = agreement.shape
    if not backend.runs_kernels:
        second_lowest = np.partition(neighbours(pad(agreement[:, frame], 1)), 1, axis=0)[1]
        return ramp(agreement[:, frame], *_AGREEMENT_RANGE) * (
            ramp(second_lowest, *_AGREEMENT_RANGE) + _MIN_CONFIDENCE
        )
    out = backend.scratch((height, width))
    kernel = Kernel.of(
        "consensus_confidence", AGREEMENT_RANGE=_AGREEMENT_RANGE, MIN_CONFIDENCE=_MIN_CONFIDENCE
    )
    backend.run(
        kernel,
        (width, height),
        agreement=agreement,
        out=out,
        frame=frame,
        count=count,
        width=width,
        height=height,
    )
    return out
