"""Khan, Akyuz and Reinhard (2006): weights from a kernel density, iterated (Gallo and Sen, eq. 28)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.bracket import Bracket
from ...compute.footprint import Footprint
from ...compute.planes import MIRROR, neighbours, pad, planes_last
from ...compute.radiance_data import RadianceData
from ..base import Method, Needs
from .voting import VOTES, Cells, cell_arguments, merge_by_agreement

_NEIGHBOUR = 0.1
"""The weight of a neighbouring cell against the one at the same position."""


@dataclass(frozen=True, kw_only=True)
class Khan(Method):
    """iterations: how often the weights are estimated anew, from 1 to 16.

    bandwidth: of the density's kernel, as a share of the light. Noise is added to it.
    """

    iterations: int = 4
    bandwidth: float = 0.07
    _name, _needs = "khan", Needs.DEGHOSTING

    def __post_init__(self) -> None:
        self._require("iterations", 1, 16, closed=True)
        self._require("bandwidth", 0, 10)

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        rounds = int(self.iterations)  # each reads the neighbouring cells, and makes a plane
        merge_by_agreement(bracket, output, self._densities, Footprint(halo=rounds, planes=rounds + 1))

    def _densities(self, backend: Backend, cells: list[Array]) -> Array:
        height, planes, width = cells[0].shape
        before, out = (backend.scratch((height, len(cells), width)) for _ in range(2))
        kernel = Kernel.of("khan_density", COLOURS=planes // 2, NEIGHBOUR=_NEIGHBOUR, **VOTES)
        arguments = cell_arguments(backend, cells) if backend.runs_kernels else {}
        for iteration in range(int(self.iterations)):
            if backend.runs_kernels:
                numbers = {"is_first": int(not iteration), "bandwidth": float(self.bandwidth)}
                backend.run(kernel, (width, height), **arguments, **numbers, before=before, out=out)
            else:
                out[...] = _densities_numpy(
                    cells, before if iteration else np.ones_like(before), float(self.bandwidth)
                )
            before, out = out, before
        return before


def _densities_numpy(planes: list[np.ndarray], before: np.ndarray, bandwidth: float) -> np.ndarray:
    frames = [Cells.of(each) for each in planes]
    density, total = np.full((2, len(frames), *frames[0].brightness.shape), VOTES["MIN_VOTE"], np.float32)
    for voter, cells in enumerate(frames):
        around = zip(*(neighbours(pad(part, 1, (MIRROR, MIRROR))) for part in cells), strict=True)
        beliefs = neighbours(pad(before[:, voter, :, None], 1))
        for position, (other, belief) in enumerate(zip(map(Cells._make, around), beliefs, strict=True)):
            weight = other.reliability(bandwidth) * belief**2 * (1 if position == 4 else _NEIGHBOUR)
            for frame in (frame for frame in range(len(frames)) if frame != voter):
                density[frame] += weight * np.exp(
                    -0.5 * np.minimum(frames[frame].distance(other, bandwidth, 1), 160)
                )
                total[frame] += weight
    density /= total
    votes = np.array([cells.reliability(bandwidth) for cells in frames]) * density
    # Divided by the weighted mean over the frames, since texture lowers all densities alike.
    relative = np.minimum(density * votes.sum(axis=0) / (votes * density).sum(axis=0), 1)
    return planes_last(np.concatenate(list(relative), axis=2))
