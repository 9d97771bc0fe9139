"""The white, black and curve of files that state none, such as a machine-vision camera's dumps.

Linear frames over a pedestal p lie on one line: longer - p = ratio x (shorter - p). Under a power of 1/2.2
they do too, but with a root of the ratio, and sRGB's offset of 0.055 then looks like a negative pedestal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..curves import srgb_curve
from ..errors import warn
from ..stack import StackData, default_white
from .histograms import Matches, match
from .levels import clip_levels
from .sample_tiles import BlockMeans, SampleTiles

_SAMPLES = 200_000
_STRAIGHT = 0.03
"""The largest relative error of a straight line through two frames' levels at which they count as linear."""
_MIN_PEDESTAL = 0.003
"""The least black level that is believed, as a share of white. Noise cut off at 0 imitates a smaller one."""
_RESTING = 0.1
"""A smaller one is believed if the darkest blocks lie within this share of it, as under a microscope."""
_SRGB_OFFSET = -0.015
"""A fitted black level below this, as a share of white, points to the offset in sRGB's curve."""
_LINEAR_GAMMAS = (0.65, 1.35)
"""The range of stated stops over the stops between codes in which frames count as linear. A gamma-encoded
picture gives about 2."""
_HAND_HELD = 0.1
"""If the median block is off the line by this share, the frames are not aligned, and the histogram match
stands."""
_Fit = tuple[float, float, float, float]
"""The log of the slope, the pedestal, its uncertainty, and the relative error that is left."""


@dataclass(frozen=True)
class _Line:
    pedestal: float
    error: float
    gamma: float | None
    """None without stated exposures that differ."""
    is_sure: bool
    """Whether the pedestal stands clear of the fit's uncertainty."""
    is_reached: bool
    """Whether the darkest frame rests on the pedestal, and none of its noise is cut off."""

    @property
    def has_black(self) -> bool:
        return self.is_sure and (self.pedestal > _MIN_PEDESTAL or self.is_reached)


def settle(stack: StackData, *, white: bool, black: bool, curve: bool) -> StackData:
    """Measure the white level, black level and curve, for each that is True. Uncertain ones get a warning."""
    given, name = stack, stack.name(0)
    bits, is_reached = _bits_used(stack) if white else (None, False)
    if bits:
        stack = replace(stack, white=np.full_like(stack.white, 2**bits - 1.0))
    line = _line_of(stack) if curve or (black and stack.curve is None) else None
    if curve and line is not None:
        stack = _with_curve(
            stack, line, is_dump=is_reached or given.white.max() < default_white(stack.frames[0].dtype)
        )
    if bits and not is_reached and stack.curve is not None and not stack.layout.is_mosaic:
        warn(f"{name}: no sample needs over {bits} of its 16 bits; if that is its depth, give --white-level")
        return given
    if black and stack.curve is None and line is not None and line.has_black:
        level = np.rint(line.pedestal * stack.white.mean())
        warn(f"{name}: states no black level, and the frames show {level:g}; --black-level overrules that")
        stack = replace(stack, black=np.full_like(stack.black, level))
    return stack


def _with_curve(stack: StackData, line: _Line, is_dump: bool) -> StackData:
    name, low, high = stack.name(0), *_LINEAR_GAMMAS
    if stack.curve is None:
        if line.pedestal < _SRGB_OFFSET and (line.is_sure if line.gamma is None else line.gamma > high):
            warn(f"{name}: turns out to be gamma-encoded, so it is read as with --response srgb")
            return replace(stack, curve=srgb_curve(), curve_is_assumed=False)
        return stack
    if line.pedestal < _SRGB_OFFSET / 2 or (line.gamma is not None and not low < line.gamma < high):
        return stack
    if line.error < _STRAIGHT and (line.gamma is not None or is_dump):
        return replace(stack, curve=None, is_display_referred=False)
    if stack.frames[0].dtype == np.uint16:
        warn(
            f"{name}: names no curve and is taken as sRGB, but looks linear; if it is, give --response linear"
        )
    return stack


