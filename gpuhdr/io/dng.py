"""Float DNG: the merged mosaic, still raw, for a raw converter to develop."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from PIL.ExifTags import Base
from PIL.TiffImagePlugin import IFDRational

from ..arrays import to_host
from ..errors import OutputError
from ..render.colour import XYZ_TO_SRGB
from ..render.image import Image
from .tiff import ASCII, BYTE, LONG, RATIONAL, SHORT, SIGNED_RATIONAL, write_floats

_WHITE = 32767  # the most that LibRaw, which reads floats as integers, takes without scaling them down
_CFA, _LINEAR_RAW, _D65 = 32803, 34892, 21


def write(path: Path, image: Image) -> None:
    layout, camera, data = image.layout, image.camera, to_host(image.data)
    if layout.letters not in ("RGB", "Y"):
        raise OutputError(
            f"DNG needs a Bayer or X-Trans mosaic, RGB or grey, not the pattern {layout.cfa}; save it as EXR"
        )
    # The hair keeps rounding from lifting the peak past the white level.
    peak = max(float(data.max()), 1.0) * (1 + 1e-6)
    name = " ".join(str(camera.metadata[part]) for part in ("Make", "Model") if part in camera.metadata)
    tags: dict[Any, tuple[int, Any]] = {
        Base.NewSubfileType: (LONG, 0),
        Base.PhotometricInterpretation: (SHORT, _CFA if layout.is_mosaic else _LINEAR_RAW),
        Base.Orientation: (SHORT, camera.orientation),
        Base.DNGVersion: (BYTE, bytes((1, 4, 0, 0))),
        Base.DNGBackwardVersion: (BYTE, bytes((1, 4, 0, 0))),
        Base.UniqueCameraModel: (ASCII, name or "gpuhdr"),
        Base.WhiteLevel: (LONG, (_WHITE,) * layout.channels),
        Base.BaselineExposure: (SIGNED_RATIONAL, _rationals([np.log2(peak)])),
    }
    if layout.is_mosaic:
        tags[Base.CFARepeatPatternDim] = SHORT, layout.period
        tags[33422] = BYTE, layout.colours.astype(np.uint8).tobytes()  # TIFF/EP's CFAPattern, not EXIF's
        tags[Base.CFAPlaneColor], tags[Base.CFALayout] = (BYTE, bytes((0, 1, 2))), (SHORT, 1)
    if layout.letters == "RGB":
        matrix = XYZ_TO_SRGB if camera.xyz_to_camera is None else camera.xyz_to_camera
        tags[Base.ColorMatrix1], tags[Base.CalibrationIlluminant1] = (
            (SIGNED_RATIONAL, _rationals(matrix.flat)),
            (SHORT, _D65),
        )
        tags[Base.AsShotNeutral] = RATIONAL, _rationals(1 / factor for factor in camera.factors[:3])
    write_floats(path, data, tags, {"Make": "gpuhdr", "Model": "gpuhdr", **camera.metadata}, _WHITE / peak)


def _rationals(values: Iterable[float]) -> tuple[IFDRational, ...]:
    return tuple(IFDRational(round(value * 1_000_000), 1_000_000) for value in values)
