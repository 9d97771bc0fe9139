"""Float DNG: the merged mosaic, still raw, for a raw converter to develop."""

from __future__ import annotations

from itertools import accumulate, product
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base

from ..arrays import in_threads
from ..develop.colour import XYZ_TO_SRGB
from ..develop.development import Development
from ..errors import OutputError
from ..render.operators import preview
from . import directories, metadata, picture_output, tiff, xmp
from .chunked import write_rows
from .directories import ASCII, BYTE, LONG, RATIONAL, SHORT, SIGNED_RATIONAL, Directory
from .tags import camera_name

_WHITE = 32767  # the most that LibRaw, which reads floats as integers, takes without scaling them down
_CFA = 32803
_LINEAR_RAW = 34892
_D65 = 21
_FLOAT_PREDICTORS = {1: 3, 2: 34894}
"""By how many pixels back they look."""
_LATER_TAGS = {52525: 6, 52529: 6, 52544: 7}
"""The minor version of DNG that brought each of these tags."""
_TILE = 512
_PREVIEW_SIDE = 512
_DEFLATE_LEVEL = 4
"""Higher ones take far longer, and save under 3%."""


def write(path: Path, source: Development, half: bool, compression: str) -> None:
    is_compressed = compression == "zip"
    layout, data = source.hdr.layout, source.hdr.backend.fetch(source.hdr.data)
    if layout.letters not in ("RGB", "Y"):
        raise OutputError(
            f"DNG needs a Bayer or X-Trans mosaic, RGB or grey, not the pattern {layout.cfa}; save it as EXR"
        )
    if data.nbytes > tiff.LARGEST_BYTES:
        raise OutputError("a DNG holds up to 4 GB, and this picture is larger; save it as EXR")
    bits = 16 if half and is_compressed else 32
    # The small margin keeps rounding from lifting the peak past the white level.
    peak = max(*in_threads(lambda part: float(part.max(initial=0)), np.array_split(data, 8)), 1.0) * (
        1 + (1e-3 if bits == 16 else 1e-6)
    )
    tags = tiff.sample_layout(data.shape, bits) | _raw_tags(source, peak)
    # RawTherapee reads plain floats only from a file with no preview. It does read deflate's stored
    # blocks, which are as large and as quick. RGB floats it reads in no form.
    if is_compressed or layout.channels == 1:
        distance = 2 if layout.period[1] == 2 else 1
        tiles = _tiles(data, _WHITE / peak, bits, distance, level=_DEFLATE_LEVEL if is_compressed else 0)
        size = sum(map(len, tiles))
        tags |= {
            Base.Compression: (SHORT, 8),
            Base.Predictor: (SHORT, _FLOAT_PREDICTORS[distance]),
            Base.TileWidth: (LONG, _tile_side(data.shape[1])),
            Base.TileLength: (LONG, _tile_side(data.shape[0])),
            Base.TileByteCounts: (LONG, tuple(map(len, tiles))),
        }
    else:
        tiles, size = [], data.nbytes
        tags |= directories.one_strip(len(data), size)

    kept, start = {"Make": "gpuhdr", "Model": "gpuhdr", **source.camera.metadata}, 0
    tags |= metadata.as_directory(kept) | {Base.XMLPacket: (BYTE, xmp.packet(kept))}
    for _ in range(2):  # the offsets do not change the directory's size, which the first round finds
        tags[Base.SubIFDs] = LONG, start + size + size % 2
        if tiles:
            tags[Base.TileOffsets] = LONG, tuple(accumulate(map(len, tiles[:-1]), initial=start))
        head = directories.HEADER + directories.encode(tags)
        start = len(head)
    with path.open("wb") as file:
        file.write(head)
        if tiles:
            file.writelines([*tiles, bytes(size % 2)])
        else:
            write_rows(file, data, _WHITE / peak)
        file.write(_preview(source, file.tell()))


