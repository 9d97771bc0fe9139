"""From residuals to the confidence in each frame, on graded cells.

Going outwards from the reference, each frame is compared with the guide: the reference, merged with the
frames before it. Two confidences from 0 to 1 result. A frame *agrees* where it shows what the guide shows.
Where the guide is clipped, a shorter frame is *unoccluded* unless it is too dark to show the same surface.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ...backends import Kernel
from ...compute.bracket import Bracket, BracketBand
from ...compute.cells import bin_cells, cells_shape, colour_count, split_graded
from ...compute.footprint import Footprint
from ...compute.planes import (
    MIRROR,
    convolve,
    largest,
    pad,
    planes_last,
    ramp,
)
from ..highlights import RINGING_NEIGHBOURS
from . import handover
from .handover import FAINTEST
from .residuals import Step, compare, compare_footprint

_SPREAD = (1 / 24, 3 / 24, 5 / 24, 6 / 24, 5 / 24, 3 / 24, 1 / 24)
"""The separable filter that spreads residuals to the cells around. It removes specks and dotted outlines."""
_MAX_SPREAD = 2.0
"""In variances. Residuals are capped at this before they spread, or a strong edge would reject a wide
area."""
_OCCLUSION_GROWTH = 1.2
"""The factor on the filtered occlusion, which keeps an occluder's outline covered."""
_HIDDEN = 0.15
"""The occlusion from which a cell has no say in the guess, since an occluder's rim is too dark."""
_REACH_STEP = 4
"""Motion is looked for in 5 x 5 cells that are this many cells apart."""
_MOTION_NEARBY = (0.08, 0.3)
"""The mean residuals over which the strict test takes over."""


@dataclass(frozen=True)
class CellMaps:
    """Planes with one entry for `cell` x `cell` pixels."""

    cell: int
    confidence: Array
    """`confidence_planes` says which is which. Last come planes for the guess. Display-referred
    pictures have one: how white the reference's clipped cells around are. Other frames have the least log
    gain that the clipped frames allow each colour, and then the clipping depth."""
    gain_sums: Array | None
    """For `push_pull`: the log gain that shorter frames gave each colour of the reference, over its clipping
    depth, weighted where they were seen. None without shorter frames."""


def confidence_planes(frame: int, count: int, reference: int, colours: int) -> tuple[int, int, int]:
    """The indices of a frame's planes: how far it agrees, and how far a shorter one is unoccluded.

    For display-referred pictures the third says how near to clipping the frame before it is. A plane for each
    colour follows that one: the frame's mean radiance around.
    """
    before = frame - reference - 1
    return (
        frame - (frame > reference),
        count - 1 + before,
        2 * (count - 1) - reference + (1 + colours) * before,
    )


