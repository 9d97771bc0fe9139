"""The merge: a running inverse-variance mean, in which shorter frames take over where the ones before clip.

What is clipped in the reference and occluded in the shorter frames is a guess: the reference, brightened by
the smooth gains.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...compute.bracket import Bracket, BracketBand
from ...compute.frame_rows import frame_arguments
from ...compute.grids import upsample
from ...compute.planes import average, largest, tile_pattern
from ...compute.radiance_data import RadianceData
from ...compute.sensor import Samples, Sensor
from ..highlights import MERGE_DEFINES, NO_WEIGHT
from . import handover
from .confidence import CellMaps, confidence_planes
from .handover import FAINTEST, LEGIBLE, luma
from .residuals import BOUND_SIGMAS, HUE_TOLERANCE

_OUTLIER_VARIANCES = 20.0
"""A pixel loses weight once it differs from the mean by this many variances. Cells are too large to see every
hair and leaf."""


class _Grid(NamedTuple):
    """The rows that a band needs, from row `first`, of planes with an entry for `cell` x `cell` pixels."""

    rows: Array
    cell: int
    first: int

    @classmethod
    def of(cls, backend: Backend, planes: Array, cell: int, band: BracketBand) -> _Grid:
        first, last = max(band.top // cell - 1, 0), min(band.bottom // cell + 2, planes.shape[0])
        return cls(backend.rows_in(planes, first, last), cell, first)

    def at_pixels(self, band: BracketBand, planes: slice = slice(None)) -> np.ndarray:
        rows, width = range(band.top, band.bottom), band.frames[0].size[0]
        return upsample(self.rows[:, planes], self.cell, self.first, rows, width)


def merge_frames(bracket: Bracket, cell_maps: CellMaps, gains: Array | None, output: RadianceData) -> None:
    """`gains` are the logarithms for a wholly clipped pixel, on cells twice as large."""
    backend = bracket.backend

    def work(band: BracketBand) -> None:
        confidence = _Grid.of(backend, cell_maps.confidence, cell_maps.cell, band)
        own_gains = confidence if gains is None else _Grid.of(backend, gains, 2 * cell_maps.cell, band)
        data = backend.rows_out(output.data, band.top, band.bottom)
        maps = None if output.maps is None else backend.rows_out(output.maps, band.top, band.bottom)
        (_launch if backend.runs_kernels else _merge_numpy)(band, confidence, own_gains, data, maps)

    bracket.for_bands(work, output.footprint, waits=False)


def _largest_gain(sensor: Sensor) -> float:
    """No guess is brighter than what clips the shortest frame, made neutral."""
    return float(np.log(max(sensor.balance) / min(sensor.balance) / sensor.exposures[-1]))


def _launch(band: BracketBand, confidence: _Grid, gains: _Grid, data: Array, maps: Array | None) -> None:
    defines = {
        **MERGE_DEFINES,
        **handover.defines(),
        "BOUND_SIGMAS": BOUND_SIGMAS,
        "HUE_TOLERANCE": HUE_TOLERANCE,
        "OUTLIER_VARIANCES": _OUTLIER_VARIANCES,
        "MAPS": maps is not None,
        **({"CROWDED": True} if band.sensor.layout.channels > 1 else {}),
    }
    band.frames[0].run(
        "auto_merge",
        band.frames[0].size,
        defines,
        **frame_arguments(band.frames),
        **({} if maps is None else {"maps": maps}),
        confidence=confidence.rows,
        gains=gains.rows,
        out=data,
        top=band.top,
        reference=band.reference,
        cell=confidence.cell,
        planes=confidence.rows.shape[1],
        confidence_first=confidence.first,
        confidence_rows=confidence.rows.shape[0],
        gains_first=gains.first,
        gains_rows=gains.rows.shape[0],
        largest_gain=_largest_gain(band.sensor),
    )


def _merge_numpy(
    band: BracketBand, confidence: _Grid, gains: _Grid, data: np.ndarray, maps: np.ndarray | None
) -> None:
    count, pixels = len(band.frames), _RunningMean(band, confidence)
    others = [frame for frame in range(count) if frame != band.reference]
    added = [pixels.add(frame) for frame in others]
    data[...] = (pixels.with_guess(gains) if band.reference + 1 < count else pixels.mean).reshape(data.shape)
    if maps is not None:
        left = np.ones(maps.shape[::2], np.float32)  # each frame took its share from those before it
        for frame, (share, trusted) in zip(others[::-1], added[::-1], strict=True):
            maps[:, frame], maps[:, count + frame] = left * average(share)[..., 0], trusted[..., 0]
            left -= maps[:, frame]
        maps[:, band.reference], maps[:, count + band.reference] = left, 1


class _RunningMean:
    """The share `need` of a pixel has been clipped in all frames so far, and is at least `bound`.

    The rest is `mean`, which has the weight `total`.
    """

    def __init__(self, band: BracketBand, confidence: _Grid) -> None:
        self.band, self.sensor, self.confidence = band, band.sensor, confidence
        self.own = band.frames[band.reference].samples()
        self.own_fade, self.variance = self.sensor.fade(self.own), self._variance(band.reference, self.own)
        self.mean = self.bound = self.own_radiance = self.own.signal * self.sensor.to_radiance[band.reference]
        self.total = self.own_weight = self.own_fade / self.variance
        self.need, self.has_texture = (
            self._clipped(band.reference, self.own),
            handover.texture_left(self.own.signal),
        )

    def add(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the frame's share of the mean so far, and the confidence in it."""
        sensor, samples, reference = self.sensor, self.band.frames[frame].samples(), self.band.reference
        radiance, fade = samples.signal * sensor.to_radiance[frame], sensor.fade(samples)
        variance = self._variance(frame, samples)
        difference = (radiance - self.mean) * (fade > 0)  # clipping differs without any motion
        if sensor.is_display_referred:
            difference += (luma(difference) - difference) * np.float32(HUE_TOLERANCE)
        excess = sensor.couple_channels(difference**2) / (_OUTLIER_VARIANCES * (variance + self.variance))
        confidence = self._plane(frame, 0) * np.clip(2 - excess, 0, 1)
        weight = confidence * fade * (self.own_fade if frame < reference else 1 - self.need) / variance
        self.total = self.total + weight
        share = weight / np.maximum(self.total, NO_WEIGHT)
        self.mean = self.mean + (radiance - self.mean) * share
        if frame > reference:
            unoccluded = self._plane(frame, 1)
            confidence = confidence + (unoccluded - confidence) * self.need
            share = share + (1 - share) * self._take_over(frame, samples, variance, unoccluded)
        elif sensor.is_display_referred and sensor.layout.channels > 1:
            alone = self.own_weight / np.maximum(self.total, NO_WEIGHT)
            self.mean = handover.lend_colour(self.mean, radiance, fade * alone)
        return share, confidence

    def with_guess(self, gains: _Grid) -> np.ndarray:
        sensor, gain = self.sensor, gains.at_pixels(self.band)
        around = self.confidence.at_pixels(self.band, slice(-1, None))
        if sensor.is_display_referred:
            depth = handover.bleaching_depth(
                self.own.signal, handover.whiteness_among(self.own.signal, around)
            )
        else:
            least = self.confidence.at_pixels(self.band, slice(-1 - gain.shape[2], -1))
            gain, depth = gain * around, 1 - self.own_fade
            gain = gain + np.maximum(largest(least - gain), 0)  # for all colours alike, which keeps the hue
        if sensor.layout.is_mosaic:
            colours = np.where(sensor.layout.colours == 3, 1, sensor.layout.colours)
            gain = np.take_along_axis(gain, tile_pattern(colours, self.mean.shape), axis=2)
        guess = self.own_radiance * np.exp(np.minimum(gain * depth, _largest_gain(sensor)))
        return self.mean + (np.maximum(self.bound, guess) - self.mean) * self.need

    def _take_over(
        self, frame: int, samples: Samples, variance: np.ndarray, unoccluded: np.ndarray
    ) -> np.ndarray:
        """Returns the share of the mean that the frame takes. Where it clips too, it raises the bound."""
        sensor, shown = self.sensor, samples.signal * self.sensor.to_radiance[frame]
        if sensor.is_display_referred:
            exposure, around = float(sensor.exposures[frame]), self._around(frame)
            shown = handover.deblock(shown, around, exposure)
            shown = handover.join_bound(
                shown, around, exposure, self.bound, self.has_texture, self.own_radiance
            )
            margin = np.float32(LEGIBLE / exposure)
        else:
            if sensor.layout.channels > 1:
                shown = handover.rescale(shown, self.own_radiance, self.own_fade)
            shown, margin = np.maximum(shown, self.own_radiance), BOUND_SIGMAS * np.sqrt(variance)
        clipped = self._clipped(frame, samples)
        settles = unoccluded * (1 - clipped)
        settled = self.need * settles
        self.need = self.need - settled
        takes_over = settled / np.maximum(1 - self.need, FAINTEST)
        raises = unoccluded * clipped / np.maximum(1 - settles, FAINTEST)
        self.total = self.total + (sensor.fade(samples) / variance - self.total) * takes_over
        self.variance = self.variance + (variance - self.variance) * takes_over
        self.mean = self.mean + (shown - self.mean) * takes_over
        at_least = np.maximum(self.bound, shown - margin)  # even where it is occluded
        self.bound = at_least + (shown - at_least) * raises
        self.has_texture = (
            self.has_texture + (handover.texture_left(samples.signal) - self.has_texture) * raises
        )
        return takes_over

    def _clipped(self, frame: int, samples: Samples) -> np.ndarray:
        """The last frame has none to hand over to."""
        if frame + 1 == len(self.band.frames):
            return np.zeros_like(samples.signal)
        near_clipping = self._plane(frame + 1, 2) if self.sensor.is_display_referred else 0.0
        return handover.clipped_share(self.sensor, samples, near_clipping)

    def _plane(self, frame: int, which: int) -> np.ndarray:
        plane = self._planes(frame)[which]
        return self.confidence.at_pixels(self.band, slice(plane, plane + 1))

    def _around(self, frame: int) -> np.ndarray:
        first = self._planes(frame)[2] + 1
        return self.confidence.at_pixels(self.band, slice(first, first + self.sensor.layout.channels))

    def _planes(self, frame: int) -> tuple[int, int, int]:
        return confidence_planes(
            frame, len(self.band.frames), self.band.reference, self.sensor.layout.channels
        )

    def _variance(self, frame: int, samples: Samples) -> np.ndarray:
        """In units of radiance."""
        sensor, time = self.sensor, np.float32(self.sensor.exposures[frame])
        if sensor.curve is None:
            # Shot noise is taken at the reference's signal. The sample's own would favour low samples.
            return sensor.linear_variance(self.own.signal * time, frame) / time**2
        variance = (
            sensor.variance_at(largest(samples.code)) if sensor.is_display_referred else samples.variance
        )
        return (
            variance + (np.float32(sensor.tolerance) * sensor.couple_channels(samples.signal)) ** 2
        ) / time**2
