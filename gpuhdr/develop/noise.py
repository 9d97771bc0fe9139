"""The variance of merged pixels: the sum over frames of weight squared times variance.

It follows from a pixel's light, which tells the frames that were not clipped there, and from the merge's
confidence in each frame. The weights are taken to be inverse variances, which every method's are near.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from ..camera import SHADING_CELL
from ..compute.grids import upsample
from ..compute.planes import average, convolve, pad, planes_last, ramp, repeat_cells
from ..compute.radiance_data import Confidence
from ..compute.sensor import Sensor
from ..curves import decode
from .compression import expand
from .opponents import opponent_defines, opponents

CELL = 4
"""Pixels along the side of a cell of the noise map."""
_SHOT, _READ, _CEILING = range(3)
"""The columns of `NoiseModel.frames`."""
_FADE = (1.0, 0.7)
"""A cell's mean over a frame's ceiling, at which that frame has no weight and all of it."""
_DISPLAY_REFERRED_SHARES = (0.25, 0.7)
"""Of the variance that a camera's JPEGs differ by, the share that is noise: in the light, and at black.
The rest is processing, which has little to work on at black."""
_DISPLAY_REFERRED_CALM = 0.5
"""Their least `NoisePlane.CALM`. A camera denoises its dark frame, so a mover's energy is mostly detail."""
_ENERGY_FACTOR = 1.5
"""Noise has at most this many times the variance that the finest pattern shows. Demosaicing weakens that."""
_VISIBLE = (0.006, 0.012)
"""The noise, as a share of the light, over which it comes to show. It starts at half a code of a picture."""


class NoisePlane(IntEnum):
    """The planes of a noise map. `noise_planes.h` has the same."""

    LUMINANCE_PRECISION = 0
    COLOUR_PRECISION = 1
    """One over the variance, and less where frames were left out, so that a mover is smoothed further."""
    CALM = 2
    """The noise if every frame had counted, as a share of what there is."""
    VISIBILITY = 3
    """From 0, where the noise would not show and no filter runs, to 1."""


@dataclass(frozen=True)
class NoiseModel:
    frames: np.ndarray
    """(frames, 3), longest first: radiance r has the variance SHOT x r + READ, and clips at CEILING."""
    reference: int
    least_calm: float

    @classmethod
    def of(cls, sensor: Sensor, reference: int) -> NoiseModel:
        gain, read, times = sensor.gain, sensor.read, sensor.exposures
        if sensor.curve is not None:
            # Grain is added after the curve. Under a gamma near 2 its variance also grows with the signal.
            dark, middle = np.diff(decode(sensor.curve, np.array([[0.02, 0.1], [0.4, 0.6]])), axis=1)[
                :, 0
            ] / [0.08, 0.2]
            gain = gain + (sensor.grain * middle) ** 2 / max(float(decode(sensor.curve, np.array(0.5))), 1e-3)
            read = read + (sensor.grain * dark) ** 2
        share, at_black = _DISPLAY_REFERRED_SHARES if sensor.is_display_referred else (1.0, 1.0)
        ceilings = [sensor.ceiling(frame).min() for frame in range(len(times))] / times
        ceilings[-1] = 1e30  # what is left when all are clipped
        table = [share * gain / times, np.maximum(at_black * read / times**2, 1e-30), ceilings]
        return cls(
            np.column_stack(table).astype(np.float32),
            reference,
            _DISPLAY_REFERRED_CALM * sensor.is_display_referred,
        )

    @property
    def at_black(self) -> float:
        """The standard deviation where every frame counts."""
        return float((1 / self.frames[:, _READ].astype(np.float64)).sum() ** -0.5)


@dataclass(frozen=True)
class NoiseSource:
    """What a noise map is made from, besides the pixels."""

    model: NoiseModel
    confidence: Confidence | None
    balance: np.ndarray
    shading: np.ndarray | None
    offset: float
    is_mosaic: bool


