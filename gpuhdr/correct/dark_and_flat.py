"""Dark frames and flat fields. Both are fixed on the sensor, so each frame gets them before all else.

A corrected sample is (sample - dark) x gain. The gains are 1 where the flat field is brightest, and no sample
passes the level at which the sensor clips, so that a clipped one still is a lower bound of its light.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, is_cupy, on_device_of, to_host
from ..backends import Backend, Kernel
from ..backends.source import C_TYPES
from ..calibrate.levels import clip_levels
from ..compute.bands import Band, for_bands
from ..compute.footprint import Footprint
from ..compute.planes import inside, tile_pattern
from ..compute.sensor import CLIPPED
from ..curves import decode
from ..errors import InputError
from ..stack import StackData, dose_of
from .stuck_pixels import with_codes

_ENTRIES = 1024
_MAX_GAIN = 16.0
_DIMMEST_FLAT = 0.005
"""The least share of white that a flat field's brightest part has."""
_MOST_CLIPPED = 0.02
"""The largest share of a flat field that may be clipped."""
_HOT = 0.05
"""Where a dark frame holds this share of the range, a clipped sample says little of the light."""


@dataclass(frozen=True)
class Master:
    """The mean of the dark frames, or the flat fields, of one exposure."""

    name: str
    codes: np.ndarray
    dtype: np.dtype
    """The frames' own."""
    dose: float | None
    """From the tags, as `dose_of` has it."""
    exposure: float | None
    """As the caller stated it."""

    def check_like(self, shape: tuple[int, ...], dtype: np.dtype, name: str) -> None:
        if (self.codes.shape, self.dtype) != (shape, dtype):
            own, other = (
                f"{size[1]}x{size[0]} {kind}{' RGB' * (len(size) == 3)}"
                for size, kind in ((self.codes.shape, self.dtype), (shape, dtype))
            )
            raise InputError(f"{self.name}: is {own}, but {name} is {other}")


