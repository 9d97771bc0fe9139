"""What a stored code means: its level, its linear signal, its noise, and how near it is to clipping."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backends import C_TYPES
from ..backends.source import Constant
from ..curves import decode
from ..layout import Layout
from ..stack import StackData
from .planes import largest, ramp, tile_pattern

CLIPPED = 0.98
"""The share of the clip level from which a sample counts as clipped."""
FADE = (CLIPPED, 0.92)
"""The saturation fractions at which a sample has no weight, and all of it."""
DISPLAY_REFERRED_FADE = (0.97, 0.75)
"""The same in a display-referred picture, whose colours start to bleach well before white."""
SMALLEST_SIGNAL = 1e-6
"""Stands in for 0 under a logarithm."""
_ROOT_FLOOR = 0.01
_ROOT_SIGMAS = 5.0
_WIDEST_VECTOR = 16
_BLACK, _PER_WHITE, _PER_CLIP, _CEILING, _COLOUR, _BALANCE, _CURVE_START = range(7)
_SIGNAL, _LOG_SIGNAL, _VARIANCE, _SLOPE = range(4)
"""The planes of `_fields` and of `_code_tables`, as `sensor.h` numbers them."""
_TOE = 0.015
"""As a share of white. An encoded picture's calibration error is `tolerance` times the signal, or times
this."""


@dataclass(frozen=True)
class Samples:
    """Pixels of one frame as (rows, columns, channels). `shaders/compute/sensor.h` has the same fields."""

    code: np.ndarray
    level: np.ndarray
    """0 at black and 1 at white, before the response curve."""
    saturation_fraction: np.ndarray
    """0 at black and 1 where the sensor clips."""
    signal: np.ndarray
    variance: np.ndarray
    slope: np.ndarray
    """The derivative of the signal with respect to the level."""

    @property
    def clipped(self) -> np.ndarray:
        return self.saturation_fraction >= np.float32(CLIPPED)


@dataclass(frozen=True, eq=False)
class Sensor:
    """The calibration of each frame, longest exposure first."""

    layout: Layout
    dtype: np.dtype
    black: np.ndarray
    """(frames, period rows, period columns, channels) in codes, as are `white` and `clip`."""
    white: np.ndarray
    clip: np.ndarray
    exposures: np.ndarray
    """Relative to the reference frame."""
    curve: np.ndarray | None
    gain: np.ndarray
    """Per frame. The variance of a signal is gain x signal + read + (grain x slope)^2."""
    read: np.ndarray
    grain: float = 0.0
    """Noise added after the response curve, as by rounding and JPEG, in levels."""
    tolerance: float = 0.005
    """The relative error that calibration leaves between frames."""
    balance: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)
    is_display_referred: bool = False
    """As for a `StackData`. One clipped colour spoils the whole of such a pixel."""
    tints: np.ndarray | None = None
    """(frames, channels): the factors that give each frame the reference's white balance."""

    @classmethod
    def as_stated(cls, stack: StackData, order: np.ndarray, exposures: np.ndarray) -> Sensor:
        """With nothing measured, and a typical camera's noise."""
        white, typical = stack.white[order], np.ones(len(order))
        dtype = np.dtype(stack.frames[0].dtype)
        clip = white if dtype.kind == "f" else np.minimum(white, np.iinfo(dtype).max)
        return cls(
            stack.layout,
            dtype,
            stack.black[order],
            white,
            clip,
            exposures,
            stack.curve,
            typical * 1e-4,
            typical * 1e-6,
            is_display_referred=stack.is_display_referred,
        )

    def samples(self, codes: np.ndarray, frame: int, margin: int = 0) -> Samples:
        """`margin` says how far before the pattern's start `codes` begins."""
        codes = codes.reshape(*codes.shape[:2], self.layout.channels)
        black, scale, saturation_scale, start = (
            tile_pattern(field, codes.shape, margin)
            for field in self._fields[frame, [_BLACK, _PER_WHITE, _PER_CLIP, _CURVE_START]]
        )
        above_black = codes.astype(np.float32) - black
        level, saturation_fraction = above_black * scale, above_black * saturation_scale
        if self.curve is None:
            return Samples(
                codes,
                level,
                saturation_fraction,
                level,
                self.linear_variance(level, frame),
                np.ones_like(level),
            )
        index = start.astype(np.intp) + codes
        signal, variance, slope = (
            self._code_tables[0][plane][index] for plane in (_SIGNAL, _VARIANCE, _SLOPE)
        )
        return Samples(codes, level, saturation_fraction, signal, variance, slope)

    def signal(self, codes: np.ndarray, frame: int) -> np.ndarray:
        """`samples(...).signal` alone, for (rows, columns, channels) codes."""
        if self.curve is None:
            black, scale = (
                tile_pattern(field, codes.shape) for field in self._fields[frame, [_BLACK, _PER_WHITE]]
            )
            return (codes - black) * scale
        starts = tile_pattern(self._code_tables[1].astype(np.intp), codes.shape)
        return self._code_tables[0][_SIGNAL].take(starts + codes, mode="wrap")

    def saturation_fraction(self, codes: np.ndarray, frame: int) -> np.ndarray:
        """Likewise, and the codes need not be whole."""
        black, saturation_scale = (
            tile_pattern(field, codes.shape) for field in self._fields[frame, [_BLACK, _PER_CLIP]]
        )
        return (codes - black) * saturation_scale

    @cached_property
    def to_radiance(self) -> np.ndarray:
        """(frames, channels): what turns a signal into the reference's unit."""
        tints = np.ones(self.layout.channels) if self.tints is None else self.tints
        return (tints / self.exposures[:, None]).astype(np.float32)

    @property
    def fade_ends(self) -> tuple[float, float]:
        return DISPLAY_REFERRED_FADE if self.is_display_referred else FADE

    def couple_channels(self, values: np.ndarray) -> np.ndarray:
        """Each sample's own value or, in a display-referred picture, the largest of its pixel's channels."""
        return np.broadcast_to(largest(values), values.shape) if self.is_display_referred else values

    def fade(self, samples: Samples) -> np.ndarray:
        """From 1 for a well exposed sample to 0 for a clipped one."""
        return ramp(self.couple_channels(samples.saturation_fraction), *self.fade_ends)

    def variance_at(self, codes: np.ndarray) -> np.ndarray:
        """The noise variance of encoded samples, by the middle channel's curve."""
        tables, starts = self._code_tables
        return tables[_VARIANCE, starts.flat[starts.size // 2] + codes.astype(np.intp)]

    def linear_variance(self, signal: np.ndarray, frame: int) -> np.ndarray:
        return np.float32(self.gain[frame]) * np.maximum(signal, 0) + np.float32(self.read[frame])

    def root_offset(self, frame: int) -> np.float32:
        """What is added to a mosaic's levels before their root is taken, so that noise stays above 0."""
        return np.float32(_ROOT_FLOOR + _ROOT_SIGMAS * np.sqrt(self.read[frame]))

    def ceiling(self, frame: int) -> np.ndarray:
        """The signal at which each position counts as clipped."""
        return self._fields[frame, _CEILING]

    @cached_property
    def defines(self) -> dict[str, Constant]:
        """The constants of `shaders/compute/sensor.h`."""
        period_y, period_x = self.layout.period
        return {
            "SAMPLE": C_TYPES[self.dtype.name],
            "IS_INTEGER": self.dtype.kind == "u",
            "IS_DISPLAY_REFERRED": self.is_display_referred,
            "CLIPPED": CLIPPED,
            "SMALLEST_SIGNAL": SMALLEST_SIGNAL,
            "ROOT_FLOOR": _ROOT_FLOOR,
            "ROOT_SIGMAS": _ROOT_SIGMAS,
            "FADE": self.fade_ends,
            "CHANNELS": self.layout.channels,
            "PERIOD_X": period_x,
            "PERIOD_Y": period_y,
            "CODES": 0 if self.curve is None else np.iinfo(self.dtype).max + 1,
            "CURVES": 0 if self.curve is None else self.layout.colours.size,
        }

    @cached_property
    def table(self) -> np.ndarray:
        """Everything that `shaders/compute/sensor.h` reads, in one array."""
        count, period_x = len(self.exposures), self.layout.period[1]
        times, tolerance = self.exposures, np.full(count, self.tolerance)
        scales = np.broadcast_to(self.to_radiance, (count, 3))
        header = np.column_stack([times, 1 / times, self.gain, self.read, tolerance, scales, np.log(scales)])
        # Each pattern row runs on for a whole vector, so that one load serves any column.
        rows = self._fields.swapaxes(3, 4)[..., np.arange(period_x + _WIDEST_VECTOR) % period_x]
        by_frame = np.concatenate([header, rows.reshape(count, -1)], axis=1)
        by_code = [] if self.curve is None else [self._code_tables[0].ravel()]
        return np.concatenate([*by_code, by_frame.ravel()], dtype=np.float32)

    @cached_property
    def _fields(self) -> np.ndarray:
        """(frames, field, period rows, period columns, channels), in the order of `sensor.h`."""
        span, colours = self.white - self.black, self.layout.colours
        ceiling, start = CLIPPED * (self.clip - self.black) / span, np.zeros(colours.shape)
        if self.curve is not None:
            ceiling = np.choose(self._curve_channels, [decode(self.curve, ceiling, c) for c in range(3)])
            start = self._code_tables[1]
        fields = (
            self.black,
            1 / span,
            1 / (self.clip - self.black),
            ceiling,
            colours,
            np.take(self.balance, colours),
            start,
            span,
            self.clip,
        )
        return np.stack(np.broadcast_arrays(*fields), axis=1).astype(np.float32)

    @property
    def _curve_channels(self) -> np.ndarray:
        colours = self.layout.colours
        return colours if self.layout.letters == "RGB" else np.ones_like(colours)

    @cached_property
    def _code_tables(self) -> tuple[np.ndarray, np.ndarray]:
        """Signal, its logarithm, variance and slope for every code, and where each position's codes start."""
        assert self.curve is not None
        codes, step = np.arange(np.iinfo(self.dtype).max + 1), 1 / 255
        tables = []
        for black, white, channel in zip(
            self.black[0].flat, self.white[0].flat, self._curve_channels.flat, strict=True
        ):
            level = (codes - black) / (white - black)
            low, high = np.clip(level - step, 0, 1 - step), np.clip(level + step, step, 1)
            signal, below, above = decode(self.curve, np.stack([level, low, high]), channel)
            slope = np.maximum((above - below) / (high - low), 1e-3)
            toe = _TOE * self.tolerance
            variance = self.gain[0] * signal + self.read[0] + (self.grain * slope) ** 2 + toe**2
            tables.append([signal, np.log(np.maximum(signal, SMALLEST_SIGNAL)), variance, slope])
        starts = np.arange(len(tables)).reshape(self.layout.colours.shape) * len(codes)
        return np.concatenate(tables, axis=1, dtype=np.float32), starts
