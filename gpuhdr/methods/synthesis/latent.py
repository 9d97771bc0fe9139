"""Hu's latent image (Gallo and Sen, eq. 47): the mapped anchor, mixed with the votes that match it."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...backends.source import Constant
from ...compute.cells import colour_count
from ...compute.frame_rows import FrameRows
from ...compute.planes import (
    average,
    convolve,
    pad,
    planes_last,
    ramp,
    repeat_cells,
    shift_view,
    tile_pattern,
)
from ...compute.sensor import CLIPPED, Sensor
from .intensity_mapping import KNOTS, LOWEST, IntensityMapping, LevelPairs
from .patch_match import CELL, GOOD_ENOUGH, VOTERS, PatchSearch, to_log

_MATCH = (3.0, 1.0)
"""The squared residuals, in variances of the mapping, at which a vote has no share and all of it."""
_LARGEST_RESIDUAL = 40.0
"""A cell's squared residual is capped at this in the mean over 3 x 3 cells."""
_PIXEL_SIGMAS = 3.0
"""A single pixel may scatter this many times as far as a cell."""
_VOTE_SHARE = 0.5
"""A matching vote's share of the search's target. Where the anchor is clipped, the vote has all of it."""
_ONE_SIDED = {False: (0.1, 0.5), True: (0.3, 0.9)}
"""By whether it is display-referred: the clipped fractions over which the anchor becomes a lower bound."""
_NEAR_WHITE = (0.7, 0.9)
"""The levels over which one colour of such a pixel becomes a bound itself."""
_BOUND_SLACK = 0.05
"""In logarithmic levels: how far a vote may lie under that bound."""
_BOUND_SIGMA = 0.03
"""The least sigma beyond that slack."""
_SAMPLED_CELLS = 20_000
"""About this many cells of a level are used to fit the mapping."""


