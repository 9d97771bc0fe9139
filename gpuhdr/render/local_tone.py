"""The default operator: give each surface the exposure that shows it well, and show it as the camera would.

`surfaces.py` finds each pixel's surface, and what the pixel differs from that is kept as detail. The
gains by position and level make a bilateral grid (Chen, Paris and Durand 2007), which the kernel slices.
"""

from __future__ import annotations

import numpy as np

from ..compute.planes import ramp
from .controls import ToneControls
from .display_curve import DisplayCurve
from .statistics import Light, SceneStatistics
from .surfaces import STEP, STOP, surface_levels
from .tone_map import Gains, Tone

_CELLS = 52
"""The bilateral grid's cells along the longer side."""
_MIN_CELL = 20
"""In pixels: a cell's side. A gain that changed faster would draw rims of its own around leaves."""
_FEWEST_CELLS = 20
"""In a small picture the side shrinks, so that this many cells are left."""
_DARK = 14.0
"""The L* of surfaces at the picture's dark `Light` level. The next three are for its other levels."""
_MIDDLE = 54.0
_BRIGHT = 77.0
_PEAK = 87.0
_WHITE = 98.0
"""The L* of surfaces three stops over the peak, before `finishing.py` lifts the lightest."""
_BLACK = 2.5
"""The L* to which the toe takes the black level."""
_TOE = 1.5
"""The most slope that the toe may add."""
_FOG = (35.0, 20.0)
"""The L* of the darkest pixels at which the toe is off, as in haze, and fully on."""
_LOW_KEY = 10.0
"""In L*: by how much the middle level is lowered in a low-key scene."""
_LOW_KEY_STOPS = (3.0, 8.0)
"""In stops from the middle level to the bright one: the range over which a scene becomes low-key."""
_COOLER = 5.0
"""Likewise for the peak, so that a lamp or the moon has room for its face."""
_DETAIL = 1.18
"""The gain of detail over the camera's curve where that is steepest."""
_MAX_DETAIL = 1.7
"""The largest gain where that curve is flat."""
_EDGE = 0.7 * STOP
"""In log units: the soft limit of the detail that is boosted. Larger steps are edges or lamps."""
_NOISE_SHOWN = 0.004
"""The largest standard deviation of the noise floor after exposure, as a share of white: a code or two."""
_MIN_SLOPE = 0.1
"""The least slope of output against input log level, so that no gradient is reversed."""
_WHITE_SLOPE = 17.0
"""In L* per stop: the way up to the clipped level, which is white. A steeper one shows a sky's grain."""
_WHITE_KNEE = 0.4 * STOP
"""In log units: how far from that slope the levels start to bend into it."""


def local_tone(
    statistics: SceneStatistics, curve: DisplayCurve, goes_all_round: bool, controls: ToneControls
) -> Tone:
    light, logs = statistics.light.plus(statistics.fade), statistics.logs
    # The levels keep to the scene from picture to picture of a stream, so the grid's rounding does not show.
    flicker = statistics.flicker
    darkest = np.floor((max(logs.min(), light.mean - 16 * STOP) - flicker) / STEP) * STEP + flicker
    levels = np.arange(darkest, max(min(logs.max(), light.peak + 16 * STOP), darkest) + 3 * STOP, STEP)
    longer = max(logs.shape)
    cell = max(longer / _CELLS, min(_MIN_CELL / statistics.spacing, longer / _FEWEST_CELLS), 1)
    base, shares = surface_levels(statistics, levels, cell, goes_all_round)

    fine = np.arange(levels[0] - STOP, levels[-1] + STOP, STEP / 4)
    exposed = fine + _surface_gains(light, curve, fine)
    slopes = curve.lightness(exposed + STOP / 2) - curve.lightness(exposed - STOP / 2)
    steepest = np.ptp(curve.lightness(curve.log_light(60.0) + np.array([-0.5, 0.5]) * STOP))
    contrast = np.minimum(_DETAIL * np.sqrt(np.maximum(steepest / np.maximum(slopes, 1), 1)), _MAX_DETAIL)
    boost = (contrast - 1) * ramp(fine - light.noise, np.log(4), np.log(30))  # noise is no detail

    # Levels come first until the end, since NumPy is slow along a short last axis.
    own, toe = (each.astype(np.float32)[:, None, None] for each in (levels, _toe(light, curve, levels)))
    detail, (base_shown, base_boost) = own - base, _look_up(base, fine, exposed, boost)
    shown = base_shown + detail + base_boost * np.float32(_EDGE) * np.tanh(detail / np.float32(_EDGE))
    shown = _as_controlled(shown + toe, own, light.mean, middle_gain(light, curve), controls)
    shown = _make_monotonic(shown - _MIN_SLOPE * own, shares) + _MIN_SLOPE * own
    lacking = (
        _whitening(levels - flicker, statistics.clipped, curve).astype(np.float32)[:, None, None] - shown
    )
    gains = shown + np.maximum(lacking, _WHITE_KNEE * ramp(lacking, -_WHITE_KNEE, _WHITE_KNEE) ** 2) - own
    gains = np.ascontiguousarray(np.moveaxis(gains, 0, 2), np.float32)
    if goes_all_round:
        gains[:, 0] = gains[:, -1] = (gains[:, 0] + gains[:, -1]) / 2
    grid = Gains(gains, cell * statistics.spacing, darkest, 1 / STEP)
    scale, saturation = float(np.exp(statistics.fade)), curve.saturation * controls.saturation
    return Tone(
        "local", scale, gains=grid, curve=curve.codes, saturation=saturation, bleaching=curve.bleaching
    )