class DarkAndFlat:
    """For one bracket, and for later frames that were exposed like one of its own."""

    def __init__(self, stack: StackData, darks: Sequence[Master], flats: Sequence[Master]) -> None:
        self._shape = stack.frames[0].shape
        for master in (*darks, *flats):
            master.check_like(
                self._shape,
                np.dtype(np.float32) if stack.float_range else stack.frames[0].dtype,
                stack.name(0),
            )
        self._stack, self._clip, self._darks, self._flats = stack.tags(), clip_levels(stack), darks, flats
        self._times, self._dark_times = _times(stack, darks)
        self._dark_maps: dict[int, np.ndarray] = {}

    def correct_stack(self, stack: StackData, backend: Backend) -> StackData:
        frames = []
        for index, frame in enumerate(stack.frames):
            frames.append(self.correct(frame, index, backend))
            self._dark_maps.clear()  # they are kept only for a clip
        return replace(stack, frames=tuple(frames))

    def correct(self, frame: Array, index: int, backend: Backend) -> Array:
        """Linear frames become floats, so that noise below black survives."""
        stack, height = self._stack, frame.shape[0]
        dtype = np.dtype(np.float32) if stack.curve is None else frame.dtype
        out = (
            backend.empty(frame.shape, dtype)
            if is_cupy(frame) and backend.holds(frame)
            else np.empty(frame.shape, dtype)
        )
        if index not in self._dark_maps:
            self._dark_maps[index] = self._dark_at(self._times[index], index)
        dark, gains, levels = self._dark_maps[index], self._gains, self._levels(index)

        def work(band: Band) -> None:
            codes, result = (
                backend.rows_in(frame, band.top, band.bottom),
                backend.rows_out(out, band.top, band.bottom),
            )
            maps = {
                "dark": backend.rows_in(dark, band.top, band.bottom),
                "gains": backend.rows_in(gains, band.top, band.bottom),
            }
            if not backend.runs_kernels:
                result[...] = _correct_numpy(codes, levels, self._tables, **maps) + 0.5 * (dtype.kind == "u")
                return
            types = {"SAMPLE": C_TYPES[frame.dtype.name], "OUTPUT": C_TYPES[dtype.name]}
            backend.run(
                Kernel.of(
                    "dark_and_flat",
                    IS_ENCODED=stack.curve is not None,
                    ENTRIES=_ENTRIES,
                    CLIPPED=CLIPPED,
                    **types,
                ),
                (levels.shape[2], band.rows),
                codes=codes,
                levels=backend.constant(levels),
                tables=backend.constant(levels if self._tables is None else self._tables),
                out=result,
                length=levels.shape[2],
                rows=band.rows,
                period=len(levels),
                **maps,
            )

        footprint = Footprint(planes=4, numpy_planes=21, step=stack.layout.step)
        for_bands(backend, (height, levels.shape[2]), work, footprint)
        return self._without_burnt_samples(out, dark, index) if self._darks else out

    def _levels(self, index: int) -> np.ndarray:
        """(period rows, 3, samples of a row): black, the span to white, and the code that clips."""
        black, white, clip = (
            tile_pattern(each[index], (len(each[index]), self._shape[1])).reshape(len(each[index]), -1)
            for each in (self._stack.black, self._stack.white, self._clip)
        )
        return np.stack([black, white - black, clip], axis=1, dtype=np.float32)

    @cached_property
    def _tables(self) -> np.ndarray | None:
        """For encoded frames: the signal by level, and the level by the signal's square root."""
        if (curve := self._stack.curve) is None:
            return None
        steps = np.linspace(0, 1, _ENTRIES)
        return np.array(
            [decode(curve, steps), np.interp(steps**2, curve[:, 1], np.linspace(0, 1, len(curve)))],
            np.float32,
        )

    def _signal(self, master: Master, index: int) -> np.ndarray:
        stack, codes = self._stack, master.codes
        if stack.float_range:
            codes = (codes - stack.float_range[0]) * np.float32(65535 / np.ptp(stack.float_range))
        black, white = (
            tile_pattern(each[index].astype(np.float32), self._shape).reshape(self._shape)
            for each in (stack.black, stack.white)
        )
        level = (codes - black) / (white - black)
        return level if self._tables is None else _look_up(self._tables[0], level)

    def _dark_at(self, time: float | None, index: int) -> np.ndarray:
        """Dark current grows with the time, so it lies on the line through the two nearest dark frames."""
        if not self._darks:
            return np.broadcast_to(np.float32(0), self._shape)
        if time is None or self._dark_times is None:
            return np.mean([self._signal(dark, index) for dark in self._darks], axis=0)
        nearest = np.argsort(np.abs(np.log(self._dark_times / time)))[:2]
        first, time_of_first = self._signal(self._darks[nearest[0]], index), self._dark_times[nearest[0]]
        if abs(time / time_of_first - 1) < 0.02:
            return first
        if len(nearest) > 1:
            second, time_of_second = (
                self._signal(self._darks[nearest[1]], index),
                self._dark_times[nearest[1]],
            )
        else:  # with no black level stated, most of a dark frame is the offset, which does not grow
            second, time_of_second = np.median(first[::7, ::7]) * (not self._stack.black.any()), 0
        return first + (second - first) * np.float32(
            (time - time_of_first) / (time_of_second - time_of_first)
        )

    @cached_property
    def _gains(self) -> np.ndarray:
        if not self._flats:
            return np.broadcast_to(np.float32(1), self._shape)
        flat = np.sum([self._lit(master) for master in self._flats], axis=0).reshape(*self._shape[:2], -1)
        down, across = self._stack.layout.period
        for y, x, channel in np.ndindex(self._stack.layout.colours.shape):
            plane = flat[y::down, x::across, channel]
            side = max(min(*plane.shape, 16 * 8) // 16, 1)  # means of blocks, whose noise does not count
            blocks = plane[: len(plane) // side * side, : plane.shape[1] // side * side]
            brightest = np.quantile(
                blocks.reshape(len(blocks) // side, side, -1, side).mean(axis=(1, 3)), 0.99
            )
            if brightest < _DIMMEST_FLAT:
                raise InputError(f"{self._flats[0].name}: is too dark for a flat field")
            plane[...] = brightest / np.maximum(plane, brightest / _MAX_GAIN)
        return flat.reshape(self._shape)

    def _lit(self, flat: Master) -> np.ndarray:
        """A flat field's signal, less its dark frame. That of an untimed one is taken to be the shortest."""
        signal = self._signal(flat, 0)
        if np.mean(signal[::3, ::3] >= self._clipping) > _MOST_CLIPPED:
            raise InputError(
                f"{flat.name}: is clipped, so it is no flat field; expose it to about half of white"
            )
        if self._dark_times is None:
            return signal - self._dark_at(None, 0)
        time = flat.dose if all(dark.dose for dark in self._darks) else flat.exposure
        return signal - self._dark_at(time or float(self._dark_times.min()), 0)

    def _without_burnt_samples(self, frame: Array, dark: np.ndarray, index: int) -> Array:
        """A hot sample that clipped, here or in a dark frame, takes the median of its colour's neighbours."""
        rows, columns, *colour = hot = np.nonzero((dark > _HOT) | self._clipped_darks)
        period = self._stack.layout.period
        with on_device_of(frame):
            own, *near = (
                to_host(
                    frame[
                        (
                            inside(rows + y, frame.shape[0], period[0]),
                            inside(columns + x, frame.shape[1], period[1]),
                            *colour,
                        )
                    ]
                )
                for y, x in np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)]) * period
            )
            clip = self._clip[index][rows % period[0], columns % period[1], colour[0] if colour else 0]
            is_burnt = (own >= clip.astype(np.float32)) | self._clipped_darks[hot]
            burnt = tuple(axis[is_burnt] for axis in hot)
            return with_codes(frame, burnt, np.median(near, axis=0)[is_burnt]) if is_burnt.any() else frame

    @cached_property
    def _clipped_darks(self) -> np.ndarray:
        return np.any([self._signal(dark, 0) >= self._clipping for dark in self._darks], axis=0)

    @cached_property
    def _clipping(self) -> np.ndarray:
        """The least signal that counts as clipped."""
        level = (
            CLIPPED * ((self._clip - self._stack.black) / (self._stack.white - self._stack.black))[0].min()
        )
        return level if self._tables is None else _look_up(self._tables[0], level)


