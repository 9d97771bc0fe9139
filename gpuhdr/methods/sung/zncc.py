"""Sung et al. (2013): motion from the zero-mean normalised cross-correlation of luminance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...backends import Backend, Kernel
from ...compute.footprint import Footprint
from ...compute.frame_rows import FrameRows
from ...compute.planes import convolve, pad, shift_view

STILL, MOVING, OVER_EXPOSED, UNDER_EXPOSED = range(4)
_FLAT = 1e-8
"""A variance added to every window, so that two flat ones agree."""
_LUMA = (0.299, 0.587, 0.114)  # Rec. 601


def luma(rows: FrameRows, out: Array) -> Array:
    """Brightness as a picture would show it, from 0 to 1."""
    if rows.backend.runs_kernels:
        rows.run("luma", rows.size, {"LUMA": _LUMA}, codes=rows.codes, frame=rows.frame, out=out)
        return out
    layout = rows.sensor.layout
    samples = rows.samples(1 if layout.is_mosaic else 0)
    shown = np.where(
        samples.clipped,
        1,
        np.sqrt(np.maximum(samples.saturation_fraction, 0))
        if rows.sensor.curve is None
        else samples.saturation_fraction,
    )
    if layout.is_mosaic:
        out[...] = convolve(shown[..., 0], [1 / 3] * 3 if layout.period[1] == 6 else [1 / 4, 1 / 2, 1 / 4])
    else:
        out[...] = shown @ np.array(_LUMA if layout.channels == 3 else [1], np.float32)
    return out


@dataclass(frozen=True)
class Detector:
    window_radius: int
    mean_radius: int
    low: float
    high: float
    under: float
    over: float

    @property
    def footprint(self) -> Footprint:
        return Footprint(halo=self.window_radius + self.mean_radius + 2, planes=3)

    def correlate(self, backend: Backend, reference: Array, other: Array, out: Array) -> None:
        """|ZNCC|, and 1 where the reference is under- or over-exposed."""
        if backend.runs_kernels:
            height, width = out.shape
            kernel = Kernel.of("zncc", stencil=True, RADIUS=self.window_radius, FLAT=_FLAT)
            backend.run(
                kernel,
                (width, height),
                reference=reference,
                other=other,
                out=out,
                width=width,
                height=height,
                under=self.under,
                over=self.over,
            )
            return
        a, b = (pad(plane, self.window_radius).astype(np.float64) for plane in (reference, other))
        side = 2 * self.window_radius + 1
        mean_a, mean_b, aa, bb, ab = (
            convolve(plane, [1] * side) / side**2 for plane in (a, b, a * a, b * b, a * b)
        )
        correlation = np.abs(ab - mean_a * mean_b + _FLAT) / np.sqrt(
            (aa - mean_a**2 + _FLAT) * (bb - mean_b**2 + _FLAT)
        )
        out[...] = np.where(
            (reference <= np.float32(self.under)) | (reference >= np.float32(self.over)), 1, correlation
        )

    def classify(self, backend: Backend, correlation: Array, reference: Array, skip: int, out: Array) -> None:
        """The state of each pixel, for the rows from `skip`."""
        height, width = correlation.shape
        if backend.runs_kernels:
            kernel = Kernel.of(
                "sung_motion",
                stencil=True,
                RADIUS=self.mean_radius,
                OVER_EXPOSED=OVER_EXPOSED,
                UNDER_EXPOSED=UNDER_EXPOSED,
            )
            backend.run(
                kernel,
                out.shape[::-1],
                correlation=correlation,
                luma=reference,
                out=out,
                width=width,
                height=height,
                skip=skip,
                rows=out.shape[0],
                low=self.low,
                high=self.high,
                under=self.under,
                over=self.over,
            )
            return
        side, own = 2 * self.mean_radius + 1, pad(correlation, 1)
        mean = convolve(pad(correlation, self.mean_radius + 1), [1] * side) / side**2
        moving = (own <= self.low) | ((own < self.high) & (own >= mean))
        steps = [(-1, -1), (-1, 0), (-1, 1), (0, -1)]
        sides = [
            (shift_view(moving, 1, down, right), shift_view(moving, 1, -down, -right))
            for down, right in steps
        ]
        bridged = np.any([one & opposite for one, opposite in sides], axis=0)
        state = np.where(bridged | (shift_view(moving, 1, 0, 0) & np.any(sides, axis=(0, 1))), MOVING, STILL)
        state = np.where(reference <= np.float32(self.under), UNDER_EXPOSED, state)
        out[...] = np.where(reference >= np.float32(self.over), OVER_EXPOSED, state)[skip : skip + len(out)]
