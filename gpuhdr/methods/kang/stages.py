"""Kang et al. (2014): reliability weights, difference maps, and the merge that joins them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...compute.bracket import BracketBand
from ...compute.frame_rows import FrameRows, listed
from ...compute.planes import filtered, tiled
from ...compute.sensor import Sensor
from ...errors import InputError
from ...layout import Layout
from ...render.radiance_data import RadianceData
from ..highlights import BLEACHED_BOUND, bounded, fallback
from ..weighted_merge import write_maps

HALO = 3
_GAUSSIAN = np.exp(-(np.arange(-2, 3) ** 2) / 8) / np.exp(-(np.arange(-2, 3) ** 2) / 8).sum()
_LUMINANCE = [1 / 4, 1 / 2, 1 / 4]
_SWITCH_SIGMAS, _SWITCH_SHARE = 4.0, 0.02


def black_share(sensor: Sensor) -> float:
    """The paper's beta, in units of the range above it."""
    return float(np.mean(sensor.black / (sensor.white - sensor.black))) if sensor.curve is None else 0.0


@dataclass(frozen=True)
class Reliability:
    """Each frame is reliable on a plateau of radiance, and less so along a Gaussian on each side."""

    low: np.ndarray
    high: np.ndarray
    sharpness: float

    @classmethod
    def of(cls, sensor: Sensor, rho: float, delta: float) -> Reliability:
        if not (0 < rho < 1 and 0 < delta < 1):
            raise InputError(f"rho and delta must lie between 0 and 1, not {rho} and {delta}")
        times, beta = sensor.exposures, black_share(sensor)
        # A black level that is most of the range would put rho under it.
        top = max(rho * (1 + beta) - beta, rho / 4) * float(
            np.mean((sensor.clip - sensor.black) / (sensor.white - sensor.black))
        )
        first_high = top / times[0]
        crossings = top / (times[:-1] * rho + times[1:] * (1 - rho))  # gamma
        # Equal exposures would make the Gaussian a step.
        width = max(crossings[0] - first_high, first_high / 20) if len(crossings) else first_high
        low = np.concatenate([[-1e30], crossings + width])
        high = np.concatenate([crossings - width, [1e30]])
        crossed, middle = low > high, (low + high) / 2
        return cls(
            np.where(crossed, middle, low), np.where(crossed, middle, high), float(-np.log(delta) / width**2)
        )

    @cached_property
    def table(self) -> np.ndarray:
        return np.concatenate(
            [[self.sharpness], np.stack([self.low, self.high], axis=1).ravel()], dtype=np.float32
        )

    def weight(self, radiance: np.ndarray, frame: int) -> np.ndarray:
        beyond = radiance - np.clip(radiance, np.float32(self.low[frame]), np.float32(self.high[frame]))
        return np.exp(np.maximum(np.float32(-self.sharpness) * beyond * beyond, -80))


def reliability_weights(rows: FrameRows, reliability: Reliability, out: Array) -> None:
    if rows.backend.runs_kernels:
        table = rows.backend.constant(reliability.table)
        rows.launch("kang_reliability", rows.size, rows.codes, rows.frame, table, out)
    else:
        radiance = rows.samples().signal / np.float32(rows.sensor.exposures[rows.frame])
        out[...] = reliability.weight(radiance, rows.frame).reshape(out.shape)


def difference_maps(band: BracketBand, frame: int, out: Array) -> None:
    """The luminance, red and blue differences from the reference, as three planes without the halo."""
    if band.backend.runs_kernels:
        _launch_motion(band, frame, (0.0, 0.0, 0.0), out, band.skip, maps=True)
    else:
        out[...] = np.stack(_differences(*_pair(band, frame)), axis=1)[band.inner]


def motion_weight(band: BracketBand, frame: int, strengths: tuple[float, float, float]) -> Array:
    """The paper's local weight: near 1 where the frame shows what the reference shows."""
    if band.backend.runs_kernels:
        out = band.backend.scratch(band.frames[0].size[::-1])
        _launch_motion(band, frame, strengths, out, 0, maps=False)
        return out
    longer, shorter = _pair(band, frame)
    differences = _differences(longer, shorter)
    weight = np.exp(-np.sum([np.float32(c) * d for c, d in zip(strengths, differences, strict=True)], axis=0))
    a, b = longer.samples(), shorter.samples()
    margin = _SWITCH_SIGMAS * np.sqrt(a.variance + b.variance) + _SWITCH_SHARE * b.signal
    return weight * (a.clipped | (a.signal >= b.signal - margin)).all(axis=2)  # eq. 16


def kang_merge(
    band: BracketBand, output: RadianceData, reliability: Reliability, motion: Sequence[Array]
) -> None:
    """`motion` has a plane for every frame, and the reference's is not read."""
    backend, first = band.backend, band.frames[0]
    data = backend.rows_out(output.data, band.top, band.bottom)
    maps = [] if output.maps is None else [backend.rows_out(output.maps, band.top, band.bottom)]
    if not backend.runs_kernels:
        _merge_reference(band, reliability, motion, data, *maps)
        return
    first_motion, motion_addresses = backend.listed(motion)
    first.run(
        "kang_merge",
        (first.size[0], band.rows),
        {"MAPS": bool(maps), "BLEACHED_BOUND": BLEACHED_BOUND},
        **listed(band.frames),
        **({"maps": maps[0]} if maps else {}),
        first_motion=first_motion,
        motion_addresses=motion_addresses,
        plateaus=first.backend.constant(reliability.table),
        out=data,
        skip=band.skip,
        rows=band.rows,
        reference=band.reference,
        black_share=black_share(band.sensor),
    )


