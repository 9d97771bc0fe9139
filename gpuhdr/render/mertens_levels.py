"""The stages of exposure fusion. A level holds red, green, blue and weight for each frame in turn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel, code_defines
from ..compute.frame_rows import FrameRows, frame_arguments
from ..compute.planes import MIRROR, inside, pad, planes_last, shift_view
from ..develop.linear import LinearRows

WEIGHT = 3
"""Of a frame's planes, the one after red, green and blue."""
FRAME_PLANES = 4
_GREY = (299, 587, 114)
"""Rec. 601's luma in thousandths. With whole numbers, a flat area has no contrast at all."""
_EXPOSEDNESS_FALLOFF = 12.5
"""1 / (2 sigma^2), with the paper's sigma of 0.2 around mid-grey."""
_MIN_WEIGHT = 1e-12


def expose(linear: LinearRows, levels: np.ndarray, exposure: float) -> Array:
    """The 16-bit picture, RGB or grey. `levels` is the response, by the square root of the signal."""
    backend, channels = linear.backend, 3 if linear.matrix.shape[1] > 1 else 1
    out = backend.scratch((*linear.size[::-1], channels)[: 2 + (channels > 1)], np.uint16)
    if backend.runs_kernels:
        table = backend.constant(levels)
        linear.run(
            "expose",
            {"CHANNELS": channels},
            levels=table,
            entries=len(levels),
            exposure=float(exposure),
            out=out,
        )
    else:
        roots = np.sqrt(np.maximum(linear.rgb()[..., :channels] * exposure, 0)).reshape(out.shape)
        out[...] = np.interp(roots, np.linspace(0, 1, len(levels)), levels) * 65535 + 0.5
    return out


def base_level(
    frames: Sequence[FrameRows], powers: tuple[float, float, float], skip: int, rows: int
) -> Array:
    """`powers` are those of contrast, saturation and well-exposedness."""
    first, width = frames[0], frames[0].size[0]
    out = first.backend.scratch((rows, FRAME_PLANES * len(frames), width))
    if first.backend.runs_kernels:
        contrast_power, saturation_power, exposedness_power = map(float, powers)
        first.run(
            "fusion_planes",
            (width, rows),
            {"GREY": _GREY, "EXPOSEDNESS_FALLOFF": _EXPOSEDNESS_FALLOFF, "MIN_WEIGHT": _MIN_WEIGHT},
            **frame_arguments(frames),
            out=out,
            skip=skip,
            rows=rows,
            contrast_power=contrast_power,
            saturation_power=saturation_power,
            exposedness_power=exposedness_power,
        )
        return out
    for index, frame in enumerate(frames):
        samples, sensor = frame.samples(), frame.sensor
        codes, level = pad(samples.code, 1, (MIRROR, MIRROR)).astype(np.float32), samples.level
        curvature = np.sum(
            [shift_view(codes, 1, *step) for step in ((0, -1), (0, 1), (-1, 0), (1, 0))], axis=0
        ) - 4 * shift_view(codes, 1, 0, 0)
        grey = np.array(_GREY if level.shape[2] == 3 else [1000], np.float32)
        contrast = np.abs(curvature @ grey) / np.float32(
            1000 * (sensor.white - sensor.black)[frame.frame].flat[0]
        )
        saturation = (
            np.sqrt(((level - np.roll(level, 1, axis=2)) ** 2).sum(axis=2) / 3) if level.shape[2] == 3 else 1
        )
        exposedness = np.exp(-powers[2] * ((level - 0.5) ** 2).sum(axis=2) * _EXPOSEDNESS_FALLOFF)
        out[:, FRAME_PLANES * index : FRAME_PLANES * index + WEIGHT] = planes_last(level)[skip : skip + rows]
        out[:, FRAME_PLANES * index + WEIGHT] = (
            contrast ** powers[0] * saturation ** powers[1] * exposedness + _MIN_WEIGHT
        )[skip : skip + rows]
    out[:, WEIGHT::FRAME_PLANES] /= out[:, WEIGHT::FRAME_PLANES].sum(axis=1, keepdims=True)
    return out


def blend_level(backend: Backend, fine: Array, coarse: Array, fused: Array, top: int, out: Array) -> None:
    """Rows from the even row `top` of a fused level, from the whole next level and its fusion.

    `out` takes planes of floats, or for the finest level RGB codes.
    """
    (rows, planes, width), height = fine.shape, coarse.shape[0]
    first, last = max(top // 2 - 1, 0), min((top + rows + 1) // 2 + 1, height)
    coarse, fused = backend.rows_in(coarse, first, last), backend.rows_in(fused, first, last)
    if backend.runs_kernels:
        kernel = Kernel.of("pyramid_blend", LAST=out.dtype.kind == "u", **code_defines(out))
        backend.run(
            kernel,
            (coarse.shape[2], (rows + 1) // 2),
            fine=fine,
            coarse=coarse,
            fused=fused,
            out=out,
            frames=planes // FRAME_PLANES,
            width=width,
            top=top,
            rows=rows,
            coarse_first=first,
            coarse_height=height,
        )
        return

    def upsample(level: np.ndarray) -> np.ndarray:
        tall = np.sum(
            [weight[:, None, None] * level[at - first] for at, weight in _upsampling_taps(top, rows, height)],
            axis=0,
        )
        return np.sum(
            [weight * tall[..., at] for at, weight in _upsampling_taps(0, width, level.shape[2])], axis=0
        )

    detail = (fine - upsample(coarse)).reshape(rows, -1, FRAME_PLANES, width)[:, :, :WEIGHT]
    result = upsample(fused) + (fine[:, WEIGHT::FRAME_PLANES, None] * detail).sum(axis=1)
    is_last = out.dtype.kind == "u"
    out[...] = np.clip(planes_last(result), 0, 1) * np.iinfo(out.dtype).max + 0.5 if is_last else result


def _upsampling_taps(start: int, count: int, coarse_size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The three coarse positions behind each fine one, with their weights. The edges are OpenCV's."""
    at, is_odd = np.divmod(np.arange(start, start + count), 2)
    positions = (inside(at - 1, coarse_size, MIRROR), at, inside(at + 1, coarse_size))
    return list(zip(positions, np.array([[1, 0], [6, 4], [1, 4]], np.float32)[:, is_odd] / 8, strict=True))
