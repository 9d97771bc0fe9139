"""Gallo et al. (2009): patches tested against the reference (Gallo and Sen, eq. 39)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.bands import one_band
from ..compute.bracket import Bracket, BracketBand
from ..compute.cells import compare, split, usual_side, whole_cells
from ..compute.planes import average, largest, repeat_cells
from ..compute.radiance_data import RadianceData
from .base import Method, Needs
from .weighted_merge import FrameConfidence, Weight, merge_footprint, weighted_merge

_SIGMAS = 2.5
_LARGEST_SEAM = 0.3
"""In log radiance. A larger step between two patches is an edge that they disagree about."""


@dataclass(frozen=True, kw_only=True)
class Gallo(Method):
    """patch: the side of a patch, in cells.

    threshold: the difference in log radiance, beyond the noise, that makes a cell an outlier.
    outliers: the share of them above which a frame's patch is left out.
    """

    patch: int = 16
    threshold: float = 0.2
    outliers: float = 0.005
    _name, _needs = "gallo", Needs.DEGHOSTING

    def __post_init__(self) -> None:
        self._require("patch", 2, 512, closed=True)
        self._require("threshold", 0, 10)
        self._require("outliers", 0, 1, closed=True)

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        bracket, patch = bracket.apply_warps(), int(self.patch)
        side = usual_side(bracket)
        cells = whole_cells(bracket, side)
        shape = cells[0].shape[::2]
        passed = np.array(
            [self._test_patches(bracket.backend, cells[bracket.reference], each) for each in cells]
        )
        factors = _seam_factors(cells, passed, patch)

        def work(band: BracketBand) -> None:
            backend, first, last = band.backend, band.first // side, -(-band.last // side)
            rows = passed[:, np.arange(first, last) // patch]
            planes = [
                backend.rows_in(each.repeat(patch, axis=1)[:, : shape[1]].astype(np.float32), 0, last - first)
                for each in rows
            ]
            data = weighted_merge(band, output, Weight.INVERSE_VARIANCE, FrameConfidence(planes, side))
            _level(backend, data, backend.rows_in(factors, band.top // side, -(-band.bottom // side)), side)

        bracket.for_bands(work, merge_footprint(output, len(cells), side))
        output.moved_share = float(np.mean(~passed.all(axis=0)))

    def _test_patches(self, backend: Backend, reference: np.ndarray, cells: np.ndarray) -> np.ndarray:
        (height, planes, width), excess = cells.shape, float(np.expm1(self.threshold))
        if backend.runs_kernels:
            with one_band(backend):
                out, kernel = (
                    backend.scratch((height, width)),
                    Kernel.of("gallo_outliers", COLOURS=planes // 2, SIGMAS=_SIGMAS),
                )
                known, seen = (backend.rows_in(each, 0, height) for each in (reference, cells))
                backend.run(
                    kernel,
                    (width, height),
                    reference=known,
                    cells=seen,
                    out=out,
                    width=width,
                    height=height,
                    excess=excess,
                )
                outliers = backend.download(out)
        else:
            difference, variance = compare(cells, reference)
            top = np.maximum(largest(np.minimum(split(cells)[0], split(reference)[0])), 0)
            outliers = (
                np.float32(1)
                * (largest(np.abs(difference) - _SIGMAS * np.sqrt(variance)) > excess * top)[..., 0]
            )
        down, across = (np.arange(0, size, int(self.patch)) for size in (height, width))
        counts = np.add.reduceat(np.add.reduceat(outliers, down, axis=0), across, axis=1)
        return counts <= self.outliers * np.outer(np.diff(down, append=height), np.diff(across, append=width))


def _seam_factors(cells: list[np.ndarray], passed: np.ndarray, patch: int) -> np.ndarray:
    """Per cell, by a Poisson solve in log radiance: what takes out the steps between patches.

    The steps are what two neighbours' sets of frames make of the same cells. The solution is held to
    the merged radiance over the reach of two patches.
    """
    from scipy import fft

    height, _, width = cells[0].shape
    divergence = np.zeros((height, width), np.float32)
    for axis, own in enumerate((divergence, divergence.T)):
        edges, sets = np.arange(patch, len(own), patch), np.swapaxes(passed, 1, 1 + axis)
        sets = sets.repeat(patch, axis=2)[:, :, : own.shape[1], None]
        lines = [split(each[edges] if axis == 0 else each[..., edges].transpose(2, 1, 0)) for each in cells]
        levels = np.array([average(radiance) for radiance, _, _ in lines])
        weights = np.array(
            [~largest(clipped) / average(variance).astype(np.float64) for _, variance, clipped in lines]
        )
        before, after = (
            (weights * chosen * levels).sum(axis=0) / ((weights * chosen).sum(axis=0) + 1e-30)
            for chosen in (sets[:, :-1], sets[:, 1:])
        )
        steps = np.log(np.maximum(after, 1e-9) / np.maximum(before, 1e-9))[..., 0]
        steps *= np.abs(steps) < _LARGEST_SEAM
        own[edges] -= steps
        own[edges - 1] += steps
    down, across = (
        2 - 2 * np.cos(np.pi * np.arange(size, dtype=np.float32) / size) for size in (height, width)
    )
    solved = fft.idctn(fft.dctn(divergence) / (down[:, None] + across + (0.5 / patch) ** 2))
    return np.exp(solved, dtype=np.float32)


def _level(backend: Backend, data: Array, factors: Array, side: int) -> None:
    height, width = data.shape[:2]
    if backend.runs_kernels:
        kernel = Kernel.of("gallo_level", SIDE=side, CHANNELS=3 if len(data.shape) == 3 else 1)
        backend.run(kernel, (width, height), data=data, factors=factors, width=width, height=height)
    else:
        data *= repeat_cells(factors, side, data.shape).reshape(height, width, *[1] * (data.ndim - 2))
