"""Tone and white balance that follow a changing scene slowly, so that a sequence does not flicker."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, fields, replace

import numpy as np

from ..develop.development import Development
from ..develop.lens.optics import Optics
from ..errors import InputError
from .statistics import Light, SceneStatistics

Follower = Callable[[Development], Development]
"""Gives one picture of a sequence its white balance and the levels that its tone is made from."""
_MAX_BIAS, _BIAS_STEP = 0.2, 0.15
"""The largest logarithm that is put down to calibration, and the share by which each period updates it."""
_REACH = 4.0
"""The standard deviation, in pictures, over which a whole sequence's looks are smoothed."""


class Adaptation:
    """For pictures as they come: each keeps the share `smoothing` of the settings before it."""

    def __init__(self, smoothing: float, period: int = 1) -> None:
        if not 0 <= smoothing < 1:
            raise InputError(f"smoothing must be at least 0 and below 1, not {smoothing}")
        self._smoothing = smoothing
        self._state: dict[object, np.ndarray] = {}
        self._period = period
        self._means: deque[float] = deque(maxlen=period)
        self._biases, self._counts = np.zeros(period), np.zeros(period)

    def restart(self, period: int) -> Adaptation:
        return Adaptation(self._smoothing, period)

    def _bias(self, mean: float, slot: int) -> float:
        """The running mean of a slot's log brightness less its period's, which is an error of calibration."""
        self._means.append(mean)
        if len(self._means) == self._period:
            self._counts[slot] += 1
            excess = np.clip(mean - np.mean(self._means), -_MAX_BIAS, _MAX_BIAS) - self._biases[slot]
            self._biases[slot] += excess * max(1 / (self._counts[slot] + 1), _BIAS_STEP)
        return float(self._biases[slot] - self._biases.mean())

    def follower(self, exposure: float, slot: int = 0) -> Follower:
        """`exposure` is that whose white is 1 in the data, in a unit that all pictures share.

        `slot` is the picture's position in a period. However often the picture is rendered, it counts once.
        """
        settled: dict[object, np.ndarray] = {}
        shift = float(np.log(exposure))

        def smooth(key: object, own: np.ndarray) -> np.ndarray:
            if key not in settled:
                settled[key] = self._state[key] = own + (self._state.get(key, own) - own) * self._smoothing
            return settled[key]

        def adapt(own: np.ndarray, is_local: bool) -> np.ndarray:
            if "bias" not in settled:
                settled["bias"] = np.array(self._bias(Light(*own).mean - shift, slot))
            return smooth(is_local, own - shift - settled["bias"]) + shift + settled["bias"]

        def follow(whole: Development) -> Development:
            view = replace(whole.view, adapt=adapt)
            if whole.is_balanced_automatically:
                view = replace(view, white_balance=np.exp(smooth("balance", _log_balance(whole))))
            whole = whole.with_view(view)
            optics = Optics(*smooth("optics", np.array(astuple(whole.own_optics))).tolist())
            return whole.with_view(replace(view, optics=optics))

        return follow


@dataclass(frozen=True)
class Look:
    """What sets a picture's tone, as logarithms, on a scale that a whole sequence shares."""

    local: Sequence[float]
    overall: Sequence[float]
    """The `Light` of the local operator, and that of the others."""
    balance: Sequence[float]

    @classmethod
    def of(cls, whole: Development, scale: float) -> Look:
        """`scale` takes the data to the shared scale."""
        lights = (
            astuple(SceneStatistics.of(whole, name).light.plus(np.log(scale)))
            for name in ("local", "reinhard")
        )
        return cls(next(lights), next(lights), tuple(np.append(_log_balance(whole), [0] * 3)[:4].tolist()))

    def follower(self, scale: float) -> Follower:
        def follow(whole: Development) -> Development:
            levels = np.array([self.overall, self.local]) - np.log(scale)
            view = replace(whole.view, adapt=lambda _, is_local: levels[int(is_local)])
            # A camera on auto chooses its balance anew for each raw, which flickers as much as ours would.
            if whole.is_balanced_automatically or (view.white_balance is None and whole.camera.balance):
                view = replace(view, white_balance=np.exp(self.balance[: len(whole.hdr.layout.letters)]))
            return whole.with_view(view)

        return follow


def smooth_looks(looks: Sequence[Look]) -> list[Look]:
    """Smooth by local linear regression, which follows a sunset without lag, also at the ends."""
    values = np.array([np.concatenate(astuple(look)) for look in looks])
    count, smoothed = len(fields(Light)), []
    for index in range(len(looks)):
        near = np.arange(max(index - int(3 * _REACH), 0), min(index + int(3 * _REACH) + 1, len(looks)))
        weights = np.exp(-0.25 * ((near - index) / _REACH) ** 2)
        own = np.polyfit(near - index, values[near], min(len(near) - 1, 1), w=weights)[-1]
        local, overall, balance = np.split(own, [count, 2 * count])
        smoothed.append(Look(local.tolist(), overall.tolist(), balance.tolist()))
    return smoothed


def _log_balance(whole: Development) -> np.ndarray:
    return np.log(whole.camera.factors[: len(whole.hdr.layout.letters)])
