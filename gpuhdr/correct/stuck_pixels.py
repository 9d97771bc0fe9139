"""Hot and dead pixels. They are fixed on the sensor, so they are mended before any warp."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..arrays import Array, is_cupy, to_host
from ..backends.recycling import allocate_recycled
from ..compute.bands import Band, for_bands
from ..compute.bracket import Bracket
from ..compute.footprint import Footprint
from ..compute.frame import Frame
from ..compute.frame_rows import FrameRows
from ..compute.planes import inside, pad, shift_view
from ..compute.sensor import CLIPPED

_MIN_RATIO = 0.5
"""An outlier differs from its neighbours by this share of the dimmer."""
_VARIANCES = 64.0
"""It also differs by this many variances of noise."""
_MAX_SUSPECTS = 20_000
_BLOCK = 16
"""In pixels: the side of a tile in which outliers are counted."""
_CROWD = 4
"""Faults are sparse, so more outliers than this in a tile are the scene's own."""
_SPILL = 0.1
"""A lens spills at least this share of a point of light onto the samples beside it."""
_NO_SPILL = 0.05
"""Less than this share, in the mean of the four samples, is their noise and texture."""
_MOST_LEAKING = 0.002
"""The share of the samples that may have dark current. More lone points are a scene that no lens blurred."""
_MOVED_PIXELS = 3
_ROUGH_IF_BRIGHT = 0.25
"""The most that a bright fault's surroundings may vary, as a share of its step. Among many small lights, some
stand out by chance."""
_ROUGH_IF_DEAD = 0.6
"""The same for a dead sample, whose step is no larger than the light around it."""


@dataclass(frozen=True)
class _Neighbourhood:
    """One frame at the suspects, in levels."""

    excess: np.ndarray
    """The sample less the median of its neighbours of the same colour."""
    around: np.ndarray
    is_clipped: np.ndarray
    spill: np.ndarray
    """How far the adjacent samples stand out from theirs."""
    roughness: np.ndarray
    """The most by which its neighbours differ, or an adjacent sample stands out."""
    mended_code: np.ndarray


def mend_stuck_pixels(bracket: Bracket) -> Bracket:
    """The bracket with its stuck samples replaced. The frames are copied if there are any."""
    count, shape, sensor = len(bracket.frames), bracket.shape, bracket.sensor
    if count < 2 or sensor.curve is not None or min(shape[:2]) < 8 * max(sensor.layout.period):
        return bracket
    bracket.keep()
    # Hot pixels show best in the shortest frame. Other faults can be told from detail only if the camera
    # moved, since they then stay in place on the sensor.
    scanned = {count - 1, bracket.reference} if bracket.warps else {count - 1}
    suspects = np.sort(np.concatenate([_suspects(bracket, frame) for frame in scanned]))
    suspects = suspects[np.diff(suspects, prepend=-1) > 0]  # `np.unique` hashes, which is far slower
    suspects = suspects[~_are_crowded(suspects, shape)]
    if not 0 < len(suspects) <= _MAX_SUSPECTS:
        return bracket
    positions = np.unravel_index(suspects, shape)
    neighbourhoods = [_neighbourhood(bracket, frame, positions) for frame in range(count)]
    is_stuck = _are_stuck(bracket, neighbourhoods, positions)
    if not is_stuck.any():
        return bracket
    stuck = tuple(axis[is_stuck] for axis in positions)
    frames = [
        Frame(with_codes(frame.pixels, stuck, near.mended_code[is_stuck]))
        for frame, near in zip(bracket.frames, neighbourhoods, strict=True)
    ]
    return replace(bracket, frames=frames)


