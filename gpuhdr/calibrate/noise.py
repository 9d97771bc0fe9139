"""Gain and read noise from the bracket itself (Granados et al., section 2.1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from ..arrays import matmul, median
from ..curves import decode
from ..layout import Layout
from .histograms import usable
from .sample_tiles import BlockMeans, SampleTiles

_BINS = 14
_MIN_PER_BIN = 12
_DEVIATIONS = ((0.8, 1.2), (0.3, 3.0))
"""Quantiles of the absolute differences, each with the factor that makes it a standard deviation. JPEG errors
have far longer tails than a normal distribution, whose factor at 0.8 would be 0.78. The quantile 0.3
holds when most of the scene moves."""


@dataclass(frozen=True)
class Noise:
    """The fields of `Sensor` with the same names."""

    gain: float = 1e-4
    read: float = 1e-6
    grain: float = 0.0
    tolerance: float = 0.005


@dataclass(frozen=True)
class Spectra:
    """Of planes of one colour, as (frames, planes)."""

    detail: np.ndarray
    """With a last axis of patterns, finest first."""
    mean: np.ndarray
    saturation_fraction: np.ndarray


def noise_and_texture(detail: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean energy of the finest patterns, and of the others."""
    split = detail.shape[-1] * 3 // 10
    finest, others = (np.vecdot(part, part) / part.shape[-1] for part in np.split(detail, [split], axis=-1))
    return finest, others


ENCODED_FLOOR = Noise(gain=1e-5, read=1e-7, grain=1 / 255, tolerance=0.03)


def linear_noise(
    sample_tiles: SampleTiles,
    layout: Layout,
    order: np.ndarray,
    exposures: np.ndarray,
    speeds: np.ndarray,
    min_read: float,
) -> Noise:
    """`speeds` is each frame's ISO over the lowest. Noise is taken to grow in step with it.

    The finest detail of flat tiles is nearly all noise. Texture only ever adds to it, so the
    estimate from single frames and the one from differences of frames are both upper bounds.
    """
    if min(sample_tiles.levels.shape[-2:]) < 4:
        return Noise()
    found = spectra_of(sample_tiles, layout)
    spectra, means, saturation_fractions = found.detail, found.mean, found.saturation_fraction
    alone = [
        (speeds[k] * means[k], np.full_like(means[k], speeds[k]), spectra[k], saturation_fractions[k])
        for k in order
    ]
    differences = []
    for longer, shorter in pairwise(order):
        share = np.float32(exposures[shorter] / exposures[longer])
        light = speeds[shorter] * means[shorter] + share**2 * speeds[longer] * means[longer]
        dark = np.full_like(light, speeds[shorter] + share**2 * speeds[longer])
        differences.append(
            (
                light,
                dark,
                spectra[shorter] - share * spectra[longer],
                np.maximum(saturation_fractions[longer], saturation_fractions[shorter]),
            )
        )
    fits = [fit for fit in (_line(parts) for parts in (alone, differences) if parts) if fit]
    if not fits:
        return Noise()
    # Differences of frames end at the longer frame's clipping, so they cover less range. Their fit is taken
    # only if it predicts clearly less noise at a tenth of white.
    gain, read = (
        fits[0] if fits[-1][0] * 0.1 + fits[-1][1] > 0.97 * (fits[0][0] * 0.1 + fits[0][1]) else fits[-1]
    )
    return Noise(max(gain, 1e-7), max(read, min_read, (gain / 4) ** 2))


