"""Sharpening a motion to a fraction of a pixel, by Lucas-Kanade steps on small tiles.

All steps are launched at once. Those that follow a small enough one return at their start.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..backends import Kernel
from . import motion as motions
from .geometry import is_plausible
from .motion import as_motion, homography_of
from .pair import Pair
from .structure_tensor import ALIKE, Comparison, StructureTensors, uncertainty_scale
from .tiles import SIDE, Tiles, cut

_SLACK = 8
"""In pixels: how far a tile may move from where the first guess put it."""
_MIN_ERROR = 0.05
"""In pixels: the error assumed for every tile's displacement."""
_CLIPPED_ERROR = 0.2
"""In pixels: the error of a tile with clipping, whose outline moves with the exposure."""
_PRIOR = (50, 50, 2, 2, 0.5, 0.5, 0.5, 0.5)
"""The sigmas of shift, turn and zoom, shear and perspective, in pixels at the picture's edge. They settle
what few tiles cannot."""


def refine_on_tiles(
    pair: Pair, motion: Array, anchors: Tiles, centres: Array, out: Array, only_shift: bool, growth: float = 0
) -> None:
    """At full resolution. `out` gets the tiles' last tensors.

    A tile that is turned or enlarged needs a wider one to be cut from, by the share `growth`.
    """
    moved = cut(pair, pair.frame, centres, motion, _SLACK + max(int(growth * SIDE / 2), 0))
    refine(pair, Comparison.of_tiles(anchors, moved), motion, out, only_shift, 6, 0.03)


def refine(
    pair: Pair,
    comparison: Comparison,
    motion: Array,
    tensors: Array,
    only_shift: bool,
    max_steps: int = 3,
    settled_pixels: float = 0.2,
) -> None:
    """Gauss-Newton steps, which change `motion` in place."""
    backend, (height, width), unknowns = pair.backend, pair.bracket.shape[:2], 2 if only_shift else 8
    factor, rounds, rounding = comparison.anchor.factor, 4, 1e-6
    kernel = Kernel.of(
        "solve_motion",
        per_block=True,
        NARROW=True,
        MIN_ERROR=_MIN_ERROR,
        CLIPPED_ERROR=_CLIPPED_ERROR,
        PRIOR=_PRIOR,
        ROUNDS=rounds,
        ROUNDING=rounding,
        UNCERTAINTY=uncertainty_scale(),
        ALIKE=ALIKE,
        **motions.defines(),
    )
    for step in range(max_steps):
        reach = max(2.0 / 2**step, 0.25)
        comparison.measure(backend, motion, tensors)
        if backend.runs_kernels:
            backend.run(
                kernel,
                (1, 1),
                tensors=tensors,
                motion=motion,
                count=tensors.shape[1],
                unknowns=unknowns,
                width=float(width),
                height=float(height),
                factor=factor,
                reach=reach,
                settled_pixels=settled_pixels,
            )
            continue
        basis = _basis(found := StructureTensors(*tensors), (height, width))[..., :unknowns]
        solution = np.zeros(unknowns)
        for round_ in range(rounds):
            solution = _reweighted(found, basis, solution, reach * (1 if round_ else 2), rounding)
        changed = homography_of(motion) @ _as_homography(solution * factor, (height, width))
        if is_better := is_plausible(changed, (height, width)):
            motion[:9] = as_motion(changed)[:9]
        if not is_better or np.abs(basis @ solution * found.is_inside[:, None]).max() < settled_pixels:
            break


def _basis(tensors: StructureTensors, shape: tuple[int, int]) -> np.ndarray:
    """(tiles, 2, 8): how each unknown of `_PRIOR` moves the tiles."""
    x, y = (np.array([tensors.centre_x, tensors.centre_y], float).T - np.divide(shape[::-1], 2)).T / (
        max(shape) / 2
    )
    one, zero = np.ones_like(x), np.zeros_like(x)
    across = [one, zero, -y, x, x, y, -x * x, -x * y]
    down = [zero, one, x, y, -y, x, -x * y, -y * y]
    return np.stack([across, down]).transpose(2, 0, 1)


def _reweighted(
    tensors: StructureTensors, basis: np.ndarray, solution: np.ndarray, reach: float, rounding: float
) -> np.ndarray:
    """Least squares, in which tiles count less as the last `solution` misses them by more than `reach`."""
    moves = (basis @ solution).T
    miss = tensors.distance(tensors.move_x - moves[0], tensors.move_y - moves[1])
    variance = tensors.uncertainty**2 + np.where(tensors.is_bright, _CLIPPED_ERROR, _MIN_ERROR) ** 2
    sureness = (tensors.correlation > ALIKE / 2) / (variance * (tensors.detail + 1e-20))
    weighted = basis.reshape(-1, len(solution)).T * (sureness / (1 + (miss / reach) ** 2) ** 2).repeat(2)
    tensor = np.array([tensors.xx, tensors.xy, tensors.xy, tensors.yy]).T.reshape(-1, 2, 2)
    normal = weighted @ (tensor @ basis).reshape(-1, len(solution))
    # In float32, rounding could outweigh the prior along a lone straight edge.
    normal += np.diag(rounding * normal.diagonal() + 1 / np.square(_PRIOR[: len(solution)], dtype=float))
    return np.linalg.solve(normal, weighted @ np.array([tensors.mismatch_x, tensors.mismatch_y]).T.ravel())


def _as_homography(solution: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    radius = max(shape) / 2
    shift_x, shift_y, turn, zoom, stretch, shear, tilt_x, tilt_y = (
        np.pad(solution, (0, 8 - len(solution))) / radius
    )
    change = np.array(
        [
            [1 + zoom + stretch, shear - turn, shift_x],
            [shear + turn, 1 + zoom - stretch, shift_y],
            [tilt_x, tilt_y, 1],
        ]
    )
    to_pixels = np.array([[radius, 0, shape[1] / 2], [0, radius, shape[0] / 2], [0, 0, 1]])
    return to_pixels @ change @ np.linalg.inv(to_pixels)
