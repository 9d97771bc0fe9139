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
    if rows.backend.runs_kernels:
        size = (out.shape[2], out.shape[0])
        rows.launch("bin_cells", size, rows.codes, rows.frame, out, SIDE=side, COLOURS=colour_count(layout))
        return out
    width, height = rows.size
    codes = rows.codes[inside(np.arange(round_up(height, side)), height, layout.period[0])]
    samples = rows.sensor.samples(
        codes[:, inside(np.arange(round_up(width, side)), width, layout.period[1])], rows.frame
    )
    colours = tiled(
        np.where(layout.colours == 3, 1, layout.colours), samples.signal.shape
    )  # a fourth joins the second
    time = np.float32(rows.sensor.exposures[rows.frame])

    def total(values: np.ndarray, colour: int) -> np.ndarray:
        chosen = np.where(colours == colour, values, 0).astype(np.float32)
        return chosen.reshape(out.shape[0], side, out.shape[2], -1).sum(axis=(1, 3))

    for colour in range(colour_count(layout)):
        scale = 1 / (np.maximum(total(np.ones_like(samples.signal), colour), 1) * time)
        variance = np.maximum(total(samples.variance, colour) * scale * scale, 1e-30)
        out[:, colour] = total(samples.signal, colour) * scale
        out[:, colour_count(layout) + colour] = np.where(
            total(samples.clipped, colour) > 0, -variance, variance
        )
    return out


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
