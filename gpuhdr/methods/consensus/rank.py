"""Oh, Lee, Tai and Kweon (2015): the frames as a matrix of rank 1 plus sparse motion (Gallo and Sen, eq. 36).

The matrix is a scene times a gain per frame. The gains come from a reduced bracket, by alternating
medians. With them known, each position is a problem of its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.bracket import Bracket
from ...compute.cells import usual_side, whole_cells
from ...compute.footprint import Footprint
from ...compute.planes import average, largest, planes_last
from ...compute.radiance_data import RadianceData
from ..base import Method, Needs
from .voting import VOTES, Cells, cell_arguments, merge_by_agreement

_LARGEST_ERROR = 3.0
"""In deviations. Beyond it an error costs no more, which makes the errors sparse."""
_FALLOFF = 0.125
"""Agreement is exp(-this x squared error), which is a Gaussian two standard deviations wide."""
_TIE = 0.999
"""A shorter frame is chosen as the scene only under this share of the best cost, so rounding does not
decide."""


@dataclass(frozen=True, kw_only=True)
class Rank(Method):
    """tolerance: the share of the light by which a frame may differ from the scene, besides its noise."""

    tolerance: float = 0.05
    _name, _needs = "rank", Needs.DEGHOSTING

    def __post_init__(self) -> None:
        self._require("tolerance", 0, 10)

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        bracket.keep()
        gains, bandwidth = _gains(bracket), float(self.tolerance)

        def agreement(backend: Backend, cells: list[Array]) -> Array:
            if not backend.runs_kernels:
                return _agreement_numpy(
                    [Cells.of(*each) for each in zip(cells, gains, strict=True)], bandwidth
                )
            height, planes, width = cells[0].shape
            kernel = Kernel.of(
                "rank_residual",
                COLOURS=planes // 2,
                LARGEST_ERROR=_LARGEST_ERROR,
                TIE=_TIE,
                FALLOFF=_FALLOFF,
                **VOTES,
            )
            out, on_device = backend.scratch((height, len(cells), width)), bracket.backend.constant(gains)
            backend.run(
                kernel,
                (width, height),
                **cell_arguments(backend, cells),
                gains=on_device,
                out=out,
                bandwidth=bandwidth,
            )
            return out

        merge_by_agreement(bracket, output, agreement, Footprint(planes=1))


def _gains(bracket: Bracket) -> np.ndarray:
    """Each frame's gain to the common scene. Clipped and noisy cells are left out."""
    logs = []
    for planes in whole_cells(bracket, usual_side(bracket)):
        cells = Cells.of(planes[:: max(len(planes) // 64, 1), :, :: max(planes.shape[2] // 64, 1)])
        level = average(cells.radiance)
        is_well_exposed = ~largest(cells.clipped) & (level > 20 * np.sqrt(average(cells.variance)))
        logs.append(np.ma.array(np.log(np.maximum(level, 1e-9)), mask=~is_well_exposed).ravel())
    matrix, offsets = np.ma.array(logs), np.zeros((len(logs), 1))
    matrix = matrix[:, matrix.count(axis=0) >= 2]
    for _ in range(4 if matrix.size else 0):
        scene = np.ma.median(matrix + offsets, axis=0)
        offsets = np.ma.filled(np.ma.median(scene - matrix, axis=1), 0)[:, None]
    # Rounded, so that every backend gets the same.
    return np.exp(offsets[:, 0].round(3)).astype(np.float32)


def _agreement_numpy(frames: list[Cells], bandwidth: float) -> np.ndarray:
    votes = [cells.reliability(bandwidth) for cells in frames]
    scene, min_cost = frames[-1], np.full_like(votes[0], 1e30)
    for own in frames:
        # As a candidate for the scene, a clipped cell counts at its stored value. As a lower bound it would
        # fit every brighter frame, and always win.
        stated = own._replace(clipped=np.zeros_like(own.clipped))
        errors = [
            np.minimum(np.sqrt(stated.distance(other, bandwidth, 0)), _LARGEST_ERROR) for other in frames
        ]
        cost = np.sum(np.multiply(votes, errors), axis=0)
        wins = cost < min_cost * _TIE
        scene, min_cost = (
            Cells._make(np.where(wins, *parts) for parts in zip(own, scene, strict=True)),
            np.where(wins, cost, min_cost),
        )
    distances = np.concatenate([own.distance(scene, bandwidth, 1) for own in frames], axis=2)
    return planes_last(np.exp(-_FALLOFF * np.minimum(distances, 640)))
