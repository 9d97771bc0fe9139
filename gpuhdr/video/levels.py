"""The clipping, the black and the kind of curve of a clip, which its tags do not tell.

All three come from pairs of codes that have the same rank in a longer and a shorter frame.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_PILE = 0.015
"""The width of the pile of clipped codes, as a share of its level. Compression smears it."""
OVERSHOOT = 0.08
"""Ringing reaches this share above the pile."""
_MIN_PILED = 12
_MIN_PILED_SHARE = 0.003
_HIDDEN_RISE = 0.02
"""As a share of the pile's level: by how much more the shorter frame has to rise under it than the longer.
Under any power or log curve it would rise by less."""
_PAIRS = 48
_LOG_SLOPES = np.geomspace(4.5, 12, 40)
"""In natural logarithms over all levels. Cameras' log curves give a stop 0.06 to 0.15 of the range."""
_USUAL_LOG_SLOPE = 8.8
_LOG_BLACKS = np.arange(0.02, 0.16, 0.002)
_USUAL_LOG_BLACK = 0.09
_LOG_WHITE = 0.6
"""The level at which cameras' log curves have white paper."""
_CLOSE_FIT = 0.005
"""In levels: the root mean square error under which a curve explains the pairs."""
_LEAST_SPAN = 0.2
"""In levels: what the longer frame has to cover."""
_LEAST_PEDESTAL = 0.02
"""In levels: the least black that is believed."""


def plateau_of(longer: np.ndarray, shorter: np.ndarray, black: float) -> float | None:
    """The code at which the longer frame clips, if it does. Both are sorted."""
    count, top = len(longer), float(longer[-min(4, len(longer))]) - black
    start = int(longer.searchsorted(np.float32(black + top * (1 - OVERSHOOT))))
    starts = np.arange(start, count, max((count - start) // 64, 1))
    if top <= 0 or not len(starts):
        return None
    width = np.float32(_PILE * top)
    sizes = longer.searchsorted(longer[starts] + width, "right") - starts
    first, size = int(starts[sizes.argmax()]), int(sizes.max())
    if size < max(_MIN_PILED, _MIN_PILED_SHARE * count):
        return None
    below, last = max(int(longer.searchsorted(longer[first] - width)) - 1, 0), first + size * 9 // 10
    hides_detail = shorter[last] - shorter[below] > longer[last] - longer[below] + _HIDDEN_RISE * top
    return float(longer[first + size // 10]) if hides_detail else None


class Curve(NamedTuple):
    black: float = 0.0
    """As a level."""
    log_slope: float | None = None
    """Of a log curve, whose signal is exp(slope x (level - black)) - 1."""

    @property
    def table(self) -> np.ndarray:
        """Of a log curve, from its black to the highest code."""
        assert self.log_slope is not None
        signal = np.expm1(self.log_slope * np.linspace(0, 1 - self.black, 1021))
        return np.repeat(signal[:, None] / signal[-1], 3, axis=1)

    @property
    def headroom(self) -> float:
        assert self.log_slope is not None
        return float(np.exp(self.log_slope * (1 - _LOG_WHITE)))


def curve_of(longer: np.ndarray, shorter: np.ndarray, clip: float, ratio: float | None) -> Curve:
    """From sorted levels, the level at which they clip, and the ratio of the exposures if it is stated.

    Under a power the two frames' levels lie on a line through black. Under a log curve they come to differ by
    a constant.
    """
    usable = int(longer.searchsorted(0.95 * clip))
    if usable < 8 * _PAIRS:
        return Curve()
    ranks = np.linspace(0.02 * usable, 0.98 * usable, _PAIRS).astype(int)
    bright, dark = longer[ranks].astype(float), shorter[ranks].astype(float)
    if np.ptp(bright) < _LEAST_SPAN or np.ptp(dark) < _LEAST_PEDESTAL or dark[0] < _LEAST_PEDESTAL:
        return Curve()
    slope, offset = np.polyfit(dark, bright, 1)
    line_error = np.sqrt(np.mean((slope * dark + offset - bright) ** 2))
    black, log_slope, log_error = _fit_log(bright, dark, ratio)
    # With no ratio, a narrow range of a camera's usual curve could pass for a log.
    is_telling = ratio is not None or clip < 0.97 or line_error > _CLOSE_FIT
    if log_error < _CLOSE_FIT and is_telling and (log_error < line_error / 2 or slope < 1.15):
        return Curve(black, log_slope)
    pedestal = offset / (1 - slope) if slope > 1.15 and line_error < _CLOSE_FIT else 0.0
    return Curve(min(pedestal, dark[0])) if _LEAST_PEDESTAL < pedestal < dark[0] + _CLOSE_FIT else Curve()


def _fit_log(bright: np.ndarray, dark: np.ndarray, ratio: float | None) -> tuple[float, float, float]:
    """The black, the slope and the error that is left. Where the pairs do not tell, the usual ones win."""
    black, slope = _LOG_BLACKS[:, None, None], _LOG_SLOPES[:, None]
    longer, shorter = (np.expm1(slope * (levels - black)) for levels in (bright, dark))
    upper = np.s_[..., _PAIRS // 2 :]
    found = longer[upper].sum(axis=2, keepdims=True) / np.maximum(
        shorter[upper].sum(axis=2, keepdims=True), 1e-9
    )
    expected = black + np.log1p(np.maximum((ratio or found) * shorter, -0.9)) / slope
    errors = np.sqrt(np.mean((expected - bright) ** 2, axis=2))
    unusual = ((black - _USUAL_LOG_BLACK) / 0.05) ** 2 + (np.log(slope / _USUAL_LOG_SLOPE) / 0.3) ** 2
    row, column = np.unravel_index(np.argmin((errors / 0.001) ** 2 + unusual[..., 0]), errors.shape)
    return float(_LOG_BLACKS[row]), float(_LOG_SLOPES[column]), float(errors[row, column])
