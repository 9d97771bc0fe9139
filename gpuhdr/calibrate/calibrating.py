"""Calibration from the bracket itself: levels, exposures, response and noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..compute.sensor import CLIPPED, Sensor
from ..compute.warp import Warp
from ..curves import decode
from ..errors import InputError
from ..stack import StackData
from . import exposures as steps_between
from .choose_reference import best_reference
from .flicker import band_axis
from .histograms import Matches, match, refined
from .noise import ENCODED_FLOOR, Noise, encoded_noise, linear_noise
from .patches import Patches, Spots, highlight_spots
from .response import black_floor, fit_curve
from .stored import Calibration
from .tints import frame_tints

_SCANT_SPOTS = 50


@dataclass(frozen=True)
class Wanted:
    """What to measure."""

    exposures: bool
    noise: bool
    known: Calibration | None = None
    flicker: bool = False


@dataclass(frozen=True)
class Measured:
    """Everything is in the caller's order."""

    stack: StackData
    clip: np.ndarray
    exposures: np.ndarray
    """In the unit of the stated ones, and equal to the stated one at the reference."""
    reference: int
    noise: Noise
    remarks: list[str]
    patches: Patches
    tints: np.ndarray | None = None
    flicker_axis: int | None = None

    @property
    def order(self) -> np.ndarray:
        """The frames from the longest exposure to the shortest."""
        return np.argsort(-self.exposures, kind="stable")

    def sensor(self) -> Sensor:
        order, noise, speeds = self.order, self.noise, speeds_of(self.stack)[self.order]
        stated = Sensor.as_stated(self.stack, order, self.exposures[order] / self.exposures[self.reference])
        return replace(
            stated,
            clip=self.clip[order],
            gain=noise.gain * speeds,
            read=noise.read * speeds,
            grain=noise.grain,
            tolerance=noise.tolerance,
            balance=self.stack.cameras[self.reference].factors,
            tints=None if self.tints is None else self.tints[order],
        )

    def calibration(self) -> Calibration:
        noise, span = self.noise, float(np.mean(self.stack.white - self.stack.black))
        return Calibration(
            gain=noise.gain * span,
            read_variance=noise.read * span**2,
            code_range=span,
            grain=noise.grain * span,
            tolerance=noise.tolerance,
            iso=lowest_iso(self.stack),
            response=self.stack.curve,
        )


def lowest_iso(stack: StackData) -> float | None:
    return min(iso for iso in stack.isos if iso) if stack.isos and all(stack.isos) else None


def speeds_of(stack: StackData) -> np.ndarray:
    lowest = lowest_iso(stack)
    return np.array(stack.isos, np.float64) / lowest if lowest else np.ones(len(stack.frames))


def calibrate(
    stack: StackData, clip: np.ndarray, wanted: Wanted, reference: int | None, warps: Mapping[int, Warp]
) -> Measured:
    """`warps`, by the caller's index, say where the reference's pixels lie in frames that moved."""
    fits_curve = stack.curve is not None and stack.curve_is_assumed and wanted.known is None
    thorough = wanted.exposures or wanted.noise
    patches = Patches.of(stack, clip, warps, 300_000 if thorough else 100_000 if fits_curve else 30_000)
    stated = np.ones(len(stack.frames)) if stack.exposures is None else stack.exposures
    exposures, remarks = stated, []
    if wanted.exposures or fits_curve or (wanted.noise and stack.is_rendered):
        spots = patches.spots(4 if stack.curve is None else 2)
        order = np.lexsort((-stated, -np.minimum(patches.fills, CLIPPED).mean(axis=1).round(5)))
        curve, matches = _matched(spots, order, stack.curve, _steps(stack, order), fits_curve)
        if curve is None and None in matches:  # in fine, harsh texture every block holds a clipped sample
            singles = _matched(patches.spots(1), order, None, _steps(stack, order), False)[1]
            matches = [pair or single for pair, single in zip(matches, singles, strict=True)]
        if wanted.exposures and any(map(_is_scant, matches)):
            order, matches = _with_highlights(replace(stack, curve=curve), clip, warps, order, matches)
        stated_steps = _steps(stack, order)
        stack = replace(stack, curve=curve)
        # A thumbnail of a few pixels cannot overrule what was stated.
        if wanted.exposures and (stated_steps is None or spots.level.shape[1] >= 32):
            steps = steps_between.measured_steps(matches, curve)
            settled = steps_between.settled_steps(steps, stated_steps, matches, curve)
            remarks = steps_between.remarks(
                [stack.name(index) for index in order],
                np.where(np.isnan(steps), np.nan, settled),
                stated_steps,
            )
            # As corrections, so that exposures which the pixels confirm come back unchanged.
            corrections = np.concatenate(
                [[0], np.cumsum((0 if stated_steps is None else stated_steps) - settled)]
            )
            exposures = stated * np.exp(corrections[np.argsort(order)])
    order = np.argsort(-exposures, kind="stable")
    reference = best_reference(patches, stack, order) if reference is None else reference
    exposures = exposures * (stated[reference] / exposures[reference])

    if wanted.known is not None:
        noise = _known_noise(wanted.known, stack)
    elif not wanted.noise:
        noise = Noise() if stack.curve is None else ENCODED_FLOOR
    elif stack.is_rendered and stack.curve is not None:
        noise = encoded_noise(spots, order, exposures, stack.curve, may_move=wanted.exposures)
    else:
        noise = _sensor_noise(stack, patches, order, exposures)
    return Measured(stack, clip, exposures, reference, noise, remarks, patches)


