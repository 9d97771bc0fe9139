"""The building blocks of the methods, for use on their own.

Each runs on any `backend` and returns float32 NumPy arrays, in the caller's frame order. They take a
stack as it is stated: nothing is calibrated or aligned.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .backends import select
from .camera import Camera
from .compute.bands import Band, for_bands
from .compute.bracket import Bracket, BracketBand
from .compute.footprint import Footprint
from .compute.frame import Frame
from .compute.planes import planes_last
from .compute.radiance_data import RadianceData
from .compute.sensor import Sensor
from .errors import InputError
from .methods.granados.bilateral import Bilateral
from .methods.kang import differences as kang_differences
from .methods.kang import reliability as kang_reliability
from .methods.weighted_merge import hat_mean
from .stack import Stack, check_reference, unwrap_stack

__all__ = ["bilateral_difference", "difference_maps", "hat_merge", "reliability_weights"]


def reliability_weights(
    stack: Stack, *, rho: float = 2 / 3, delta: float = 0.25, backend: str = "auto"
) -> np.ndarray:
    """Kang's Gaussian reliability weight of every sample, from 0 to 1, as (frames, *frame shape)."""
    bracket, order = _as_stated(stack, None, backend)
    reliability = kang_reliability.Reliability.of(bracket.sensor, rho, delta)
    weights = np.empty((len(order), *bracket.shape), np.float32)

    def work(band: BracketBand) -> None:
        for rows, index in zip(band.frames, order, strict=True):
            kang_reliability.reliability_weights(
                rows, reliability, band.backend.rows_out(weights[index], band.top, band.bottom)
            )

    bracket.for_bands(work, Footprint(planes=bracket.sensor.layout.channels) * len(order))
    return weights


def difference_maps(stack: Stack, *, reference: int | None = None, backend: str = "auto") -> np.ndarray:
    """Kang's luminance, red and blue differences from the reference (eqs. 19 and 22), as (3, frames, H, W).

    Each is relative to the brightness, so 0.1 is a change of about a tenth. None is the middle exposure.
    """
    bracket, order = _as_stated(stack, reference, backend)
    kang_differences.require_bayer(bracket.sensor.layout)
    maps = np.empty((len(order), bracket.shape[0], 3, bracket.shape[1]), np.float32)

    def work(band: BracketBand) -> None:
        for frame, index in enumerate(order):
            kang_differences.difference_maps(
                band, frame, band.backend.rows_out(maps[index], band.top, band.bottom)
            )

    bracket.for_bands(work, kang_differences.FOOTPRINT * 3 * len(order))
    return maps.transpose(2, 0, 1, 3)


def bilateral_difference(
    first: ArrayLike,
    second: ArrayLike,
    variance: ArrayLike,
    *,
    spatial_sigma: float = 3.0,
    range_sigmas: float = 2.0,
    backend: str = "auto",
) -> np.ndarray:
    """`first - second` with its noise averaged away and the edges of real changes kept.

    first, second: (H, W) or (H, W, 3), at one exposure.
    variance: of the difference; one number or one per sample.
    spatial_sigma: in pixels, up to 6.
    range_sigmas: the range sigma, in standard deviations of the difference.
    """
    a, b, noise = (np.asarray(array, np.float32) for array in (first, second, variance))
    if (
        a.shape != b.shape
        or a.ndim < 2
        or a.shape[2:] not in ((), (3,))
        or not a.size
        or noise.shape not in ((), a.shape)
    ):
        raise InputError(
            f"expected pictures and a variance of one shape, (H, W) or (H, W, 3), "
            f"not {a.shape}, {b.shape} and {noise.shape}"
        )
    if not (np.isfinite(a).all() and np.isfinite(b).all() and np.isfinite(noise).all() and (noise > 0).all()):
        raise InputError("the pictures must be finite, and the variance finite and above 0")
    halves = np.broadcast_to(noise / 2, a.shape)
    cells = [planes_last(np.dstack([picture, halves])) for picture in (a, b)]
    chosen, bilateral = select(backend), Bilateral(spatial_sigma, range_sigmas)
    result = np.empty((a.shape[0], cells[0].shape[1] // 2, a.shape[1]), np.float32)

    def work(band: Band) -> None:
        one, other = (chosen.rows_in(part, band.first, band.last) for part in cells)
        bilateral.run(chosen, one, other, band.skip, chosen.rows_out(result, band.top, band.bottom))

    for_bands(chosen, a.shape, work, bilateral.footprint(result.shape[1]))
    return np.ascontiguousarray(planes_last(result)).reshape(a.shape)


def hat_merge(stack: Stack, *, reference: int | None = None, backend: str = "auto") -> np.ndarray:
    """The mean radiance under Debevec and Malik's hat weight. 1.0 is the reference's white."""
    bracket, _ = _as_stated(stack, reference, backend)
    output = RadianceData(
        np.empty(bracket.shape, np.float32), bracket.sensor.layout, Camera(), bracket.backend
    )
    bracket.for_bands(lambda band: hat_mean(band, output), output.footprint)
    return output.data


def _as_stated(stack: Stack, reference: int | None, backend: str) -> tuple[Bracket, list[int]]:
    given = unwrap_stack(stack)
    if given.exposures is None:
        raise InputError("this operation needs a stack with exposures")
    order = np.argsort(-given.exposures, kind="stable")
    index = int(order[len(order) // 2]) if reference is None else check_reference(reference, len(order))
    sensor = Sensor.as_stated(given, order, given.exposures[order] / given.exposures[index])
    return Bracket(
        select(backend), [Frame(given.frames[i]) for i in order], sensor, order.tolist().index(index)
    ), order.tolist()
