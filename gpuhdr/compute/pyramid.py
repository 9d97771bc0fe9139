"""The next level of a pyramid: Gaussian for fusion, alignment and patch search, or plain means."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..backends import Backend, Kernel
from .planes import MIRROR, inside

_BINOMIAL = np.array([1, 4, 6, 4, 1], np.float32) / 16


def reduce_level(backend: Backend, fine: Array, first: int, height: int, top: int, out: Array) -> None:
    """`fine` holds rows from `first` of a level `height` high, and `out` rows from `top` of the next."""
    (rows, planes, half_width), width = out.shape, fine.shape[2]
    if backend.runs_kernels:
        backend.run(
            Kernel.of("pyramid_down"),
            (half_width, rows * planes),
            fine=fine,
            out=out,
            planes=planes,
            width=width,
            height=height,
            first=first,
            top=top,
            rows=rows,
        )
        return
    y, x = 2 * np.arange(top, top + rows), 2 * np.arange(half_width)
    columns = np.sum(
        [tap * fine[inside(y + k - 2, height, MIRROR) - first] for k, tap in enumerate(_BINOMIAL)], axis=0
    )
    out[...] = np.sum(
        [tap * columns[..., inside(x + k - 2, width, MIRROR)] for k, tap in enumerate(_BINOMIAL)], axis=0
    )


def halve(backend: Backend, fine: Array, out: Array | None = None) -> Array:
    """The means of 2 x 2 pixels, for every plane."""
    height, planes, width = fine.shape
    out = backend.scratch(((height + 1) // 2, planes, (width + 1) // 2)) if out is None else out
    if backend.runs_kernels:
        size = out.shape[2], out.shape[0]
        backend.run(Kernel.of("halve"), size, fine=fine, out=out, planes=planes, width=width, height=height)
    else:
        even = np.pad(fine, ((0, height % 2), (0, 0), (0, width % 2)), "edge")
        tall = even[::2] + even[1::2]
        out[...] = 0.25 * (tall[..., ::2] + tall[..., 1::2])
    return out
