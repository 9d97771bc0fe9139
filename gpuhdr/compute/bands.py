"""Going through a picture in bands of rows, so that memory stays small and copies overlap with compute."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ..backends import Backend
from ..errors import DeviceMemoryError
from .footprint import Footprint

_MAX_ROWS = 1 << 18  # CUDA grids stop at 65535 tiles down


@dataclass(frozen=True)
class Band:
    """Rows `top` to `bottom` are written. With the halo, rows `first` to `last` are read."""

    first: int
    top: int
    bottom: int
    last: int

    @property
    def skip(self) -> int:
        return self.top - self.first

    @property
    def rows(self) -> int:
        return self.bottom - self.top

    @property
    def inner(self) -> slice:
        return slice(self.skip, self.skip + self.rows)


def round_up(value: int, step: int) -> int:
    return -(-value // step) * step


def for_bands(
    backend: Backend,
    shape: tuple[int, ...],
    work: Callable[[Band], None],
    footprint: Footprint,
    *,
    min_rows: int = 1,
    waits: bool = True,
) -> None:
    """Call `work` for each band. When the device runs out of memory, start again with smaller ones.

    `shape` starts with the picture's rows and columns. While memory lasts, a band has at least `min_rows`.
    Work that only later bands read has no need of the host's wait, unless it takes both queues.
    """
    height, step = shape[0], footprint.step
    halo, row_bytes = round_up(footprint.halo, step), footprint.row_bytes(shape[1], backend.runs_kernels)
    # Halo rows are computed twice, so they are kept to a fifth of the work.
    rows = round_up(min(max(backend.band_bytes // row_bytes, 8 * halo, min_rows), height, _MAX_ROWS), step)
    with backend.lock:
        while True:
            try:
                # Less than one step has no rows to mirror at the edge, so it joins the band before it.
                tops = range(0, max(height - step, 0) + 1, rows)
                if len(tops) > 1:
                    backend.finish()
                for top, bottom in zip(tops, [*tops[1:], height], strict=True):
                    with backend.band(overlaps=top > 0):
                        work(Band(max(top - halo, 0), top, bottom, min(bottom + halo, height)))
                if waits or len(tops) > 1:
                    backend.finish()
                return
            except DeviceMemoryError:
                backend.release()
                if rows <= step:
                    raise
                rows = round_up(rows // 2, step)
            except BaseException:
                backend.release()
                raise


@contextmanager
def one_band(backend: Backend, *, waits: bool = True) -> Iterator[None]:
    """For reduced pictures, which are worked on whole. Rows for the host arrive with the next wait."""
    with backend.lock:
        try:
            with backend.band():
                yield
            if waits:
                backend.finish()
        except BaseException:
            backend.release()
            raise
