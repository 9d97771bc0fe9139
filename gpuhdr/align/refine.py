"""Sharpening a homography to a fraction of a pixel, on small squares at full resolution."""

from __future__ import annotations

import cv2
import numpy as np

from ..calibrate.patches import followed
from ..compute.warp import Warp
from .estimators import is_plausible
from .evidence import Agreement, Evidence, square_side
from .pair import Pair

_MARGIN = 8
_SQUARES = 200
_STEPS = 8


def refined(
    pair: Pair, homography: np.ndarray, places: tuple[np.ndarray, np.ndarray], only_shift: bool
) -> tuple[np.ndarray, Agreement]:
    """`places` are the top-left corners of the squares in the anchor."""
    shape, period = pair.bracket.shape, pair.bracket.sensor.layout.period
    side, wide = square_side(pair), square_side(pair, _MARGIN)
    tops, lefts = places
    inset = (wide - side) // 2
    wide_tops, wide_lefts, _ = followed(Warp(homography), tops, lefts, side, shape, period)
    wide_tops, wide_lefts = (
        (wide_tops - inset) // period[0] * period[0],
        (wide_lefts - inset) // period[1] * period[1],
    )
    inside = (
        (wide_tops >= 0)
        & (wide_lefts >= 0)
        & (wide_tops + wide <= shape[0])
        & (wide_lefts + wide <= shape[1])
    )
    if not inside.any():
        return homography, Agreement()
    tops, lefts, wide_tops, wide_lefts = (part[inside] for part in (tops, lefts, wide_tops, wide_lefts))
    anchor = pair.squares(pair.anchor, tops, lefts, side)
    atlas = pair.squares(pair.frame, wide_tops, wide_lefts, wide).reshape(-1, wide - 4)
    steps = np.arange(2, side - 2, dtype=np.float32)
    x, y = np.broadcast_arrays(lefts[:, None, None] + steps, tops[:, None, None] + steps[:, None])
    centres = np.stack([lefts, tops], axis=1) + (side - 1) / 2
    atlas_rows = (np.arange(len(tops)) * (wide - 4))[:, None, None]

    for step in range(_STEPS):
        across, down = Warp(homography).displacement(x, y)
        columns = np.clip(x + across - wide_lefts[:, None, None] - 2, 1, wide - 6)
        rows = np.clip(y + down - wide_tops[:, None, None] - 2, 1, wide - 6) + atlas_rows
        maps = (part.reshape(-1, side - 4).astype(np.float32) for part in (columns, rows))
        evidence = Evidence.of(anchor, cv2.remap(atlas, *maps, cv2.INTER_CUBIC).reshape(anchor.shape))
        change, moved = _best_change(evidence, centres, shape, only_shift, reach=max(2.0 / 2**step, 0.25))
        if not is_plausible(homography @ change, shape):
            break
        homography = homography @ change
        if moved < 0.02 and step >= 1:
            break
    return homography / homography[2, 2], Agreement.of(evidence)


def detailed_places(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    """The strongest corner in each block of a grid, and more from the whole picture for small subjects."""
    anchor, cell, side = pair.reduced[0], pair.overviews.cell, square_side(pair)
    shape, period = pair.bracket.shape, pair.bracket.sensor.layout.period
    strength = cv2.cornerMinEigenVal(anchor, max(side // cell // 2, 3))
    block = max(int(np.sqrt(anchor.size / (4 * _SQUARES))), min(side // cell // 2, *anchor.shape), 1)
    rows, columns = anchor.shape[0] // block, anchor.shape[1] // block
    blocks = (
        strength[: rows * block, : columns * block]
        .reshape(rows, block, columns, block)
        .swapaxes(1, 2)
        .reshape(rows, columns, -1)
    )
    best = blocks.argmax(axis=2)
    row, column = np.mgrid[:rows, :columns]
    chosen = (row % 2 == 0) & (column % 2 == 0) | (
        blocks.max(axis=2) >= np.percentile(blocks.max(axis=2), 95)
    )
    centres = ((row * block + best // block)[chosen] * cell, (column * block + best % block)[chosen] * cell)
    tops, lefts = (
        np.clip(at - side // 2, 0, size - side) // step * step
        for at, size, step in zip(centres, shape, period, strict=False)
    )
    return tops, lefts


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
    detail = np.trace(evidence.tensor, axis1=1, axis2=2) + 1e-20
    sureness = (evidence.likeness > 0.3) / ((evidence.uncertainty**2 + 0.05**2) * detail)
    solution = np.zeros(basis.shape[2])
    for round_ in range(5):
        miss = evidence.distance(evidence.displacement - basis @ solution)
        weight = sureness / (1 + (miss / (reach * (2 if round_ == 0 else 1))) ** 2) ** 2
        normal = np.einsum("nia,nib->ab", basis * weight[:, None, None], evidence.tensor @ basis)
        solution = np.linalg.solve(normal + prior, np.einsum("n,nia,ni->a", weight, basis, evidence.pull))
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
    return to_pixels @ change @ np.linalg.inv(to_pixels), float(np.abs(basis @ solution).max())
