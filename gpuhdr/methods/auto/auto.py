"""The default method: the reference where it is sound, and other frames as far as they agree with it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import on_device_of, to_host
from ...calibrate.flicker import even_light
from ...calibrate.stuck_pixels import mended
from ...compute.bracket import Output
from ...compute.cells import usual_side
from ..base import Findings, Job, Labels, Method
from .filling import hidden_gains
from .judging import judge
from .merging import merge_judged


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """strictness: above 1, smaller differences count as motion, which costs some noise."""

    strictness: float = 1.0
    _name = "auto"
    _deghosts = _needs_noise = _takes_flow = _takes_labels = _mends = True

    def __post_init__(self) -> None:
        self._require("strictness", 0)

    def _merge(self, job: Job) -> Findings:
        if job.painting is None:
            return self._merge_unpainted(job, job.output)
        return self._merge_painted(job, job.painting)

    def _merge_unpainted(self, job: Job, output: Output) -> Findings:
        job.bracket.keep()
        bracket = mended(job.bracket)
        # Where a shorter frame does not reach, its edge is a better guess at a highlight than white.
        warps = {
            frame: replace(warp, marks_uncovered=frame < bracket.reference)
            for frame, warp in bracket.warps.items()
        }
        bracket = replace(bracket, warps=warps).settled()
        cell = usual_side(bracket)
        light = None if job.flicker_axis is None else even_light(bracket, cell, job.flicker_axis)
        verdict = judge(bracket, cell, float(self.strictness), light)
        merge_judged(bracket, verdict, hidden_gains(bracket, verdict), output)
        others = len(bracket.frames) - 1
        with on_device_of(verdict.trust):
            agreement = to_host(verdict.trust[::8, :others]) if others else np.ones((1, 1, 1))
        return Findings(moved_share=float(np.mean(agreement.min(axis=1) < 0.25)))

    def _merge_painted(self, job: Job, painting: np.ndarray) -> Findings:
        from ..granados.granados import merge_sets, painted_sets

        bracket, output = job.bracket, job.output
        sets = painted_sets(bracket, painting)
        own, forced = (
            Output(np.empty(bracket.shape, np.float32), maps)
            for maps in (output.maps, None if output.maps is None else np.empty_like(output.maps))
        )
        findings = self._merge_unpainted(job, own)
        merge_sets(bracket, Labels(sets, 1), forced)
        own.data[sets > 0] = forced.data[sets > 0]
        if own.maps is not None and forced.maps is not None:
            np.copyto(own.maps, forced.maps, where=sets[:, None] > 0)
        if isinstance(output.data, np.ndarray):
            output.data[...] = own.data
        else:
            output.data.set(own.data)
        return findings