def _raw_tags(source: Development, peak: float) -> Directory:
    layout, camera = source.hdr.layout, source.camera
    name = camera_name(*(str(camera.metadata.get(part, "")) for part in ("Make", "Model")))
    tags: Directory = {
        Base.NewSubfileType: (LONG, 0),
        Base.PhotometricInterpretation: (SHORT, _CFA if layout.is_mosaic else _LINEAR_RAW),
        Base.Orientation: (SHORT, camera.orientation),
        Base.DNGVersion: (BYTE, bytes((1, 4, 0, 0))),
        Base.DNGBackwardVersion: (BYTE, bytes((1, 4, 0, 0))),
        Base.UniqueCameraModel: (ASCII, (name or "gpuhdr").encode()),
        Base.WhiteLevel: (LONG, (_WHITE,) * layout.channels),
    }
    if camera.pixel_aspect != 1:
        tags[Base.DefaultScale] = RATIONAL, (max(camera.pixel_aspect, 1), max(1 / camera.pixel_aspect, 1))
    tags |= camera.dng_tags
    if versions := [version for tag, version in _LATER_TAGS.items() if tag in tags]:
        tags[Base.DNGVersion] = BYTE, bytes((1, max(versions), 0, 0))
    stated = camera.dng_tags.get(Base.BaselineExposure, (SIGNED_RATIONAL, ()))[1]
    baseline = float(np.nan_to_num(stated[0])) if stated and isinstance(stated, tuple) else 0.0
    tags[Base.BaselineExposure] = SIGNED_RATIONAL, (baseline + np.log2(peak * source.view.scale),)
    if source.view.window is not None:
        top, left, bottom, right = source.view.window
        tags[Base.DefaultCropOrigin], tags[Base.DefaultCropSize] = (
            (LONG, (left, top)),
            (LONG, (right - left, bottom - top)),
        )
    if layout.is_mosaic:
        tags[Base.CFARepeatPatternDim] = SHORT, layout.period
        tags[33422] = BYTE, layout.colours.astype(np.uint8).tobytes()  # TIFF/EP's CFAPattern, not EXIF's
        tags[Base.CFAPlaneColor], tags[Base.CFALayout] = (BYTE, bytes((0, 1, 2))), (SHORT, 1)
    if layout.letters == "RGB" and Base.ColorMatrix1 not in tags:
        matrix = XYZ_TO_SRGB if camera.xyz_to_camera is None else camera.xyz_to_camera
        tags[Base.ColorMatrix1], tags[Base.CalibrationIlluminant1] = (
            (SIGNED_RATIONAL, tuple(matrix.flat)),
            (SHORT, _D65),
        )
    is_rebalanced = camera.balance != source.hdr.camera.balance
    if layout.letters == "RGB" and (is_rebalanced or Base.AsShotNeutral not in tags):
        # Not every converter reads the other way to say it.
        tags.pop(Base.AsShotWhiteXY, None)
        tags[Base.AsShotNeutral] = RATIONAL, tuple(1 / factor for factor in camera.factors[:3])
    return tags


def _tile_side(size: int) -> int:
    """A multiple of 16 that wastes little at the edge. RawTherapee cannot read a lone tile."""
    return -(-size // (16 * max(-(-size // _TILE), 2))) * 16


def _tiles(data: np.ndarray, scale: float, bits: int, distance: int, level: int) -> list[bytes]:
    import imagecodecs

    height, width = _tile_side(data.shape[0]), _tile_side(data.shape[1])
    back = distance * (3 if data.ndim == 3 else 1)

    def encode_tile(corner: tuple[int, int]) -> bytes:
        part = data[corner[0] : corner[0] + height, corner[1] : corner[1] + width]
        tile = np.zeros((height, width, *data.shape[2:]), f"<f{bits // 8}")
        np.multiply(part, np.float32(scale), out=tile[: part.shape[0], : part.shape[1]], casting="same_kind")
        # The predictor sorts each row's bytes by significance, and keeps their differences.
        planes = (
            tile.view(np.uint8).reshape(height, -1, bits // 8)[..., ::-1].swapaxes(1, 2).reshape(height, -1)
        )
        differences = planes.copy()
        differences[:, back:] -= planes[:, :-back]
        return imagecodecs.deflate_encode(differences, level)

    return in_threads(encode_tile, product(range(0, data.shape[0], height), range(0, data.shape[1], width)))


def _preview(source: Development, offset: int) -> bytes:
    """A directory and its JPEG, which lies as the raw data does."""
    pixels = preview(source, _PREVIEW_SIDE, is_upright=False)
    content = picture_output.encode(pixels, "JPEG", quality=85, subsampling=2)
    tags: Directory = {
        Base.NewSubfileType: (LONG, 1),
        Base.ImageWidth: (LONG, pixels.shape[1]),
        Base.ImageLength: (LONG, pixels.shape[0]),
        Base.BitsPerSample: (SHORT, (8, 8, 8)),
        Base.Compression: (SHORT, 7),
        Base.PhotometricInterpretation: (SHORT, 6),
        Base.SamplesPerPixel: (SHORT, 3),
        Base.YCbCrSubSampling: (SHORT, (2, 2)),
        Base.PreviewColorSpace: (LONG, 2),
    }
    return directories.encode(tags | directories.one_strip(len(pixels), len(content)), offset) + content
