"""Bands that flickering lamps leave under a rolling shutter. They are weakest in the longest frame."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..compute.bracket import Bracket
from ..compute.cells import split, whole_cells
from ..compute.planes import average
from ..curves import decode
from .patches import Patches

_LEAST_DEPTH = 0.025
"""The standard deviation of the bands, as a share of the light, from which they are evened out."""
_LEAST_PER_LINE = 5
_COHERENT_SHARE = 0.4
"""The share of the places that have to follow the bands."""
_WINDOW = 7
"""In cells: how finely lamp light is told from daylight."""
_FAINT = 0.02
"""Bands fainter than this tell little about a place."""


def band_axis(patches: Patches, curve: np.ndarray | None, order: np.ndarray) -> int | None:
    """0 if bands run along the rows, 1 if along the columns, or None."""
    levels = patches.levels.mean(axis=(2, 3, 4))
    signals = levels if curve is None else decode(curve, levels)
    peaks = patches.levels.max(axis=(2, 3, 4)) / patches.clip.min(axis=2)
    is_sound = (peaks < 0.9) & (signals > 0.002)
    lines = [np.unique(place, return_inverse=True)[1] for place in patches.places]
    for longer, shorter in pairwise(order):
        ratios = np.full((lines[0].max() + 1, lines[1].max() + 1), np.nan)
        both = is_sound[longer] & is_sound[shorter]
        ratios[lines[0][both], lines[1][both]] = np.log(signals[shorter, both] / signals[longer, both])
        for axis, by_line in enumerate((ratios, ratios.T)):
            if _is_banded(by_line):
                return axis
    return None


def _is_banded(ratios: np.ndarray) -> bool:
    ratios = ratios[np.isfinite(ratios).sum(axis=1) >= _LEAST_PER_LINE]
    if len(ratios) < 8:
        return False
    profile = _medians(ratios)
    # A slope or a single step is a cloud, a shutter's unevenness or a response that is a little off.
    wave = profile - np.median(profile)
    crossings = np.count_nonzero(np.diff(np.sign(wave[np.abs(wave) > _LEAST_DEPTH])))
    if wave.std() < _LEAST_DEPTH or crossings < 2:
        return False
    misses = np.abs(ratios - profile[:, None])
    return bool(np.quantile(misses[np.isfinite(misses)], _COHERENT_SHARE) < 0.2 * np.median(np.abs(wave)))


def _medians(values: np.ndarray) -> np.ndarray:
    """Of each row, leaving out NaN."""
    counts = np.isfinite(values).sum(axis=1)
    return np.sort(values, axis=1)[np.arange(len(values)), counts // 2 % values.shape[1]]


def even_light(bracket: Bracket, cell: int, axis: int) -> np.ndarray:
    """(rows, frames, columns): the factors that give every frame's cells the light of the longest."""
    from scipy import ndimage

    logs = []
    for cells in whole_cells(bracket, cell):
        radiance, variance, clipped = (np.swapaxes(part, 0, axis) for part in split(cells))
        is_sound = ~clipped.any(axis=2) & (average(radiance) ** 2 > 10 * average(variance))[..., 0]
        logs.append(np.where(is_sound, np.log(np.maximum(average(radiance)[..., 0], 1e-9)), np.nan))
    steps, waves = np.diff(logs, axis=0), []
    for step in steps:
        is_known, lines = np.isfinite(step).sum(axis=1) >= _LEAST_PER_LINE, np.arange(len(step))
        wave = np.interp(lines, lines[is_known], _medians(step[is_known])) if is_known.any() else 0.0 * lines
        waves.append(ndimage.gaussian_filter1d(ndimage.median_filter(wave, 3), 1.0, mode="nearest")[:, None])

    # Daylight does not flicker, so each place gets the share of the bands that it shows.
    fits = np.abs(steps - np.array(waves) / 2) < np.abs(waves) + 0.05
    shown, expected = (
        np.where(fits, part * np.array(waves), 0).sum(axis=0) for part in (steps, np.array(waves))
    )
    share = np.ones_like(shown)
    for window in (5 * _WINDOW, _WINDOW):
        near_shown, near_expected = (ndimage.uniform_filter(part, window) for part in (shown, expected))
        share = (near_shown + _FAINT**2 * share) / (near_expected + _FAINT**2)
    bands = np.cumsum([0 * waves[0], *waves], axis=0)
    alone = np.isfinite(logs[-1]) & ~np.isfinite(steps).any(axis=0)
    share[alone] = _share_in_highlights(logs[-1], bands[-1], alone)
    factors = np.exp(-np.clip(share, 0, 1.3) * bands)
    return np.ascontiguousarray(np.moveaxis(factors.swapaxes(1, 1 + axis), 0, 1), np.float32)


def _share_in_highlights(log_light: np.ndarray, bands: np.ndarray, alone: np.ndarray) -> float:
    """For what one frame alone shows: how far it rises and falls with the bands."""
    rise, expected = np.diff(log_light, axis=0), np.diff(bands, axis=0)
    is_smooth = alone[1:] & alone[:-1] & (np.abs(rise) < 3 * np.abs(expected).max())
    return float((rise * expected)[is_smooth].sum() / ((is_smooth * expected**2).sum() + _FAINT**2))
