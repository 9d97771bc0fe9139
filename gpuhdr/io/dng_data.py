"""A DNG's compressed samples: checking them for damage, and decoding the JPEG XL that LibRaw cannot."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import in_threads
from ..errors import InputError, one_line
from . import jpeg
from .frame import check_size

_LOSSLESS_JPEG = 7
_LOSSY_JPEG = 34892
_JPEG_XL = 52546
_ROW_INTERLEAVE = 50975
_COLUMN_INTERLEAVE = 52547


def main_page(file: Any) -> Any:
    first = file.pages[0]
    return next(page for page in (first, *(first.pages or ())) if not page.subfiletype)


def check(path: Path, max_megapixels: float) -> bytes | None:
    """Raises for damage, which LibRaw passes over. For JPEG XL it returns the file uncompressed."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            page = main_page(file)
            segments, compression = (
                list(zip(page.dataoffsets, page.databytecounts, strict=True)),
                page.compression,
            )
    except Exception:  # LibRaw is more lenient, so it decides
        return None
    check_size(path, page.imagewidth, page.imagelength, max_megapixels)
    if any(size and offset + size > path.stat().st_size for offset, size in segments):
        raise InputError(f"{path}: is cut short: part of its samples is missing")
    if compression in (_LOSSLESS_JPEG, _LOSSY_JPEG):
        with path.open("rb") as stream:
            tiles = [
                stream.read(size if compression == _LOSSY_JPEG else 2)
                for at, size in segments
                if stream.seek(at)
            ]
        if not all(tile.startswith(b"\xff\xd8") for tile in tiles):
            raise InputError(f"{path}: is damaged: a tile is no JPEG data")
        if compression == _LOSSY_JPEG:
            _check_tiles(path, tiles, max_megapixels)
    return _decompress(path) if compression == _JPEG_XL else None


def samples(page: Any) -> np.ndarray:
    """DNG may store the fields of a pattern one after the other, which compress better."""
    pixels = page.asarray()
    for axis, tag in enumerate((_ROW_INTERLEAVE, _COLUMN_INTERLEAVE)):
        if (fields := page.tags.valueof(tag, 1)) > 1:
            stored = np.argsort(np.arange(pixels.shape[axis]) % fields, kind="stable")
            pixels = pixels.take(np.argsort(stored), axis)
    return pixels


def _check_tiles(path: Path, tiles: list[bytes], max_megapixels: float) -> None:
    try:
        in_threads(lambda tile: jpeg.decode(path, tile, max_megapixels, only_check=True).size, tiles)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: is damaged ({one_line(error)})") from error


def _decompress(path: Path) -> bytes:
    """The samples are appended as one strip or tile, so that all other tags stay as they are."""
    import tifffile

    copy = io.BytesIO(path.read_bytes())
    try:
        with tifffile.TiffFile(copy) as file:
            page = main_page(file)
            pixels = samples(page)
            start = copy.seek(len(copy.getbuffer()) + 1 & ~1)
            copy.write(pixels.astype(pixels.dtype.newbyteorder(file.byteorder), copy=False).tobytes())
            kind = "Tile" if page.is_tiled else "Strip"
            sizes = {"TileWidth": pixels.shape[1], "TileLength": len(pixels), "RowsPerStrip": len(pixels)}
            for name, value in (
                sizes | {f"{kind}Offsets": start, f"{kind}ByteCounts": pixels.nbytes}
            ).items():
                if name in page.tags:
                    page.tags[name].overwrite(value, dtype=4)
            page.tags["BitsPerSample"].overwrite((8 * pixels.itemsize,) * page.samplesperpixel)
            for tag in ("Compression", _ROW_INTERLEAVE, _COLUMN_INTERLEAVE):
                if tag in page.tags:
                    page.tags[tag].overwrite(1)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{path}: its JPEG XL data cannot be decoded ({one_line(error)})") from error
    return copy.getvalue()
