"""The default method: inverse-variance weights, for the frames that pass a noise-aware motion test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..compute.bracket import View
from ..compute.cells import bin_cells, cells_shape
from . import trust
from .base import Job, Method
from .granados import painted_sets
from .weighted_merge import Trust, Weight, weighted_merge


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """strictness: above 1, smaller differences count as motion, which costs some noise."""

    strictness: float = 1.0
    _name, _deghosts, _needs_noise, _takes_flow, _takes_labels = "auto", True, True, True, True

    def __post_init__(self) -> None:
        self._require("strictness", 0)

    def _merge(self, job: Job) -> None:
        bracket, cell = job.bracket, job.bracket.sensor.layout.cell
        count = len(bracket.frames)
        forced = None if job.painting is None else painted_sets(bracket, job.painting)[::cell, ::cell]

        def work(view: View) -> None:
            planes, neutral = self._judged(view, cell)
            if forced is not None:
                _force(view, planes, forced[view.band.first // cell : -(-view.band.last // cell)])
            weighted_merge(view, job.output, Weight.INVERSE_VARIANCE, Trust(planes, cell, neutral=neutral))

        # Each frame is tested against a guide that the test before it made, so the halos add up.
        chain = max(bracket.reference, count - 1 - bracket.reference)
        bracket.for_views(
            work, planes=(count + 26) / cell**2 + job.output.staging, halo=chain * trust.HALO * cell
        )

    def _judged(self, view: View, cell: int) -> tuple[list[Array | None], Array | None]:
        """Go outwards from the reference. The guide gains from each frame, and so judges the next better."""
        backend, reference, count = view.backend, view.reference, len(view.frames)
        shape = cells_shape(view.frames[0], cell)
        start = bin_cells(view.frames[reference], cell, backend.scratch(shape))
        cells, *guides = (backend.scratch(shape) for _ in range(3))
        planes = [None if frame == reference else backend.scratch(shape[::2]) for frame in range(count)]
        neutral = backend.scratch(shape[::2]) if reference + 1 < count else None
        for side, last in ((range(reference - 1, -1, -1), None), (range(reference + 1, count), neutral)):
            guide = start
            for frame in side:
                out = last if frame == side[-1] else guides[frame % 2]
                bin_cells(view.frames[frame], cell, cells)
                trust.judge(backend, view.sensor, guide, cells, self.strictness, planes[frame], out)
                guide = out
        return planes, neutral


def _force(view: View, planes: list[Array | None], sets: np.ndarray) -> None:
    for frame, plane in enumerate(planes):
        painted = np.where(sets > 0, (sets >> frame) & 1, 1 if plane is None else -1).astype(np.float32)
        uploaded = view.backend.rows_in(painted, 0, len(painted))
        if plane is None:
            planes[frame] = uploaded
        else:
            trust.force(view.backend, plane, uploaded)
