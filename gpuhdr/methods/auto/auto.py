"""The default method: the reference where it is well exposed, and other frames as far as they agree."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...compute.bracket import Bracket
from ...compute.cells import usual_side
from ...compute.push_pull import push_pull
from ...compute.radiance_data import Confidence, RadianceData
from ...compute.warp import Uncovered
from ..base import Method, Needs
from ..labels import Labels
from .confidence import estimate_confidence
from .merging import merge_frames


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """strictness: above 1, smaller differences count as motion, which costs some noise."""

    strictness: float = 1.0
    _name, _needs = "auto", Needs.DEGHOSTING | Needs.FLOW | Needs.LABELS

    def __post_init__(self) -> None:
        self._require("strictness", 0)

    def _merge(self, bracket: Bracket, output: RadianceData) -> None:
        warps = {
            frame: replace(
                warp, uncovered=Uncovered.CLIPPED if frame < bracket.reference else Uncovered.OCCLUDED
            )
            for frame, warp in bracket.warps.items()
        }
        bracket = replace(bracket, warps=warps).apply_warps()
        cell = usual_side(bracket)
        cell_maps = estimate_confidence(bracket, cell, float(self.strictness), resampled=warps)
        gains = None if cell_maps.gain_sums is None else push_pull(bracket.backend, cell_maps.gain_sums)
        merge_frames(bracket, cell_maps, gains, output)
        output.confidence = Confidence(cell_maps.confidence, cell)

    def _merge_painted(self, bracket: Bracket, output: RadianceData, painting: np.ndarray | None) -> None:
        if painting is None:
            self._merge(bracket, output)
            return
        from ..granados.granados import merge_sets, painted_sets

        sets = painted_sets(bracket, painting)
        own, forced = (
            replace(output, data=np.empty(bracket.shape, np.float32), maps=maps)
            for maps in (output.maps, None if output.maps is None else np.empty_like(output.maps))
        )
        self._merge(bracket, own)
        merge_sets(bracket, Labels(sets, 1), forced)
        output.confidence = own.confidence
        own.data[sets > 0] = forced.data[sets > 0]
        if own.maps is not None and forced.maps is not None:
            np.copyto(own.maps, forced.maps, where=sets[:, None] > 0)
        if isinstance(output.data, np.ndarray):
            output.data[...] = own.data
        else:
            output.data.set(own.data)
