"""Cells: blocks of pixels, each as one mean per colour with its variance. Motion is detected on these.

The planes are the mean radiance of each colour, then the variance of each mean. A negative variance marks a
colour with a clipped sample, whose mean is then only a lower bound. Graded cells have positive variances, and
a third set of planes: each colour's clipped fraction, from 0 to 1.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..layout import Layout
from .bands import round_up
from .bracket import Bracket, BracketBand
from .footprint import Footprint
from .frame_rows import FrameRows
from .planes import inside, planes_last, ramp, tile_pattern
from .sensor import CLIPPED

_MAX_CELLS = 600_000


def colour_count(layout: Layout) -> int:
    return min(len(layout.letters), 3)


def cells_shape(rows: FrameRows, side: int, *, graded: bool = False) -> tuple[int, int, int]:
    width, height = rows.size
    return -(-height // side), (3 if graded else 2) * colour_count(rows.sensor.layout), -(-width // side)


def usual_side(bracket: Bracket) -> int:
    """The smallest side that holds every colour, and keeps the work on cells small."""
    cell, (height, width) = bracket.sensor.layout.cell, bracket.shape[:2]
    return cell * math.ceil(math.sqrt(height * width / _MAX_CELLS) / cell)


def cells_footprint(layout: Layout, side: int, *, graded: bool = False) -> Footprint:
    return Footprint(planes=(3 if graded else 2) * colour_count(layout)).on_cells(side)


def bin_cells(rows: FrameRows, side: int, out: Array) -> Array:
    """The shape of `out` tells whether cells are graded, or have their means alone."""
    sensor, layout, count = rows.sensor, rows.sensor.layout, colour_count(rows.sensor.layout)
    colours = np.where(layout.colours == 3, 1, layout.colours)  # a fourth joins the second
    is_graded = out.shape[1] == 3 * count
    repeats = max(layout.period) <= 2  # so every cell holds the same colours in the same positions
    if rows.backend.runs_kernels:
        pattern = sum(colour << 2 * position for position, colour in enumerate(colours.ravel().tolist()))
        defines = {"SIDE": side, "COLOURS": count, "PATTERN": pattern if repeats else -1}
        defines |= {"GRADED": is_graded, "ONLY_MEANS": out.shape[1] == count}
        rows.run("bin_cells", out.shape[::-2], defines, codes=rows.codes, frame=rows.frame, out=out)
        return out

    width, height = rows.size
    codes = rows.codes[inside(np.arange(round_up(height, side)), height, layout.period[0])]
    codes = codes[:, inside(np.arange(round_up(width, side)), width, layout.period[1])]
    if repeats:
        signal, variance, mean_saturation, peak_saturation = _by_position(rows, codes, side)
    else:
        samples = sensor.samples(codes, rows.frame)
        signal, variance, mean_saturation, peak_saturation = (
            samples.signal,
            samples.variance,
            samples.saturation_fraction,
            samples.saturation_fraction,
        )
    colours = tile_pattern(colours, signal.shape)
    faded = 1 - (ramp(mean_saturation, *sensor.fade_ends) + ramp(peak_saturation, *sensor.fade_ends)) / 2

    def total(values: np.ndarray, colour: int) -> np.ndarray:
        chosen = np.where(colours == colour, values, 0).astype(np.float32)
        return chosen.reshape(out.shape[0], len(chosen) // out.shape[0], out.shape[2], -1).sum(axis=(1, 3))

    for colour in range(count):
        share = 1 / np.maximum(total(np.ones_like(signal), colour), 1)
        scale = share * sensor.to_radiance[rows.frame, colour % layout.channels]
        noise = np.maximum(total(variance, colour) * scale * scale, 1e-30)
        out[:, colour] = total(signal, colour) * scale
        if out.shape[1] == count:
            continue
        if is_graded:
            out[:, count + colour], out[:, 2 * count + colour] = noise, total(faded, colour) * share
        else:
            out[:, count + colour] = np.where(
                total(peak_saturation >= np.float32(CLIPPED), colour) > 0, -noise, noise
            )
    if is_graded and sensor.is_display_referred:
        out[:, 2 * count :] = out[:, 2 * count :].max(axis=1, keepdims=True)
    return out


def _by_position(rows: FrameRows, codes: np.ndarray, side: int) -> tuple[np.ndarray, ...]:
    """Signal, variance, and mean and peak saturation fraction, for each cell and position in the pattern.

    Taking the mean before the response curve saves most look-ups. Under a power law, such a mean still scales
    with the exposure.
    """
    sensor, (period_y, period_x) = rows.sensor, rows.sensor.layout.period
    down, across = codes.shape[0] // side, codes.shape[1] // side
    cells = codes.reshape(down, side // period_y, period_y, across, side // period_x, period_x, -1)
    shape, count = (down * period_y, across * period_x, -1), side * side // (period_y * period_x)
    mean = cells.sum(axis=(1, 4), dtype=np.float32).reshape(shape) * np.float32(1 / count)
    saturation_fractions = (
        sensor.saturation_fraction(mean, rows.frame),
        sensor.saturation_fraction(cells.max(axis=(1, 4)).reshape(shape), rows.frame),
    )
    if sensor.curve is None:
        samples = sensor.samples(mean, rows.frame)
        return samples.signal, samples.variance / count, *saturation_fractions
    below = np.minimum(mean, np.iinfo(sensor.dtype).max - 1).astype(sensor.dtype)
    samples, above = sensor.samples(below, rows.frame), sensor.signal(below + 1, rows.frame)
    return (
        samples.signal + (above - samples.signal) * (mean - below),
        samples.variance / count,
        *saturation_fractions,
    )


def whole_cells(bracket: Bracket, side: int) -> list[np.ndarray]:
    """Every frame's cells, on the host."""
    height, width = bracket.shape[:2]
    shape = (-(-height // side), 2 * colour_count(bracket.sensor.layout), -(-width // side))
    cells = [np.empty(shape, np.float32) for _ in bracket.frames]

    def work(band: BracketBand) -> None:
        start, stop = band.top // side, -(-band.bottom // side)
        for rows, out in zip(band.frames, cells, strict=True):
            bin_cells(rows, side, bracket.backend.rows_out(out, start, stop))

    bracket.for_bands(work, cells_footprint(bracket.sensor.layout, side) * len(cells))
    return cells


def split(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Radiance, variance and clipping, each as (rows, columns, colours)."""
    radiance, signed = np.split(planes_last(cells), 2, axis=2)
    return radiance, np.abs(signed), signed < 0


def split_graded(cells: np.ndarray) -> list[np.ndarray]:
    """Radiance, variance and clipped fraction, each as (rows, columns, colours)."""
    return np.split(planes_last(cells), 3, axis=2)


def compare(cells: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The difference of two frames in radiance, and its variance.

    The true value of a clipped cell is at least its stored one. So it differs only from a darker cell, and
    from a brighter one by 0.
    """
    a, a_variance, a_clipped = split(cells)
    b, b_variance, b_clipped = split(other)
    difference = np.where(a_clipped, np.maximum(a - b, 0), a - b)
    return np.where(b_clipped, np.minimum(difference, 0), difference), a_variance + b_variance
