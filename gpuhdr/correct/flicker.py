"""Stripes that flickering lamps leave under a rolling shutter. They are weakest in the longest frame."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..arrays import median, quantile
from ..calibrate.sample_tiles import SampleTiles
from ..compute.bands import Band, for_bands
from ..compute.bracket import Bracket
from ..compute.cells import split, usual_side, whole_cells
from ..compute.footprint import Footprint
from ..compute.frame import Frame
from ..compute.grids import coarse_values, upsample
from ..compute.planes import average, planes_last, tile_pattern
from ..compute.sensor import CLIPPED
from ..curves import decode

_MIN_DEPTH = 0.025
"""The standard deviation of the stripes, as a share of the light, from which they are evened out."""
_MIN_PER_LINE = 5
_COHERENT_SHARE = 0.4
"""The share of the positions that have to follow the stripes."""
_WINDOW = 7
"""The side, in cells, of the window over which a position's share of lamp light is estimated."""
_ENTRIES = 1024
_FAINT = 0.02
"""As a share of the light. Where stripes are fainter, a position's share of them comes from a wider
window."""


def stripe_axis(sample_tiles: SampleTiles, curve: np.ndarray | None, order: np.ndarray) -> int | None:
    """0 if stripes run along the rows, 1 if along the columns, or None."""
    levels = sample_tiles.levels.mean(axis=(2, 3, 4))
    signals = levels if curve is None else decode(curve, levels)
    peaks = sample_tiles.levels.max(axis=(2, 3, 4)) / sample_tiles.clip.min(axis=2)
    is_well_exposed = (peaks < 0.9) & (signals > 0.002)
    lines = [np.unique(position, return_inverse=True)[1] for position in sample_tiles.positions]

    def ratios(longer: int, shorter: int, among: np.ndarray) -> np.ndarray:
        grid = np.full((lines[0].max() + 1, lines[1].max() + 1), np.nan)
        both = is_well_exposed[longer] & is_well_exposed[shorter] & among
        grid[lines[0][both], lines[1][both]] = np.log(signals[shorter, both] / signals[longer, both])
        return grid

    for rank, (longer, shorter) in enumerate(pairwise(order)):
        grid = ratios(longer, shorter, is_well_exposed[longer])
        for axis in (0, 1):
            if _is_striped(grid.swapaxes(0, axis)):
                # Stripes deepen as the exposure shortens. If the next pair has none, this one shows motion.
                following = [
                    ratios(shorter, frame, is_well_exposed[longer]) for frame in order[rank + 2 : rank + 3]
                ]
                if not any(_is_even(each.swapaxes(0, axis)) for each in following):
                    return axis
    return None


def _is_even(ratios: np.ndarray) -> bool:
    ratios = ratios[np.isfinite(ratios).sum(axis=1) >= _MIN_PER_LINE]
    return len(ratios) >= 8 and bool(_medians(ratios).std() < _MIN_DEPTH)


def _is_striped(ratios: np.ndarray) -> bool:
    ratios = ratios[np.isfinite(ratios).sum(axis=1) >= _MIN_PER_LINE]
    if len(ratios) < 8:
        return False
    profile = _medians(ratios)
    # A slope or a single step is a cloud, a shutter's unevenness or a response that is a little off.
    wave = profile - median(profile)
    crossings = np.count_nonzero(np.diff(np.sign(wave[np.abs(wave) > _MIN_DEPTH])))
    if wave.std() < _MIN_DEPTH or crossings < 2:
        return False
    misses = np.abs(ratios - profile[:, None])
    return bool(quantile(misses[np.isfinite(misses)], _COHERENT_SHARE) < 0.2 * median(np.abs(wave)))


