"""Linear data with what it takes to develop it."""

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
from ..compute.planes import tiled
from ..compute.rows import Rows, Tables
from ..compute.sensor import Sensor
from ..layout import Layout
from ..stack import Camera
from .colour import to_srgb_matrix, upright

RGBE = np.uint16
"""As the type for `Image.developed`: Radiance's four bytes a pixel, in two words."""


@dataclass(frozen=True, eq=False)
class Image:
    data: Array
    layout: Layout
    camera: Camera
    backend: Backend
    ceiling: np.ndarray | float = 1e30
    """By position in the pattern: the value of a sample that is clipped in every frame."""
    exposures: tuple[float, ...] = ()
    """Of the bracket, relative to the reference and longest first."""

    @property
    def is_developed(self) -> bool:
        """Whether the data already is linear sRGB or grey."""
        return not self.layout.is_mosaic and self.camera.balance is None and self.camera.xyz_to_camera is None

    @cached_property
    def matrix(self) -> np.ndarray:
        return to_srgb_matrix(self.camera, self.layout)

    def tables(self) -> Tables:
        zero = np.zeros((1, *self.layout.colours.shape))
        ceiling = zero + (1e30 if self.is_developed else self.ceiling)
        sensor = Sensor(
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
        return Tables(self.backend, sensor)

    def for_bands(self, work: Callable[[Band], None], *, planes: float, halo: int = 0) -> None:
        planes *= 1 if self.backend.runs_kernels else 12
        height, width = self.data.shape[:2]
        for_bands(
            self.backend, height, work, row_bytes=int(4 * planes * width), halo=halo, step=self.layout.step
        )

    def linear_rows(self, tables: Tables, top: int, bottom: int) -> Array:
        """Inside a band: these rows as linear sRGB, or as grey."""
        if self.is_developed:
            return self.backend.rows_in(self.data, top, bottom)
        out = self.backend.scratch((bottom - top, self.data.shape[1], 3))
        self._develop(tables, top, bottom, out)
        return out

    def developed(self, dtype: DTypeLike = np.float32) -> np.ndarray:
        """Upright linear sRGB on the host. It may be a view that is not contiguous."""
        out, tables = np.empty((*self.data.shape[:2], 2 if dtype is RGBE else 3), dtype), self.tables()
        self.for_bands(
            lambda band: self._develop(
                tables, band.top, band.bottom, self.backend.rows_out(out, band.top, band.bottom)
            ),
            planes=4,
        )
        return upright(out, self.camera.orientation)

    def _develop(self, tables: Tables, top: int, bottom: int, out: Array) -> None:
        halo, period = demosaic.HALO if self.layout.is_mosaic else 0, self.layout.period[0]
        first, last = max(top - halo, 0) // period * period, min(bottom + halo, self.data.shape[0])
        demosaic.develop(
            Rows(self.backend.rows_in(self.data, first, last), 0, tables), top - first, self.matrix, out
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
        matrix = self.matrix * np.float32(self.camera.factors[: len(counts)] / np.maximum(counts, 1))
        return np.moveaxis(np.tensordot(matrix, sums, 1), 0, 2), spacing
