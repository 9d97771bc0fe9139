"""The private side of a `Radiance`. A method fills it, and developing turns it into linear RGB."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, on_device_of, to_host
from ..backends import Backend
from ..compute import demosaic
from ..compute.bands import Band, for_bands
from ..compute.cells import Labels
from ..compute.frame_rows import FrameRows
from ..compute.grids import coarse_values, grid_steps
from ..compute.planes import planes_last, tiled
from ..compute.sensor import Sensor
from ..layout import Layout
from ..primaries import PRIMARIES, conversion
from ..stack import SHADING_CELL, Camera
from .colour import to_srgb_matrix, upright

RGBE = np.uint16
"""As the type for `RadianceData.developed`: Radiance's four bytes a pixel, in two words."""


@dataclass(eq=False)
class RadianceData:
    data: Array
    layout: Layout
    camera: Camera
    backend: Backend
    ceiling: np.ndarray | float = 1e30
    """By position in the pattern: the value of a sample that is clipped in every frame."""
    exposures: tuple[float, ...] = ()
    """Of the bracket, relative to the reference and longest first."""
    maps: Array | None = None
    """(rows, 2 x frames, columns): each frame's share of the result, then the trust in each."""
    labels: Labels | None = None
    moved_share: float | None = None
    """Of the picture, where a frame was left out for motion. A method that knows sets this and `labels`."""
    window: tuple[int, int, int, int] | None = None
    """The top, left, bottom and right of what outputs show."""
    primaries: tuple[float, ...] = PRIMARIES["srgb"]
    scale: float = 1.0
    """This and the primaries are those of `developed`."""
    nits: float | None = None
    """The luminance of 1 in what is developed, in cd/m^2, if that is known."""

    @property
    def band_planes(self) -> int:
        """How many float planes a band of the data and the maps takes."""
        return self.layout.channels + (0 if self.maps is None else self.maps.shape[1])

    @property
    def is_developed(self) -> bool:
        """Whether the data already is linear sRGB or grey."""
        camera = self.camera
        return (
            not self.layout.is_mosaic
            and camera.balance is None
            and camera.xyz_to_camera is None
            and camera.shading is None
        )

    @cached_property
    def matrix(self) -> np.ndarray:
        return to_srgb_matrix(self.camera, self.layout)

    @cached_property
    def sensor(self) -> Sensor:
        """Describes the merged data as one linear float frame, so that the frames' kernels can read it."""
        zero = np.zeros((1, *self.layout.colours.shape))
        ceiling = zero + (1e30 if self.is_developed else self.ceiling)
        return Sensor(
            self.layout,
            np.dtype(np.float32),
            zero,
            zero + 1,
            ceiling,
            np.ones(1),
            None,
            np.zeros(1),
            np.zeros(1),
            balance=self.camera.factors,
        )

    def for_bands(self, work: Callable[[Band], None], *, planes: float, halo: int = 0) -> None:
        planes *= 1 if self.backend.runs_kernels else 12
        height, width = self.data.shape[:2]
        for_bands(
            self.backend, height, work, row_bytes=int(4 * planes * width), halo=halo, step=self.layout.step
        )

    def linear_rows(self, top: int, bottom: int) -> Array:
        """Inside a band: these rows as linear sRGB, or as grey."""
        if self.is_developed:
            return self.backend.rows_in(self.data, top, bottom)
        out = self.backend.scratch((bottom - top, self.data.shape[1], 3))
        self._develop(self.matrix, top, bottom, out)
        return out

    def developed(self, dtype: DTypeLike = np.float32) -> np.ndarray:
        """Presented linear RGB on the host. It may be a view that is not contiguous."""
        out = np.empty((*self.data.shape[:2], 2 if dtype is RGBE else 3), dtype)
        to_primaries = (
            np.eye(3)
            if self.primaries == PRIMARIES["srgb"]
            else conversion(PRIMARIES["srgb"], self.primaries)
        )
        matrix = (self.scale * to_primaries @ self.matrix).astype(np.float32)
        self.for_bands(
            lambda band: self._develop(
                matrix, band.top, band.bottom, self.backend.rows_out(out, band.top, band.bottom)
            ),
            planes=4,
        )
        return self.presented(out)

    def presented(self, picture: np.ndarray) -> np.ndarray:
        """A picture in the data's geometry as it is to be seen: cropped, with square pixels, and upright."""
        if self.window is not None:
            picture = picture[self.window[0] : self.window[2], self.window[1] : self.window[3]]
        if abs(self.camera.pixel_aspect - 1) > 0.005:
            picture = _stretched(picture, self.camera.pixel_aspect)
        return upright(picture, self.camera.orientation)

    def _develop(self, matrix: np.ndarray, top: int, bottom: int, out: Array) -> None:
        halo, period = demosaic.HALO if self.layout.is_mosaic else 0, self.layout.period[0]
        first, last = max(top - halo, 0) // period * period, min(bottom + halo, self.data.shape[0])
        demosaic.develop(
            FrameRows(self.backend, self.sensor, 0, self.backend.rows_in(self.data, first, last)),
            top - first,
            matrix,
            out,
            self.camera.shading,
            top,
        )

    def thumbnail(self, pixels: int) -> tuple[np.ndarray, int]:
        """About `pixels` evenly spaced samples as linear sRGB, and their spacing."""
        height, width = self.data.shape[:2]
        period = math.lcm(*self.layout.period)
        spacing = period * max(round(math.sqrt(height * width / pixels) / period), 1)
        block = self.layout.cell if self.layout.is_mosaic else 1
        sums, counts = (
            np.zeros((len(self.layout.letters), -(-height // spacing), -(-width // spacing)), np.float32),
            np.zeros(len(self.layout.letters)),
        )
        for (y, x, channel), colour in np.ndenumerate(tiled(self.layout.colours, (block, block))):
            samples = self.data[min(y, height - 1) :: spacing, min(x, width - 1) :: spacing]
            with on_device_of(samples):
                samples = to_host(samples[..., channel] if samples.ndim == 3 else samples)
            sums[colour, : samples.shape[0], : samples.shape[1]] += samples
            counts[colour] += 1
        if self.camera.shading is not None:
            y, x = np.indices(sums.shape[1:]) * spacing
            sums *= np.moveaxis(coarse_values(planes_last(self.camera.shading), SHADING_CELL, x, y), 2, 0)
        matrix = self.matrix * np.float32(self.camera.factors[: len(counts)] / np.maximum(counts, 1))
        return np.moveaxis(np.tensordot(matrix, sums, 1), 0, 2), spacing


def _stretched(picture: np.ndarray, aspect: float) -> np.ndarray:
    """Only ever enlarged, so that nothing is lost."""
    axis, factor = (1, aspect) if aspect > 1 else (0, 1 / aspect)
    before, after, share = grid_steps(
        np.arange(round(picture.shape[axis] * factor)), factor, picture.shape[axis]
    )
    if picture.dtype == RGBE:  # which cannot be blended
        return picture.take(np.where(share < 0.5, before, after), axis)
    first, share = picture.take(before, axis).astype(np.float32), np.expand_dims(share, (1 - axis, 2))
    return (first + (picture.take(after, axis) - first) * share + 0.5 * (picture.dtype.kind == "u")).astype(
        picture.dtype
    )
