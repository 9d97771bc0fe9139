"""A calibrated, aligned bracket on a backend, as the merge methods see it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from ..arrays import Array, byte_count
from ..backends import Backend
from .bands import Band, for_bands
from .footprint import Footprint
from .frame import Frame, keep_frames
from .frame_rows import FrameRows, samples_footprint
from .sensor import Sensor
from .warp import Warp, warp_footprint, warp_rows


@dataclass(frozen=True)
class BracketBand(Band):
    """A band with its rows of every frame, halo included, in the reference's geometry."""

    frames: list[FrameRows]
    reference: int

    @property
    def backend(self) -> Backend:
        return self.frames[0].backend

    @property
    def sensor(self) -> Sensor:
        return self.frames[0].sensor


@dataclass(frozen=True, eq=False)
class Bracket:
    backend: Backend
    frames: list[Frame]
    """Longest exposure first."""
    sensor: Sensor
    reference: int
    warps: Mapping[int, Warp] = field(default_factory=dict)
    shaken: frozenset[int] = frozenset()
    """The frames that the camera's shake has smeared."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.frames[0].pixels.shape)

    def for_bands(
        self, work: Callable[[BracketBand], None], footprint: Footprint, *, waits: bool = True
    ) -> None:
        """Call `work` on each band. Reading and warping the frames is added to its `footprint`."""
        layout = self.sensor.layout
        footprint |= samples_footprint(layout) * len(self.frames) | Footprint(planes=layout.channels) * len(
            self.warps
        )
        for_bands(self.backend, self.shape, lambda band: work(self.band(band)), footprint, waits=waits)

    def keep(self) -> None:
        """For work that reads the frames more than once: leave them on the device, if they fit."""
        keep_frames(self.backend, self.frames)

    def apply_warps(self) -> Bracket:
        """Like `keep`, and stores the warped frames as far as memory allows, so that each is warped once."""
        self.keep()
        size = byte_count(self.shape, self.sensor.dtype)
        stored = list(self.warps)[: self.backend.spare_bytes // size]
        warped = {index: self.backend.allocate(self.shape, self.sensor.dtype) for index in stored}

        def work(band: Band) -> None:
            reference = self.rows(self.reference, band.top, band.bottom)
            for index, out in warped.items():
                self._warp(index, band, reference, self.backend.rows_out(out, band.top, band.bottom))

        if warped:
            for_bands(self.backend, self.shape, work, warp_footprint(self.sensor) * len(warped), waits=False)
        frames = [
            Frame(warped[index]) if index in warped else frame for index, frame in enumerate(self.frames)
        ]
        return replace(
            self, frames=frames, warps={i: warp for i, warp in self.warps.items() if i not in warped}
        )

    def band(self, band: Band) -> BracketBand:
        """Every frame's rows, warped where the frame moved."""
        reference = self.rows(self.reference, band.first, band.last)
        frames = []
        for index in range(len(self.frames)):
            if index in self.warps:
                out = self.backend.scratch(reference.codes.shape, self.sensor.dtype)
                frames.append(self._warp(index, band, reference, out))
            else:
                frames.append(
                    reference if index == self.reference else self.rows(index, band.first, band.last)
                )
        return BracketBand(band.first, band.top, band.bottom, band.last, frames, self.reference)

    def _warp(self, index: int, band: Band, reference: FrameRows, out: Array) -> FrameRows:
        warp = self.warps[index]
        first, last = warp.source_rows(band, self.shape, self.sensor.layout.step)
        return warp_rows(
            self.rows(index, first, last), first, self.shape[0], warp, band.first, reference, out
        )

    def rows(self, index: int, first: int, last: int) -> FrameRows:
        codes = self.backend.rows_in(self.frames[index].source(self.backend), first, last)
        return FrameRows(self.backend, self.sensor, index, codes)