def spectra_of(sample_tiles: SampleTiles, layout: Layout) -> Spectra:
    """A mosaic's densest colour aliases least, so only that one is used. RGB channels count singly."""
    levels, (count, tile_count, _, height, width) = sample_tiles.planes, sample_tiles.levels.shape
    colours, clip = layout.colours.ravel(), sample_tiles.clip
    if layout.is_mosaic:
        chosen = np.flatnonzero(colours == np.bincount(colours).argmax())
        levels, clip = levels[:, chosen], clip[:, :, chosen].min(axis=2, keepdims=True)
    basis = _finest_patterns(layout, height, width)
    flat = levels.reshape(count, -1, len(basis), tile_count).swapaxes(2, 3)
    saturation_fractions = flat.max(axis=3) / clip.swapaxes(1, 2)
    # The finest patterns weigh the middle of a tile most, so its mean level is weighted alike.
    seen = noise_and_texture(basis)[0]
    detail = matmul(flat, basis).reshape(count, -1, basis.shape[1])
    return Spectra(detail, (flat @ seen).reshape(count, -1), saturation_fractions.reshape(count, -1))


@cache
def _finest_patterns(layout: Layout, height: int, width: int) -> np.ndarray:
    """The basis vectors in which a lens leaves least texture, so that their coefficients are mostly noise.

    They are the eigenvectors of a smooth picture's covariance with the smallest eigenvalues, finest first.
    """
    pattern = layout.colours[..., 0]
    positions = np.argwhere(pattern == np.bincount(pattern.ravel()).argmax())
    position, row, column = np.indices((len(positions), height, width)).reshape(3, -1)
    coordinates = positions[position] + np.stack([row, column], axis=1) * layout.period
    squared = np.sum((coordinates[:, None] - coordinates) ** 2, axis=2) / (
        layout.colours[..., 0].size / len(positions)
    )
    # The last term keeps an offset between a mosaic's two greens from counting as noise.
    covariance = np.exp(-squared / 2) + 10 * np.exp(-squared / 12) + (position[:, None] == position)
    return np.linalg.eigh(covariance)[1][:, : len(coordinates) * 6 // 10].astype(np.float32)


def _line(parts: list) -> tuple[float, float] | None:
    """Fit variance = gain x light + read x dark to the flattest planes of each brightness."""
    # Flatness is judged on other frequencies than the noise is, so the choice does not bias it.
    columns = [
        (light, dark, *noise_and_texture(spectra), saturation_fractions)
        for light, dark, spectra, saturation_fractions in parts
    ]
    light, dark, variance, texture, saturation_fractions = map(np.concatenate, zip(*columns, strict=True))
    unclipped = np.flatnonzero(saturation_fractions < 0.9)
    if len(unclipped) < 2:
        return None
    brightness = np.maximum(light / dark, 0) + 0.002
    # Bins are half a stop wide, so that the few bright planes, which decide the gain, have their own.
    bins = np.floor(2 * np.log2(brightness / 0.001)).astype(np.intp)
    ranked, rank, sizes = _rank_in_bins(unclipped, bins, texture / brightness)
    ranked, rank, sizes = _rank_in_bins(ranked[rank <= sizes // 3], bins, variance)
    usual = variance[ranked[np.arange(len(ranked)) - rank + (0.49 * sizes).astype(np.intp)]]
    flat = ranked[variance[ranked] <= 3 * usual]
    sizes = np.bincount(bins[flat])
    light, dark, variance, texture = (
        np.bincount(bins[flat], each[flat])[sizes > 0] / sizes[sizes > 0]
        for each in (light, dark, variance, texture)
    )
    light, variance = np.maximum(light, 0), variance + 1e-14
    # Where the other patterns hold far more than noise, some of it leaks into the finest.
    leak = np.clip(0.15 * (texture / variance - 1), 0, 0.5)
    sureness = 1 / (0.03**2 + 0.1 / sizes[sizes > 0] + leak**2)
    gain, read = _non_negative_fit(np.stack([light, dark], axis=1), variance, sureness, lower_envelope=True)
    # A black picture does not constrain the gain, so it is capped.
    return float(min(gain, variance.max() / 0.002)), float(read)


def _rank_in_bins(members: np.ndarray, bins: np.ndarray, key: np.ndarray) -> tuple[np.ndarray, ...]:
    """The members in order of bin and then of key, with each one's rank in its bin and that bin's size."""
    members = members[np.argsort(key[members])]
    members = members[np.argsort(bins[members].astype(np.int16), kind="stable")]
    own = bins[members]
    sizes = np.bincount(own)
    return members, np.arange(len(members)) - (np.cumsum(sizes) - sizes)[own], sizes[own]


def _non_negative_fit(
    terms: np.ndarray, values: np.ndarray, sureness: np.ndarray, lower_envelope: bool = False
) -> np.ndarray:
    """Non-negative least squares on relative errors, reweighted against outliers.

    Where the plain solution has a negative term, multiplicative updates replace it.
    """
    terms = terms / values[:, None] + 1e-30
    solution, weight = (
        1 / (terms.shape[1] * median(terms.T) + terms.mean(axis=0) * 0.1),
        sureness,
    )
    for _ in range(8):
        normal, target = terms.T @ (terms * weight[:, None]), terms.T @ weight
        exact = np.linalg.solve(normal * (1 + 1e-9 * np.eye(len(target))), target)
        if (exact > 0).all():
            solution = exact
        else:
            per_target = normal / target[:, None]
            for _ in range(25):
                solution /= per_target.dot(solution)
        excess = -np.log(terms @ solution)
        weight = sureness / (1 + (excess / (np.where(excess > 0, 0.15, 0.4) if lower_envelope else 3.0)) ** 2)
    return solution


def encoded_noise(
    block_means: BlockMeans, order: np.ndarray, exposures: np.ndarray, curve: np.ndarray, may_move: bool
) -> Noise:
    """From what the curve leaves unexplained between neighbouring frames, in flat blocks.

    Besides noise this takes in what one curve cannot model, such as a camera's colour processing.
    """
    terms, variances = [], []
    for longer, shorter in pairwise(order):
        share = exposures[shorter] / exposures[longer]
        candidates = np.flatnonzero(
            usable(block_means, longer, shorter, -1) & (block_means.level[longer] > 0.03)
        )
        ranked = candidates[np.argsort(block_means.level[longer][candidates])]
        if len(ranked) < _BINS * 2 * _MIN_PER_BIN:
            continue
        members = ranked[np.arange(_BINS)[:, None] * len(ranked) // _BINS + np.arange(len(ranked) // _BINS)]
        count = 3 * members.shape[1] // 4
        flat = np.take_along_axis(
            members, np.argpartition(block_means.contrast[longer][members], count)[:, :count], 1
        )
        levels = np.stack([block_means.level[longer][flat], block_means.level[shorter][flat]])
        bright, dark = decode(curve, levels)
        below, middle, above = decode(curve, np.add.outer([-0.01, 0, 0.01], np.sort(levels)[..., count // 2]))
        slopes, signal = (above - below) / 0.02, middle[0] * share
        noise = [
            signal * (1 + share),
            np.full(_BINS, 1 + share**2),
            slopes[1] ** 2 + (share * slopes[0]) ** 2,
        ]
        terms.append(np.vstack([np.divide(noise, block_means.samples), signal**2]).T)
        misses = np.sort(np.abs(dark - share * bright).astype(np.float32))
        deviations = [misses[:, int(rank * count)] * factor for rank, factor in _DEVIATIONS[: 1 + may_move]]
        variances.append(np.min(deviations, axis=0).astype(float) ** 2 + 1e-12)
    if not terms:
        return ENCODED_FLOOR
    gain, read, grain, tolerance = _non_negative_fit(
        np.vstack(terms), np.concatenate(variances), np.ones(_BINS * len(terms))
    )
    low = ENCODED_FLOOR
    limited = np.clip(
        [gain, read, grain**0.5, tolerance**0.5],
        [low.gain, low.read, low.grain, low.tolerance],
        [5e-3, 1e-4, 12 / 255, 0.1],
    )
    return Noise(*map(float, limited))