def _pair(band: BracketBand, frame: int) -> tuple[FrameRows, FrameRows]:
    return band.frames[min(frame, band.reference)], band.frames[max(frame, band.reference)]


def _darkness_floor(sensor: Sensor) -> float:
    """Leaving the black level in the denominators keeps shadow noise from reading as motion."""
    return max(black_share(sensor), 0.03)


def _launch_motion(
    band: BracketBand, frame: int, strengths: Sequence[float], out: Array, skip: int, maps: bool
) -> None:
    longer, shorter = _pair(band, frame)
    size = (longer.size[0], out.shape[0])
    arguments = (longer.codes, shorter.codes, longer.frame, shorter.frame, out, skip, size[1])
    numbers = (_darkness_floor(band.sensor), *map(float, strengths))
    longer.launch("kang_motion", size, *arguments, *numbers, stencil=True, DIFFERENCE_MAPS=maps)


def _differences(longer: FrameRows, shorter: FrameRows) -> list[np.ndarray]:
    sensor, layout = longer.sensor, longer.sensor.layout
    margin = HALO if layout.is_mosaic else HALO - 1
    a, b = longer.samples(margin).signal, shorter.samples(margin).signal
    # Eq. 18, to the longer exposure, so that both clip alike.
    ceiling = tiled(sensor.ceiling(longer.frame), a.shape, margin)
    ratio = np.float32(sensor.exposures[longer.frame] / sensor.exposures[shorter.frame])
    colours = tiled(layout.colours, a.shape, margin)
    smooth = []
    for image in (np.minimum(a, ceiling), np.minimum(b * ratio, ceiling)):
        if layout.is_mosaic:
            # The luminance kernel, on one colour's samples alone, is bilinear interpolation.
            luminance = filtered(image[..., 0], _LUMINANCE)
            red, blue = (filtered(4 * (image * (colours == colour))[..., 0], _LUMINANCE) for colour in (0, 2))
        else:
            red, green, blue = (image[..., min(channel, layout.channels - 1)] for channel in range(3))
            luminance = (red + 2 * green + blue) / 4
        smooth.append(
            [filtered(plane, _GAUSSIAN) for plane in (luminance, luminance - red, luminance - blue)]
        )
    brightness = np.maximum(np.maximum(smooth[0][0], smooth[1][0]), 0) + np.float32(_darkness_floor(sensor))
    return [np.abs(one - other) / brightness for one, other in zip(*smooth, strict=True)]  # eqs. 19 and 22


def _merge_reference(
    band: BracketBand,
    reliability: Reliability,
    motion: Sequence[np.ndarray],
    data: np.ndarray,
    maps: np.ndarray | None = None,
) -> None:
    samples, count = [rows.samples() for rows in band.frames], len(band.frames)
    times, beta = band.sensor.exposures.astype(np.float32), np.float32(black_share(band.sensor))
    still = [
        np.ones_like(samples[0].fill[..., :1]) if n == band.reference else motion[n][..., None]
        for n in range(count)
    ]
    radiances = [
        sample.signal * scale for sample, scale in zip(samples, band.sensor.to_radiance, strict=True)
    ]
    weights = []
    for n, (sample, radiance) in enumerate(zip(samples, radiances, strict=True)):
        # Eq. 28: a frame takes over the weight of the neighbours that motion rules out.
        weight, lost = reliability.weight(radiance, n), np.float32(1)
        if n + 1 < count:
            exposed = 1 - (2 * np.clip((sample.fill + beta) / (1 + beta), 0, 1) - 1) ** 12
            weight += exposed * (1 - still[n + 1]) * reliability.weight(radiance, n + 1)
        for k in range(n - 1, -1, -1):
            lost = lost * (1 - still[k])
            weight += lost * reliability.weight(np.minimum(radiance, 1 / times[k]), k)
        usable = band.sensor.fade(sample) if band.sensor.is_rendered else ~sample.clipped
        weights.append(weight * still[n] * usable)  # eq. 3
    total, reference = np.sum(weights, axis=0), samples[band.reference]
    # Eq. 2. The faint last term decides where the Gaussians have all but vanished.
    weighted = np.sum(np.multiply(weights, radiances), axis=0)
    result = (weighted + 1e-6 * fallback(band, samples)) / (total + 1e-6)
    result = bounded(band.sensor, result, reference)
    data[...] = result[band.inner].reshape(data.shape)
    if maps is not None:
        write_maps(maps, band.inner, weights, still)


def require_bayer(layout: Layout) -> None:
    if layout.is_mosaic and not layout.is_bayer:
        raise InputError(
            f"kang needs a Bayer mosaic, RGB or grey, and the pattern here is {layout.cfa}; use auto"
        )
