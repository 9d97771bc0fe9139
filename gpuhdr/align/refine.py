"""Sharpening a homography to a fraction of a pixel, by Lucas-Kanade steps on small tiles."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..calibrate.patches import follow_warp
from ..compute.warp import Warp
from .geometry import is_plausible, map_points
from .pair import Pair
from .structure_tensor import SIDE, Agreement, StructureTensors, tile_side
from .warping import warp_tiles

_SLACK = 8
"""In pixels: how far a tile may move from where the first guess put it."""
_MIN_ERROR, _CLIPPED_ERROR = 0.05, 0.2
"""In pixels: the error assumed for every tile's displacement, and for a tile with clipping, whose outline
moves with the exposure."""


def refine_homography(
    pair: Pair, homography: np.ndarray, positions: tuple[np.ndarray, np.ndarray], only_shift: bool
) -> tuple[np.ndarray, Agreement]:
    """At full resolution. `positions` are the tops and lefts of the tiles in the anchor."""
    backend, shape, period = pair.backend, pair.bracket.shape, pair.bracket.sensor.layout.period
    side = tile_side(pair)
    # A tile that is turned or enlarged needs a wider one to be cut from.
    growth = np.abs(homography[:2, :2] / homography[2, 2]).sum(axis=1).max() - 1
    wide = tile_side(pair, _SLACK + max(int(growth * side / 2), 0))
    wide_tops, wide_lefts, _ = follow_warp(Warp(homography), *positions, side, shape, period)
    starts = (np.stack([wide_lefts, wide_tops], axis=1) - (wide - side) // 2) // period[::-1] * period[::-1]
    inside = ((starts >= 0) & (starts + wide <= shape[1::-1])).all(axis=1)
    if not inside.any():
        return homography, Agreement()
    corners, starts = np.stack(positions[::-1], axis=1)[inside], starts[inside]
    anchor, atlas = (
        pair.tiles(pair.anchor, [*corners.T[::-1]], side),
        pair.tiles(pair.frame, [*starts.T[::-1]], wide),
    )
    from_tile, to_atlas = _translations(corners + 2), _translations(-starts - 2)

    def tensors_for(guess: np.ndarray) -> StructureTensors:
        moved = warp_tiles(backend, atlas, to_atlas @ guess @ from_tile, side - 4, is_stacked=True)
        return StructureTensors.of(backend, anchor, moved)

    homography, tensors = _gauss_newton(
        tensors_for, homography, corners + (side - 1) / 2, shape, only_shift, 6, 0.03
    )
    return homography, Agreement.of(tensors)


def refine_on_level(
    backend: Backend,
    anchor: Array,
    moved: Array,
    homography: np.ndarray,
    centres: np.ndarray,
    only_shift: bool,
) -> np.ndarray:
    """Between two levels of tone pyramids, on tiles around `centres`."""
    side, shape = SIDE // 2 + 2, anchor.shape[::2]  # with a margin for the gradients
    corners = np.clip(np.rint(centres) - side // 2, 0, np.subtract(shape[::-1], side))
    landing = map_points(homography, corners + (side - 1) / 2)
    corners = corners[
        ((landing >= side / 2 - 2) & (landing <= np.subtract(shape[::-1], side / 2 - 1))).all(axis=1)
    ]
    if not len(corners) or min(shape) < side:
        return homography
    from_tile = _translations(corners)
    tiles = warp_tiles(backend, anchor, from_tile, side)

    def tensors_for(guess: np.ndarray) -> StructureTensors:
        return StructureTensors.of(backend, tiles, warp_tiles(backend, moved, guess @ from_tile, side))

    return _gauss_newton(tensors_for, homography, corners + (side - 1) / 2, shape, only_shift, 3, 0.2)[0]


def _translations(offsets: np.ndarray) -> np.ndarray:
    matrices = np.tile(np.eye(3), (len(offsets), 1, 1))
    matrices[:, :2, 2] = offsets
    return matrices


def _gauss_newton(
    tensors_for: Callable[[np.ndarray], StructureTensors],
    homography: np.ndarray,
    centres: np.ndarray,
    shape: tuple[int, ...],
    only_shift: bool,
    max_steps: int,
    settled_pixels: float,
) -> tuple[np.ndarray, StructureTensors]:
    for step in range(max_steps):
        tensors = tensors_for(homography)
        change, moved = _best_change(tensors, centres, shape, only_shift, reach=max(2.0 / 2**step, 0.25))
        if not is_plausible(homography @ change, shape):
            break
        homography = homography @ change
        if moved < settled_pixels:
            break
    return homography / homography[2, 2], tensors


def _best_change(
    tensors: StructureTensors, centres: np.ndarray, shape: tuple[int, ...], only_shift: bool, reach: float
) -> tuple[np.ndarray, float]:
    """The homography that best gives the tiles' displacements, and how far it moves them."""
    radius = max(shape[:2]) / 2
    x, y = ((centres - np.array(shape[1::-1]) / 2) / radius).T
    one, zero = np.ones_like(x), np.zeros_like(x)
    # Shift, then turn and zoom, then shear and perspective.
    across = [one, zero, -y, x, x, y, -x * x, -x * y]
    down = [zero, one, x, y, -y, x, -x * y, -y * y]
    basis = np.stack([across, down]).transpose(2, 0, 1)[..., : 2 if only_shift else 8]
    # A Gaussian prior, with sigmas in pixels at the picture's edge. It settles what few tiles cannot.
    prior = np.diag(1 / np.array([50, 50, 2, 2, 0.5, 0.5, 0.5, 0.5])[: basis.shape[2]] ** 2)
    variance = tensors.uncertainty**2 + np.where(tensors.is_bright, _CLIPPED_ERROR, _MIN_ERROR) ** 2
    sureness = (tensors.correlation > 0.3) / (variance * (tensors.detail + 1e-20))
    rows, pushed = basis.reshape(-1, basis.shape[2]), (tensors.tensor @ basis).reshape(-1, basis.shape[2])
    solution = np.zeros(basis.shape[2])
    for round_ in range(4):
        miss = tensors.distance(tensors.displacement - (rows @ solution).reshape(-1, 2))
        weight = sureness / (1 + (miss / (reach * (2 if round_ == 0 else 1))) ** 2) ** 2
        weighted = rows.T * weight.repeat(2)
        solution = np.linalg.solve(weighted @ pushed + prior, weighted @ tensors.mismatch.ravel())
    shift_x, shift_y, turn, zoom, stretch, shear, tilt_x, tilt_y = (
        np.append(solution, np.zeros(8 - len(solution))) / radius
    )
    change = np.array(
        [
            [1 + zoom + stretch, shear - turn, shift_x],
            [shear + turn, 1 + zoom - stretch, shift_y],
            [tilt_x, tilt_y, 1],
        ]
    )
    to_pixels = np.array([[radius, 0, shape[1] / 2], [0, radius, shape[0] / 2], [0, 0, 1]])
    return to_pixels @ change @ np.linalg.inv(to_pixels), float(np.abs(basis @ solution).max())
