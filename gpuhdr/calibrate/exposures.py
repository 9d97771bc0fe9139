"""Exposure ratios from the pixels, with the stated ones as the prior."""

from __future__ import annotations

import numpy as np

from ..arrays import quantile
from ..curves import decode
from ..stack import MAX_STOPS
from .histograms import BRIGHTEST, Matches
from .sample_tiles import BlockMeans

_PLAINLY_WRONG = np.log(2) / 3
_USUAL_STEP = np.log(4)
_DARKEST_LINEAR = 0.002
"""The level from which raws are matched. Below it is noise."""
_DARKEST_ENCODED = 0.03
"""The level from which pictures are matched. Below it are rounding and the camera's toe."""


def darkest_usable(curve: np.ndarray | None) -> float:
    return _DARKEST_LINEAR if curve is None else _DARKEST_ENCODED


def least_steps(block_means: BlockMeans, order: np.ndarray, curve: np.ndarray | None) -> np.ndarray:
    """The log steps to assume between frames that share no range.

    That is itself a measurement: what is brightest in one frame lies below what the next can show. It says
    little only if both are black, or both white.
    """
    levels = block_means.level[order]
    ends = np.array([levels[:-1].max(axis=1), levels[1:].min(axis=1)]).clip(darkest_usable(curve), BRIGHTEST)
    brightest, darkest = np.maximum(ends if curve is None else decode(curve, ends), _DARKEST_LINEAR)
    return np.maximum(np.log(brightest / darkest), _USUAL_STEP)


def measured_steps(matches: list[Matches | None], curve: np.ndarray | None) -> np.ndarray:
    """The logarithm of each frame's exposure over the next one's. NaN where they share no range."""
    steps = np.full(len(matches), np.nan)
    for index, pair in enumerate(matches):
        if pair is not None:
            longer, shorter = (
                part if curve is None else decode(curve, part) for part in (pair.longer, pair.shorter)
            )
            ratios = np.log(np.maximum(longer, 1e-9) / np.maximum(shorter, 1e-9))
            # Bright matches count most: noise and an imperfect black level spoil the dark ones.
            order = np.argsort(ratios)
            weight = np.cumsum(np.maximum(shorter[order], 1e-9))
            middle = slice(
                np.searchsorted(weight, weight[-1] * 0.25), np.searchsorted(weight, weight[-1] * 0.75) + 1
            )
            steps[index] = ratios[order][middle].mean()
    return steps


def precision(pair: Matches, curve: np.ndarray | None) -> float:
    """The largest error to expect, in natural logarithms, of a step that is measured from these matches."""
    sampling = 0.002 + 0.05 / np.sqrt(pair.support)
    if curve is None:
        return sampling
    # A response curve is least accurate near black, so a dark frame gives an uncertain step.
    brightest = float(decode(curve, quantile(pair.shorter, 0.9)))
    return float(sampling + 0.006 / max(brightest, 1e-6) ** 1.2 + 5 / pair.support)


def _motion_error(pair: Matches, curve: np.ndarray | None) -> float:
    """The error that motion may add to the log step: the blocks' scatter beyond that of a still scene."""
    when_still = 0.03 if curve is None else 0.07
    return 1.2 * float(np.sqrt(max(pair.scatter**2 - when_still**2, 0)))


def assume_steps(measured: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Log steps where none are stated. The assumed ones shrink if the whole would overflow float32."""
    assumed = least * np.isnan(measured)
    room = max(MAX_STOPS * np.log(2) - np.nansum(measured), 0)
    return np.nan_to_num(measured) + assumed * min(room / max(assumed.sum(), 1e-9), 1)


def settle_steps(
    measured: np.ndarray, stated: np.ndarray, matches: list[Matches | None], curve: np.ndarray | None
) -> np.ndarray:
    """Log steps: the stated one, unless the measured one differs by more than noise and motion explain."""
    limits = np.array(
        [
            min(precision(pair, curve) + _motion_error(pair, curve), 0.7 * abs(step) + 0.02) if pair else 0.0
            for pair, step in zip(matches, stated, strict=True)
        ]
    )
    # A bright area that grows between frames shifts the histogram, but not the commonest ratio of blocks.
    usual = np.array([pair.usual_step if pair else None for pair in matches], float)
    is_confirmed = np.fmin(np.abs(measured - stated), np.abs(usual - stated)) < limits
    return np.where(np.isnan(measured) | is_confirmed, stated, measured)


def remarks(
    names: list[str], measured: np.ndarray, stated: np.ndarray | None, may_be_encoded: bool
) -> list[str]:
    """What the user should know about the steps between the frames called `names`.

    `may_be_encoded` says that the frames are only assumed to be linear.
    """
    found = []
    if np.isnan(measured).any():
        pair = int(np.argmax(np.isnan(measured)))
        instead = (
            "the stated exposures are used"
            if stated is not None
            else "their ratio is a guess; give the exposures"
        )
        found.append(f"{names[pair]} and {names[pair + 1]} share no usable range, so {instead}")
    if (
        stated is not None
        and (wrong := np.nan_to_num(np.abs(measured - stated))).max(initial=0) > _PLAINLY_WRONG
    ):
        pair = int(np.argmax(wrong))
        is_gamma = may_be_encoded and 1.5 < stated.sum() / max(np.nansum(measured), 1e-6) < 3
        found.append(
            f"the stated exposures are wrong: {names[pair]} and {names[pair + 1]} are "
            f"{measured[pair] / np.log(2):.1f} stops apart, not {stated[pair] / np.log(2) + 0:.1f}; "
            "the ratios from the pixels are used"
            + (", but if the frames are gamma-encoded, give --response srgb" if is_gamma else "")
        )
    return found