def estimate_confidence(
    bracket: Bracket, cell: int, strictness: float, resampled: Container[int]
) -> CellMaps:
    backend, reference, count = bracket.backend, bracket.reference, len(bracket.frames)
    rows, columns = (-(-size // cell) for size in bracket.shape[:2])
    colours, shorter = colour_count(bracket.sensor.layout), count - 1 - reference
    is_display_referred = bracket.sensor.is_display_referred
    for_handover = (1 + colours) * shorter if is_display_referred else colours
    planes = count - 1 + shorter + (1 + for_handover) * bool(shorter)
    cell_maps = CellMaps(
        cell,
        backend.allocate((rows, max(planes, 1), columns)),
        backend.allocate((rows, 2 * colours, columns)) if shorter else None,
    )
    steps = [Step.to(frame, bracket, strictness, resampled) for frame in range(count)]
    if count > 1:
        judging = Footprint(halo=len(_SPREAD) // 2 + 2 * _REACH_STEP * is_display_referred)
        # Each guide is made from the one before it. Its cells, two frames' and their residuals are kept.
        footprint = sum(
            [compare_footprint() + judging] * max(reference, shorter),
            Footprint(planes=12 * colours + (2 + colours * is_display_referred) * count),
        )
        bracket.for_bands(
            lambda band: _estimate_band(band, cell_maps, steps), footprint.on_cells(cell), waits=False
        )
    return cell_maps


def _estimate_band(band: BracketBand, cell_maps: CellMaps, steps: list[Step]) -> None:
    backend, cell = band.backend, cell_maps.cell
    reference, count = band.reference, len(band.frames)
    shape = cells_shape(band.frames[0], cell, graded=True)
    top, bottom, first = band.top // cell, -(-band.bottom // cell), band.first // cell
    start, cells, guide = (backend.scratch(shape) for _ in range(3))
    residuals = backend.scratch((shape[0], 5 if band.sensor.is_display_referred else 2, shape[2]))
    visibility, confidence = backend.scratch(shape[::2]), backend.rows_out(cell_maps.confidence, top, bottom)
    gain_sums = (
        residuals if cell_maps.gain_sums is None else backend.rows_out(cell_maps.gain_sums, top, bottom)
    )
    bin_cells(band.frames[reference], cell, start)
    for side in (range(reference - 1, -1, -1), range(reference + 1, count)):
        for frame in side:
            known = start if frame == side[0] else guide
            bin_cells(band.frames[frame], cell, cells)
            compare(backend, band.sensor, steps[frame], known, cells, visibility, residuals)
            planes = _Planes(residuals, start, known, cells, guide, visibility, confidence, gain_sums)
            _decide(band, planes, frame, top - first, frame == side[-1])


@dataclass(frozen=True)
class _Planes:
    residuals: Array
    start: Array
    known: Array
    cells: Array
    guide: Array
    """May be `known` itself."""
    visibility: Array
    confidence: Array
    gain_sums: Array
    """This and `confidence` lack the halo."""


def _decide(band: BracketBand, planes: _Planes, frame: int, skip: int, is_last: bool) -> None:
    """Turn a frame's residuals into confidence, and merge it into the guide, or the last into the gains."""
    if not band.backend.runs_kernels:
        _decide_numpy(band, planes, frame, slice(skip, skip + len(planes.confidence)), is_last)
        return
    height, count, width = planes.cells.shape
    defines: dict[str, Any] = {
        **handover.defines(),
        "COLOURS": count // 3,
        "IS_DISPLAY_REFERRED": band.sensor.is_display_referred,
        "SPREAD": _SPREAD,
        "HIDDEN": _HIDDEN,
        "REACH_STEP": _REACH_STEP,
        "MOTION_NEARBY": _MOTION_NEARBY,
        "MAX_SPREAD": _MAX_SPREAD,
        "OCCLUSION_GROWTH": _OCCLUSION_GROWTH,
        "RINGING_NEIGHBOURS": RINGING_NEIGHBOURS,
    }
    agree_plane, unoccluded_plane, near_plane = confidence_planes(
        frame, len(band.frames), band.reference, count // 3
    )
    red, green, blue = _balance(band).tolist()
    band.backend.run(
        Kernel.of("auto_decide", stencil=True, **defines),
        (width, height),
        **vars(planes),
        width=width,
        height=height,
        skip=skip,
        rows=planes.confidence.shape[0],
        confidence_planes=planes.confidence.shape[1],
        agree_plane=agree_plane,
        unoccluded_plane=unoccluded_plane,
        near_plane=near_plane,
        steps_shorter=frame - band.reference,
        is_last=int(is_last),
        exposure=float(band.sensor.exposures[frame]),
        red_balance=red,
        green_balance=green,
        blue_balance=blue,
    )


def _balance(band: BracketBand) -> np.ndarray:
    return np.array(band.sensor.balance[:3], np.float32)


def _spread(plane: np.ndarray) -> np.ndarray:
    return convolve(pad(np.minimum(plane, _MAX_SPREAD), len(_SPREAD) // 2, (MIRROR, MIRROR)), _SPREAD)


def _decide_numpy(band: BracketBand, planes: _Planes, frame: int, inner: slice, is_last: bool) -> None:
    residual, occlusion, *more = np.split(planes_last(planes.residuals), planes.residuals.shape[1], axis=2)
    radiance, variance, clipped_fraction = split_graded(planes.cells)
    colours, exposure = radiance.shape[2], np.float32(band.sensor.exposures[frame])
    agree_plane, unoccluded_plane, near_plane = confidence_planes(
        frame, len(band.frames), band.reference, colours
    )
    is_shorter = frame > band.reference
    if band.sensor.is_display_referred:
        guide_clipped, guide_white, strict = more
        # Hysteresis: beside clear motion, the strict residual counts.
        wide = pad(np.minimum(residual, _MAX_SPREAD), 2 * _REACH_STEP, (MIRROR, MIRROR))
        nearby = convolve(wide, np.where(np.arange(4 * _REACH_STEP + 1) % _REACH_STEP, 0, 1 / 5))
        residual = residual + (strict - residual) * ramp(nearby, *_MOTION_NEARBY)
        if is_shorter:
            clipped = _spread(guide_clipped)[inner, :, 0]
            planes.confidence[:, near_plane] = ramp(clipped, *RINGING_NEIGHBOURS)
            around = _spread(radiance * exposure)[inner] / exposure
            planes.confidence[:, near_plane + 1 : near_plane + 1 + colours] = planes_last(around)
            if frame == band.reference + 1:
                planes.confidence[:, -1] = _spread(guide_white)[inner, :, 0] / (clipped + FAINTEST)
    agrees = 1 / (1 + np.maximum(residual, _spread(residual))) ** 2
    unoccluded = np.maximum(1 - _OCCLUSION_GROWTH * _spread(occlusion), 0) * np.float32(is_shorter)
    planes.confidence[:, agree_plane] = agrees[inner, :, 0]
    if is_shorter:
        planes.confidence[:, unoccluded_plane] = unoccluded[inner, :, 0]
    elif is_last:
        return

    # Where both are well exposed this is a Kalman update, weighted by agreement. Where the guide is clipped,
    # an unoccluded frame replaces it.
    known, known_variance, known_clipped = split_graded(planes.known)
    usable = agrees * (1 - clipped_fraction) * (1 - known_clipped) * known_variance
    gain, takes_over = usable / (usable + variance), known_clipped * unoccluded
    gain += (1 - gain) * takes_over
    radiance = known + gain * (radiance - known)
    clipped_fraction = known_clipped + (clipped_fraction - known_clipped) * takes_over
    if is_last:
        # A hidden cell counts only where no other is seen.
        visible = ramp((1 - unoccluded) * largest(known_clipped), _HIDDEN, 0) ** 2 + np.float32(FAINTEST)
        _write_gains(band, planes, inner, radiance[inner], clipped_fraction[inner], visible[inner])
    else:
        variance = np.maximum((1 - gain) ** 2 * known_variance + gain**2 * variance, 1e-30)
        planes.guide[...] = planes_last(np.concatenate([radiance, variance, clipped_fraction], axis=2))
        planes.visibility[...] = unoccluded[..., 0]


def _write_gains(
    band: BracketBand,
    planes: _Planes,
    inner: slice,
    radiance: np.ndarray,
    clipped: np.ndarray,
    visible: np.ndarray,
) -> None:
    """The sums of a least-squares fit of log gain = depth x the log gain of a wholly clipped pixel."""
    reference, _, own_clipped = split_graded(planes.start[inner])
    colours = radiance.shape[2]
    if band.sensor.is_display_referred:
        depth = handover.bleaching_depth(reference, handover.whiteness(reference))
    else:
        # A colour that is clipped in every frame is made neutral under the white balance, or it turns pink.
        balance = _balance(band)[:colours]
        radiance = radiance + (largest(radiance * balance) / balance - radiance) * clipped
    log_gain = np.log(np.maximum(radiance / np.maximum(reference, FAINTEST), 1))
    if not band.sensor.is_display_referred:
        all_clipped = handover.clipping_depth(reference)
        depth, least = own_clipped * all_clipped, log_gain * clipped * own_clipped
        planes.confidence[:, -1 - colours :] = planes_last(np.concatenate([least, all_clipped], axis=2))
    planes.gain_sums[...] = planes_last(visible * np.concatenate([depth * log_gain, depth * depth], axis=2))
