"""Bracket after bracket from one rig or camera."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .backends import Backend
from .calibrate.capture import Capture, frames_of
from .calibrate.levels import clip_levels
from .calibrate.profile import Profile
from .calibrate.stored import Calibration
from .correct.corrections import with_corrections
from .develop.white_balance import WhiteBalance
from .errors import InputError
from .methods.base import Method, Needs
from .methods.registry import resolve
from .pipeline import PathLike, StackLike, aligned, load_stack, measure, merge_capture, on_backend
from .radiance import Radiance, with_adaptation
from .render.adaptation import Adaptation
from .stack import Stack, StackData, as_codes, check_stack, default_white, unwrap_stack, with_curve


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
        self._method, self._align, self._fallback = resolve(method), align, fallback
        self._realign, self._adaptation = realign, Adaptation(smoothing)
        given, allow_flow = load_stack(stack), realign and Needs.FLOW in self._method._needs
        if not realign and align == "flow":
            raise InputError('flow changes with every bracket, so align="flow" needs realign=True')

        def work(device: Backend) -> Capture:
            self._backend = device
            return measure(given, device, self._method, align, reference, calibration, allow_flow)

        first = on_backend(given, backend, fallback, work)
        self._form = (len(given.frames), given.frames[0].shape, given.frames[0].dtype, given.layout)
        self._profile, self._reference, self._tags = first.profile, first.reference, first.stack.tags()
        # Bilinear, as live rigs are: bicubic takes four times the reads.
        self._warps = {} if realign else {index: replace(warp, taps=2) for index, warp in first.warps.items()}
        self._stated, self._follows_tags, tints = given.exposures, True, first.profile.tints
        # A camera on auto balances every frame anew. One that gave them all one balance is taken to go on so.
        self._has_tints = tints is not None and (realign or bool((tints != 1).any()))

    def merge(
        self, frames: Stack | Iterable[Array], exposures: ArrayLike | None = None, *, out: Array | None = None
    ) -> Radiance:
        """Merge the next bracket. Its exposures are taken as stated; None keeps the last ones."""
        stack, stated = self._next_stack(frames, exposures)
        if stated is not None and not np.array_equal(stated, self._profile.exposures):
            self._profile = replace(self._profile, exposures=stated)
        given = Capture(stack, frames_of(stack), self._profile_for(stack), self._reference, self._warps)

        def work(device: Backend) -> Radiance:
            self._backend, allow_flow = device, Needs.FLOW in self._method._needs
            capture = aligned(given, device, self._align, allow_flow) if self._realign else given
            capture = with_corrections(capture) if self._has_tints else capture
            return merge_capture(capture, device, self._method, out=out, fallback=self._fallback)

        return on_backend(stack, self._backend, self._fallback, work)

    def tonemap(
        self,
        radiance: Radiance,
        operator: str = "local",
        *,
        sharpen: bool = False,
        exposure: float = 0.0,
        bit_depth: int = 8,
        denoise: float = 1.0,
        white_balance: WhiteBalance = None,
        capture_sharpening: float | None = None,
        defringe: bool | None = None,
        lens: str = "embedded",
        tone_strength: float = 1.0,
        contrast: float = 1.0,
        saturation: float = 1.0,
    ) -> np.ndarray:
        """Like `Radiance.tonemap`, but brightness and an automatic white balance follow the scene slowly."""
        follow = self._adaptation.follower(radiance.exposures[radiance.reference])
        return with_adaptation(radiance, follow).tonemap(
            operator,
            sharpen=sharpen,
            exposure=exposure,
            bit_depth=bit_depth,
            denoise=denoise,
            white_balance=white_balance,
            capture_sharpening=capture_sharpening,
            defringe=defringe,
            lens=lens,
            tone_strength=tone_strength,
            contrast=contrast,
            saturation=saturation,
        )

    def _profile_for(self, stack: StackData) -> Profile:
        """A later `Stack` may state its own levels, ISO and white balance."""
        first, tags = self._profile, self._tags
        if not stack.paths and stack.black is tags.black:
            return first
        clip = first.clip if np.array_equal(stack.white, tags.white) else clip_levels(stack)
        own = Profile.of(stack, clip, first.exposures, first.noise)
        return replace(own, curve=first.curve, tints=first.tints, flicker_axis=first.flicker_axis)

    def _next_stack(
        self, frames: Stack | Iterable[Array], exposures: ArrayLike | None
    ) -> tuple[StackData, np.ndarray | None]:
        """And the exposures, if this call states them."""
        known, (count, shape, dtype, layout) = self._tags, self._form
        follows_tags = self._follows_tags
        if isinstance(frames, Stack):
            given, exposures = unwrap_stack(frames), frames.exposures if exposures is None else exposures
            known, frames = _with_own_tags(known, given), given.frames
            # A Stack of arrays has no tags, so its exposures alone set the absolute scale.
            follows_tags = follows_tags if exposures is None else bool(given.paths)
        stack = check_stack(list(frames), exposures, layout.cfa, None, None, "linear", max_frames=1 << 30)
        if (float_range := known.float_range) is not None and stack.frames[0].dtype.kind == "f":
            if known.black is not self._tags.black:  # the levels above are those of the floats
                stack = with_curve(replace(stack, black=known.black, white=known.white), known.curve)
                known = replace(known, black=stack.black, white=stack.white)
            else:
                stack = replace(stack, frames=as_codes(stack.frames, *float_range))
        first = stack.frames[0]
        if (len(stack.frames), first.shape, first.dtype) != (count, shape, dtype):
            raise InputError(
                f"this Merger takes {count} {dtype} frames of {shape}, "
                f"not {len(stack.frames)} {first.dtype} frames of {first.shape}"
            )
        self._stated = self._stated if stack.exposures is None else stack.exposures
        self._follows_tags = follows_tags
        known = replace(known, exposures_are_tags=known.exposures_are_tags and follows_tags)
        return replace(_with_exposures(known, self._stated), frames=stack.frames), stack.exposures


def _with_own_tags(known: StackData, given: StackData) -> StackData:
    """What a later `Stack` states replaces what the first one did."""
    if given.layout.cfa not in (None, known.layout.cfa):
        raise InputError(f"this Merger takes the filter pattern {known.layout.cfa}, not {given.layout.cfa}")
    known = replace(known, paths=given.paths)
    if given.paths:  # arrays say nothing of their camera, so the first bracket's stands
        own = {name: getattr(given, name) for name in ("cameras", "isos", "exposures", "exposures_are_tags")}
        known = replace(known, **own)
    has_levels = given.black.any() or (given.white != default_white(given.frames[0].dtype)).any()
    if has_levels and given.layout.channels == known.layout.channels:
        # With no pattern of its own, it has one level for all positions of the first one's.
        shape = (len(given.frames), *known.black.shape[1:])
        black, white = (np.broadcast_to(levels, shape) for levels in (given.black, given.white))
        known = replace(known, black=black, white=white)
    return known


def _with_exposures(stack: StackData, exposures: np.ndarray | None) -> StackData:
    """The tags' exposure times follow, since the absolute scale and the outputs take them from there."""
    if exposures is None or stack.exposures is None or not stack.exposures_are_tags:
        return replace(stack, exposures=exposures, exposures_are_tags=False)
    cameras = []
    for camera, factor in zip(stack.cameras, (exposures / stack.exposures).tolist(), strict=True):
        time = {name: value * factor for name, value in camera.metadata.items() if name == "ExposureTime"}
        cameras.append(replace(camera, metadata={**camera.metadata, **time}))
    return replace(stack, exposures=exposures, cameras=tuple(cameras))
