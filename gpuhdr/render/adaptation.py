"""Tone and white balance that follow a changing scene slowly, so that a sequence does not flicker."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..develop.development import Development
from .operators import tone_for
from .survey import Light, Survey
from .tone_map import Tone


class Adaptation:
    """Each picture keeps the share `smoothing` of the settings before it."""

    def __init__(self, smoothing: float) -> None:
        self._step = 1 - smoothing
        self._lights: dict[bool, Light] = {}
        self._balance: np.ndarray | None = None

    def follow(self, whole: Development, operator: str, exposure: float) -> tuple[Development, Tone]:
        """`exposure` is that of the frame whose white is 1 in the data, in a unit that all pictures share."""
        if whole.is_balanced_automatically:
            own = np.log(whole.camera.factors[: len(whole.hdr.layout.letters)])
            self._balance = (
                own if self._balance is None else self._balance + (own - self._balance) * self._step
            )
            whole = whole.with_view(replace(whole.view, white_balance=np.exp(self._balance)))
        survey, shift, is_local = Survey.of(whole, operator), float(np.log(exposure)), operator == "local"
        light = survey.light.shifted(-shift)
        self._lights[is_local] = light = self._lights.get(is_local, light).towards(light, self._step)
        return whole, tone_for(whole, operator, replace(survey, light=light.shifted(shift)))
