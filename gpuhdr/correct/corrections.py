"""The stage itself: what is measured once for a camera and its light, and what is done to each bracket."""

from __future__ import annotations

from dataclasses import replace

from ..calibrate.capture import Capture
from ..calibrate.sample_tiles import SampleTiles
from ..compute.bracket import Bracket
from .black_highlights import clip_black_highlights
from .coloured_black import with_neutral_black
from .flicker import remove_flicker, stripe_axis
from .stuck_pixels import mend_stuck_pixels
from .tints import frame_tints

_SAMPLES = 300_000


def with_corrections(capture: Capture, sample_tiles: SampleTiles | None = None) -> Capture:
    """Measure the corrections, on the `sample_tiles` of calibration if they are at hand."""
    stack, profile, order = capture.stack, capture.profile, capture.profile.order
    if sample_tiles is None:
        sample_tiles = SampleTiles.of(stack, profile.clip, capture.warps, _SAMPLES)
    has_tints = stack.layout.channels == 3 and stack.cameras[0].balance is None
    tints = frame_tints(sample_tiles, profile.curve, order, capture.reference) if has_tints else None
    axis = stripe_axis(sample_tiles, profile.curve, order)
    if has_tints and profile.curve is not None and stack.is_display_referred and stack.curve_is_assumed:
        profile = replace(
            profile, curve=with_neutral_black(profile.curve, sample_tiles, order, profile.exposures)
        )
    return replace(capture, profile=replace(profile, tints=tints, flicker_axis=axis))


def correct(bracket: Bracket, flicker_axis: int | None) -> Bracket:
    """Tints are not among these, since they are factors in the bracket's `Sensor`."""
    bracket = mend_stuck_pixels(clip_black_highlights(bracket))
    return bracket if flicker_axis is None else remove_flicker(bracket, flicker_axis)
