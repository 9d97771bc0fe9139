"""How far each frame can be relied on at each radiance, before motion is considered."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...compute.frame_rows import FrameRows
from ...compute.sensor import Sensor
from ...errors import InputError


def black_share(sensor: Sensor) -> float:
    """The paper's beta, in units of the range above it."""
    return float(np.mean(sensor.black / (sensor.white - sensor.black))) if sensor.curve is None else 0.0


@dataclass(frozen=True)
class Reliability:
    """Each frame is reliable on a plateau of radiance, and less so along a Gaussian on each side."""

    low: np.ndarray
    high: np.ndarray
    sharpness: float

    @classmethod
    def of(cls, sensor: Sensor, rho: float, delta: float) -> Reliability:
        if not (0 < rho < 1 and 0 < delta < 1):
            raise InputError(f"rho and delta must lie between 0 and 1, not {rho} and {delta}")
        times, beta = sensor.exposures, black_share(sensor)
        # A black level that is most of the range would put rho under it.
        top = max(rho * (1 + beta) - beta, rho / 4) * float(
            np.mean((sensor.clip - sensor.black) / (sensor.white - sensor.black))
        )
        first_high = top / times[0]
        crossings = top / (times[:-1] * rho + times[1:] * (1 - rho))  # gamma
        # Equal exposures would make the Gaussian a step.
        width = max(crossings[0] - first_high, first_high / 20) if len(crossings) else first_high
        low = np.concatenate([[-1e30], crossings + width])
        high = np.concatenate([crossings - width, [1e30]])
        crossed, middle = low > high, (low + high) / 2
        return cls(
            np.where(crossed, middle, low), np.where(crossed, middle, high), float(-np.log(delta) / width**2)
        )

    @cached_property
    def table(self) -> np.ndarray:
        return np.concatenate(
            [[self.sharpness], np.stack([self.low, self.high], axis=1).ravel()], dtype=np.float32
        )

    def weight(self, radiance: np.ndarray, frame: int) -> np.ndarray:
        beyond = radiance - np.clip(radiance, np.float32(self.low[frame]), np.float32(self.high[frame]))
        return np.exp(np.maximum(np.float32(-self.sharpness) * beyond * beyond, -80))


def reliability_weights(rows: FrameRows, reliability: Reliability, out: Array) -> None:
    if rows.backend.runs_kernels:
        table = rows.backend.constant(reliability.table)
        rows.run(
            "kang_reliability", rows.size, {}, codes=rows.codes, frame=rows.frame, plateaus=table, out=out
        )
    else:
        radiance = rows.samples().signal / np.float32(rows.sensor.exposures[rows.frame])
        out[...] = reliability.weight(radiance, rows.frame).reshape(out.shape)
