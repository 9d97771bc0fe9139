"""What the merges do where frames are clipped. `shaders/methods/merge.h` has the same."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compute.bracket import BracketBand
from ..compute.planes import convolve, largest, ramp
from ..compute.sensor import CLIPPED, Samples, Sensor

BLEACHED_BOUND = (0.45, 0.7)
"""For display-referred pictures: a shorter frame's radiance over that of the clipped reference. Below the
first ratio the shorter frame is occluded, and above the second it shows the same surface. The second is under
1 because bleaching makes the reference too bright."""
RINGING_NEIGHBOURS = (0.2, 0.6)
"""The share of its neighbours that are clipped, over which a nearly white one comes to count as ringing."""
NO_WEIGHT = 1e-30
MERGE_DEFINES = {
    "BLEACHED_BOUND": BLEACHED_BOUND,
    "RINGING_NEIGHBOURS": RINGING_NEIGHBOURS,
    "NO_WEIGHT": NO_WEIGHT,
}
"""The constants of `merge.h`."""


def is_clipped(sensor: Sensor, samples: Samples) -> np.ndarray:
    return sensor.couple_channels(samples.saturation_fraction) >= np.float32(CLIPPED)


def fallback(band: BracketBand, samples: Sequence[Samples]) -> np.ndarray:
    """For samples with no weight: the reference, or the next shorter frame that is not clipped."""
    radiance, clipped = np.zeros_like(samples[0].signal), np.ones(samples[0].signal.shape, bool)
    for frame in range(band.reference, len(samples)):
        radiance = np.where(clipped, samples[frame].signal * band.sensor.to_radiance[frame], radiance)
        clipped &= is_clipped(band.sensor, samples[frame])
    return radiance


def mend_ringing(
    band: BracketBand, result: np.ndarray, samples: Sequence[Samples], confidences: Sequence[np.ndarray]
) -> np.ndarray:
    """Among clipped pixels, ringing pulls single ones under the limit. They would be dark specks.

    So such a pixel is raised to the next shorter frame's, as far as it is white and its neighbours clip.
    """
    sensor = band.sensor
    shorter = samples[-1].signal * sensor.to_radiance[-1]
    for frame in reversed(range(len(samples) - 1)):
        around = convolve(largest(band.frames[frame].samples(1).clipped).astype(np.float32), [1 / 3] * 3)
        fade, radiance = sensor.fade(samples[frame]), samples[frame].signal * sensor.to_radiance[frame]
        ringing = (1 - fade) * ramp(around, *RINGING_NEIGHBOURS) * ~is_clipped(sensor, samples[frame])
        is_speck = (confidences[frame] > 0) & (largest(shorter) > largest(result))
        result = result + (shorter - result) * ringing * is_speck
        shorter = radiance + (shorter - radiance) * np.maximum(ringing, fade <= 0)
    return result


def hold_bound(sensor: Sensor, result: np.ndarray, reference: Samples) -> np.ndarray:
    """Raise the result to a clipped reference, which is a lower bound on the radiance.

    In a display-referred picture, only the brightest colour is one.
    """
    if sensor.is_display_referred:
        holds = ramp(largest(result) / np.maximum(largest(reference.signal), 1e-6), *BLEACHED_BOUND)
        raised = reference.signal + (result - reference.signal) * holds
    else:
        raised = np.maximum(result, reference.signal)
    return np.where(is_clipped(sensor, reference), raised, result)
