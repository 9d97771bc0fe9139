"""Tone and white balance that follow a changing scene slowly, so that a sequence does not flicker."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from ..develop.development import Development
from ..develop.lens.optics import Optics
from ..errors import InputError
from .statistics import Light, SceneStatistics

Follower = Callable[[Development], Development]
"""Gives one picture of a sequence its white balance and the levels that its tone is made from."""
_LEVELS_ALONG = 64
"""In pixels: about the longer side of a `Look`'s picture."""
_MAX_BIAS = 0.2
"""The largest logarithm that is put down to calibration."""
_BIAS_STEP = 0.15
"""The share by which each period updates it."""


class Adaptation:
    """For pictures as they come: each keeps the share `smoothing` of the settings before it."""

    def __init__(self, smoothing: float, period: int = 1) -> None:
        if not 0 <= smoothing < 1:
            raise InputError(f"smoothing must be at least 0 and below 1, not {smoothing}")
        self._smoothing = smoothing
        self._state: dict[str, np.ndarray] = {}
        self._period = period
        self._means: deque[float] = deque(maxlen=period)
        self._biases, self._counts = np.zeros(period), np.zeros(period)

    def restart(self, period: int, saved: Mapping[str, Any] | None = None) -> Adaptation:
        """Afresh, or from where `save` left off."""
        new = Adaptation(self._smoothing, period)
        if saved:
            new._state = {key: np.array(values) for key, values in saved["state"].items()}
            new._means.extend(saved["means"])
            new._biases, new._counts = np.array(saved["biases"]), np.array(saved["counts"])
        return new

    def save(self) -> dict[str, Any]:
        """As plain data."""
        state = {key: values.tolist() for key, values in self._state.items()}
        lists = {"means": list(self._means), "biases": self._biases.tolist(), "counts": self._counts.tolist()}
        return {"state": state, **lists}

    def start_from(self, look: Look) -> None:
        self._state = {name: np.array(getattr(look, name)) for name in ("local", "overall", "balance")}

    def _bias(self, mean: float, slot: int) -> float:
        """The running mean of a slot's log brightness less its period's, which is an error of calibration."""
        self._means.append(mean)
        if len(self._means) == self._period:
            self._counts[slot] += 1
            excess = np.clip(mean - np.mean(self._means), -_MAX_BIAS, _MAX_BIAS) - self._biases[slot]
            self._biases[slot] += excess * max(1 / (self._counts[slot] + 1), _BIAS_STEP)
        return float(self._biases[slot] - self._biases.mean())

    def _fade(self, mean: float, adapted: float, is_fading: bool) -> np.ndarray:
        """The part of the tone's lag that a fade has made. It wears off as the tone catches up."""
        fade, last = self._state.get("fade", (0.0, adapted))
        fade = min(max(fade + mean - last if is_fading else fade * self._smoothing, mean - adapted), 0)
        self._state["fade"] = np.array([fade, mean])
        return np.array(fade)

    def follower(self, exposure: float, slot: int = 0, is_fading: bool = False) -> Follower:
        """`exposure` is that whose white is 1 in the data, in a unit that all pictures share.

        `slot` is the picture's position in a period. However often the picture is rendered, it counts once.
        One that `is_fading` keeps the tone of the brighter ones before it, so that a fade stays a fade.
        """
        settled: dict[str, np.ndarray] = {}
        shift, holds = float(np.log(exposure)), is_fading and self._smoothing > 0

        def smooth(key: str, own: np.ndarray, is_held: bool = holds) -> np.ndarray:
            if key not in settled:
                kept = 1 if is_held else self._smoothing
                settled[key] = self._state[key] = own + (self._state.get(key, own)[: len(own)] - own) * kept
            return settled[key]

        def adapt(own: np.ndarray, is_local: bool) -> tuple[np.ndarray, float]:
            key, light = "local" if is_local else "overall", Light(*own)
            if "bias" not in settled:
                settled["bias"] = np.array(0.0 if holds else self._bias(light.mean - shift, slot))
            offset, is_blank = shift + float(settled["bias"]), light.peak == light.black
            is_darker = key in self._state and (
                is_blank or light.mean - offset < Light(*self._state[key]).mean
            )
            levels = smooth(key, own - offset, holds and is_darker)
            if is_local and not is_blank and "fade" not in settled:
                settled["fade"] = self._fade(light.mean - offset, Light(*levels).mean, holds)
            return levels + offset, float(settled.get("fade", 0))

        def follow(development: Development) -> Development:
            view = replace(development.view, adapt=adapt)
            if development.is_balanced_automatically:
                view = replace(view, white_balance=np.exp(smooth("balance", _log_balance(development))))
            development = development.with_view(view)
            optics = Optics(*smooth("optics", np.array(astuple(development.own_optics))).tolist())
            return development.with_view(replace(view, optics=optics))

        return follow


@dataclass(frozen=True)
class Look:
    """What sets a picture's tone, as logarithms, on a scale that a whole sequence shares."""

    local: Sequence[float]
    overall: Sequence[float]
    """The `Light` of the local operator, and that of the others."""
    balance: Sequence[float]
    levels: np.ndarray
    """A small picture of its log light, by which it is compared with its neighbours."""
    flicker: float = 0.0
    """By how much it is lighter than they let expect."""

    @classmethod
    def of(cls, development: Development, scale: float) -> Look:
        """`scale` takes the data to the shared scale."""
        local, overall = (SceneStatistics.of(development, name) for name in ("local", "reinhard"))
        step, shift = max(max(local.logs.shape) // _LEVELS_ALONG, 1), np.log(scale)
        return cls(
            astuple(local.light.plus(shift)),
            astuple(overall.light.plus(shift)),
            tuple(np.append(_log_balance(development), [0] * 3)[:4].tolist()),
            local.logs[::step, ::step] + np.float32(shift),
        )

    def follower(self, scale: float) -> Follower:
        def follow(development: Development) -> Development:
            levels = np.array([self.overall, self.local]) - np.log(scale)
            view = replace(
                development.view, adapt=lambda _, is_local: (levels[int(is_local)], 0.0), flicker=self.flicker
            )
            # A camera on auto chooses its balance anew for each raw, which flickers as much as ours would.
            if development.is_balanced_automatically or (
                view.white_balance is None and development.camera.balance
            ):
                view = replace(
                    view, white_balance=np.exp(self.balance[: len(development.hdr.layout.letters)])
                )
            return development.with_view(view)

        return follow


def _log_balance(development: Development) -> np.ndarray:
    return np.log(development.camera.factors[: len(development.hdr.layout.letters)])
