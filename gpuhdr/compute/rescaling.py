"""Putting merged data on another scale than its reference's white."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..backends import Kernel
from .bands import Band, for_bands
from .footprint import Footprint
from .radiance_data import RadianceData
from .sensor import Sensor


def rescale(hdr: RadianceData, factor: float) -> RadianceData:
    """Multiplies the data in place. Its ceiling and exposures follow, so it develops as before."""
    backend, width = hdr.backend, math.prod(hdr.data.shape[1:])

    def work(band: Band) -> None:
        values, out = (rows(hdr.data, band.top, band.bottom) for rows in (backend.rows_in, backend.rows_out))
        if backend.runs_kernels:
            size = {"width": width, "height": band.rows}
            backend.run(
                Kernel.of("rescale"), (width, band.rows), values=values, out=out, factor=factor, **size
            )
        else:
            np.multiply(values, np.float32(factor), out=out)

    if factor == 1:
        return hdr
    for_bands(backend, (hdr.data.shape[0], width), work, Footprint(planes=2), waits=False)
    sensor = hdr.sensor and _rescaled(hdr.sensor, factor)
    return replace(hdr, ceiling=hdr.ceiling * factor, sensor=sensor)


@lru_cache(maxsize=4)
def _rescaled(sensor: Sensor, factor: float) -> Sensor:
    """A clip has the same few again and again, and their tables take time to make."""
    return replace(sensor, exposures=sensor.exposures / factor)
