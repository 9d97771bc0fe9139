"""Where the sensor really clips. Tags often claim more, and colours can clip apart."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, to_host
from ..stack import StackData

_PLATEAU = 0.004
"""The width of the pile of clipped samples, as a share of the range. Real sensors clip over a few codes."""
_MIN_SAMPLES = 4
"""Fewer samples at one level may be hot pixels."""
_FLOAT_HEADROOM = 1.25
"""Floats that show no clipping get a limit this far above their peak, so that the peak keeps its weight."""
_COLUMNS = 24
"""How many of the brightest columns are read whole."""
_FLANK_WIDTHS = 4
_PILES = ((_PLATEAU, 1 / 256, 0.75), (0.015, 0.6, 4.0))
"""Two tests for a pile of clipped samples at the top of the histogram. Each has the pile's width as a share
of its level, its lowest level as a share of the range, and its least count over that of the flank below it.
Noise thins out towards its maximum, and clipping does the opposite. The second test is for sensors whose
wells fill before the converter does, each at a slightly different level."""
_LEVEL_PERCENTILE = 25
"""The percentile of the piled samples that is taken as the clip level, so that most of them count as
clipped."""
_CLEAR_WIDTHS = 8
"""The ratio of two frames is measured on samples that are this many widths below the pile."""
_CLEAR_SIGNAL = 0.1
"""The least share of the pile's signal that those samples have."""
_DARKER_SHARE = 0.75
"""A frame is the shorter exposure if this share of such samples is darker in it."""
_VARIED_SHARE = 0.2
"""A pile hides detail if the shorter frame varies there by this share of its peak."""
_BEYOND_RATIO = 1.05
"""By this factor the shorter frame's peak must pass what the ratio predicts, which is more than its noise."""


def clip_levels(stack: StackData) -> np.ndarray:
    """The clipping code of each frame and position, in the shape of `stack.white`."""
    if stack.clip is not None:
        return stack.clip
    is_float = stack.frames[0].dtype.kind == "f"
    clip = np.array(stack.white if is_float else np.minimum(stack.white, np.iinfo(stack.frames[0].dtype).max))
    if stack.curve is not None and stack.frames[0].dtype == np.uint8:
        return clip
    # Frames of one ISO share a sensor state, and the brightest shows its limit best.
    isos = stack.isos or (None,) * len(stack.frames)
    for iso in set(isos):
        group = [index for index, other in enumerate(isos) if other == iso]
        clip[group] = _group_levels(stack, group, clip[group[0]], is_float)
    return clip


def _group_levels(stack: StackData, group: list[int], stated: np.ndarray, is_float: bool) -> np.ndarray:
    step = stack.layout.period[0] * max(stack.frames[0].shape[0] // 128, 1) + 1
    means = {index: float(stack.frames[index][::step, ::step].mean()) for index in group}
    ranked = sorted(group, key=lambda index: -means[index])
    black, clip = stack.black[ranked[0]], stated.copy()
    peaks = _column_peaks(stack, stack.frames[ranked[0]], stated, thorough=is_float)
    for position in np.ndindex(stated.shape):
        columns = peaks[position[0], position[1] :: stated.shape[1], position[2]]
        span = stated[position] - black[position]
        if not columns.size or (columns.max() >= stated[position] - _PLATEAU * span and not is_float):
            continue
        planes = [_plane(stack, stack.frames[index], position) for index in ranked]
        level = _plateau(planes, columns, black[position], span)
        if level is not None:
            clip[position] = level
        elif is_float and columns.max() > stated[position]:  # floats need not clip at all
            clip[position] = black[position] + (columns.max() - black[position]) * _FLOAT_HEADROOM
    found = clip < stated
    if found.any():
        # A colour that did not clip here still cannot pass a limit that the others share.
        limit = clip[found].max()
        clip = np.where(~found & (peaks.max() <= limit + _PLATEAU * limit), np.minimum(limit, clip), clip)
    return clip


def _plane(stack: StackData, frame: Array, position: tuple[int, ...]) -> Array:
    plane = frame[position[0] :: stack.layout.period[0], position[1] :: stack.layout.period[1]]
    return plane[..., position[2]] if frame.ndim == 3 else plane


def _column_peaks(stack: StackData, frame: Array, stated: np.ndarray, thorough: bool) -> np.ndarray:
    """(period rows, columns, channels). A few rows usually show that the tag is right."""
    period_y, period_x = stack.layout.period
    for skip in (1,) if thorough else (16, 1):
        rows = [frame[row % frame.shape[0] :: period_y * skip].max(axis=0) for row in range(period_y)]
        peaks = np.stack([to_host(row).reshape(frame.shape[1], -1) for row in rows]).astype(np.float64)
        reached = [peaks[:, column::period_x].max(axis=1, initial=0) for column in range(period_x)]
        if (np.stack(reached, axis=1) >= stated).all():
            break
    return peaks


def _plateau(planes: list[Array], columns: np.ndarray, black: float, span: float) -> float | None:
    """The level at which the samples of the brightest frame pile up, if that is clipping."""
    chosen = _brightest(columns)
    values = to_host(planes[0][:, chosen]).astype(np.float64)
    if values.size < _MIN_SAMPLES:
        return None
    top = _peak(values)
    for share, lowest, over_flank in _PILES:
        width = share * (top - black)
        piled = values >= top - width
        flank = np.count_nonzero(~piled & (values >= top - _FLANK_WIDTHS * width))
        if top - black >= lowest * span and piled.sum() >= max(2 * _MIN_SAMPLES, over_flank * flank):
            break
    else:
        return None
    is_clipping = is_high = top - black > span / 2
    if len(planes) > 1:
        shorter = to_host(planes[1][:, chosen]).astype(np.float64)
        is_clipping = _confirms_clipping(shorter - black, values - black, top - black, width, is_high)
    return float(np.percentile(values[piled], _LEVEL_PERCENTILE)) if is_clipping else None


def _brightest(peaks: np.ndarray) -> np.ndarray:
    """Column numbers. When many columns reach the same peak, they are taken from all over the picture."""
    ranked = np.argsort(-peaks, kind="stable")[: max(len(peaks) // 8, 64)]
    are_tied = peaks[ranked[-1]] == peaks.max()
    return np.sort(ranked[:: max(len(ranked) // _COLUMNS, 1)] if are_tied else ranked[:_COLUMNS])


def _peak(values: np.ndarray) -> float:
    """The highest value, ignoring a few that may be hot pixels."""
    return np.partition(values, -_MIN_SAMPLES, axis=None)[-_MIN_SAMPLES]


def _confirms_clipping(
    shorter: np.ndarray, longer: np.ndarray, top: float, width: float, is_high: bool
) -> bool:
    """Whether a pile in the histogram is clipping, and not an evenly lit wall.

    Behind clipping, the shorter frame shows detail or brighter light. The values have black taken off.
    `is_high` says that the pile, at `top`, is in the range's upper half.
    """
    shorter_top = _peak(shorter)
    if shorter_top > top + width:  # the sensor can give more
        return False
    clear = (longer < top - _CLEAR_WIDTHS * width) & (longer > _CLEAR_SIGNAL * top)
    if shorter_top >= top - width:  # two exposures stop at one level
        return is_high or bool(
            clear.any() and np.mean(shorter[clear] < longer[clear] - width) > _DARKER_SHARE
        )
    if not clear.any():
        return is_high and np.ptp(shorter[longer >= top - width]) > _VARIED_SHARE * shorter_top
    return shorter_top > _BEYOND_RATIO * np.median(shorter[clear] / longer[clear]) * top
