"""The local operator: compress the light that falls on things, and bring out the detail on them.

That light is a bilateral mean, which does not cross strong edges, so no halo forms along them.
"""

from __future__ import annotations

import numpy as np

from .survey import Survey
from .tone_map import Gains, Tone, sliced

_STOP = np.log(2)
_STOPS_ABOVE, _STOPS_BELOW = 1.9, 2.7
"""How far the light may lie from its mean afterwards."""
_KEY = (0.2, 0.24)
"""The mean's luminance on the screen, for a picture of much range and of little."""
_CELLS, _REACH, _DEPTH = 32, 1.3, 3.0
"""Of the bilateral grid: cells along the longer side, and its blur in cells and in half stops."""
_DETAIL = 1.5
"""The contrast of detail, against the scene's. Cameras add about as much."""
_MOST_DETAIL = 2 * _STOP
"""What is farther from its base is an edge or a lamp, and gains no more."""
_BLACK_SHARE, _BLACK, _MOST_TOE = 0.005, 0.0012, 0.08
"""The toe takes this share of the picture down to that luminance, if no more than this toe does it."""
_SATURATION = 1.2


def local_tone(survey: Survey, goes_all_round: bool) -> Tone:
    light, logs = survey.light, survey.logs
    above, below = light.bright - light.mean, light.mean - light.dark
    kept_above = min(_STOPS_ABOVE * _STOP / max(above, 1e-3), 1)
    kept_below = min(_STOPS_BELOW * _STOP / max(below, 1e-3), 1)
    # A picture with little range is exposed for its highlights, so that they are white and not grey.
    scale = np.clip(0.7 * np.exp(-above * kept_above), *_KEY) * np.exp(-light.mean)

    step = _STOP / 2
    darkest = np.floor(logs.min() / step) * step
    stops = np.minimum(np.rint((logs - darkest) / step), 80).astype(np.intp)
    cell = max(max(logs.shape) / _CELLS, 1)
    rows, columns = (((np.arange(size) + 0.5) / cell).astype(np.intp) for size in logs.shape)
    shape = (rows[-1] + 1, columns[-1] + 1, stops.max() + 2)
    bins = np.ravel_multi_index((rows[:, None], columns, stops), shape)[survey.counts]
    weight, total = (
        _smoothed(np.bincount(bins, values, np.prod(shape)).reshape(shape), goes_all_round)
        for values in (None, logs[survey.counts] - light.mean)
    )
    # A brightness that hardly occurs nearby is its own base.
    own, few = darkest + step * np.arange(shape[2]) - light.mean, 0.002 * cell * cell
    base = (total + few * own) / (weight + few)
    base += 0.15 * (own - base)
    brighter, darker = (step * np.logaddexp(0, sign * base / step) for sign in (1, -1))
    detail = _MOST_DETAIL * np.tanh((own - base) / _MOST_DETAIL)
    gains = (kept_above - 1) * brighter - (kept_below - 1) * darker + (_DETAIL - 1) * detail
    if goes_all_round:
        gains[:, 0] = gains[:, -1] = (gains[:, 0] + gains[:, -1]) / 2
    grid = Gains(gains.astype(np.float32), cell * survey.spacing, darkest, 1 / step)
    return Tone("local", scale, gains=grid, toe=_toe(survey, grid, scale), saturation=_SATURATION)


def _toe(survey: Survey, grid: Gains, scale: float) -> float:
    y, x = (3 * places for places in np.nonzero(survey.counts[::3, ::3]))
    if not len(y):
        return _BLACK
    logs = survey.logs[y, x]
    darkest = scale * np.exp(
        np.quantile(logs + sliced(grid, logs, y * survey.spacing, x * survey.spacing), _BLACK_SHARE)
    )
    toe = darkest * np.sqrt(max(darkest / _BLACK - 1, 0))
    # A picture with no shadows, as in fog, must not be given any.
    return float(np.clip(toe, _BLACK, _MOST_TOE) * np.clip(3 - darkest / 0.04, 0.05, 1))


def _smoothed(grid: np.ndarray, goes_all_round: bool) -> np.ndarray:
    for axis, sigma in enumerate((_REACH, _REACH, _DEPTH)):
        steps = np.arange(len(grid))
        distance = np.abs(steps[:, None] - steps)
        if goes_all_round and axis == 1:
            distance = np.minimum(distance, len(steps) - distance)
        grid = np.tensordot(grid, np.exp(-0.5 * (distance / sigma) ** 2), (0, 0))
    return grid
