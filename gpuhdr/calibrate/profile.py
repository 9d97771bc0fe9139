"""What is known of a camera at a bracket's exposures. It holds no pixels, so it serves later brackets."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace

import numpy as np

from ..compute.sensor import Sensor
from ..layout import Layout
from ..stack import StackData
from .noise import Noise
from .stored import Calibration


@dataclass(frozen=True, eq=False)
class Profile:
    """The fields that `Sensor` has too mean the same, but frames are in the caller's order."""

    layout: Layout
    dtype: np.dtype
    is_display_referred: bool
    curve: np.ndarray | None
    noise: Noise
    iso: float | None
    """The lowest, at which `noise` holds."""
    black: np.ndarray
    white: np.ndarray
    clip: np.ndarray
    exposures: np.ndarray
    """In the unit of the stated ones."""
    speeds: np.ndarray
    """Each frame's ISO over the lowest."""
    balances: np.ndarray
    """(frames, 4): the white balance of a result that has this frame as its reference."""
    tints: np.ndarray | None = None
    flicker_axis: int | None = None
    """The axis across the stripes of flickering light, if there are any."""
    _sensors: dict[int, Sensor] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, stack: StackData, clip: np.ndarray, exposures: np.ndarray, noise: Noise) -> Profile:
        return cls(
            stack.layout,
            np.dtype(stack.frames[0].dtype),
            stack.is_display_referred,
            stack.curve,
            noise,
            lowest_iso(stack),
            stack.black,
            stack.white,
            clip,
            exposures,
            speeds_of(stack),
            np.array([camera.factors for camera in stack.cameras]),
        )

    @property
    def order(self) -> np.ndarray:
        """The frames from the longest exposure to the shortest."""
        return np.argsort(-self.exposures, kind="stable")

    def pick(self, frames: list[int]) -> Profile:
        """For a bracket whose frame n was exposed like `frames[n]`."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "curve"}
        picked = {name: value[frames] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **picked)  # type: ignore[arg-type]

    def sensor(self, reference: int) -> Sensor:
        """It is kept, since its tables take time to make."""
        if reference not in self._sensors:
            order, noise = self.order, self.noise
            self._sensors[reference] = Sensor(
                self.layout,
                self.dtype,
                self.black[order],
                self.white[order],
                self.clip[order],
                self.exposures[order] / self.exposures[reference],
                self.curve,
                noise.gain * self.speeds[order],
                noise.read * self.speeds[order],
                noise.grain,
                noise.tolerance,
                tuple(self.balances[reference].tolist()),
                self.is_display_referred,
                None if self.tints is None else self.tints[order],
            )
        return self._sensors[reference]

    def calibration(self) -> Calibration:
        noise, span = self.noise, float(np.mean(self.white - self.black))
        return Calibration(
            gain=noise.gain * span,
            read_variance=noise.read * span**2,
            code_range=span,
            grain=noise.grain * span,
            tolerance=noise.tolerance,
            iso=self.iso,
            response=self.curve,
        )


def lowest_iso(stack: StackData) -> float | None:
    return min(iso for iso in stack.isos if iso) if stack.isos and all(stack.isos) else None


def speeds_of(stack: StackData) -> np.ndarray:
    lowest = lowest_iso(stack)
    return np.array(stack.isos, np.float64) / lowest if lowest else np.ones(len(stack.frames))
