"""Gain and read noise from the bracket itself (Granados et al., section 2.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..curves import decode
from .matching import usable
from .patches import Patches, Spots

_BINS = 14
_LEAST_PER_BIN = 12


@dataclass(frozen=True)
class Noise:
    """The fields of `Sensor` with the same names."""

    gain: float = 1e-4
    read: float = 1e-6
    grain: float = 0.0
    tolerance: float = 0.005


ENCODED_FLOOR = Noise(gain=1e-5, read=1e-7, grain=1.5 / 255, tolerance=0.03)


def linear_noise(
    patches: Patches, order: np.ndarray, exposures: np.ndarray, speeds: np.ndarray, least_read: float
) -> Noise:
    """`speeds` is each frame's ISO over the lowest. Noise is taken to grow in step with it.

    The finest detail of flat patches is nearly all noise. Texture only ever adds to it, so the
    estimate from single frames and the one from differences of frames are both upper bounds.
    """
    if min(patches.levels.shape[-2:]) < 4:
        return Noise()
    spectra, fills = spectra_of(patches)
    means = patches.levels.mean(axis=(3, 4)).reshape(fills.shape)
    alone = [(speeds[k] * means[k], np.full_like(means[k], speeds[k]), spectra[k], fills[k]) for k in order]
    differences = []
    for longer, shorter in zip(order[:-1], order[1:], strict=True):
        share = np.float32(exposures[shorter] / exposures[longer])
        light = speeds[shorter] * means[shorter] + share**2 * speeds[longer] * means[longer]
        dark = np.full_like(light, speeds[shorter] + share**2 * speeds[longer])
        differences.append(
            (
                light,
                dark,
                spectra[shorter] - share * spectra[longer],
                np.maximum(fills[longer], fills[shorter]),
            )
        )
    fits = [
        fit
        for fit in (_line(parts, patches.levels.shape[-2:]) for parts in (alone, differences) if parts)
        if fit
    ]
    if not fits:
        return Noise()
    # Differences stop at the longer frame's clipping, so they see less range and must win clearly.
    gain, read = (
        fits[0] if fits[-1][0] * 0.1 + fits[-1][1] > 0.8 * (fits[0][0] * 0.1 + fits[0][1]) else fits[-1]
    )
    return Noise(max(gain, 1e-7), max(read, least_read, (gain / 4) ** 2))


def spectra_of(patches: Patches) -> tuple[np.ndarray, np.ndarray]:
    """Each plane's cosine transform as (frames, planes, frequencies), and its largest fill."""
    count, (height, width) = len(patches.levels), patches.levels.shape[-2:]
    flat = patches.levels.reshape(count, -1, height * width)
    fills = flat.max(axis=2).reshape(count, -1, patches.clip.shape[2]) / patches.clip
    return flat @ np.kron(_cosines(height), _cosines(width)).T, fills.reshape(count, -1)


def finest(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Weights that average the finest frequencies, and the middle ones."""
    frequency = np.add.outer(*(np.arange(size) / (size - 1) for size in shape)).ravel()
    bands = (frequency > 1.2, (frequency > 0.4) & (frequency <= 1.2))
    fine, middle = (band.astype(np.float32) / np.count_nonzero(band) for band in bands)
    return fine, middle


def _cosines(size: int) -> np.ndarray:
    basis = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)


def _line(parts: list, shape: tuple[int, ...]) -> tuple[float, float] | None:
    """Fit variance = gain x light + read x dark to the flattest planes of each brightness."""
    light, dark, spectra, fills = (np.concatenate(column) for column in zip(*parts, strict=True))
    # Flatness is judged on other frequencies than the noise is, so the choice does not bias it.
    variance, texture = (np.square(spectra) @ np.stack(finest(shape), axis=1)).T
    unclipped = np.flatnonzero(fills < 0.9)
    ranked = unclipped[np.argsort(light[unclipped] / dark[unclipped])]
    rows = []
    for members in np.array_split(ranked, int(np.clip(len(ranked) // (4 * _LEAST_PER_BIN), 1, 2 * _BINS))):
        if len(members) >= 2:
            scale = np.maximum(light[members], 0) + 0.01 * dark[members]
            flat = members[np.argsort(texture[members] / scale)[: max(len(members) // 4, 2)]]
            flat = flat[variance[flat] <= 4 * np.median(variance[flat])]
            rows.append((max(light[flat].mean(), 0), dark[flat].mean(), variance[flat].mean() + 1e-14))
    if not rows:
        return None
    light, dark, variance = np.array(rows, np.float64).T
    gain, read = _non_negative_fit(np.stack([light, dark], axis=1), variance, lower_envelope=True)
    return float(gain), float(read)


def _non_negative_fit(terms: np.ndarray, values: np.ndarray, lower_envelope: bool = False) -> np.ndarray:
    """Least relative squares, by multiplicative updates. Outliers lose their weight as it goes."""
    terms = terms / values[:, None] + 1e-30
    solution, weight = (
        1 / (terms.shape[1] * np.median(terms, axis=0) + terms.mean(axis=0) * 0.1),
        np.ones(len(values)),
    )
    for _ in range(8):
        normal, target = terms.T @ (terms * weight[:, None]), terms.T @ weight
        for _ in range(25):
            solution = solution * target / (normal @ solution)
        excess = -np.log(terms @ solution)
        weight = 1 / (1 + (excess / (np.where(excess > 0, 0.08, 0.3) if lower_envelope else 0.7)) ** 2)
    return solution


def encoded_noise(spots: Spots, order: np.ndarray, exposures: np.ndarray, curve: np.ndarray) -> Noise:
    """From what the curve leaves unexplained between neighbouring frames, in flat spots.

    Besides noise this takes in what one curve cannot model, such as a camera's colour processing.
    """
    terms, variances = [], []
    for longer, shorter in zip(order[:-1], order[1:], strict=True):
        share = exposures[shorter] / exposures[longer]
        candidates = np.flatnonzero(usable(spots, longer, shorter, -1) & (spots.level[longer] > 0.03))
        ranked = candidates[np.argsort(spots.level[longer][candidates])]
        for members in np.array_split(ranked, _BINS) if len(ranked) >= _BINS * 2 * _LEAST_PER_BIN else []:
            flat = members[np.argsort(spots.contrast[longer][members])[: 2 * len(members) // 3]]
            levels = spots.level[longer][flat], spots.level[shorter][flat]
            bright, dark = (decode(curve, level) for level in levels)
            slopes = [
                (decode(curve, np.median(level) + 0.01) - decode(curve, np.median(level) - 0.01)) / 0.02
                for level in levels
            ]
            signal = np.median(bright) * share
            noise = (
                np.array([signal * (1 + share), 1 + share**2, slopes[1] ** 2 + (share * slopes[0]) ** 2])
                / spots.samples
            )
            terms.append([*noise, signal**2])
            variances.append((1.48 * np.median(np.abs(dark - share * bright))) ** 2 + 1e-12)
    if not terms:
        return ENCODED_FLOOR
    gain, read, grain, tolerance = _non_negative_fit(np.array(terms), np.array(variances))
    low = ENCODED_FLOOR
    limited = np.clip(
        [gain, read, grain**0.5, tolerance**0.5],
        [low.gain, low.read, low.grain, low.tolerance],
        [2e-3, 1e-4, 8 / 255, 0.08],
    )
    return Noise(*map(float, limited))
