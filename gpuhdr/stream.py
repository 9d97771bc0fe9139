"""Bracket after bracket from one rig or camera."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .backends import Backend, select
from .calibrate.levels import clip_levels
from .calibrate.stored import Calibration
from .errors import InputError
from .methods.base import Method
from .methods.registry import resolve
from .pipeline import (
    PathLike,
    Plan,
    Prepared,
    StackLike,
    aligned,
    as_shot,
    bracket_of,
    merge_prepared,
    on_backend,
    prepare,
)
from .radiance import Radiance, merged_of, rendered
from .render.operators import tone_for, tone_mapped
from .render.survey import Light, Survey
from .stack import Shot, Stack, as_codes, default_white, make_shot, shot_of, with_curve


class Merger:
    """Calibrates and aligns once, on a first bracket, and then merges others like it.

    Frame n of every bracket comes from the same camera of the rig, and the result has the view of the
    reference camera. The other arguments are those of `merge`.

    realign: find the alignment anew for each bracket, for a camera that moves between its frames.
    smoothing: from 0 to 1, how much of the earlier pictures' tone settings `tonemap` keeps.
    """

    def __init__(
        self,
        stack: StackLike,
        backend: str = "auto",
        method: str | Method = "auto",
        align: str = "auto",
        reference: int | None = None,
        fallback: bool = True,
        *,
        calibration: Calibration | PathLike | None = None,
        realign: bool = False,
        smoothing: float = 0.9,
    ) -> None:
        if not 0 <= smoothing < 1:
            raise InputError(f"smoothing must be at least 0 and below 1, not {smoothing}")
        options = resolve(method)
        self._realign, self._smoothing = realign, smoothing
        self._light: Light | None = None
        self._toe = 0.0
        shot, self._fallback = as_shot(stack), fallback
        if not realign and align == "flow":
            raise InputError('flow changes with every bracket, so align="flow" needs realign=True')
        plan = Plan(
            select(backend, fallback, shot.frames[0]),
            options,
            align,
            reference,
            calibration,
            realign and options._takes_flow,
        )
        first = on_backend(
            shot, plan.backend, fallback, lambda device: prepare(shot, replace(plan, backend=device))
        )
        self._plan = replace(plan, backend=first.bracket.backend)
        # Bilinear, as live rigs are: bicubic takes four times the reads.
        self._warps = {index: replace(warp, taps=2) for index, warp in first.warps.items()}
        self._form = (len(shot.frames), shot.frames[0].shape, shot.frames[0].dtype, shot.layout)
        self._measured = replace(first.measured, shot=replace(first.measured.shot, frames=()))

    def merge(
        self, frames: Stack | Iterable[Array], exposures: ArrayLike | None = None, *, out: Array | None = None
    ) -> Radiance:
        """Merge the next bracket. Its exposures are taken as stated; None keeps the last ones."""
        shot = self._next_shot(frames, exposures)
        times = self._measured.exposures if shot.exposures is None else shot.exposures
        self._measured = replace(self._measured, exposures=times)
        measured = replace(self._measured, shot=shot)
        if not np.array_equal(shot.white, self._measured.shot.white):
            measured = replace(measured, clip=clip_levels(shot))

        def work(device: Backend) -> Radiance:
            self._plan = replace(self._plan, backend=device)
            uploads: dict[int, Array] = {}
            warps = aligned(measured, self._plan, uploads) if self._realign else self._warps
            prepared = Prepared(measured, bracket_of(measured, device, warps, uploads), warps)
            return merge_prepared(prepared, self._plan.method, out=out, fallback=self._fallback)

        return on_backend(shot, self._plan.backend, self._fallback, work)

    def tonemap(
        self, radiance: Radiance, operator: str = "local", *, sharpen: bool = False, exposure: float = 0.0
    ) -> np.ndarray:
        """Like `Radiance.tonemap`, but brightness follows the scene slowly, whatever the exposures."""
        image = merged_of(radiance).image
        survey = Survey.of(image, operator)
        # The data is relative to the reference's white, which moves with its exposure.
        shift = float(np.log(radiance.exposures[radiance.reference]))
        light = survey.light.shifted(-shift)
        self._light = light if self._light is None else self._light.towards(light, 1 - self._smoothing)
        tone = tone_for(image, operator, replace(survey, light=self._light.shifted(shift)))
        if tone.toe:
            self._toe = (self._toe or tone.toe) * self._smoothing + tone.toe * (1 - self._smoothing)
            tone = replace(tone, toe=self._toe)
        return rendered(
            radiance,
            lambda image: tone_mapped(image, operator, sharpen=sharpen, exposure=exposure, tone=tone),
        )

    def _next_shot(self, frames: Stack | Iterable[Array], exposures: ArrayLike | None) -> Shot:
        known, (count, shape, dtype, layout) = self._measured.shot, self._form
        if isinstance(frames, Stack):
            given, exposures = shot_of(frames), frames.exposures if exposures is None else exposures
            known = replace(known, paths=given.paths, cameras=given.cameras, isos=given.isos)
            if given.black.any() or (given.white != default_white(given.frames[0].dtype)).any():
                known = replace(known, black=given.black, white=given.white)
            frames = given.frames
        shot = make_shot(list(frames), exposures, layout.cfa, None, None, "linear", max_frames=1 << 30)
        if (float_range := known.float_range) is not None and shot.frames[0].dtype.kind == "f":
            if known.black is not self._measured.shot.black:  # the levels above are those of the floats
                shot = with_curve(replace(shot, black=known.black, white=known.white), known.curve)
                known = replace(known, black=shot.black, white=shot.white)
            else:
                shot = replace(shot, frames=as_codes(shot.frames, *float_range))
        first = shot.frames[0]
        if (len(shot.frames), first.shape, first.dtype) != (count, shape, dtype):
            raise InputError(
                f"this Merger takes {count} {dtype} frames of {shape}, "
                f"not {len(shot.frames)} {first.dtype} frames of {first.shape}"
            )
        return replace(known, frames=shot.frames, exposures=shot.exposures)
