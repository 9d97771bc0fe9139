"""Two frames as comparable pictures of brightness.

Brightness is a logarithm of radiance, from 0 at black to 1 where the longer frame clips. On that scale both
frames have one exposure, one range, and noise of about one size everywhere.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..compute.bands import Band, for_bands, one_band
from ..compute.bracket import Bracket
from ..compute.cells import bin_cells, cells_footprint, colour_count, usual_side
from ..compute.footprint import Footprint
from ..compute.frame_rows import samples_footprint
from ..compute.planes import average, planes_last
from .levels import Level, Pyramid


@dataclass(frozen=True)
class Pair:
    """`frame` is to be warped onto `anchor`, its neighbour towards the reference."""

    bracket: Bracket
    anchor: int
    frame: int

    @property
    def backend(self) -> Backend:
        return self.bracket.backend

    @cached_property
    def cell(self) -> int:
        return usual_side(self.bracket)

    @cached_property
    def coarse_shape(self) -> tuple[int, int]:
        """In cells."""
        return -(-self.bracket.shape[0] // self.cell), -(-self.bracket.shape[1] // self.cell)

    @cached_property
    def ceiling(self) -> float:
        longer, sensor = min(self.anchor, self.frame), self.bracket.sensor
        return float(sensor.ceiling(longer).min() / sensor.exposures[longer])

    @cached_property
    def floor(self) -> float:
        """The radiance at which the shorter frame's noise stops being mostly read noise."""
        shorter, sensor = max(self.anchor, self.frame), self.bracket.sensor
        signal = 10 * np.sqrt(sensor.read[shorter]) + 10 * sensor.gain[shorter] + sensor.grain
        return float(max(signal / sensor.exposures[shorter], self.ceiling / 1000))

    def to_brightness(self, radiance: np.ndarray) -> np.ndarray:
        ratio = np.clip(radiance, -self.floor / 2, self.ceiling) * np.float32(1 / self.floor)
        return np.log(1 + ratio) * np.float32(self.brightness_arguments()["scale"])

    def brightness_arguments(self, unit: float = 1.0) -> dict[str, float]:
        """For `brightness.h`, whose values are in this `unit` of radiance."""
        scale = 1 / math.log1p(self.ceiling / self.floor)
        return {"dark": self.floor / unit, "ceiling": self.ceiling / unit, "scale": scale}

    def pyramid(self, frame: int) -> Pyramid:
        """Outside a band: of the frame's coarse level. The frame keeps it."""
        backend, exposure = self.backend, self.bracket.sensor.exposures[frame]
        made = self.bracket.frames[frame].made_on(backend)
        # Times the exposure, the ends of the scale are the same whichever frame is the reference.
        key = ("pyramid", *(round(math.log(end * exposure), 4) for end in (self.floor, self.ceiling)))
        if key not in made:
            self.make_cells(frame)
            with one_band(backend, waits=False):
                out = backend.empty((self.coarse_shape[0], 1, self.coarse_shape[1]))
                made[key] = Pyramid(backend, self.coarse_level(frame, out), backend.empty)
        return made[key]

    def make_cells(self, frame: int) -> None:
        """Outside a band. A still bracket never needs them."""
        bracket, cell, (rows, columns) = self.bracket, self.cell, self.coarse_shape
        made = bracket.frames[frame].made_on(self.backend)
        if "cells" in made:
            return
        bracket.keep()
        cells = self.backend.allocate((rows, colour_count(bracket.sensor.layout), columns))

        def work(band: Band) -> None:
            out = self.backend.rows_out(cells, band.top // cell, -(-band.bottom // cell))
            bin_cells(bracket.rows(frame, band.top, band.bottom), cell, out)

        layout = bracket.sensor.layout
        uploaded = Footprint(planes=layout.channels / 2) | samples_footprint(layout)
        for_bands(self.backend, bracket.shape, work, uploaded + cells_footprint(layout, cell), waits=False)
        made["cells"] = cells, float(bracket.sensor.exposures[frame])

    def coarse_level(
        self,
        frame: int,
        out: Array,
        stand_in: Array | None = None,
        well_exposed: tuple[float, float] = (0.0, 1.0),
    ) -> Level:
        """The brightness of a frame's cells. Outside the `well_exposed` radiances, `stand_in` counts."""
        backend, (height, width) = self.backend, self.coarse_shape
        cells, exposure = self.bracket.frames[frame].made_on(backend)["cells"]
        cells, unit = (
            backend.rows_in(cells, 0, height),
            exposure / float(self.bracket.sensor.exposures[frame]),
        )
        low, high = (-9.0, 9.0) if stand_in is None else self.to_brightness(np.array(well_exposed)).tolist()
        if backend.runs_kernels:
            backend.run(
                Kernel.of("brightness_cells", COLOURS=cells.shape[1]),
                (width, height),
                cells=cells,
                stand_in=cells if stand_in is None else stand_in,
                out=out,
                width=width,
                height=height,
                low=low,
                high=high,
                **self.brightness_arguments(unit),
            )
        else:
            brightness = average(self.to_brightness(planes_last(cells) * unit))[..., 0]
            other = brightness if stand_in is None else stand_in[:, 0]
            brighter = np.maximum(brightness, other)
            out[:, 0] = np.where(brightness > high, brighter, np.where(brighter < low, other, brightness))
        return Level(out, float(self.cell), (self.cell - 1) / 2)