class LatentLevel:
    """One level of the pyramid. `anchor` has logarithmic levels and then clipped fractions."""

    def __init__(self, backend: Backend, sensor: Sensor, anchor: Array, source: Array) -> None:
        height, colours, width = source.shape
        self._backend, self._sensor, self._anchor, self.source = backend, sensor, anchor, source
        self.latent, self.residuals = backend.scratch(source.shape), backend.scratch((height, width))
        self._stride = math.ceil(math.sqrt(height * width / _SAMPLED_CELLS))
        self._samples = backend.scratch((-(-height // self._stride), 3 * colours, width))

    def sample_unmoved(self, mapping: IntensityMapping) -> LevelPairs:
        """Both frames' cells before any search."""
        search = PatchSearch(self._backend, 0)
        search.start_level(self.source)
        self.update(search, mapping)
        return self.samples()

    def samples(self) -> LevelPairs:
        """The anchor's cells with the votes of the last `update`."""
        planes = self._backend.download(self._samples)[..., :: self._stride].swapaxes(0, 1)
        return LevelPairs(*np.split(planes.reshape(len(planes), -1).astype(np.float64), 3))

    def update(self, search: PatchSearch, mapping: IntensityMapping) -> None:
        backend, (height, _, width) = self._backend, self.source.shape
        if not backend.runs_kernels:
            self._update_numpy(search.entries(), mapping)
            return
        kernel = Kernel.of(
            "hu_latent",
            IS_DISPLAY_REFERRED=self._sensor.is_display_referred,
            VOTERS=VOTERS,
            GOOD_ENOUGH=GOOD_ENOUGH,
            VOTE_SHARE=_VOTE_SHARE,
            **_defines(self._sensor),
        )
        backend.run(
            kernel,
            (width, height),
            anchor=self._anchor,
            source=self.source,
            field=search.field,
            mapping=backend.rows_in(mapping.table, 0, 2),
            out=self.latent,
            residuals=self.residuals,
            samples=self._samples,
            width=width,
            height=height,
            field_scale=search.field_scale,
            stride=self._stride,
            per_knot=mapping.per_knot,
            near_white_from=_near_white(mapping)[0],
            near_white_to=_near_white(mapping)[1],
        )

    def _update_numpy(self, entries: np.ndarray, mapping: IntensityMapping) -> None:
        (height, colours, width), reach = self.source.shape, VOTERS // 2
        (y, x), wide = np.indices((height, width)), pad(entries, reach)
        sensor, source = self._sensor, planes_last(self.source)
        total, (weights, moved) = (
            np.zeros(source.shape, np.float32),
            np.zeros((2, height, width, 1), np.float32),
        )
        for j, i in np.ndindex(VOTERS, VOTERS):
            right, down, cost = np.moveaxis(shift_view(wide, reach, j - reach, i - reach), 2, 0)
            rows, columns = y + down.astype(np.intp), x + right.astype(np.intp)
            weight = 1 / (cost[..., None] + GOOD_ENOUGH) ** 2
            total += weight * source[rows.clip(0, height - 1), columns.clip(0, width - 1)]
            weights += weight
            moved += weight * ((right != 0) | (down != 0))[..., None]
        votes, (levels, clipped) = total / weights, np.split(planes_last(self._anchor), 2, axis=2)
        (mapped, sigma), one_sided = (
            mapping.look_up(levels, np.arange(colours)),
            ramp(clipped, *_ONE_SIDED[sensor.is_display_referred]),
        )
        # One clipped colour bleaches a display-referred pixel, so that only its brightest colour is a bound.
        # Patches from elsewhere get no such leeway, or they could bring any hue.
        strict, near_white = moved / weights * sensor.is_display_referred, ramp(levels, *_near_white(mapping))
        one_sided *= 1 + (near_white - 1) * strict
        shortfall = sensor.couple_channels(mapped) - sensor.couple_channels(votes)
        shortfall = shortfall + (mapped - votes - shortfall) * strict
        if sensor.is_display_referred:
            # Bleaching never darkens the anchor, so a colour that is far from white is also an upper bound.
            shortfall = np.maximum(shortfall, (votes - mapped) * (1 - near_white))
        residuals = average(_squared_residuals(votes - mapped, shortfall, sigma, one_sided))
        share = ramp(residuals, *_MATCH) * (_VOTE_SHARE + (1 - _VOTE_SHARE) * one_sided)
        self.latent[...], self.residuals[...] = (
            planes_last(mapped + (votes - mapped) * share),
            residuals[..., 0],
        )
        self._samples[...] = planes_last(np.concatenate([levels, clipped, votes], axis=2)[:: self._stride])


def blend_frame(anchor: FrameRows, votes: FrameRows, finest: LatentLevel, mapping: IntensityMapping) -> Array:
    """The latent image's codes: the votes as far as they match the mapped anchor, or else that anchor."""
    backend, out = votes.backend, votes.backend.scratch(votes.codes.shape, votes.sensor.dtype)
    if not backend.runs_kernels:
        out[...] = _blend_numpy(anchor, votes, finest.residuals, mapping).reshape(out.shape)
        return out
    defines = {"CELL": CELL, "LARGEST_RESIDUAL": _LARGEST_RESIDUAL, "PIXEL_SIGMAS": _PIXEL_SIGMAS}
    votes.run(
        "hu_blend",
        votes.size,
        defines | _defines(votes.sensor),
        anchor_codes=anchor.codes,
        votes=votes.codes,
        residuals=finest.residuals,
        mapping=backend.rows_in(mapping.table, 0, 2),
        out=out,
        anchor=anchor.frame,
        frame=votes.frame,
        dark=mapping.dark,
        per_knot=mapping.per_knot,
    )
    return out


def _near_white(mapping: IntensityMapping) -> list[float]:
    return [math.log1p(level / mapping.dark) for level in _NEAR_WHITE]


def _defines(sensor: Sensor) -> dict[str, Constant]:
    return {
        "COLOURS": colour_count(sensor.layout),
        "KNOTS": KNOTS,
        "LOWEST": LOWEST,
        "MATCH": _MATCH,
        "ONE_SIDED": _ONE_SIDED[sensor.is_display_referred],
        "BOUND_SLACK": _BOUND_SLACK,
        "BOUND_SIGMA": _BOUND_SIGMA,
    }


def _squared_residuals(
    difference: np.ndarray, shortfall: np.ndarray, sigma: np.ndarray, one_sided: np.ndarray
) -> np.ndarray:
    """In variances. As far as the anchor is clipped it is a lower bound, and only `shortfall` counts."""
    shortfall = np.maximum(shortfall - np.float32(_BOUND_SLACK), 0)
    plain, bounded = (difference / sigma) ** 2, (shortfall / np.maximum(sigma, _BOUND_SIGMA)) ** 2
    return plain + (bounded - plain) * one_sided


def _blend_numpy(
    anchor: FrameRows, votes: FrameRows, cell_residuals: np.ndarray, mapping: IntensityMapping
) -> np.ndarray:
    sensor, own, voted = votes.sensor, anchor.samples(), votes.samples()
    shape, colours = own.level.shape, np.where(sensor.layout.colours == 3, 1, sensor.layout.colours)
    around = convolve(pad(np.minimum(cell_residuals, _LARGEST_RESIDUAL), 1), [1 / 3] * 3)
    cell_match, one_sided = (
        repeat_cells(ramp(around, *_MATCH), CELL, shape)[..., None],
        ramp(1 - sensor.fade(own), *_ONE_SIDED[sensor.is_display_referred]),
    )
    mapped, sigma = mapping.look_up(to_log(own.level, mapping.dark), tile_pattern(colours, shape))
    logs = to_log(voted.level, mapping.dark)
    shortfall = sensor.couple_channels(mapped) - sensor.couple_channels(logs)
    residuals = _squared_residuals(logs - mapped, shortfall, _PIXEL_SIGMAS * sigma, one_sided)
    # A clipped anchor has nothing better to offer than a vote that reaches its bound, whatever the cells say.
    match = ramp(sensor.couple_channels(residuals), *_MATCH) * (cell_match + (1 - cell_match) * one_sided)
    black, clip = (
        tile_pattern(part[votes.frame].astype(np.float32), shape) for part in (sensor.black, sensor.clip)
    )
    codes = black + np.minimum(np.expm1(mapped) * np.float32(mapping.dark), 1) * (clip - black)
    codes += (voted.code - codes) * match
    if votes.frame < anchor.frame:
        codes = np.where(
            sensor.couple_channels(voted.saturation_fraction) >= np.float32(CLIPPED), voted.code, codes
        )
    return np.maximum(codes, 0) + 0.5 if sensor.dtype.kind == "u" else codes
