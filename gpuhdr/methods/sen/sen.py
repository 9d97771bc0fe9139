"""Sen, Kalantari, Yaesoubi, Darabi, Goldman and Shechtman (2012): patch-based synthesis (eqs. 45 and 46).

Each frame is rebuilt from its own patches so that it shows the reference's moment. Where the
reference is clipped, patches have to resemble a first merge by `auto`. Then the rebuilt frames are merged
by `auto` again, which keeps the reference wherever that is sound.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...compute.bracket import Bracket
from ...compute.radiance_data import RadianceData
from ...compute.warp import Uncovered
from ...errors import InputError
from ..auto.auto import Auto
from ..base import Method, Needs
from .synthesis import synthesised

_MOST_MEGAPIXELS = 26


@dataclass(frozen=True, kw_only=True)
class Sen(Method):
    """iterations: of the search on each level, from 1 to 32.

    seed: of the random search.
    """

    iterations: int = 3
    seed: int = 0
    _name, _needs = "sen", Needs.DEGHOSTING | Needs.FLOW

    def __post_init__(self) -> None:
        self._require("iterations", 1, 32, closed=True)
        self._require("seed", 0, closed=True)

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        layout = bracket.sensor.layout
        if max(layout.period) > 2:
            raise InputError(
                f"sen needs a 2 x 2 mosaic, RGB or grey, and the pattern here is {layout.cfa}; use auto"
            )
        if bracket.shape[0] * bracket.shape[1] > _MOST_MEGAPIXELS * 1e6:
            raise InputError(f"sen searches whole frames, and takes up to {_MOST_MEGAPIXELS} MP; use auto")
        warps = {
            frame: replace(warp, uncovered=Uncovered.CLIPPED if frame < bracket.reference else Uncovered.EDGE)
            for frame, warp in bracket.warps.items()
        }
        bracket, count = replace(bracket, warps=warps), len(bracket.frames)
        guess = replace(output, data=bracket.backend.room(bracket.shape), maps=None)
        Auto()._merge(bracket, guess)
        for side in (range(bracket.reference - 1, -1, -1), range(bracket.reference + 1, count)):
            for frame in side:
                frames = list(bracket.frames)
                frames[frame] = synthesised(
                    bracket, frame - side.step, frame, guess, int(self.iterations), int(self.seed)
                )
                others = {index: warp for index, warp in bracket.warps.items() if index != frame}
                bracket = replace(bracket, frames=frames, warps=others, uploads={})
        Auto()._merge(bracket, output)
