"""fuse(): a picture straight from the bracket, with no tone mapping."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from .backends import Backend
from .camera import Camera
from .compute.warp import Uncovered
from .curves import srgb_curve
from .develop.colour import upright
from .develop.development import Development
from .develop.lens.correction import EMBEDDED, NONE, check_lens, with_lens
from .develop.view import View
from .develop.white_balance import WhiteBalance
from .errors import InputError
from .methods.auto.auto import Auto
from .methods.classical import Debevec, Mle
from .pipeline import StackLike, load_stack, measure, merge_capture, on_backend
from .radiance import parts_of
from .render.mertens import fuse_frames, fuse_radiance
from .render.operators import picture_type
from .stack import StackData


def fuse(
    stack: StackLike,
    backend: str = "auto",
    *,
    align: str = "auto",
    deghost: bool = True,
    reference: int | None = None,
    fallback: bool = True,
    contrast: float = 1.0,
    saturation: float = 1.0,
    exposedness: float = 1.0,
    bit_depth: int = 8,
    denoise: float | None = None,
    white_balance: WhiteBalance = None,
    capture_sharpening: float | None = None,
    defringe: bool | None = None,
    lens: str = "embedded",
) -> np.ndarray:
    """Mertens exposure fusion, as upright (H, W, 3) uint8, or uint16 for `bit_depth=16`.

    deghost: first take out what moved, with the motion weights of the default merge.
    contrast, saturation, exposedness: the exponents of the three measures of quality.
    The last five are as for `Radiance.tonemap`. Pictures that are fused as stored get them only if asked.
    """
    powers, dtype = (contrast, saturation, exposedness), picture_type(bit_depth)
    view = View(True, denoise, white_balance, capture_sharpening, defringe, lens)
    return fuse_stack(load_stack(stack), backend, align, deghost, reference, fallback, powers, dtype, view)[0]


def fuse_stack(
    stack: StackData,
    backend: str,
    align: str,
    deghost: bool,
    reference: int | None,
    fallback: bool,
    powers: tuple[float, float, float],
    dtype: DTypeLike,
    view: View,
) -> tuple[np.ndarray, Camera, str | None]:
    """With the reference's camera, and the lens profile that was used."""
    if not all(
        isinstance(power, int | float | np.integer | np.floating) and 0 <= power < math.inf
        for power in powers
    ):
        raise InputError(
            f"the exponents of contrast, saturation and exposedness must be 0 or more, not {powers}"
        )
    powers = (float(powers[0]), float(powers[1]), float(powers[2]))
    is_srgb = stack.cameras[0].xyz_to_camera is None and not any(gaps is not None for gaps in stack.gaps)
    as_stored = stack.curve is not None and not stack.layout.is_mosaic and is_srgb and not deghost
    check_lens(view.lens)
    is_corrected = (
        view.denoise or view.capture_sharpening or view.defringe or view.lens not in (EMBEDDED, NONE)
    )
    as_stored = as_stored and not is_corrected and view.white_balance is None
    method = Auto() if deghost else Debevec() if as_stored else Mle()
    if as_stored and align == "none":  # nothing needs measuring
        stack = replace(
            stack, exposures=np.ones(len(stack.frames)), exposures_are_tags=False, curve_is_assumed=False
        )

    def work(device: Backend) -> tuple[np.ndarray, Camera, str | None]:
        capture, profile = measure(stack, device, method, align, reference, allow_flow=deghost), None
        if as_stored:
            bracket = capture.bracket(device)
            warps = {frame: replace(warp, uncovered=Uncovered.EDGE) for frame, warp in bracket.warps.items()}
            picture = fuse_frames(replace(bracket, warps=warps), powers, dtype)
        else:
            curve, (hdr, _) = capture.profile.curve, parts_of(merge_capture(capture, device, method))
            camera, profile = with_lens(hdr, view.lens, stack.name(capture.reference))
            hdr = replace(hdr, camera=camera)
            picture = fuse_radiance(
                Development(hdr, view), srgb_curve() if curve is None else curve, powers, dtype
            )
        camera = stack.cameras[capture.reference]
        return np.ascontiguousarray(upright(picture, camera.orientation)), camera, profile

    return on_backend(stack, backend, fallback, work)