def _whitening(levels: np.ndarray, clipped: float, curve: DisplayCurve) -> np.ndarray:
    """The least log light at which each level is shown."""
    below = np.maximum(clipped - STEP / 4 - levels, 0)
    lightness = curve.lightness(curve.white) - _WHITE_SLOPE * below / STOP
    # Below the middle this falls twice as fast as the level, and so lifts no shadow.
    further = np.maximum(_MIDDLE - lightness, 0) * STOP / _WHITE_SLOPE
    return curve.log_light(np.maximum(lightness, _MIDDLE)) - 2 * further


def _as_controlled(
    shown: np.ndarray, levels: np.ndarray, middle: float, gain: float, controls: ToneControls
) -> np.ndarray:
    """Log light as it is shown. With no strength, all of the picture has the `gain` of its `middle` level."""
    plain = levels + gain
    shown = shown if controls.strength == 1 else plain + controls.strength * (shown - plain)
    return shown if controls.contrast == 1 else middle + gain + controls.contrast * (shown - middle - gain)


def middle_gain(light: Light, curve: DisplayCurve) -> float:
    """The logarithm of what the picture's middle level is multiplied by."""
    return float(_surface_gains(light, curve, np.array([light.mean]))[0])


def _surface_gains(light: Light, curve: DisplayCurve, levels: np.ndarray) -> np.ndarray:
    """A surface's log gain by its log level. It falls as the level rises, except where noise limits it."""
    middle = _MIDDLE - _LOW_KEY * ramp(np.array((light.bright - light.mean) / STOP), *_LOW_KEY_STOPS)
    peak = _PEAK - _COOLER * ramp(np.array((light.peak - light.mean) / STOP), *_LOW_KEY_STOPS)
    bright = peak + (_BRIGHT - peak) * np.tanh((light.peak - light.bright) / (1.5 * STOP))
    knots = np.array([light.dark, light.mean, light.bright, light.peak, light.peak + 3 * STOP])
    wanted = curve.log_light(np.array([_DARK, middle, bright, peak, _WHITE])) - knots
    # A picture of little range is exposed a little for its highlights, so that they are not grey.
    gain = wanted[1] + np.clip(wanted[2] - wanted[1], 0, 0.5 * STOP)
    over_noise = np.log(_NOISE_SHOWN) - light.noise
    max_gain = min(-light.min_white, over_noise + max(light.mean - light.noise - STOP, 0))
    max_gain = max(max_gain, min(wanted[3], over_noise))  # frames that are all dark still get a white
    gains = np.minimum.accumulate([min(gain, max_gain), *wanted[2:]])
    gains = np.array([np.clip(wanted[0], gains[0], max_gain), *gains])
    # Averaged over a stop to each side, which rounds the corners.
    around = np.linspace(-STOP, STOP, 7)[:, None] + levels
    smooth = np.interp(around, knots + 1e-6 * np.arange(5), gains).mean(axis=0)
    return np.minimum(smooth, over_noise + np.logaddexp(0, 2 * (levels - light.noise - STOP)) / 2)


def _toe(light: Light, curve: DisplayCurve, levels: np.ndarray) -> np.ndarray:
    """Log gains that take the darkest pixels to black. A scene with no shadows, as in haze, gets none."""
    shown = light.black + _surface_gains(light, curve, np.array([light.black]))[0]
    depth = np.clip(shown - curve.log_light(_BLACK), 0, _TOE * (light.dark - light.black))
    return -depth * ramp(curve.lightness(shown), *_FOG) * ramp(levels, light.dark + 1e-3, light.black)


def _look_up(values: np.ndarray, knots: np.ndarray, *tables: np.ndarray) -> list[np.ndarray]:
    """Like `np.interp`, for evenly spaced knots."""
    position = np.clip((values - float(knots[0])) / float(knots[1] - knots[0]), 0, len(knots) - 1.001)
    index = position.astype(np.intp)
    position -= np.floor(position)
    return [
        each.astype(np.float32).take(index) + np.diff(each).astype(np.float32).take(index) * position
        for each in tables
    ]


def _make_monotonic(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Make the values rise with the level. Of two that are out of order, the rarer one is moved.

    This is weighted isotonic regression, by its min-max formula.
    """
    weights = shares + np.float32(1e-6)
    weighted, out = weights * values, np.empty_like(values)
    sums, totals = np.zeros((2, *values.shape), values.dtype)
    for level in range(len(values)):
        sums[: level + 1] += weighted[level]
        totals[: level + 1] += weights[level]
        np.max(sums[: level + 1] / totals[: level + 1], axis=0, out=out[level])
    for level in range(len(values) - 1, 0, -1):
        np.minimum(out[level], out[level - 1], out=out[level - 1])
    return out
