"""The stage itself: what is measured once for a camera and its light, and what is done to each bracket."""

from __future__ import annotations

from dataclasses import replace

from ..calibrate.measured import Measured
from ..compute.bracket import Bracket
from .black_highlights import clip_black_highlights
from .flicker import band_axis, remove_flicker
from .stuck_pixels import mend_stuck_pixels
from .tints import frame_tints


def find_corrections(measured: Measured) -> Measured:
    """They are best measured on aligned frames."""
    stack, patches, order = measured.stack, measured.patches, measured.order
    if stack.layout.channels == 3 and stack.cameras[0].balance is None:
        measured = replace(measured, tints=frame_tints(patches, stack.curve, order, measured.reference))
    return replace(measured, flicker_axis=band_axis(patches, stack.curve, order))


def correct(bracket: Bracket, flicker_axis: int | None) -> Bracket:
    """Tints are not among these, since they are factors in the bracket's `Sensor`."""
    bracket = mend_stuck_pixels(clip_black_highlights(bracket))
    return bracket if flicker_axis is None else remove_flicker(bracket, flicker_axis)
