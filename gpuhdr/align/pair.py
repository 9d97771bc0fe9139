"""Two frames as comparable pictures of tones.

A tone is a logarithm of radiance, from 0 at black to 1 where the longer frame clips. On that scale both
frames have one exposure, one range, and noise of about one size everywhere. The pictures are single planes,
(rows, 1, columns), on the backend, and last as long as the band that they were made in.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..calibrate.patches import cut_tiles
from ..compute.bracket import Bracket
from ..compute.cells import split, usual_side, whole_cells
from ..compute.frame_rows import FrameRows
from ..compute.planes import average, convolve
from ..compute.pyramid import reduce_level
from .geometry import rescale_homography

CLIPPED_TONE = 0.98
"""From this tone the longer frame shows nothing."""


class CoarseLevels:
    """Every frame as cells, made on first use: a still bracket never needs them."""

    def __init__(self, bracket: Bracket) -> None:
        self._bracket, self.cell = bracket, usual_side(bracket)
        self.shape = tuple(-(-size // self.cell) for size in bracket.shape[:2])
        self.cells: list[Array] = []

    def make(self) -> None:
        """Outside any band, before `cells` is used."""
        if not self.cells:
            self._bracket.keep()
            self.cells = whole_cells(self._bracket, self.cell, on_host=False)

    def in_pixels(self, homography: np.ndarray) -> np.ndarray:
        return rescale_homography(homography, self.cell, (self.cell - 1) / 2)

    def in_cells(self, homography: np.ndarray) -> np.ndarray:
        return rescale_homography(homography, 1 / self.cell, (1 / self.cell - 1) / 2)


@dataclass(frozen=True)
class Pair:
    """`frame` is to be warped onto `anchor`, its neighbour towards the reference."""

    bracket: Bracket
    coarse_levels: CoarseLevels
    anchor: int
    frame: int

    @property
    def backend(self) -> Backend:
        return self.bracket.backend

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

    def tone(self, radiance: np.ndarray) -> np.ndarray:
        """0 at black and 1 where the longer frame clips."""
        ratio = np.clip(radiance, -self.floor / 2, self.ceiling) * np.float32(1 / self.floor)
        return np.log(1 + ratio) * np.float32(self._tone_arguments["scale"])

    @cached_property
    def _tone_arguments(self) -> dict[str, float]:
        return {
            "dark": self.floor,
            "ceiling": self.ceiling,
            "scale": 1 / float(np.log1p(self.ceiling / self.floor)),
        }

    def coarse_level(
        self, frame: int, stand_in: Array | None = None, well_exposed: tuple[float, float] = (0.0, 1.0)
    ) -> Array:
        """A frame's cells as tones. Outside the `well_exposed` radiances, `stand_in` may replace them."""
        backend, (height, width) = self.backend, self.coarse_levels.shape
        cells, out = (
            backend.rows_in(self.coarse_levels.cells[frame], 0, height),
            backend.scratch((height, 1, width)),
        )
        low, high = (-9.0, 9.0) if stand_in is None else self.tone(np.array(well_exposed)).tolist()
        if backend.runs_kernels:
            backend.run(
                Kernel.of("tone_cells", COLOURS=cells.shape[1] // 2),
                (width, height),
                cells=cells,
                stand_in=cells if stand_in is None else stand_in,
                out=out,
                width=width,
                height=height,
                low=low,
                high=high,
                **self._tone_arguments,
            )
            return out
        tones = average(self.tone(split(cells)[0]))[..., 0]
        other = tones if stand_in is None else stand_in[:, 0]
        brighter = np.maximum(tones, other)
        out[:, 0] = np.where(tones > high, brighter, np.where(brighter < low, other, tones))
        return out

    def tiles(self, frame: int, positions: Sequence[np.ndarray], side: int) -> Array:
        """Tiles of tones at full resolution, one above the other, with the mosaic filtered out.

        `positions` are their tops and lefts. The filter takes a margin of 2 off each.
        """
        backend, sensor = self.backend, self.bracket.sensor
        tops, lefts = positions
        codes = cut_tiles(self.bracket.frames[frame].pixels, tops, lefts, side).reshape(
            len(tops) * side, side, -1
        )
        taps = (
            (1 / 9, 2 / 9, 3 / 9, 2 / 9, 1 / 9)
            if sensor.layout.cell == 3
            else (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
        )
        rows = FrameRows(backend, sensor, frame, backend.rows_in(codes, 0, len(codes)))
        out = backend.scratch((len(tops) * (side - 4), 1, side - 4))
        if backend.runs_kernels:
            defines = {"stencil": True, "TAPS": taps}
            rows.run(
                "tone_tiles",
                rows.size,
                defines,
                codes=rows.codes,
                frame=frame,
                out=out,
                **self._tone_arguments,
            )
        else:
            tones = average(self.tone(sensor.signal(codes, frame) * sensor.to_radiance[frame]))[..., 0]
            out[:, 0] = (
                convolve(tones.reshape(-1, side, side).transpose(1, 2, 0), taps)
                .transpose(2, 0, 1)
                .reshape(-1, side - 4)
            )
        return out


def pyramid(backend: Backend, picture: Array, smallest_side: int) -> list[Array]:
    """Finest first. A pixel p of one level lies at 2 p in the level before."""
    levels = [picture]
    while min(levels[-1].shape[::2]) >= 2 * smallest_side:
        height, _, width = levels[-1].shape
        levels.append(backend.scratch(((height + 1) // 2, 1, (width + 1) // 2)))
        reduce_level(backend, levels[-2], 0, height, 0, levels[-1])
    return levels
