"""The noise of a finished HDR picture, which has no frames to compare."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..compute.sensor import Sensor
from ..stack import check_stack
from .noise import linear_noise
from .sample_tiles import SampleTiles

_SAMPLES = 300_000
_HEADROOM = 2.0


def sensor_of(pixels: np.ndarray) -> Sensor:
    """As if the picture were one linear frame, with its variance in the unit of its own values."""
    white = _HEADROOM * max(float(np.quantile(pixels[::16, ::16], 0.9)), 1e-15)
    stack, order, one = (
        check_stack([pixels], None, None, None, white, "linear"),
        np.zeros(1, int),
        np.ones(1),
    )
    noise = linear_noise(
        SampleTiles.of(stack, stack.white, {}, _SAMPLES), stack.layout, order, one, one, 1e-14
    )
    return replace(
        Sensor.as_stated(stack, order, one), gain=one * noise.gain * white, read=one * noise.read * white**2
    )
