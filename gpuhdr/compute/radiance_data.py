"""The private side of a `Radiance`: the pixels that a method fills, and what is known about them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, on_device_of, to_host
from ..backends import Backend
from ..camera import Camera
from ..layout import Layout
from .footprint import Footprint
from .sensor import Sensor

UNCLIPPED = 1e30
"""The ceiling of data that is not known to clip."""
_MOVED = 0.25
"""The confidence under which a cell counts as moved."""


@dataclass(frozen=True)
class Confidence:
    """How far each frame was used, from 0 to 1, for cells of `cell` x `cell` pixels."""

    planes: Array
    """One for each frame but the reference, longest first. Further planes are ignored."""
    cell: int

    def moved_share(self, count: int) -> float:
        """The share of the picture where one of the `count` frames is left out, from every eighth row."""
        if count == 1:
            return 0.0
        with on_device_of(self.planes):
            return float(np.mean(to_host(self.planes[::8, : count - 1]).min(axis=1) < _MOVED))


@dataclass(eq=False)
class RadianceData:
    data: Array
    layout: Layout
    camera: Camera
    backend: Backend
    ceiling: np.ndarray | float = UNCLIPPED
    """By position in the pattern: the value of a sample that is clipped in every frame."""
    sensor: Sensor | None = None
    """The calibration of the frames that were merged. None for a finished HDR picture."""
    reference: int = 0
    """The reference's index among the sensor's frames."""
    maps: Array | None = None
    """(rows, 2 x frames, columns): each frame's share of the result, then the confidence in each."""
    confidence: Confidence | None = None
    moved_share: float | None = None
    """The share of the picture where a frame was left out for motion, from methods with no `confidence`."""

    @property
    def exposures(self) -> tuple[float, ...]:
        """The bracket's exposures, relative to the reference and longest first."""
        return () if self.sensor is None else tuple(self.sensor.exposures.tolist())

    @property
    def footprint(self) -> Footprint:
        """Of writing the data and the maps."""
        return Footprint(planes=self.layout.channels + (0 if self.maps is None else self.maps.shape[1]))

    def as_frame(self, balance: tuple[float, ...] = (1.0,) * 4, is_clipping: bool = False) -> Sensor:
        """Describes the data as one linear float frame, so that the frames' kernels can read it."""
        zero, one = np.zeros((1, *self.layout.colours.shape)), np.ones(1)
        ceiling = zero + (self.ceiling if is_clipping else UNCLIPPED)
        return Sensor(
            self.layout, np.dtype(np.float32), zero, zero + 1, ceiling, one, None, one, one, balance=balance
        )

    def on_host(self, backend: Backend) -> RadianceData:
        """With nothing left on a device, for another backend to work on."""
        confidence = self.confidence
        if confidence is not None:
            with on_device_of(confidence.planes):
                confidence = replace(confidence, planes=to_host(confidence.planes))
        with on_device_of(self.data):
            return replace(self, data=to_host(self.data), backend=backend, confidence=confidence)