def noise_map(backend: Backend, source: NoiseSource, cells: Array, top: int, strength: float) -> Array:
    """For cells from row `top`, which have the planes of `denoise.halve_planes`.

    A dark frame's stated variance is large, and a filter that trusted it would take a mover's detail too. So
    in luminance it counts only as far as the finest pattern bears it out.
    """
    (height, _, width), colours = cells.shape, len(source.balance)
    confidence, shading = source.confidence, source.shading
    out = backend.scratch((height, len(NoisePlane), width))
    if confidence is None or len(source.model.frames) == 1:
        planes, first, cell = backend.constant(_everywhere(len(source.model.frames))), 0, 1 << 20
    else:
        cell, rows = confidence.cell, confidence.planes.shape[0]
        first = min(top * CELL // cell, rows - 1)
        planes = backend.rows_in(confidence.planes, first, min((top + height) * CELL // cell + 1, rows))
    if not backend.runs_kernels:
        y, x = (np.arange(top, top + height), np.arange(width))
        y, x = (y * CELL + CELL // 2) // cell - first, (x * CELL + CELL // 2) // cell
        confidences = planes_last(planes)[np.minimum(y, len(planes) - 1)][
            :, np.minimum(x, planes.shape[2] - 1)
        ]
        out[...] = planes_last(_noise_map_numpy(source, planes_last(cells), confidences, top, strength))
        return out
    shading_cell = 0 if shading is None else SHADING_CELL // CELL
    defines = {"CELL": CELL, "FADE": _FADE, "ENERGY_FACTOR": _ENERGY_FACTOR, "VISIBLE": _VISIBLE}
    backend.run(
        Kernel.of("noise_map", SHADING_CELL=shading_cell, **defines, **opponent_defines(colours)),
        (width, height),
        cells=cells,
        **({} if shading is None else {"shading": backend.constant(shading), "shading_rows": len(shading)}),
        frames=backend.constant(source.model.frames),
        balance=backend.constant(source.balance),
        confidence=planes,
        out=out,
        width=width,
        height=height,
        top=top,
        count=len(source.model.frames),
        reference=source.model.reference,
        confidence_cell=cell,
        confidence_first=first,
        confidence_rows=planes.shape[0],
        confidence_planes=planes.shape[1],
        confidence_columns=planes.shape[2],
        offset=source.offset,
        strength=strength,
        least_calm=source.model.least_calm,
    )
    return out


def noise_at(noise: np.ndarray, cell: int, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Each plane of a noise map, for a level that has `cell` pixels to a cell."""
    return np.split(repeat_cells(planes_last(noise), cell, shape), len(NoisePlane), axis=2)


@cache
def _everywhere(count: int) -> np.ndarray:
    return np.ones((1, count, 1), np.float32)


def _noise_map_numpy(
    source: NoiseSource, cells: np.ndarray, confidences: np.ndarray, top: int, strength: float
) -> np.ndarray:
    compressed = cells[..., :-1] @ opponents(len(source.balance))
    variance, best = _variances(source, compressed, confidences, top)
    energy = convolve(pad(cells[..., -1:], 1), [1 / 3] * 3)
    seen = np.minimum(np.maximum(_ENERGY_FACTOR * energy, best), variance)
    calm = np.maximum(np.sqrt(np.minimum(best / seen, 1)), np.float32(source.model.least_calm))
    # A change of the fourth root is a quarter of the light's.
    contrast = 4 * strength * np.sqrt(variance) / np.maximum(average(compressed), source.offset**0.25)
    return np.concatenate([calm / seen, best / variance / variance, calm, ramp(contrast, *_VISIBLE)], axis=2)


def _variances(
    source: NoiseSource, cells: np.ndarray, confidences: np.ndarray, top: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of compressed pixels: as they were merged, and if every frame had counted."""
    gains, (frames, reference) = source.balance, (source.model.frames, source.model.reference)
    if source.shading is not None:
        gains = gains * upsample(
            source.shading, SHADING_CELL // CELL, 0, range(top, top + len(cells)), cells.shape[1]
        )
    light = np.maximum(expand(cells, source.offset), 0)
    radiance = light / gains
    is_clipped = 1 - ramp(radiance / frames[reference, _CEILING], *_FADE)
    best = used = squares = np.zeros_like(light)
    for frame, (shot, read, ceiling) in enumerate(frames):
        precision = ramp(radiance / ceiling, *_FADE) / (shot * radiance + read)
        confidence = (
            np.float32(1) if frame == reference else confidences[..., frame - (frame > reference), None]
        )
        if frame > reference:  # it takes over from a clipped reference, whether it agrees or not
            confidence = np.maximum(confidence, is_clipped)
        best, used, squares = (
            best + precision,
            used + confidence * precision,
            squares + confidence * confidence * precision,
        )
    to_compressed = (0.25 * gains) ** 2 / (light + np.float32(source.offset)) ** 1.5
    return average(to_compressed * (squares / used / used)), average(to_compressed / best)
