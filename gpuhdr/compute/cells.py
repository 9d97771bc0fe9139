"""Blocks of pixels as one colour sample each, with their noise. Motion is judged on these.

Cells are planes: the mean radiance of each colour, then the variance of each mean. A negative
variance marks a colour with a clipped sample, whose mean is then only a lower bound.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..layout import Layout
from .bands import round_up
from .bracket import Bracket, View
from .planes import inside, planes_last, tiled
from .rows import Rows


def colour_count(layout: Layout) -> int:
    return min(len(layout.letters), 3)


def cells_shape(rows: Rows, side: int) -> tuple[int, int, int]:
    width, height = rows.size
    return -(-height // side), 2 * colour_count(rows.sensor.layout), -(-width // side)


def bin_cells(rows: Rows, side: int, out: Array) -> Array:
    layout = rows.sensor.layout
    colours = np.where(layout.colours == 3, 1, layout.colours)  # a fourth joins the second
    repeats = max(layout.period) <= 2  # so every cell holds the same colours in the same places
    if rows.backend.runs_kernels:
        pattern = sum(colour << 2 * place for place, colour in enumerate(colours.ravel().tolist()))
        defines = {"SIDE": side, "COLOURS": colour_count(layout), "PATTERN": pattern if repeats else -1}
        rows.launch("bin_cells", out.shape[::-2], rows.codes, rows.frame, out, stencil=False, **defines)
        return out

    width, height = rows.size
    codes = rows.codes[inside(np.arange(round_up(height, side)), height, layout.period[0])]
    codes = codes[:, inside(np.arange(round_up(width, side)), width, layout.period[1])]
    if repeats:
        signal, variance, clipped = _by_place(rows, codes, side)
    else:
        samples = rows.sensor.samples(codes, rows.frame)
        signal, variance, clipped = samples.signal, samples.variance, samples.clipped
    colours, time = tiled(colours, signal.shape), np.float32(rows.sensor.exposures[rows.frame])

    def total(values: np.ndarray, colour: int) -> np.ndarray:
        chosen = np.where(colours == colour, values, 0).astype(np.float32)
        return chosen.reshape(out.shape[0], len(chosen) // out.shape[0], out.shape[2], -1).sum(axis=(1, 3))

    for colour in range(colour_count(layout)):
        scale = 1 / (np.maximum(total(np.ones_like(signal), colour), 1) * time)
        noise = np.maximum(total(variance, colour) * scale * scale, 1e-30)
        out[:, colour] = total(signal, colour) * scale
        out[:, colour_count(layout) + colour] = np.where(total(clipped, colour) > 0, -noise, noise)
    return out


def _by_place(rows: Rows, codes: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Signal, variance and clipping of the mean code at each place in the pattern, with one period a cell.

    Taking the mean before the response curve saves most look-ups. Under a power law, such a mean
    still scales with the exposure.
    """
    sensor, (period_y, period_x) = rows.sensor, rows.sensor.layout.period
    down, across = codes.shape[0] // side, codes.shape[1] // side
    cells = codes.reshape(down, side // period_y, period_y, across, side // period_x, period_x, -1)
    shape, count = (down * period_y, across * period_x, -1), side * side // (period_y * period_x)
    mean = cells.sum(axis=(1, 4), dtype=np.float32).reshape(shape) * np.float32(1 / count)
    clipped = sensor.samples(cells.max(axis=(1, 4)).reshape(shape), rows.frame).clipped
    if sensor.curve is None:
        samples = sensor.samples(mean, rows.frame)
        return samples.signal, samples.variance / count, clipped
    below = np.minimum(mean, np.iinfo(sensor.dtype).max - 1).astype(sensor.dtype)
    samples, above = sensor.samples(below, rows.frame), sensor.signal(below + 1, rows.frame)
    return samples.signal + (above - samples.signal) * (mean - below), samples.variance / count, clipped


def whole_cells(bracket: Bracket, side: int) -> list[np.ndarray]:
    """Every frame's cells on the host."""
    height, width = bracket.shape[:2]
    shape = (-(-height // side), 2 * colour_count(bracket.sensor.layout), -(-width // side))
    cells = [np.empty(shape, np.float32) for _ in bracket.frames]

    def work(view: View) -> None:
        start, stop = view.band.top // side, -(-view.band.bottom // side)
        for rows, out in zip(view.frames, cells, strict=True):
            bin_cells(rows, side, bracket.backend.rows_out(out, start, stop))

    bracket.for_views(work, planes=len(cells) * shape[1] / side**2, step=side)
    return cells


def split(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Radiance, variance and clipping, each as (rows, columns, colours)."""
    radiance, signed = np.split(planes_last(cells), 2, axis=2)
    return radiance, np.abs(signed), signed < 0


def compare(cells: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The difference of two frames and its variance. A lower bound only counts where it is broken."""
    a, a_variance, a_clipped = split(cells)
    b, b_variance, b_clipped = split(other)
    difference = np.where(a_clipped, np.maximum(a - b, 0), a - b)
    return np.where(b_clipped, np.minimum(difference, 0), difference), a_variance + b_variance
