"""How far a frame's cells differ from the guide's, beyond what noise and the camera explain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.planes import (
    MIRROR,
    average,
    filtered,
    largest,
    neighbours,
    padded,
    planes_last,
    ramp,
    shifted,
)
from ...compute.sensor import Sensor

COMPARE_HALO = 3
"""In cells."""
BOUND_SIGMAS = 3.0
"""How many deviations of its noise a frame may lie under a clipped one and still show the same thing."""
_BROAD = (0.11, 0.24, 0.30, 0.24, 0.11)
_BROAD_NOISE = 0.055
"""The share of white noise's variance that the smoothing filter `_BROAD` leaves."""
_FINE_LIMIT, _BROAD_LIMIT = 1.5, 2.0
"""The mean square differences, plain and smoothed, that count as still. 1 is what noise alone gives."""
_ONE_SIDED = (0.25, 0.0)
"""The faded shares of a cell at which it is only a lower bound, and at which it is a measurement."""
_BLOCKED = (0.2, 0.4)
"""How far under the guide's bound a frame lies, as a share of it, when something is in the way."""


@dataclass(frozen=True)
class _Leeway:
    """What frames of a still scene differ by, besides noise and `Sensor.tolerance`."""

    edges: float
    """A share of the contrast in 3 x 3 cells: for sharpening, blur and what alignment leaves."""
    colour_mixing: float
    """How far the tolerance of a weak colour follows the brightest."""
    correlation: float
    """The share of the noise that does not average out between cells."""


_RENDERED, _AS_SENSED = _Leeway(0.045, 0.3, 0.25), _Leeway(0.01, 0.0, 0.01)
_BLOCKED_EDGES = 0.075
"""Like `edges`, for the bound."""


def graded(cells: np.ndarray) -> list[np.ndarray]:
    """Radiance, variance and faded share, each as (rows, columns, colours)."""
    return np.split(planes_last(cells), 3, axis=2)


def compare(
    backend: Backend, sensor: Sensor, guide: Array, cells: Array, strictness: float, out: Array
) -> None:
    """`out` gets two planes: the unexplained difference in variances, and whether something is in the way."""
    leeway = _RENDERED if sensor.is_rendered else _AS_SENSED
    if not backend.runs_kernels:
        out[...] = planes_last(_reference(sensor, leeway, guide, cells, strictness))
        return
    height, planes, width = guide.shape
    kernel = Kernel.of(
        "auto_compare",
        stencil=True,
        COLOURS=planes // 3,
        IS_RENDERED=sensor.is_rendered,
        EDGES=leeway.edges,
        COLOUR_MIXING=leeway.colour_mixing,
        CORRELATION=leeway.correlation,
        BROAD=_BROAD,
        BROAD_NOISE=_BROAD_NOISE,
        FINE_LIMIT=_FINE_LIMIT,
        BROAD_LIMIT=_BROAD_LIMIT,
        ONE_SIDED=_ONE_SIDED,
        BLOCKED=_BLOCKED,
        BOUND_SIGMAS=BOUND_SIGMAS,
        BLOCKED_EDGES=_BLOCKED_EDGES,
    )
    backend.run(
        kernel,
        (width, height),
        guide=guide,
        cells=cells,
        out=out,
        width=width,
        height=height,
        tolerance=float(sensor.tolerance),
        strictness=strictness,
    )


def _reference(
    sensor: Sensor, leeway: _Leeway, guide: np.ndarray, cells: np.ndarray, strictness: float
) -> np.ndarray:
    (known, known_variance, known_lost), (seen, seen_variance, seen_lost) = graded(guide), graded(cells)
    difference = seen - known
    if sensor.is_rendered:  # near white, only the brightest colour means anything
        difference += (largest(seen) - largest(known) - difference) * np.maximum(known_lost, seen_lost)
    difference *= ramp(np.where(difference > 0, known_lost, seen_lost), *_ONE_SIDED)
    level = np.minimum(known, seen)
    level += (largest(level) - level) * leeway.colour_mixing
    noise = known_variance + seen_variance
    flat = noise + (np.float32(sensor.tolerance) * level) ** 2
    contrast = np.minimum(_contrast(known), _contrast(seen))
    variance = flat + (leeway.edges * contrast) ** 2

    sigmas = padded(difference / np.sqrt(variance) * np.float32(strictness), 2, (MIRROR, MIRROR))
    # Texture that has moved cancels in the broad mean, and shows in the fine energy.
    fine = filtered(shifted(average(sigmas**2), 1, 0, 0), [1 / 3] * 3) - _FINE_LIMIT
    lasting = 1 - (1 - leeway.correlation) * average(noise / variance)
    broad = average(filtered(sigmas, _BROAD) ** 2) - _BROAD_LIMIT * (_BROAD_NOISE + lasting)

    shortfall = -difference - BOUND_SIGMAS * np.sqrt(flat) - _BLOCKED_EDGES * contrast
    shortfall = largest(known_lost * np.maximum(shortfall, 0) / np.maximum(known, 1e-6)) * np.float32(
        strictness
    )
    blocked = ramp(reduce(np.maximum, neighbours(padded(shortfall, 1, (MIRROR, MIRROR)))), *_BLOCKED)
    return np.concatenate([np.maximum(np.maximum(fine, broad), 0), blocked], axis=2)


def _contrast(radiance: np.ndarray) -> np.ndarray:
    around = neighbours(padded(average(radiance), 1, (MIRROR, MIRROR)))
    return reduce(np.maximum, around) - reduce(np.minimum, around)