def _times(stack: StackData, darks: Sequence[Master]) -> tuple[list[float | None], np.ndarray | None]:
    """Of the frames and of the dark frames, in one unit."""
    doses = [dose_of(camera.metadata) for camera in stack.cameras]
    if darks and all(dark.dose for dark in darks) and all(doses):
        return doses, np.array([dark.dose for dark in darks])
    if darks and all(dark.exposure for dark in darks) and stack.exposures is not None:
        return stack.exposures.tolist(), np.array([dark.exposure for dark in darks])
    if len(darks) == len(stack.frames) > 1:  # one for each: the lightest goes with the longest
        frames, masters = (
            [float(each[::7, ::7].mean()) for each in group]
            for group in (stack.frames, [dark.codes for dark in darks])
        )
        return (np.argsort(np.argsort(frames)) + 1.0).tolist(), np.argsort(np.argsort(masters)) + 1.0
    return [None] * len(stack.frames), None


def _look_up(table: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.interp(share, np.linspace(0, 1, len(table)), table).astype(np.float32)


def _correct_numpy(
    codes: np.ndarray, levels: np.ndarray, tables: np.ndarray | None, dark: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    rows = levels[np.arange(len(codes)) % len(levels)]
    black, span, clip = (rows[:, which].reshape(codes.shape) for which in range(3))
    level = (codes - black) / span
    signal = ((level if tables is None else _look_up(tables[0], level)) - dark) * gains
    level = signal if tables is None else _look_up(tables[1], np.sqrt(np.maximum(signal, 0)))
    return np.where(codes - black >= CLIPPED * (clip - black), clip, np.minimum(black + level * span, clip))
