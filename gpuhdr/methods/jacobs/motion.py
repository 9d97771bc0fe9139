"""Two measures of motion per cell: normalised variance (Gallo and Sen, eq. 27) and uncertainty (eq. 30)."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.bracket import Bracket, BracketBand
from ...compute.cells import bin_cells, cells_footprint, cells_shape, split_graded
from ...compute.footprint import Footprint
from ...compute.planes import MIRROR, average, largest, pad, ramp, shift_view
from ...compute.sensor import Sensor

_RADIUS = 2
"""The radius of the entropy's window, in cells."""
_BIN_WIDTH = 0.15
"""The histogram's bin width, as a share of the window's mean. Bins then scale with the exposure."""
_BIN_SIGMAS = (2.0, 4.0)
"""The bin width in standard deviations of noise, over which an entropy gains its weight."""
_HAT = (0.05, 0.95)
"""The levels at which the triangle weight of eq. 30 is 0."""
_GAMMA = 2.2
"""Turns a linear saturation fraction into the level that the triangle takes."""
_WEIGHT_FLOOR = 0.02
"""Added to the sum of weights in eq. 30, so that badly exposed frames alone give no uncertainty."""
_UNCLIPPED = (0.25, 0.0)
"""The clipped fractions at which a cell has no weight in eq. 27, and all of it."""
_TOE_ERROR = 0.0025
"""As a share of white: the error of a short display-referred frame. No curve fits its darkest codes."""
_NOISE_SHARE = 0.1
"""A frame whose noise is this share of the radiance has half of the weight in eq. 27."""
_NOISE_VARIANCES = 4.0
"""The multiple of the noise's variance that is subtracted in the numerator of eq. 27."""
_BLACK_VARIANCES = 100.0
"""The multiple that is added to its denominator. Near black, the squared mean alone would magnify noise."""
LOWER_BOUND = {False: 0.85, True: 0.55}
"""By whether frames are display-referred, and so bleached: the least share of a clipped cell's radiance
that the scene has."""
_TINY = 1e-6


class Motion(NamedTuple):
    """Each is (rows, columns) of cells. The last two have a first axis of frames."""

    variance: np.ndarray
    uncertainty: np.ndarray
    radiance: np.ndarray
    """Of the brightest colour."""
    clipped_fraction: np.ndarray