def _medians(values: np.ndarray) -> np.ndarray:
    """The median of each row, leaving out NaN."""
    counts = np.isfinite(values).sum(axis=1)
    return np.sort(values, axis=1)[np.arange(len(values)), counts // 2 % values.shape[1]]


def remove_flicker(bracket: Bracket, axis: int) -> Bracket:
    """The bracket with every frame relit to the light of the longest. The inputs are not changed."""
    cell, frames = usual_side(bracket), list(bracket.frames)
    factors = _even_light(bracket, cell, axis)
    y, x = (np.asarray((at + 0.5) * cell - 0.5) for at in np.indices(factors.shape[::2], np.float32))
    for frame in range(1, len(frames)):
        own = planes_last(factors[:, frame : frame + 1])
        if frame in bracket.warps:  # the factors were found in the reference's geometry
            across, down = bracket.warps[frame].displacement(x, y)
            own = coarse_values(own, cell, x - across, y - down)
        frames[frame] = Frame(_relight(bracket, frame, np.ascontiguousarray(planes_last(own)), cell))
    return replace(bracket, frames=frames)


def _relight(bracket: Bracket, frame: int, factors: np.ndarray, cell: int) -> np.ndarray:
    backend, sensor, out = bracket.backend, bracket.sensor, np.empty(bracket.shape, bracket.sensor.dtype)
    roots = levels = np.linspace(0, 1, _ENTRIES, dtype=np.float32)
    if sensor.curve is not None:
        levels = np.interp(roots**2, sensor.curve[:, 1], np.linspace(0, 1, len(sensor.curve))).astype(
            np.float32
        )

    def work(band: Band) -> None:
        rows, result = (
            bracket.rows(frame, band.top, band.bottom),
            backend.rows_out(out, band.top, band.bottom),
        )
        if backend.runs_kernels:
            tables = {"factors": backend.constant(factors), "levels": backend.constant(levels)}
            position = {"top": band.top, "cell": cell, "rows": len(factors)}
            rows.run(
                "relight",
                rows.size,
                {"ENTRIES": _ENTRIES},
                codes=rows.codes,
                frame=frame,
                out=result,
                **tables,
                **position,
            )
            return
        samples = rows.samples()
        level = samples.signal * upsample(factors, cell, 0, range(band.top, band.bottom), out.shape[1])
        level = level if sensor.curve is None else np.interp(np.sqrt(np.maximum(level, 0)), roots, levels)
        black, white, clip = (
            tile_pattern(each[frame], level.shape) for each in (sensor.black, sensor.white, sensor.clip)
        )
        codes = np.minimum(black + level * (white - black), clip)
        codes = np.maximum(codes, 0) + 0.5 if sensor.dtype.kind == "u" else codes
        result[...] = np.where(
            sensor.couple_channels(samples.saturation_fraction) >= np.float32(CLIPPED), samples.code, codes
        ).reshape(result.shape)

    footprint = Footprint(planes=2, numpy_planes=23, step=sensor.layout.step)
    for_bands(backend, (len(out), out[0].size), work, footprint)
    return out


def _even_light(bracket: Bracket, cell: int, axis: int) -> np.ndarray:
    """(rows, frames, columns): the factors that give every frame's cells the light of the longest."""
    from scipy import ndimage

    logs = []
    for cells in whole_cells(bracket, cell):
        radiance, variance, clipped = (np.swapaxes(part, 0, axis) for part in split(cells))
        is_well_exposed = ~clipped.any(axis=2) & (average(radiance) ** 2 > 10 * average(variance))[..., 0]
        logs.append(np.where(is_well_exposed, np.log(np.maximum(average(radiance)[..., 0], 1e-9)), np.nan))
    steps, waves = np.diff(logs, axis=0), []
    for step in steps:
        is_known, lines = np.isfinite(step).sum(axis=1) >= _MIN_PER_LINE, np.arange(len(step))
        wave = np.interp(lines, lines[is_known], _medians(step[is_known])) if is_known.any() else 0.0 * lines
        waves.append(ndimage.gaussian_filter1d(ndimage.median_filter(wave, 3), 1.0, mode="nearest")[:, None])

    # Daylight does not flicker, so each position gets the share of the stripes that it shows.
    fits = np.abs(steps - np.array(waves) / 2) < np.abs(waves) + 0.05
    shown, expected = (
        np.where(fits, part * np.array(waves), 0).sum(axis=0) for part in (steps, np.array(waves))
    )
    share = np.ones_like(shown)
    for window in (5 * _WINDOW, _WINDOW):
        near_shown, near_expected = (ndimage.uniform_filter(part, window) for part in (shown, expected))
        share = (near_shown + _FAINT**2 * share) / (near_expected + _FAINT**2)
    stripes = np.cumsum([0 * waves[0], *waves], axis=0)
    alone = np.isfinite(logs[-1]) & ~np.isfinite(steps).any(axis=0)
    share[alone] = _share_in_highlights(logs[-1], stripes[-1], alone)
    factors = np.exp(-np.clip(share, 0, 1.3) * stripes)
    return np.ascontiguousarray(np.moveaxis(factors.swapaxes(1, 1 + axis), 0, 1), np.float32)


def _share_in_highlights(log_light: np.ndarray, stripes: np.ndarray, alone: np.ndarray) -> float:
    """For highlights that one frame alone shows: the regression of their log light on the stripes."""
    rise, expected = np.diff(log_light, axis=0), np.diff(stripes, axis=0)
    is_smooth = alone[1:] & alone[:-1] & (np.abs(rise) < 3 * np.abs(expected).max())
    return float((rise * expected)[is_smooth].sum() / ((is_smooth * expected**2).sum() + _FAINT**2))
