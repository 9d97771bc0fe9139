"""The response curve of an encoded bracket, from matched histograms."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..arrays import matmul, quantile
from ..curves import decode
from .exposures import measured_steps, precision
from .histograms import Matches
from .sample_tiles import BlockMeans

LEVELS = np.linspace(0, 1, 255 * 4 + 1)
_KNOTS = np.linspace(0, 1, 33)
_STIFFNESS = 150.0


def black_floor(block_means: BlockMeans, order: np.ndarray) -> float:
    """Film scans and some video never reach 0: the darkest frames then stall at one level."""
    if len(order) < 2:
        return 0.0
    ranked = np.sort(block_means.level[order[:-3:-1]])
    (low, next_low), (middle, _), (high, next_high) = (
        quantile(ranked, share, True) for share in (0.1, 0.3, 0.995)
    )
    stalls = 0.02 < low < 0.25 and next_low < 1.08 * low and middle < 1.25 * low and next_high > 1.1 * high
    return float(low) if stalls else 0.0


def as_table(signal: np.ndarray) -> np.ndarray:
    """Any estimate as a finite, strictly rising curve from 0 to 1."""
    signal = np.maximum.accumulate(np.where((signal > 0) & (signal < np.inf), signal, 0), axis=0)
    signal = signal.reshape(len(signal), -1) - signal[0]
    signal = signal / max(signal[-1].mean(), 1e-12) + 1e-4 * np.linspace(0, 1, len(signal))[:, None]
    signal = np.broadcast_to(signal, (len(signal), 3))
    return signal / signal[-1, 1]


def fit_curve(
    matches: list[Matches | None], stated: np.ndarray | None, floor: float, start: np.ndarray
) -> np.ndarray:
    """`start`, the curve that the files name, changed as little as the matches need.

    A curve and any power of it explain the same pictures. Stated exposures settle the power; if they are
    absent or absurd, that of `start` is kept.
    """
    start = as_table(decode(start, (LEVELS - floor) / (1 - floor))) if floor else start
    steps = measured_steps(matches, start)
    known = ~np.isnan(steps)
    if not known.any() or np.abs(steps[known]).sum() < 0.2:
        return start
    steps, pairs = steps[known], [pair for pair in matches if pair is not None]
    precisions = np.array([precision(pair, start) for pair in pairs])
    votes = 1 / (precisions + 0.03) ** 2
    votes /= votes.sum()
    told = steps if stated is None else stated[known]
    power = float(votes @ told / max(votes @ steps, 1e-3))
    if not 0.35 < power < 2.5 or votes @ np.abs(steps * power - told) > 0.35 * votes @ np.abs(told):
        told, power = steps, 1.0

    longer, shorter = (
        np.concatenate([getattr(pair, side) for pair in pairs]) for side in ("longer", "shorter")
    )
    which = np.repeat(np.arange(len(pairs)), [len(pair.longer) for pair in pairs])
    ratios = _log_signal(start, longer) - _log_signal(start, shorter)
    # The expected error of a log ratio: 1%, plus half a code, which dominates in the shadows.
    error = 0.01 + 0.5 / 255 * 2.2 / np.maximum(shorter - floor, 0.004)
    is_one_power = np.abs(steps * power - told).max() < 0.03 and abs(power - 1) > 0.02
    if np.sqrt(np.mean(((ratios - steps[which]) / error) ** 2)) < 0.3 and not is_one_power:
        return start

    # Unknowns: what to add to the log curve at each knot, then each step.
    rows = np.hstack([_hats(longer) - _hats(shorter), -np.eye(len(pairs))[which]])
    # A strong prior on the mean step, which sets the power, and a weak one on each step.
    on_steps = np.vstack([votes * 3e3, np.eye(len(pairs)) * (1 if told is steps else 20)])
    priors, wanted = np.zeros((rows.shape[1],) * 2), np.zeros(rows.shape[1])
    knots, on_pairs = slice(len(_KNOTS)), slice(len(_KNOTS), None)
    priors[knots, knots], priors[on_pairs, on_pairs] = _curve_prior(), on_steps.T @ on_steps
    wanted[on_pairs] = priors[on_pairs, on_pairs] @ told
    weight = sureness = np.minimum(np.sqrt([pair.support / 500 for pair in pairs]), 1)[which] / error
    for _ in range(3):
        weighted = rows.T * weight**2
        solution = np.linalg.solve(matmul(weighted, rows) + priors, wanted - weighted @ (power * ratios))
        weight = sureness / np.sqrt(1 + ((rows @ solution + power * ratios) / (2 * error)) ** 2)
    return as_table(
        decode(start, LEVELS) ** power * np.exp(np.interp(LEVELS, _KNOTS, solution[: len(_KNOTS)]))
    )


@cache
def _curve_prior() -> np.ndarray:
    """The normal matrix that keeps the change at the knots smooth and small."""
    rows = np.vstack([np.diff(np.eye(len(_KNOTS)), 2, axis=0) * _STIFFNESS, np.eye(len(_KNOTS)) * 0.05])
    return rows.T @ rows


def _log_signal(curve: np.ndarray, level: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(decode(curve, level), 1e-6))


def _hats(level: np.ndarray) -> np.ndarray:
    return np.maximum(1 - np.abs(level[:, None] - _KNOTS) / _KNOTS[1], 0)