def _bits_used(stack: StackData) -> tuple[int | None, bool]:
    """How many low bits of 16 hold the data, if not all, and whether a frame clips at their end."""
    if stack.frames[0].dtype != np.uint16 or any(frame[::16].max() >> 15 for frame in stack.frames):
        return None, False
    peak = max(int(frame.max()) for frame in stack.frames)
    if 8 <= peak.bit_length() < 16 and peak > 0.995 * 2 ** peak.bit_length():
        return peak.bit_length(), True
    return next((bits for bits in (10, 12, 14) if peak < 2**bits), None), False


def _line_of(stack: StackData) -> _Line | None:
    if len(stack.frames) < 2:
        return None
    block_means = SampleTiles.of(stack, clip_levels(replace(stack, curve=None)), {}, _SAMPLES).block_means(4)
    order = np.argsort(-block_means.level.mean(axis=1))
    floor, fits = float(np.quantile(block_means.level[order[-1]], 0.02)), []
    for longer, shorter in pairwise(order):
        # Samples at 0 have been cut off, and a few codes above it they are mostly rounding.
        darkest = 1.5 / float(np.mean(stack.white - stack.black))
        if fit := _fit_still_blocks(block_means, longer, shorter, darkest, floor):
            stated = (
                0 if stack.exposures is None else np.log(stack.exposures[longer] / stack.exposures[shorter])
            )
            fits.append((*fit, stated))
    if not fits:
        return None
    steps, pedestals, spreads, errors, stated = np.array(fits).T
    weights = 1 / spreads**2
    pedestal = float(weights @ pedestals / weights.sum())
    spread = np.sqrt((1 + weights @ (pedestals - pedestal) ** 2) / weights.sum())
    gamma = float(np.median((stated / steps)[stated > 0.1])) if (stated > 0.1).any() else None
    is_sure = abs(pedestal) > 3 * spread and pedestal < floor + 3 * spread + 0.002
    is_reached = abs(floor - pedestal) < _RESTING * pedestal and stack.frames[order[-1]][::7].min() > 0
    return _Line(pedestal, float(np.median(errors)), gamma, bool(is_sure), bool(is_reached))


def _fit_still_blocks(
    block_means: BlockMeans, longer: int, shorter: int, darkest: float, floor: float
) -> _Fit | None:
    """A line through two frames' matched levels, refitted without the outlying blocks of movers."""
    among, fit = None, None
    for _ in range(3):
        pair = match(block_means, longer, shorter, darkest, among)
        if pair is None or (better := _fit(pair, floor)) is None:
            break
        fit, (bright, dark) = better, block_means.level[[longer, shorter]]
        misses = np.abs(np.exp(fit[0]) * (dark - fit[1]) + fit[1] - bright) / (
            np.maximum(bright - floor, 0) + 0.01
        )
        is_clipped = block_means.saturation_fraction[longer] > 0.9
        if is_clipped.all() or (usual := np.median(misses[~is_clipped])) > _HAND_HELD:
            break
        among = ~is_clipped & (misses < max(4 * usual, _STRAIGHT))
    return fit


def _fit(pair: Matches, floor: float) -> _Fit | None:
    longer, shorter = pair.longer[2:-2], pair.shorter[2:-2]
    if len(longer) < 8 or np.ptp(longer) < 0.05 or np.ptp(shorter) < 1e-3:
        return None
    weights = 1 / (np.maximum(longer - floor, 0) + 0.01)
    (slope, offset), covariance = np.polyfit(shorter, longer, 1, w=weights, cov=True)
    if slope < 1.1:
        return None
    pedestal = offset / (1 - slope)
    # Neighbouring quantiles share their errors, so they count as a quarter as many.
    spread = 2 * np.sqrt(max(np.array([pedestal, 1]) @ covariance @ [pedestal, 1], 1e-12)) / (slope - 1)
    error = np.sqrt(np.mean(((slope * shorter + offset - longer) * weights) ** 2))
    return float(np.log(slope)), float(pedestal), float(spread), float(error)
