"""Where the sensor really clips. Tags often claim more, and colours can clip apart."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, to_host
from ..stack import StackData

_PLATEAU = 0.004  # of the range: real sensors clip over a few codes
_LEAST_SAMPLES = 4


def clip_levels(stack: StackData) -> np.ndarray:
    """The clipping code of each frame and position, in the shape of `stack.white`."""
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
            clip[position] = black[position] + (columns.max() - black[position]) * 1.25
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
    chosen = np.argsort(-columns, kind="stable")[: max(len(columns) // 8, 64)]
    chosen = np.sort(
        chosen[:: max(len(chosen) // 24, 1)] if columns[chosen[-1]] == columns.max() else chosen[:24]
    )
    values = to_host(planes[0][:, chosen]).astype(np.float64)
    if values.size < _LEAST_SAMPLES:
        return None
    top = np.partition(values, -_LEAST_SAMPLES, axis=None)[-_LEAST_SAMPLES]  # past a few hot pixels
    width = _PLATEAU * (top - black)
    piled = values >= top - width
    # Noise thins out towards its maximum. Clipping does the opposite.
    if (
        top - black < span / 256
        or piled.sum() < 2 * _LEAST_SAMPLES
        or piled.sum() < 0.75 * np.count_nonzero(~piled & (values >= top - 4 * width))
    ):
        return None
    level = float(np.percentile(values[piled], 25))
    if len(planes) == 1:
        return level if top - black > span / 2 else None
    # An evenly lit wall piles up too, but then a shorter frame has nothing brighter there.
    shorter = to_host(planes[1][:, chosen]).astype(np.float64)
    below = (values < top - 8 * width) & (values - black > 0.1 * (top - black))
    shorter_top = np.partition(shorter, -_LEAST_SAMPLES, axis=None)[-_LEAST_SAMPLES]
    if shorter_top > top + width:
        return None
    is_high = top - black > span / 2
    if shorter_top >= top - width:
        is_darker_around = below.any() and np.mean(shorter[below] < values[below] - width) > 0.75
        return level if is_high or is_darker_around else None
    if not below.any():
        return level if is_high and np.ptp(shorter[piled]) > 0.2 * (shorter_top - black) else None
    share = np.median((shorter[below] - black) / (values[below] - black))
    return level if shorter_top - black > 1.05 * share * (top - black) else None
