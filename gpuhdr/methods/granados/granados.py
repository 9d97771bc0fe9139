"""Granados, Kim, Tompkin and Theobalt (2013): each cell is merged from a set of frames that agree there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations
from statistics import NormalDist

import numpy as np

from ...compute.bands import Band, for_bands
from ...compute.bracket import Bracket, BracketBand
from ...compute.cells import split, whole_cells
from ...compute.planes import repeat_cells
from ...compute.radiance_data import RadianceData
from ...errors import InputError
from ..base import MAX_LABELLED_FRAMES, Method, Needs
from ..labels import Labels
from ..weighted_merge import FrameConfidence, Weight, merge_footprint, weighted_merge
from .bilateral import Bilateral

_MAX_CELLS = 600_000
_COMMON_SETS = 12


@dataclass(frozen=True, kw_only=True)
class Granados(Method):
    """alpha: the confidence at which two frames count as consistent.

    beta: the cost of a seam through a position where its two sides disagree.
    gamma: the weight of noise in the choice of frames.
    spatial_sigma: of the bilateral difference filter, in cells, up to 6. 0 turns the filter off.
    """

    alpha: float = 0.98
    beta: float = 20.0
    gamma: float = 0.1
    spatial_sigma: float = 3.0
    _name, _needs = "granados", Needs.DEGHOSTING | Needs.LABELS

    def __post_init__(self) -> None:
        self._require("alpha", 0, 1)
        self._require("beta", 0, closed=True)
        self._require("gamma", 0, 1000, closed=True)
        self._require("spatial_sigma", 0, 6, closed=True)

    def _merge_painted(self, bracket: Bracket, output: RadianceData, painting: np.ndarray | None) -> Labels:
        consistency = Consistency.of(bracket, self)
        labels = consistency.labels()
        if painting is not None:
            cell, (rows, columns) = labels.cell, labels.sets.shape
            painted = np.pad(_find_strokes(painting, labels), ((0, cell),) * 2, mode="edge")
            labels = consistency.labels(painted[cell // 2 :: cell, cell // 2 :: cell][:rows, :columns])
        merge_sets(bracket, labels, output)
        output.moved_share = float(np.mean(consistency.conflicts.any(axis=0)))
        return labels


@dataclass(frozen=True)
class Consistency:
    """Which frames disagree, and which are well exposed, in each cell."""

    options: Granados
    exposures: np.ndarray
    cell: int
    conflicts: np.ndarray
    well_exposed: np.ndarray

    @classmethod
    def of(cls, bracket: Bracket, options: Granados) -> Consistency:
        count, smallest = len(bracket.frames), bracket.sensor.layout.cell
        if count > MAX_LABELLED_FRAMES:
            raise InputError(f"granados and label maps take up to {MAX_LABELLED_FRAMES} frames, not {count}")
        cell = smallest * math.ceil(math.sqrt(math.prod(bracket.shape[:2]) / _MAX_CELLS) / smallest)
        cells, limit = whole_cells(bracket, cell), NormalDist().inv_cdf((1 + options.alpha) / 2)
        backend, resident = bracket.backend, bracket.backend.keep(cells)
        bilateral = Bilateral(options.spatial_sigma, tolerance=bracket.sensor.tolerance)
        conflicts = np.zeros((count, *cells[0].shape[::2]), np.int32)
        sigmas = np.empty(conflicts.shape[1:], np.float32)
        for one, other in combinations(range(count), 2):

            def work(band: Band, pair: tuple[int, int] = (one, other)) -> None:
                first, second = (backend.rows_in(resident[frame], band.first, band.last) for frame in pair)
                bilateral.run(
                    backend, first, second, band.skip, backend.rows_out(sigmas, band.top, band.bottom)
                )

            for_bands(
                backend,
                sigmas.shape[:1] + cells[0].shape[2:],
                work,
                bilateral.footprint(cells[0].shape[1] // 2),
            )
            conflicts[one] |= (sigmas >= limit) * np.int32(1 << other)
            conflicts[other] |= (sigmas >= limit) * np.int32(1 << one)
        return cls(options, bracket.sensor.exposures, cell, conflicts, _well_exposed_sets(cells, limit))

    def labels(self, fixed: np.ndarray | None = None) -> Labels:
        from .label_energy import Energy, Level  # SciPy takes a while to load

        fixed = np.zeros_like(self.well_exposed) if fixed is None else np.ascontiguousarray(fixed)
        labels = np.union1d(self._candidates(), fixed[fixed > 0]).astype(np.int32)
        members = (labels[:, None] >> np.arange(len(self.exposures))) & 1
        deviations = 1 / np.sqrt(members @ self.exposures**2)  # eq. 8
        energy = Energy(labels, self.options.gamma * deviations / deviations.sum(), self.options.beta)
        return Labels(energy.minimise(Level(self.conflicts, self.well_exposed, fixed)), self.cell)

    def _candidates(self) -> np.ndarray:
        """Every set for a short stack. Else all frames, each alone, and the commonest consistent sets."""
        count = len(self.conflicts)
        everything, alone = (1 << count) - 1, 1 << np.arange(count)
        if count <= 4:
            return np.arange(1, everything + 1)
        conflicts = self.conflicts.reshape(count, -1)
        conflicts = conflicts[:, conflicts.any(axis=0)]
        conflicts = conflicts[:, :: max(conflicts.shape[1] // 5000, 1)]
        sets = np.full(conflicts.shape[1], everything)
        for _ in range(count - 1):  # drop the frame with the most conflicts, the shorter one first
            counts = ((conflicts & sets)[:, None] & alone[:, None] > 0).sum(axis=1) * (
                sets & alone[:, None] > 0
            )
            sets = np.where(counts.any(axis=0), sets & ~alone[count - 1 - counts[::-1].argmax(axis=0)], sets)
        found, frequency = np.unique(sets, return_counts=True)
        return np.concatenate(
            [[everything], alone, found[np.argsort(-frequency, kind="stable")[:_COMMON_SETS]]]
        )


def _well_exposed_sets(cells: list[np.ndarray], limit: float) -> np.ndarray:
    """Eq. 6: no colour is clipped, and at least one stands clear of black."""
    unclipped, lit = np.zeros((2, *cells[0].shape[::2]), np.int32)
    for frame, planes in enumerate(cells):
        radiance, variance, clipped = split(planes)
        unclipped |= ~clipped.any(axis=2) * np.int32(1 << frame)
        lit |= (radiance > limit * np.sqrt(variance)).any(axis=2) * np.int32(1 << frame)
    # Where no frame is well exposed, the least bad ones are.
    return np.where(
        unclipped & lit, unclipped & lit, np.where(unclipped, unclipped, np.int32(1 << (len(cells) - 1)))
    )


def merge_sets(bracket: Bracket, labels: Labels, output: RadianceData) -> None:
    """Eq. 9: each cell from the frames of its label."""

    def work(band: BracketBand) -> None:
        sets = labels.sets[band.first // labels.cell : -(-band.last // labels.cell)]
        members = (((sets >> frame) & 1).astype(np.float32) for frame in range(len(band.frames)))
        planes = [band.backend.rows_in(plane, 0, len(plane)) for plane in members]
        weighted_merge(
            band, output, Weight.INVERSE_VARIANCE, FrameConfidence(planes, labels.cell, bounded=False)
        )

    bracket.for_bands(work, merge_footprint(output, len(bracket.frames), labels.cell))


def painted_sets(bracket: Bracket, painting: np.ndarray) -> np.ndarray:
    """The parts of a label map that the user painted, and 0 elsewhere."""
    return _find_strokes(painting, Consistency.of(bracket, Granados()).labels())


def _find_strokes(painting: np.ndarray, own: Labels) -> np.ndarray:
    """An editor does not record strokes, so they are what differs from the labels found afresh."""
    from scipy import ndimage

    painted = (painting > 0) & (painting != repeat_cells(own.sets, own.cell, painting.shape))
    # A stroke that names one frame may cross positions that had this label already.
    for label in np.unique(painting[painted]).tolist():
        if label.bit_count() == 1:
            regions, _ = ndimage.label(painting == label)
            painted |= np.isin(regions, np.unique(regions[painted & (painting == label)]))
    return np.where(painted, painting, 0)
