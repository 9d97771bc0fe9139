"""Evenly spaced samples of merged data, on which the host judges white balance, highlights and tone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import on_device_of, to_host
from ..backends import Kernel
from ..camera import SHADING_CELL
from ..compute.bands import one_band
from ..compute.grids import coarse_values
from ..compute.planes import planes_last, tile_pattern
from ..compute.radiance_data import RadianceData


@dataclass(frozen=True)
class Thumbnail:
    colours: np.ndarray
    """(colours, rows, columns) as the sensor saw them, with shading undone and no white balance."""
    beside: np.ndarray
    """The same a little further down and right. Noise and edges make the two differ, and in their mean a
    Bayer mosaic's colours have one centre."""
    shading: np.ndarray
    """The gains that undid the shading."""
    ceilings: np.ndarray
    spacing: int

    @classmethod
    def of(cls, hdr: RadianceData, pixels: int) -> Thumbnail:
        """A thumbnail of about the given number of pixels."""
        (height, width), layout = hdr.data.shape[:2], hdr.layout
        period = math.lcm(*layout.period)
        spacing = period * max(round(math.sqrt(height * width / pixels) / period), 1)
        samples, gains = _block_means(hdr, spacing), np.ones(1, np.float32)
        if hdr.camera.shading is not None:
            y, x = np.indices((samples.shape[2], samples.shape[3])) * spacing
            gains = np.moveaxis(coarse_values(planes_last(hdr.camera.shading), SHADING_CELL, x, y), 2, 0)
            samples *= gains
        return cls(samples[0], samples[1], gains, colour_ceilings(hdr), spacing)

    @cached_property
    def saturation(self) -> np.ndarray:
        """(rows, columns): the largest saturation fraction of both, where 1 is clipped in every frame."""
        return (np.maximum(self.colours, self.beside) / (self.shading * self.ceilings[:, None, None])).max(
            axis=0
        )

    @property
    def mean(self) -> np.ndarray:
        return (self.colours + self.beside) / 2


def colour_ceilings(hdr: RadianceData) -> np.ndarray:
    by_position = np.broadcast_to(hdr.ceiling, hdr.layout.colours.shape)
    return np.array(
        [by_position[hdr.layout.colours == k].min() for k in range(len(hdr.layout.letters))], np.float32
    )


def _block_means(hdr: RadianceData, spacing: int) -> np.ndarray:
    """(2, colours, rows, columns): each colour's mean over a block that holds them all, and one beside."""
    (height, width), layout, backend = hdr.data.shape[:2], hdr.layout, hdr.backend
    side, beside = (layout.cell, 3) if layout.is_mosaic else (1, 1)
    beside = beside if min(height, width) > beside + side else 0
    pattern, count = tile_pattern(layout.colours, (beside + side, beside + side)), len(layout.letters)
    blocks = np.array([pattern[:side, :side], pattern[beside:, beside:]])
    shares = np.float32(blocks[:, None] == np.arange(count)[:, None, None, None])
    shares /= np.maximum(shares.sum(axis=(2, 3, 4), keepdims=True), 1)
    shape = (2, count, -(-height // spacing), -(-width // spacing))
    if backend.runs_kernels and backend.in_place(hdr.data) is not None:
        with one_band(backend):
            backend.run(
                Kernel.of("thumbnail"),
                (shape[3], shape[2]),
                data=hdr.data,
                shares=backend.constant(shares),
                out=(out := backend.scratch(shape)),
                width=width,
                height=height,
                columns=shape[3],
                rows=shape[2],
                spacing=spacing,
                beside=beside,
                side=side,
                channels=layout.channels,
                colours=count,
            )
            return backend.download(out)
    means = np.zeros(shape, np.float32)
    for which, colour, y, x, channel in np.argwhere(shares).tolist():
        top, left = min(which * beside + y, height - 1), min(which * beside + x, width - 1)
        with on_device_of(hdr.data):
            samples = to_host(hdr.data.reshape(height, width, -1)[top::spacing, left::spacing, channel])
        (rows, columns), plane = samples.shape, means[which, colour]
        samples = samples * shares[which, colour, y, x, channel]
        # A block that would cross the edge repeats the last that does not.
        plane[:rows, :columns] += samples
        plane[rows:, :columns] += samples[-1]
        plane[:rows, columns:] += samples[:, -1:]
        plane[rows:, columns:] += samples[-1, -1]
    return means
