"""Calibration from the bracket itself: levels, exposures, response and noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..compute.warp import Warp
from ..curves import decode
from ..errors import InputError
from ..stack import StackData
from . import exposures as steps_between
from .choose_reference import best_reference, shake_of
from .frame_pairs import match_frames, stated_steps, with_highlights
from .histograms import Matches
from .noise import ENCODED_FLOOR, Noise, encoded_noise, linear_noise
from .odd_frame import OddFrame, find_odd_frame
from .profile import Profile, lowest_iso, speeds_of
from .sample_tiles import BlockMeans, SampleTiles
from .stored import Calibration

_THOROUGH_SAMPLES = 300_000
"""From each frame, to measure exposures or noise."""
_CURVE_SAMPLES = 100_000
"""From each frame, to measure a response curve alone."""
_ROUGH_SAMPLES = 30_000
"""From each frame, to choose the reference alone."""
_SURVEY_SAMPLES = 75_000
"""For what alignment needs. It is measured before the frames lie on each other, so more would not help."""
_SURVEYED_SHARE = 0.1
"""Frames that have a smaller share of their blocks in common need all the samples, even for a survey."""
_MIN_BLOCKS = 32
"""With fewer block means than this, as in a thumbnail, the stated exposures are kept."""


@dataclass(frozen=True)
class CalibrationPlan:
    """What to measure."""

    exposures: bool
    noise: bool
    known: Calibration | None = None
    is_survey: bool = False
    """Whether it only has to serve alignment."""
    is_dense: bool = False
    """Whether every block of the samples counts, which halves the scatter of a picture's noise."""


@dataclass(frozen=True)
class Calibrated:
    profile: Profile
    """Its exposure of the reference is the stated one."""
    reference: int
    shaken: frozenset[int]
    """The frames that the camera's shake has smeared."""
    remarks: list[str]
    """Warnings for the user."""
    sample_tiles: SampleTiles
    """The samples that all this was measured on."""


def calibrate(
    stack: StackData,
    clip: np.ndarray,
    plan: CalibrationPlan,
    reference: int | None,
    warps: Mapping[int, Warp],
) -> Calibrated:
    """`warps`, by the caller's index, say where the reference's pixels lie in frames that moved."""
    fits_curve = stack.curve is not None and stack.curve_is_assumed and plan.known is None
    thorough = plan.exposures or plan.noise
    samples = _THOROUGH_SAMPLES if thorough else _CURVE_SAMPLES if fits_curve else _ROUGH_SAMPLES
    sample_tiles = SampleTiles.of(
        stack, clip, warps, min(samples, _SURVEY_SAMPLES) if plan.is_survey else samples
    )
    stated = np.ones(len(stack.frames)) if stack.exposures is None else stack.exposures
    exposures, remarks, odd = stated, list[str](), None
    if plan.exposures or fits_curve or (plan.noise and stack.is_display_referred):
        block_means = sample_tiles.block_means(4 if stack.curve is None else 2, plan.is_dense)
        order, curve, matches = match_frames(stack, sample_tiles, block_means, fits_curve, plan.is_survey)
        if plan.is_survey and any(
            not pair or pair.support < _SURVEYED_SHARE * block_means.level.shape[1] for pair in matches
        ):
            return calibrate(stack, clip, replace(plan, is_survey=False), reference, warps)
        if odd := find_odd_frame(stack, block_means, order, matches, fits_curve):
            order, curve, matches = odd.rest, odd.curve, odd.matches
        stack = replace(stack, curve=curve)
        if plan.exposures and (stack.exposures is None or block_means.level.shape[1] >= _MIN_BLOCKS):
            overall = sample_tiles.saturation_fractions.mean(axis=(1, 2, 3))
            order, matches = with_highlights(stack, clip, warps, overall, order, matches)
            corrections, remarks = _corrections(stack, block_means, order, matches)
            if odd:
                corrections[odd.index], remark = _odd_correction(stack, block_means, odd, corrections)
                remarks += remark
            exposures = stated * corrections
    order = np.argsort(-exposures, kind="stable")
    if plan.known is not None:
        noise = _known_noise(plan.known, stack)
    elif not plan.noise:
        noise = Noise() if stack.curve is None else ENCODED_FLOOR
    elif stack.is_display_referred and stack.curve is not None:
        noise = encoded_noise(block_means, order, exposures, stack.curve, may_move=plan.exposures)
    else:
        noise = _sensor_noise(stack, sample_tiles, order, exposures)
    profile = Profile.of(stack, clip, exposures, noise)
    sensor, is_noise_known = profile.sensor(int(order[0])), plan.noise or plan.known is not None
    shaken = shake_of(sample_tiles, sensor, order) if is_noise_known else np.zeros(len(order))
    if reference is None:
        unfit = order == odd.index if odd and odd.match is None else 0
        reference = best_reference(sample_tiles, sensor, order, np.maximum(shaken, unfit))
    profile = replace(profile, exposures=exposures * (stated[reference] / exposures[reference]))
    return Calibrated(profile, reference, frozenset(order[shaken > 0.5].tolist()), remarks, sample_tiles)


def _sensor_noise(
    stack: StackData, sample_tiles: SampleTiles, order: np.ndarray, exposures: np.ndarray
) -> Noise:
    one_code = 1 / float(np.mean(stack.white - stack.black)) if stack.frames[0].dtype.kind == "u" else 1e-5
    if stack.curve is None:
        return linear_noise(sample_tiles, stack.layout, order, exposures, speeds_of(stack), one_code**2 / 4)
    levels, clip = (
        decode(stack.curve, part).astype(np.float32) for part in (sample_tiles.levels, sample_tiles.clip)
    )
    linear = replace(sample_tiles, levels=levels, clip=clip)
    return replace(
        linear_noise(linear, stack.layout, order, exposures, speeds_of(stack), 1e-10), grain=one_code / 2
    )


def _corrections(
    stack: StackData, block_means: BlockMeans, order: np.ndarray, matches: list[Matches | None]
) -> tuple[np.ndarray, list[str]]:
    """A factor for each stated exposure, which is exactly 1 where the pixels confirm it, and warnings."""
    stated, measured = stated_steps(stack, order), steps_between.measured_steps(matches, stack.curve)
    if stated is None:
        settled = steps_between.assume_steps(
            measured, steps_between.least_steps(block_means, order, stack.curve)
        )
    else:
        settled = steps_between.settle_steps(measured, stated, matches, stack.curve)
    names = [stack.name(index) for index in order]
    may_be_encoded = stack.curve is None and stack.curve_is_assumed and stack.cameras[0].balance is None
    remarks = steps_between.remarks(
        names, np.where(np.isnan(measured), np.nan, settled), stated, may_be_encoded
    )
    corrections = np.ones(len(stack.frames))
    corrections[order[1:]] = np.exp(np.cumsum((0 if stated is None else stated) - settled))
    return corrections, remarks


def _odd_correction(
    stack: StackData, block_means: BlockMeans, odd: OddFrame, others: np.ndarray
) -> tuple[float, list[str]]:
    neighbour = int(odd.pair[odd.pair != odd.index][0])
    if odd.match is None:
        remark = f"{stack.name(odd.index)}: fits the others at no one ratio, so its stated exposure is used"
        return float(others[neighbour]), [remark]
    own, remarks = _corrections(stack, block_means, odd.pair, [odd.match])
    return float(others[neighbour] * own[odd.index] / own[neighbour]), remarks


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