def completed(measured: Measured, wanted: Wanted) -> Measured:
    """With what alignment does not need, and what is best measured after it."""
    stack, patches, order = measured.stack, measured.patches, measured.order
    if wanted.exposures and stack.layout.channels == 3 and stack.cameras[0].balance is None:
        measured = replace(measured, tints=frame_tints(patches, stack.curve, order, measured.reference))
    return replace(measured, flicker_axis=band_axis(patches, stack.curve, order) if wanted.flicker else None)


def _sensor_noise(stack: StackData, patches: Patches, order: np.ndarray, exposures: np.ndarray) -> Noise:
    one_code = 1 / float(np.mean(stack.white - stack.black)) if stack.frames[0].dtype.kind == "u" else 1e-5
    if stack.curve is None:
        return linear_noise(patches, stack.layout, order, exposures, speeds_of(stack), one_code**2 / 4)
    levels, clip = (decode(stack.curve, part).astype(np.float32) for part in (patches.levels, patches.clip))
    linear = replace(patches, levels=levels, clip=clip)
    return replace(
        linear_noise(linear, stack.layout, order, exposures, speeds_of(stack), 1e-10), grain=one_code / 2
    )


def _steps(stack: StackData, order: np.ndarray) -> np.ndarray | None:
    return None if stack.exposures is None else -np.diff(np.log(stack.exposures[order]))


def _is_scant(pair: Matches | None) -> bool:
    return pair is None or pair.support < _SCANT_SPOTS


def _with_highlights(
    stack: StackData,
    clip: np.ndarray,
    warps: Mapping[int, Warp],
    order: np.ndarray,
    matches: list[Matches | None],
) -> tuple[np.ndarray, list[Matches | None]]:
    """Frames that show nothing but a sun or a lamp are put in order and matched on that."""
    first = [_is_scant(pair) for pair in matches].index(True)
    spots = highlight_spots(stack, clip, warps, int(order[first + 1]))
    if spots is None:
        return order, matches
    light, dark = np.minimum(spots.fill, CLIPPED).mean(axis=1), order[first:]
    if np.ptp(light[dark]) < 1e-4:
        return order, matches
    ranked = np.concatenate([order[:first], dark[np.argsort(-light[dark], kind="stable")]])
    known = dict(zip(pairwise(order.tolist()), matches, strict=True))
    close = _matched(spots, ranked, stack.curve, _steps(stack, ranked), False)[1]
    pairs = zip((known.get(pair) for pair in pairwise(ranked.tolist())), close, strict=True)
    return ranked, [(near or wide) if _is_scant(wide) else wide for wide, near in pairs]


def _matched(
    spots: Spots, order: np.ndarray, curve: np.ndarray | None, stated: np.ndarray | None, fits_curve: bool
) -> tuple[np.ndarray | None, list[Matches | None]]:
    """Match whole histograms, and then again with only the spots that stayed put."""
    floor = black_floor(spots, order) if fits_curve else 0.0
    darkest = 0.002 if curve is None else floor + 0.03
    pairs = list(pairwise(order))
    whole = [match(spots, *pair, darkest) for pair in pairs]
    named = curve if fits_curve else None
    if named is not None:
        curve = fit_curve(whole, stated, floor, named)
    signal = spots.level
    if curve is not None:
        table = decode(curve, np.linspace(0, 1, 1024))
        signal = table.take((spots.level * 1023 + 0.5).astype(np.intp), mode="clip")
    matches: list[Matches | None] = []
    for pair, rough in zip(pairs, whole, strict=True):
        sure = rough and refined(rough, spots, *pair, darkest, signal)
        matches.append(sure or (rough if stated is None else None))
    return (curve if named is None else fit_curve(matches, stated, floor, named)), matches


def with_calibration(stack: StackData, known: Calibration | None) -> StackData:
    """The stored response replaces an assumed one."""
    if known is None or not stack.curve_is_assumed:
        return stack
    if (known.response is None) != (stack.curve is None):
        made_for, given = ("linear", "encoded") if known.response is None else ("encoded", "linear")
        raise InputError(f"{stack.name(0)}: is {given}, but the calibration was made for {made_for} frames")
    return replace(stack, curve=known.response, curve_is_assumed=False)


def _known_noise(known: Calibration, stack: StackData) -> Noise:
    iso, span = lowest_iso(stack), known.code_range
    speed = iso / known.iso if iso and known.iso else 1.0
    return Noise(
        known.gain / span * speed, known.read_variance / span**2 * speed, known.grain / span, known.tolerance
    )
