"""Sen, Kalantari, Yaesoubi, Darabi, Goldman and Shechtman (2012): Gallo and Sen's eqs. 45 and 46.

Each frame is rebuilt from its own patches so that it shows the reference's moment. Where the
reference is clipped, patches have to resemble a first merge by `auto`. Then the rebuilt frames are merged
by `auto` again, which keeps the reference wherever that is well exposed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...align.pair import Pair
from ...compute.bands import Band, one_band
from ...compute.bracket import Bracket
from ...compute.frame_rows import FrameRows
from ...compute.radiance_data import RadianceData
from ..auto.auto import Auto
from ..base import Method, Needs
from .patch_costs import GuessedCost
from .patch_match import PatchSearch, log_pyramid, vote
from .rebuilding import prepare, rebuild_frames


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
        bracket = prepare(bracket, self._name)
        guess = replace(output, data=bracket.backend.allocate(bracket.shape), maps=None)
        Auto()._merge(bracket, guess)
        Auto()._merge(rebuild_frames(bracket, partial(self._synthesise, guess)), output)

    def _synthesise(self, guess: RadianceData, bracket: Bracket, anchor: int, frame: int) -> np.ndarray:
        """The frame's codes, rebuilt to show what `anchor` shows, or where that clips, what `guess` does."""
        backend, height = bracket.backend, bracket.shape[0]
        pair = Pair(bracket, anchor, frame)
        ceiling = float(np.log1p(0.9 * pair.ceiling / pair.floor))
        with one_band(backend):
            frames = bracket.band(Band(0, 0, height, height)).frames
            as_frame = guess.as_frame(is_clipping=guess.layout.is_mosaic)
            guessed = FrameRows(backend, as_frame, 0, backend.rows_in(guess.data, 0, height))
            pyramids = [log_pyramid(rows, pair.floor) for rows in (frames[anchor], frames[frame], guessed)]
            search = PatchSearch(backend, int(self.seed))
            for target, source, guess_level in reversed(list(zip(*pyramids, strict=True))):
                search.start_level(source)
                for _ in range(int(self.iterations) + 1):  # the first carries the coarser field over
                    search.improve(GuessedCost(target, guess_level, ceiling))
            return backend.download(vote(frames[frame], search.field, keeps_clipping=frame < anchor))
