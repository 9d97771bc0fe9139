"""Two frames made comparable: one exposure, one range, and noise of about one size everywhere."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..calibrate.patches import cut
from ..compute.bracket import Bracket
from ..compute.cells import split, whole_cells

_OVERVIEW_PIXELS = 560_000


class Overviews:
    """Every frame reduced, made on first use: a still bracket never needs them."""

    def __init__(self, bracket: Bracket) -> None:
        self._bracket = bracket
        cell, (height, width) = bracket.sensor.layout.cell, bracket.shape[:2]
        self.cell = cell * int(np.ceil(np.sqrt(height * width / _OVERVIEW_PIXELS) / cell))

    @cached_property
    def radiance(self) -> list[np.ndarray]:
        """(rows, columns, colours) for each frame."""
        return [np.ascontiguousarray(split(cells)[0]) for cells in whole_cells(self._bracket, self.cell)]

    @property
    def to_pixels(self) -> np.ndarray:
        """The homography from an overview's coordinates to the frame's."""
        shift = (self.cell - 1) / 2
        return np.array([[self.cell, 0, shift], [0, self.cell, shift], [0, 0, 1]])


@dataclass(frozen=True)
class Pair:
    """`frame` is to be laid on `anchor`."""

    bracket: Bracket
    overviews: Overviews
    anchor: int
    frame: int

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
        floor, ceiling = np.float32(self.floor), np.float32(self.ceiling)
        toned = np.clip(radiance, -floor / 2, ceiling)
        toned *= 1 / floor
        toned += 1
        np.log(toned, out=toned)
        toned *= 1 / np.log1p(ceiling / floor)
        return toned

    def toned_overview(self, radiance: np.ndarray) -> np.ndarray:
        colours = radiance.shape[2]
        mean = self.tone(radiance).reshape(-1, colours) @ np.full(colours, 1 / colours, np.float32)
        return mean.reshape(radiance.shape[:2])

    @cached_property
    def reduced(self) -> tuple[np.ndarray, np.ndarray]:
        anchor, frame = (
            self.toned_overview(self.overviews.radiance[index]) for index in (self.anchor, self.frame)
        )
        return anchor, frame

    def squares(self, frame: int, tops: np.ndarray, lefts: np.ndarray, side: int) -> np.ndarray:
        """(squares, side - 4, side - 4) at full resolution, with the mosaic filtered out."""
        sensor = self.bracket.sensor
        codes = cut(self.bracket.frames[frame], tops, lefts, side).reshape(len(tops) * side, side, -1)
        toned = self.toned_overview(sensor.signal(codes, frame) / np.float32(sensor.exposures[frame]))
        taps = np.array([1, 2, 3, 2, 1] if sensor.layout.cell == 3 else [1, 4, 6, 4, 1], np.float32)
        band = np.sum(
            [np.eye(side - 4, side, at, np.float32) * tap for at, tap in enumerate(taps / taps.sum())], axis=0
        )
        return band @ (toned @ band.T).reshape(len(tops), side, side - 4)


def as_bytes(toned: np.ndarray, like: np.ndarray) -> np.ndarray:
    """For OpenCV's estimators, stretched over the range of `like`."""
    low, high = float(like.min()), float(like.max())
    return (np.clip((toned - low) / max(high - low, 0.05), 0, 1) * 255 + 0.5).astype(np.uint8)