def _are_crowded(suspects: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns, *colour = np.unravel_index(suspects, shape)
    blocks = rows // _BLOCK * (shape[1] // _BLOCK + 1) + columns // _BLOCK
    blocks = blocks * 3 + colour[0] if colour else blocks
    return np.bincount(blocks)[blocks] > _CROWD


def _are_stuck(
    bracket: Bracket, neighbourhoods: list[_Neighbourhood], positions: tuple[np.ndarray, ...]
) -> np.ndarray:
    sensor, shortest = bracket.sensor, neighbourhoods[-1]
    excess, around = (
        np.array([near.excess for near in neighbourhoods]),
        np.array([near.around for near in neighbourhoods]),
    )
    noise = np.sqrt(sensor.gain[:, None] * np.maximum(around, 0) + sensor.read[:, None])
    is_clipped = np.array([near.is_clipped for near in neighbourhoods])
    # Frames whose surroundings are clipped too, or are all noise, are compatible with a fault.
    is_bright = (is_clipped | (excess > np.maximum(4 * noise, around / 4))).all(axis=0)
    is_dead = (around + excess < around / 4 + 4 * noise).all(axis=0) & (excess < -8 * noise).any(axis=0)
    max_roughness = np.where(is_dead, _ROUGH_IF_DEAD, _ROUGH_IF_BRIGHT) * np.abs(excess)
    is_plain = np.array([near.roughness for near in neighbourhoods]) < max_roughness
    has_moved = np.zeros(len(is_bright), bool)
    for frame, warp in bracket.warps.items():
        both = [frame, bracket.reference]
        tells = (np.abs(excess[both]) > 8 * noise[both]).all(axis=0) & is_plain[both].any(axis=0)
        has_moved |= tells & (np.hypot(*warp.displacement(positions[1], positions[0])) > _MOVED_PIXELS)
    # A point of light grows with the exposure and spills onto its neighbours. A stuck sample does neither.
    ratio = sensor.exposures[-2] / sensor.exposures[-1]
    ignores_exposure = shortest.is_clipped | (
        ~is_clipped[-2] & (ratio > 1.9) & (excess[-2] < ratio**0.5 * shortest.excess)
    )
    min_spill = _SPILL * np.abs(shortest.excess)
    is_hot = is_bright & ignores_exposure & (shortest.roughness < min_spill)
    # Dark current grows with the exposure as light does, but not even the sharpest lens spills so little.
    is_alone = np.array([np.abs(near.spill) < _NO_SPILL * near.excess for near in neighbourhoods])
    is_clear = ~is_clipped & (_NO_SPILL * excess > noise / 2)
    leaks = (
        sensor.layout.is_mosaic
        & is_bright
        & (is_clear & is_plain).any(axis=0)
        & (is_alone | ~is_clear).all(axis=0)
    )
    is_hot |= leaks & (leaks.sum() <= _MOST_LEAKING * np.prod(bracket.shape))
    is_cold = is_dead & is_plain[-1] & (np.abs(shortest.spill) < min_spill)
    return is_hot | is_cold | ((is_bright | is_dead) & has_moved)


def _neighbourhood(bracket: Bracket, frame: int, positions: tuple[np.ndarray, ...]) -> _Neighbourhood:
    sensor, shape, period = bracket.sensor, bracket.shape, bracket.sensor.layout.period
    cross = np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])
    # The suspect and its adjacent samples, each with the neighbours of its own colour.
    steps = cross[:, None] + cross * period
    rows, columns = (
        inside(positions[axis] + steps[..., axis, None], shape[axis], period[axis]) for axis in (0, 1)
    )
    codes = to_host(bracket.frames[frame].pixels[(rows, columns, *positions[2:])]).astype(np.float32)
    phase = (positions[0] % period[0], positions[1] % period[1], positions[2] if len(positions) > 2 else 0)
    black, white, clip = (levels[frame][phase] for levels in (sensor.black, sensor.white, sensor.clip))
    # The neighbours of an adjacent sample may include the suspect, which a median ignores.
    median = np.median(codes[:, 1:], axis=1)
    excess = (codes[:, 0] - median) / (white - black)
    is_clipped = codes[0, 0] >= black + CLIPPED * (clip - black)
    roughness = np.maximum(np.ptp(codes[0, 1:], axis=0) / (white - black), np.abs(excess[1:]).max(axis=0))
    around, spill = (median[0] - black) / (white - black), excess[1:].mean(axis=0)
    return _Neighbourhood(excess[0], around, is_clipped, spill, roughness, median[0])


def with_codes(frame: Array, positions: tuple[np.ndarray, ...], codes: np.ndarray) -> Array:
    copy = frame.copy()
    if is_cupy(frame):
        import cupy

        copy[positions] = cupy.asarray(codes.astype(frame.dtype))
    else:
        copy[positions] = codes
    return copy


def _suspects(bracket: Bracket, frame: int) -> np.ndarray:
    """Flat indices of a frame's outliers."""
    backend, shape, period = bracket.backend, bracket.shape, bracket.sensor.layout.period
    marks = allocate_recycled((-(-shape[0] // 8), *shape[1:]), np.uint8)
    sensor = bracket.sensor
    least_step = float(np.sqrt(_VARIANCES * sensor.read[frame]) * (sensor.white - sensor.black)[frame].min())

    def work(band: Band) -> None:
        rows, out = (
            bracket.rows(frame, band.first, band.last),
            backend.rows_out(marks, band.top // 8, -(-band.bottom // 8)),
        )
        if backend.runs_kernels:
            defines = {"MIN_RATIO": _MIN_RATIO, "VARIANCES": _VARIANCES}
            rows.run(
                "outliers",
                (shape[1], out.shape[0]),
                defines,
                codes=rows.codes,
                frame=frame,
                out=out,
                skip=band.skip,
                rows=band.rows,
                least_step=least_step,
            )
        else:
            out[...] = np.packbits(_outliers(rows)[band.inner], axis=0, bitorder="little").reshape(out.shape)

    footprint = Footprint(halo=period[0], planes=1, numpy_planes=14, step=8 * period[0])
    for_bands(backend, (shape[0], marks[0].size), work, footprint)
    marked = np.flatnonzero(marks != 0)
    found, bit = np.nonzero(np.unpackbits(marks.ravel()[marked, None], axis=1, bitorder="little"))
    strip, rest = np.divmod(marked[found], marks[0].size)
    return (8 * strip + bit) * marks[0].size + rest


def _outliers(rows: FrameRows) -> np.ndarray:
    down, right = rows.sensor.layout.period
    level = rows.sensor.signal(rows.codes.reshape(*rows.codes.shape[:2], -1), rows.frame)
    wide = pad(level, max(down, right), (down, right))
    near = [
        shift_view(wide, max(down, right), *step) for step in ((0, -right), (0, right), (-down, 0), (down, 0))
    ]
    low, high = reduce(np.minimum, near), reduce(np.maximum, near)
    step, dimmer = np.maximum(level - high, low - level), np.minimum(level, high)
    is_large = step > np.maximum(_MIN_RATIO * dimmer, 0)
    return is_large & (step * step > _VARIANCES * rows.sensor.linear_variance(dimmer, rows.frame))
