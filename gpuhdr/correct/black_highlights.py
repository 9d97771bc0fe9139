"""Some sensors read black where they are far overexposed, so that the sun gets a black core.

Such samples are set to clipping, after which every method takes them from a shorter frame. A dark thing in
front of a bright one differs in one of three ways: it is not quite black, clipping does not enclose it, or
the light that it hides is no peak.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array, on_device_of, to_host
from ..compute.bands import round_up
from ..compute.bracket import Bracket
from ..compute.frame import Frame
from ..compute.sensor import CLIPPED
from .stuck_pixels import with_codes

_SAMPLES_ALONG = 600
"""Cores are sought at about this many samples along the longer side."""
_MIN_STEP = 6
"""In pixels: the least distance of those samples."""
_OVEREXPOSED = 2.0
"""A core is sought where the shortest frame shows at least this many times the light that clips."""
_BLACK_SIGMAS = 4.0
"""A raw's sample is black within this many deviations of the read noise."""
_BLACK_ENCODED = 0.04
"""A picture's sample is black under this level."""
_BLACK_SHARE = 0.4
"""The share of black samples in a core."""
_PEAK = 1.2
"""A core is this many times as bright as its surroundings."""
_MAX_POSITIONS = 16


def clip_black_highlights(bracket: Bracket) -> Bracket:
    sensor, frames, shortest = (
        bracket.sensor,
        [frame.pixels for frame in bracket.frames],
        len(bracket.frames) - 1,
    )
    if sensor.exposures[0] < _OVEREXPOSED * sensor.exposures[-1]:
        return bracket
    period = int(np.lcm(*sensor.layout.period))
    step = round_up(max(max(bracket.shape[:2]) // _SAMPLES_ALONG, _MIN_STEP), period)
    short = _plane(frames[-1], np.s_[::step], np.s_[::step])
    for frame in range(shortest):
        code = _code_of(bracket, shortest, _OVEREXPOSED * sensor.exposures[-1] / sensor.exposures[frame])
        y, x = (step * at for at in np.divmod(np.flatnonzero(short > code), short.shape[1]))
        shift = np.zeros((2, 1), int)
        if len(y) and bracket.warps:
            shift = _displacement(bracket, frame, y, x) - _displacement(bracket, shortest, y, x)
            y, x = (
                np.clip(at + by, 0, size - 1) // period * period
                for at, by, size in zip((y, x), shift, bracket.shape, strict=False)
            )
        is_black = _plane(frames[frame], y, x) <= _black_code(bracket, frame) if len(y) else np.zeros(0, bool)
        if is_black.any():
            back = (
                -np.median(np.broadcast_to(shift, (2, len(y)))[:, is_black], axis=1).astype(int)
                // period
                * period
            )
            frames[frame] = _clip_cores(bracket, frame, y[is_black] // step, x[is_black] // step, step, back)
    kept = [old if new is old.pixels else Frame(new) for new, old in zip(frames, bracket.frames, strict=True)]
    return replace(bracket, frames=kept)


def _plane(frame: Array, rows: slice | np.ndarray, columns: slice | np.ndarray) -> np.ndarray:
    """On the host, and of an RGB frame its green."""
    with on_device_of(frame):
        return np.ascontiguousarray(
            to_host(frame[rows, columns, 1] if frame.ndim == 3 else frame[rows, columns])
        )


def _displacement(bracket: Bracket, frame: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The frame's displacement in pixels, down and across, by its homography alone."""
    warp = bracket.warps.get(frame)
    return (
        np.zeros((2, 1), int)
        if warp is None
        else np.rint(replace(warp, flow=None).displacement(x, y)[::-1]).astype(int)
    )


def _code_of(bracket: Bracket, frame: int, signal: float) -> float:
    sensor = bracket.sensor
    level = (
        signal
        if sensor.curve is None
        else np.interp(signal, sensor.curve[:, 1], np.linspace(0, 1, len(sensor.curve)))
    )
    return float(sensor.black[frame].flat[0] + level * (sensor.clip - sensor.black)[frame].flat[0])


def _black_code(bracket: Bracket, frame: int) -> float:
    sensor = bracket.sensor
    level = _BLACK_SIGMAS * np.sqrt(sensor.read[frame]) if sensor.curve is None else _BLACK_ENCODED
    return float(sensor.black[frame].max() + level * (sensor.white - sensor.black)[frame].max())


def _clip_cores(
    bracket: Bracket, frame: int, y: np.ndarray, x: np.ndarray, step: int, back: np.ndarray
) -> Array:
    """The frame with its black cores set to clipping.

    `y` and `x` are candidates in units of `step` pixels, and `back` is the offset from this frame to the
    shortest.
    """
    sensor, pixels, (period_y, period_x) = (
        bracket.sensor,
        bracket.frames[frame].pixels,
        bracket.sensor.layout.period,
    )
    for group in _largest_groups(y, x):
        box = [
            slice(first, last + 1) for first, last in zip(group.min(axis=0), group.max(axis=0), strict=True)
        ]
        margin = max(max(side.stop - side.start for side in box) // 2 + 2, 12 // step)
        top, left = (max(side.start - margin, 0) * step for side in box)
        bottom, right = (
            min((side.stop + margin) * step, size) for side, size in zip(box, bracket.shape, strict=False)
        )
        for (row, column, channel), clip in np.ndenumerate(sensor.clip[frame]):
            black, window = (
                sensor.black[frame, row, column, channel],
                np.s_[top + row : bottom : period_y, left + column : right : period_x],
            )
            own = np.ascontiguousarray(np.atleast_3d(to_host(pixels[window]))[..., channel])
            is_clipped, is_black = (
                own >= np.float32(black + 0.9 * CLIPPED * (clip - black)),
                own <= np.float32(_black_code(bracket, frame)),
            )
            if not _may_be_enclosed(is_clipped, is_black):
                continue
            rows, columns = (np.arange(each.start, each.stop, each.step) for each in window)
            there = [
                np.clip(at + by, 0, size - 1)
                for at, by, size in zip((rows, columns), back, bracket.shape, strict=False)
            ]
            short = np.atleast_3d(to_host(bracket.frames[-1].pixels[np.ix_(*there)]))[..., channel]
            cores = _cores(is_clipped, is_black, short - black)
            if cores.any():
                positions = tuple(
                    at[index] for at, index in zip((rows, columns), np.nonzero(cores), strict=True)
                )
                positions += (np.full(len(positions[0]), channel),) * (pixels.ndim == 3)
                pixels = with_codes(pixels, positions, np.full(len(positions[0]), np.ceil(clip)))
    return pixels


def _largest_groups(y: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    """Positions that touch, as (n, 2). SciPy could label them, but a merge would wait for its import."""
    width = int(x.max()) + 2
    keys = np.sort(y * width + x)
    wanted = np.concatenate([keys, keys + 1, keys + width])
    found = keys.searchsorted(wanted).clip(0, len(keys) - 1)
    touch = np.flatnonzero(keys[found] == wanted)
    pairs, labels = np.stack([touch % len(keys), found[touch]]), np.arange(len(keys))
    while ((ends := labels[pairs])[0] != ends[1]).any():
        np.minimum.at(labels, ends.max(axis=0), ends.min(axis=0))
        while ((roots := labels[labels]) != labels).any():
            labels = roots
    sizes, points = np.bincount(labels), np.stack(np.divmod(keys, width), axis=1)
    largest = np.argsort(-sizes, kind="stable")[:_MAX_POSITIONS]
    return [points[labels == label] for label in largest if sizes[label]]


def _may_be_enclosed(is_clipped: np.ndarray, is_black: np.ndarray) -> bool:
    """Most candidates are the side of a dark mover, and lack clipping in some direction."""
    inner = is_black
    for axis in (0, 1):
        at = np.expand_dims(np.arange(is_black.shape[axis]), 1 - axis)
        before, after = (each.argmax(axis, keepdims=True) for each in (is_clipped, np.flip(is_clipped, axis)))
        inner = inner & is_clipped.any(axis, keepdims=True) & (at > before) & (at < at.size - 1 - after)
    return bool(inner.any())


def _cores(is_clipped: np.ndarray, is_black: np.ndarray, short: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    labels, count = ndimage.label(ndimage.binary_fill_holes(is_clipped) & ~is_clipped)
    if not count:
        return np.zeros_like(is_black)
    numbers = np.arange(1, count + 1)
    is_core = ndimage.mean(is_black, labels, numbers) >= _BLACK_SHARE
    is_core &= ndimage.mean(short, labels, numbers) > _PEAK * np.quantile(short[labels == 0], 0.25)
    return np.concatenate([[False], is_core])[labels]
