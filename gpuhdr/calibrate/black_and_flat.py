"""Noise from black frames and flat fields, for those who have them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..stack import StackData
from .noise import Noise, noise_and_texture, spectra_of
from .sample_tiles import SampleTiles


def with_black_frames(noise: Noise, frames: StackData) -> Noise:
    level, variance = _measure(frames)
    if level > 0.02:
        raise InputError(f"{frames.name(0)}: is not a black frame: it is lit to {level:.0%} of white")
    return replace(noise, read=max(variance, 1e-14))


def with_flat_fields(noise: Noise, frames: StackData) -> Noise:
    level, variance = _measure(frames)
    if not 0.02 < level < 0.95:
        raise InputError(
            f"{frames.name(0)}: is at {level:.0%} of white, and a flat field is neither dark nor clipped"
        )
    return replace(noise, gain=max(variance - noise.read, 1e-14) / level)


def _measure(frames: StackData) -> tuple[float, float]:
    """The mean level, and the noise variance, measured at the highest frequencies, free of vignetting."""
    if frames.curve is not None:
        raise InputError(f"{frames.name(0)}: black frames and flat fields must be linear, as raw files are")
    sample_tiles = SampleTiles.of(frames, frames.white, {}, 1_000_000)
    if min(sample_tiles.levels.shape[-2:]) < 4:
        raise InputError(f"{frames.name(0)}: is too small to measure noise in")
    variances = noise_and_texture(spectra_of(sample_tiles, frames.layout).detail)[0]
    without_hot_pixels = variances[variances <= 6 * np.median(variances)]
    return float(sample_tiles.levels.mean()), float(without_hot_pixels.mean())
