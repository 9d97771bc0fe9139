"""Pairs of levels that two frames give to the same light (Gallo and Sen, eq. 12)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .sample_tiles import BlockMeans

_MIN_BLOCKS = 12
_MATCHES = 96
BRIGHTEST = 0.95
_MAX_SCATTER = 0.2  # above it, choosing the blocks that agree would bias the ratio


@dataclass(frozen=True)
class Matches:
    longer: np.ndarray
    shorter: np.ndarray
    support: int
    """The number of block means that they were made from."""
    scatter: float = 0.0
    """The spread of the log ratio among single blocks. Motion raises it."""
    usual_step: float | None = None
    """The most common log ratio. It is set where so much moved that the histograms may differ in content."""


def usable(block_means: BlockMeans, longer: int, shorter: int, darkest: float) -> np.ndarray:
    return (
        (block_means.saturation_fraction[longer] < BRIGHTEST)
        & (block_means.saturation_fraction[shorter] < BRIGHTEST)
        & (block_means.level[shorter] > darkest)
    )


def match(
    block_means: BlockMeans, longer: int, shorter: int, darkest: float, among: np.ndarray | None = None
) -> Matches | None:
    """Histogram matching: pair the levels of equal rank. Motion hardly changes a histogram."""
    chosen = slice(None) if among is None else np.flatnonzero(among)
    bright, dark = (np.sort(block_means.level[frame][chosen]) for frame in (longer, shorter))
    clipped = np.count_nonzero(
        (block_means.saturation_fraction[longer][chosen] >= BRIGHTEST)
        | (block_means.saturation_fraction[shorter][chosen] >= BRIGHTEST)
    )
    first, stop = int(dark.searchsorted(dark.dtype.type(darkest), side="right")), len(bright) - clipped
    if stop - first < min(_MIN_BLOCKS, max(len(bright) // 2, 1)):
        return None
    # Half evenly in rank and half evenly in level, so that rare levels shape the curve too.
    shares = np.arange(_MATCHES // 2) / (_MATCHES // 2 - 1)
    by_level = bright.searchsorted(
        (bright[first] * (1 - shares) + bright[stop - 1] * shares).astype(bright.dtype)
    )
    edges = np.sort(
        np.concatenate([first + (shares * (stop - first)).astype(int), np.maximum(by_level, first)])
    )
    edges = edges[np.append(True, edges[1:] > edges[:-1])]
    in_longer, in_shorter = (
        np.add.reduceat(part[:stop], edges[:-1], dtype=np.float64) / (edges[1:] - edges[:-1])
        for part in (bright, dark)
    )
    return Matches(in_longer, in_shorter, int(stop - first))


def refine_matches(
    overall: Matches, block_means: BlockMeans, longer: int, shorter: int, darkest: float, signal: np.ndarray
) -> Matches | None:
    """Matches from the blocks that show the same thing in both frames, or None for unrelated frames."""
    is_lit = (signal[longer] > 0) & (signal[shorter] > 0)
    candidates = np.flatnonzero(usable(block_means, longer, shorter, darkest) & is_lit)
    if len(candidates) < _MIN_BLOCKS:
        return overall
    bright, dark = np.log(signal[longer][candidates]), np.log(signal[shorter][candidates])
    centre, scatter = tightest_half(bright - dark)
    if scatter > 0.05 and not _are_alike(bright, dark):
        one, other = block_means.saturation_fraction[[longer, shorter]].clip(0, 1) ** 0.25
        if not _are_alike(one, other, 0.4):
            return None
    if scatter > _MAX_SCATTER:
        return replace(overall, scatter=scatter, usual_step=centre)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = signal[longer] / signal[shorter]
    reach = max(5 * scatter, 0.03)
    among = (ratio > np.exp(centre - reach)) & (ratio < np.exp(centre + reach))
    agreeing = match(
        block_means, longer, shorter, darkest, among & (block_means.saturation_fraction[longer] < BRIGHTEST)
    )
    return replace(agreeing or overall, scatter=scatter)


def _are_alike(one: np.ndarray, other: np.ndarray, correlation: float = 0.15) -> bool:
    """Whether the values correlate by more than `correlation`."""
    one, other = one - one.mean(), other - other.mean()
    return bool(one @ other > correlation * np.sqrt(float(one @ one) * float(other @ other)))


def tightest_half(values: np.ndarray) -> tuple[float, float]:
    """The median and half width of the shortest interval that holds half of the values.

    Unlike the plain median, this is not biased by a mover that covers a third of the picture.
    """
    values, half = np.sort(values), len(values) // 2
    start = int(np.argmin(values[half:] - values[: len(values) - half]))
    return float(values[start + half // 2]), float(values[start + half] - values[start]) / 2
