"""Sharpening a homography to a fraction of a pixel, by Lucas-Kanade steps on small squares."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..calibrate.patches import followed
from ..compute.warp import Warp
from .evidence import Agreement, Evidence, square_side
from .geometry import is_plausible, mapped
from .laying import laid_squares
from .pair import Pair

_SLACK = 8
"""In pixels: how far a square may move from where the first guess put it."""
_LEVEL_SIDE = 18
_LEAST_ERROR, _CLIPPED_ERROR = 0.05, 0.2
"""In pixels: how far off any square may be, and one with clipping, whose outline moves with the exposure."""


def refined(
    pair: Pair, homography: np.ndarray, places: tuple[np.ndarray, np.ndarray], only_shift: bool
) -> tuple[np.ndarray, Agreement]:
    """At full resolution. `places` are the tops and lefts of the squares in the anchor."""
    backend, shape, period = pair.backend, pair.bracket.shape, pair.bracket.sensor.layout.period
    side = square_side(pair)
    # A square that is turned or enlarged needs a wider one to be cut from.
    growth = np.abs(homography[:2, :2] / homography[2, 2]).sum(axis=1).max() - 1
    wide = square_side(pair, _SLACK + max(int(growth * side / 2), 0))
    wide_tops, wide_lefts, _ = followed(Warp(homography), *places, side, shape, period)
    starts = (np.stack([wide_lefts, wide_tops], axis=1) - (wide - side) // 2) // period[::-1] * period[::-1]
    inside = ((starts >= 0) & (starts + wide <= shape[1::-1])).all(axis=1)
    if not inside.any():
        return homography, Agreement()
    corners, starts = np.stack(places[::-1], axis=1)[inside], starts[inside]
    anchor, atlas = (
        pair.squares(pair.anchor, [*corners.T[::-1]], side),
        pair.squares(pair.frame, [*starts.T[::-1]], wide),
    )
    from_square, to_atlas = _translations(corners + 2), _translations(-starts - 2)

    def evidence_for(guess: np.ndarray) -> Evidence:
        moved = laid_squares(backend, atlas, to_atlas @ guess @ from_square, side - 4, is_stacked=True)
        return Evidence.of(backend, anchor, moved)

    homography, evidence = _stepped(
        evidence_for, homography, corners + (side - 1) / 2, shape, only_shift, 6, 0.03
    )
    return homography, Agreement.of(evidence)


def refined_on_level(
    backend: Backend,
    anchor: Array,
    moved: Array,
    homography: np.ndarray,
    centres: np.ndarray,
    only_shift: bool,
) -> np.ndarray:
    """Between two levels of toned pyramids, on squares around `centres`."""
    side, shape = _LEVEL_SIDE, anchor.shape[::2]
    corners = np.clip(np.rint(centres) - side // 2, 0, np.subtract(shape[::-1], side))
    landing = mapped(homography, corners + (side - 1) / 2)
    corners = corners[
        ((landing >= side / 2 - 2) & (landing <= np.subtract(shape[::-1], side / 2 - 1))).all(axis=1)
    ]
    if not len(corners) or min(shape) < side:
        return homography
    from_square = _translations(corners)
    squares = laid_squares(backend, anchor, from_square, side)

    def evidence_for(guess: np.ndarray) -> Evidence:
        return Evidence.of(backend, squares, laid_squares(backend, moved, guess @ from_square, side))

    return _stepped(evidence_for, homography, corners + (side - 1) / 2, shape, only_shift, 3, 0.2)[0]


def _translations(offsets: np.ndarray) -> np.ndarray:
    matrices = np.tile(np.eye(3), (len(offsets), 1, 1))
    matrices[:, :2, 2] = offsets
    return matrices


def _stepped(
    evidence_for: Callable[[np.ndarray], Evidence],
    homography: np.ndarray,
    centres: np.ndarray,
    shape: tuple[int, ...],
    only_shift: bool,
    most_steps: int,
    settled_pixels: float,
) -> tuple[np.ndarray, Evidence]:
    for step in range(most_steps):
        evidence = evidence_for(homography)
        change, moved = _best_change(evidence, centres, shape, only_shift, reach=max(2.0 / 2**step, 0.25))
        if not is_plausible(homography @ change, shape):
            break
        homography = homography @ change
        if moved < settled_pixels:
            break
    return homography / homography[2, 2], evidence


def _best_change(
    evidence: Evidence, centres: np.ndarray, shape: tuple[int, ...], only_shift: bool, reach: float
) -> tuple[np.ndarray, float]:
    """The homography that best gives the squares' displacements, and how far it moves them."""
    radius = max(shape[:2]) / 2
    x, y = ((centres - np.array(shape[1::-1]) / 2) / radius).T
    one, zero = np.ones_like(x), np.zeros_like(x)
    # Shift, then turn and zoom, then shear and perspective.
    across = [one, zero, -y, x, x, y, -x * x, -x * y]
    down = [zero, one, x, y, -y, x, -x * y, -y * y]
    basis = np.stack([across, down]).transpose(2, 0, 1)[..., : 2 if only_shift else 8]
    # In pixels at the picture's edge. It holds what a few squares cannot settle.
    prior = np.diag(1 / np.array([50, 50, 2, 2, 0.5, 0.5, 0.5, 0.5])[: basis.shape[2]] ** 2)
    variance = evidence.uncertainty**2 + np.where(evidence.is_bright, _CLIPPED_ERROR, _LEAST_ERROR) ** 2
    sureness = (evidence.likeness > 0.3) / (variance * (evidence.detail + 1e-20))
    rows, pushed = basis.reshape(-1, basis.shape[2]), (evidence.tensor @ basis).reshape(-1, basis.shape[2])
    solution = np.zeros(basis.shape[2])
    for round_ in range(4):
        miss = evidence.distance(evidence.displacement - (rows @ solution).reshape(-1, 2))
        weight = sureness / (1 + (miss / (reach * (2 if round_ == 0 else 1))) ** 2) ** 2
        weighted = rows.T * weight.repeat(2)
        solution = np.linalg.solve(weighted @ pushed + prior, weighted @ evidence.pull.ravel())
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