def measure_motion(bracket: Bracket, side: int) -> Motion:
    backend, sensor, count = bracket.backend, bracket.sensor, len(bracket.frames)
    rows, columns = (-(-size // side) for size in bracket.shape[:2])
    planes = np.empty((rows, 2 + 2 * count, columns), np.float32)

    def work(band: BracketBand) -> None:
        shape = cells_shape(band.frames[0], side, graded=True)
        cells = [bin_cells(frame, side, backend.scratch(shape)) for frame in band.frames]
        entropies = [_entropy(backend, sensor, frame, each) for frame, each in enumerate(cells)]
        out = backend.rows_out(planes, band.top // side, -(-band.bottom // side))
        _compare_frames(backend, sensor, cells, entropies, band.skip // side, out)

    bracket.for_bands(
        work, (cells_footprint(sensor.layout, side, graded=True) + _ENTROPY.on_cells(side)) * count
    )
    by_plane = planes.swapaxes(0, 1)
    return Motion(by_plane[0], by_plane[1], *np.split(by_plane[2:], 2))


def clipping_radiance(sensor: Sensor, frame: int) -> float:
    return float(sensor.ceiling(frame).min() / sensor.exposures[frame])


_ENTROPY = Footprint(halo=_RADIUS, planes=4)


def _entropy(backend: Backend, sensor: Sensor, frame: int, cells: Array) -> Array:
    """Two planes: the entropy of eq. 29 in nats, and its weight in eq. 30."""
    (height, planes, width), to_fraction = cells.shape, 1 / clipping_radiance(sensor, frame)
    out = backend.scratch((height, 2, width))
    if not backend.runs_kernels:
        out[:, 0], out[:, 1] = _entropy_numpy(cells, to_fraction)
        return out
    kernel = Kernel.of(
        "jacobs_entropy",
        COLOURS=planes // 3,
        IS_DISPLAY_REFERRED=sensor.is_display_referred,
        RADIUS=_RADIUS,
        BIN_WIDTH=_BIN_WIDTH,
        BIN_SIGMAS=_BIN_SIGMAS,
        HAT_FROM=_HAT[0],
        HAT_TO=_HAT[1],
        GAMMA=_GAMMA,
        TINY=_TINY,
    )
    size = {"width": width, "height": height}
    backend.run(kernel, (width, height), cells=cells, out=out, to_fraction=to_fraction, **size)
    return out


def _entropy_numpy(cells: np.ndarray, to_fraction: float) -> tuple[np.ndarray, np.ndarray]:
    radiance, variance, clipped = split_graded(cells)

    def window(plane: np.ndarray) -> np.ndarray:
        wide, steps = pad(plane[..., 0], _RADIUS, (MIRROR, MIRROR)), range(-_RADIUS, _RADIUS + 1)
        return np.array([shift_view(wide, _RADIUS, down, right) for down in steps for right in steps])

    values = window(average(radiance))
    bin_width = np.maximum(np.float32(_BIN_WIDTH) * values.mean(axis=0), _TINY)
    values /= bin_width
    counts = np.array([np.maximum(1 - np.abs(values - value), 0).sum(axis=0) for value in values])
    level = np.maximum(largest(radiance)[..., 0] * np.float32(to_fraction), _TINY) ** (1 / _GAMMA)
    hat = np.maximum(np.minimum(level - _HAT[0], _HAT[1] - level), 0)
    sigmas = bin_width / np.sqrt(average(variance)[..., 0])
    weight = hat * ramp(sigmas, *_BIN_SIGMAS) * (1 - window(largest(clipped)).max(axis=0))
    return -np.log(counts / len(values)).mean(axis=0), weight


def _compare_frames(
    backend: Backend, sensor: Sensor, cells: list[Array], entropies: list[Array], skip: int, out: Array
) -> None:
    """`out` gets the planes of `Motion`, for the rows from `skip`."""
    (height, planes, width), rows = cells[0].shape, out.shape[0]
    has_toe = sensor.is_display_referred & (sensor.exposures < 1)
    toe_variances = np.square(has_toe * _TOE_ERROR / sensor.exposures).astype(np.float32)
    if not backend.runs_kernels:
        inner = slice(skip, skip + rows)
        frames = np.array([split_graded(each[inner]) for each in cells])
        radiance, variance, clipped = frames.swapaxes(0, 1)
        measures = [
            _variance_numpy(sensor, radiance, variance + toe_variances[:, None, None, None], clipped),
            _uncertainty_numpy([each[inner] for each in entropies]),
        ]
        out[...] = np.stack([*measures, *largest(radiance)[..., 0], *largest(clipped)[..., 0]], axis=1)
        return
    kernel = Kernel.of(
        "jacobs_motion",
        COLOURS=planes // 3,
        IS_DISPLAY_REFERRED=sensor.is_display_referred,
        WEIGHT_FLOOR=_WEIGHT_FLOOR,
        BLACK_VARIANCES=_BLACK_VARIANCES,
        UNCLIPPED=_UNCLIPPED,
        NOISE_SHARE=_NOISE_SHARE,
        NOISE_VARIANCES=_NOISE_VARIANCES,
        LOWER_BOUND=LOWER_BOUND[sensor.is_display_referred],
        TINY=_TINY,
    )
    first, addresses = backend.list_arrays([*cells, *entropies])
    backend.run(
        kernel,
        (width, rows),
        first=first,
        addresses=addresses,
        count=len(cells),
        toe_variances=backend.constant(toe_variances),
        out=out,
        width=width,
        height=height,
        skip=skip,
        rows=rows,
    )


def _variance_numpy(
    sensor: Sensor, radiance: np.ndarray, variance: np.ndarray, clipped: np.ndarray
) -> np.ndarray:
    """Eq. 27 in the colour that varies most. The arguments are (frames, rows, columns, colours)."""
    peak = np.maximum(largest(radiance).max(axis=0), _TINY)
    signal_power = (np.float32(_NOISE_SHARE) * peak) ** 2
    weights = ramp(clipped, *_UNCLIPPED) * signal_power / (signal_power + variance)
    total = weights.sum(axis=0)
    mean = ((weights * radiance).sum(axis=0) + _TINY * peak) / (total + _TINY)
    # A clipped cell is a lower bound, so it deviates only if the mean lies under it.
    shortfall = LOWER_BOUND[sensor.is_display_referred] * sensor.couple_channels(
        radiance
    ) - sensor.couple_channels(mean)
    squares = (weights * (radiance - mean) ** 2 + clipped * np.maximum(shortfall, 0) ** 2).sum(axis=0)
    noise, scale = (weights * variance).sum(axis=0), np.maximum(largest(mean), _TINY) ** 2
    by_colour = (squares - _NOISE_VARIANCES * noise) / (
        np.maximum(total, 1) * scale + _BLACK_VARIANCES * noise
    )
    return largest(by_colour)[..., 0]


def _uncertainty_numpy(entropies: list[np.ndarray]) -> np.ndarray:
    differences, total = np.zeros_like(entropies[0][:, 0]), np.float32(_WEIGHT_FLOOR)
    for (entropy, weight), (other, other_weight) in combinations((e.swapaxes(0, 1) for e in entropies), 2):
        pair_weight = np.minimum(weight, other_weight)
        differences, total = differences + pair_weight * np.abs(entropy - other), total + pair_weight
    return differences / total
