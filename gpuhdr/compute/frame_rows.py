"""Rows of one frame on a backend, with what a kernel needs to interpret them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..backends import Backend, Kernel
from ..layout import Layout
from .footprint import Footprint
from .planes import pad
from .sensor import Samples, Sensor


@dataclass(frozen=True)
class FrameRows:
    backend: Backend
    sensor: Sensor
    frame: int
    """Its index in the sensor's tables."""
    codes: Array

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return self.codes.shape[1], self.codes.shape[0]

    def samples(self, margin: int = 0) -> Samples:
        """For the NumPy code, with the edges continued as the kernels continue them."""
        codes = pad(self.codes, margin, self.sensor.layout.period) if margin else self.codes
        return self.sensor.samples(codes, self.frame, margin)

    def run(
        self, name: str, size: tuple[int, int], defines: Mapping[str, Any], /, **arguments: Array
    ) -> None:
        """Run a shader that includes `sensor.h`, given the arguments that follow its FRAME_PARAMETERS."""
        constants = {**self.sensor.defines, **defines}
        kernel, table = Kernel.of(name, **constants), self.backend.constant(self.sensor.table)
        self.backend.launch(kernel, size, table, *self.size, *kernel.order_arguments(arguments))


def frame_arguments(frames: Sequence[FrameRows]) -> dict[str, Array]:
    """The arguments of a shader that reads every frame through FRAME(n)."""
    first, addresses = frames[0].backend.list_arrays([rows.codes for rows in frames])
    return {"first_frame": first, "frame_addresses": addresses, "count": len(frames)}


def samples_footprint(layout: Layout) -> Footprint:
    """Of decoding one frame's rows, which a kernel does in its registers."""
    return Footprint(numpy_planes=8 * layout.channels, step=layout.step)
