"""NVRTC's report on the hot kernels, for every architecture. It needs no GPU.

Each value is the worst over all architectures from sm_75. The bytes are those of a launch's arrays, per pixel
of a small 3-frame Bayer bracket. Cells grow with the picture, so at 24 MP their kernels move far fewer.

- Access. The 32 threads of a warp take neighbouring pixels of one row, and intermediate data is planar, so
  loads and stores coalesce. `bin_cells` strides by its cell, and relies on the cache for the rest of a line.
- Shared memory. Stencils load each tile once, and stay under the 32 KB that OpenCL promises.
- Registers. The launch bounds allow two blocks of 256 threads per multiprocessor, the most at which no kernel
  spills. Whether another limit pays can only be measured on a GPU.
- Copies. A bracket that fits is uploaded once, 6 bytes a pixel for three raw frames, and the result comes
  back once, developed or as 4 bytes a pixel. A bracket with stuck pixels goes up again once they are
  replaced. Frames go through pinned memory, where one piece is copied while the last crosses the bus. Kernels
  start once the frames have arrived; only bands that are streamed overlap with them. CuPy frames avoid these
  copies: calibration fetches only small tiles of them.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

import gpuhdr
from gpuhdr import simulate
from gpuhdr.backends import Kernel, select

from .common import CAMERA, TIMES, scene
from .nvrtc import architectures, compile_report


def main() -> None:
    backend: Any = select()
    view, launch = scene(600, 900), backend.launch
    moved: dict[Kernel, list[float]] = defaultdict(list)

    def counted(kernel: Kernel, size: tuple[int, int], *arguments: Any) -> None:
        arrays = {id(array): array for array in arguments if getattr(array, "shape", ())}
        moved[kernel].append(
            sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays.values())
            / view[..., 0].size
        )
        launch(kernel, size, *arguments)

    backend.launch, backend.band_bytes = counted, 1 << 30
    stack = CAMERA.stack(
        [simulate.warp_view(view, simulate.shake(np.random.default_rng(0), view.shape)), view, view], TIMES
    )
    gpuhdr.merge(stack, backend, reference=1).tonemap()
    gpuhdr.merge(stack, backend, "kang", "none")
    print("| Kernel | Bytes a pixel, per launch | Registers | Shared bytes | Stack bytes | Spills |")
    print("|---|---|---|---|---|---|")
    for kernel, amounts in moved.items():
        reports = [compile_report(kernel, architecture) for architecture in architectures()]
        worst = (
            max(getattr(report, name) for report in reports)
            for name in ("registers", "shared_bytes", "stack_bytes", "spilled_bytes")
        )
        print(f"| `{kernel.name}` | {max(amounts):.0f} | {' | '.join(map(str, worst))} |")


if __name__ == "__main__":
    main()
