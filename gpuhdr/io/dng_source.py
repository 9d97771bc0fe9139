"""What a DNG says that LibRaw does not pass on."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from PIL.ExifTags import Base

from ..camera import SHADING_CELL, Camera, RadialWarp
from ..develop.dng_profile import numbers_of
from ..develop.lens.moves import Warps
from ..layout import Layout
from . import dng_data
from .dng_warps import RECTILINEAR, RECTILINEAR_2, warp_of

_PASSED_ON = {
    50708,  # UniqueCameraModel
    *range(50718, 50733),  # the default scale and crop, the matrices, the white point, the baselines
    *(50734, 50736, 50778, 50779, 50879),  # LinearResponseLimit, LensInfo, the lights, ColorimetricReference
    *range(50931, 50943),  # the profile: its signatures, name, tables, curve and policy
    *(50964, 50965, 50981, 50982),  # the forward matrices and the look table
    *range(51107, 51111),  # the tables' encodings, BaselineExposureOffset, DefaultBlackRender
    *range(52529, 52539),  # all of that for a third light
    *(52525, 52544),  # ProfileGainTableMap, in its two versions
    Base.OpcodeList3,
} - {50933}  # ExtraCameraProfiles holds offsets into its own file
_LEVELS = {Base.BlackLevelRepeatDim, Base.BlackLevel, Base.BlackLevelDeltaH, Base.BlackLevelDeltaV}
_KNOWN_TYPES = (1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12)
_RATIONALS = (5, 10)
_VIGNETTE = 3
_BAD_CONSTANT = 4
_BAD_LIST = 5
_GAIN_MAP = 9


@dataclass(frozen=True)
class DngSource:
    tags: dict[int, tuple[int, Any]]
    """With their TIFF types. Rationals are floats."""
    floats: np.ndarray | None
    """The samples, if they are floats, which LibRaw would round."""

    @classmethod
    def of(cls, path: Path) -> DngSource | None:
        import tifffile

        with (
            suppress(Exception),
            tifffile.TiffFile(path) as file,
        ):  # LibRaw has read the pixels, so damaged tags are no error
            first: Any = file.pages[0]
            main = dng_data.main_page(file)
            wanted = _PASSED_ON | _LEVELS | {Base.OpcodeList1, Base.OpcodeList2, Base.WhiteLevel}
            tags = {
                tag.code: _read_typed(file, tag)
                for page in (first, main)
                for tag in page.tags
                if tag.code in wanted and tag.dtype in _KNOWN_TYPES
            }
            return cls(tags, dng_data.samples(main).astype(np.float32) if main.sampleformat == 3 else None)
        return None

    @cached_property
    def numbers(self) -> dict[int, np.ndarray]:
        return numbers_of(self.tags)

    @property
    def passed_on(self) -> dict[int, tuple[int, Any]]:
        """The gain maps among them. The other opcodes of that list have been applied, or no longer fit."""
        tags = {code: value for code, value in self.tags.items() if code in _PASSED_ON}
        maps = [opcode for kind, opcode in self._opcodes(Base.OpcodeList2) if kind == _GAIN_MAP]
        return tags | ({Base.OpcodeList2: (7, struct.pack(">I", len(maps)) + b"".join(maps))} if maps else {})

    def bad_pixels(self) -> tuple[list[int], np.ndarray]:
        """The values that mark a bad sample, and (n, 4) bad rectangles as top, left, bottom and right."""
        values, rectangles = list[int](), [np.zeros((0, 4), np.int64)]
        for kind, opcode in self._opcodes(Base.OpcodeList1):
            with suppress(struct.error, ValueError):
                if kind == _BAD_CONSTANT:
                    values += struct.unpack_from(">I", opcode, 16)
                elif kind == _BAD_LIST:
                    points, areas = struct.unpack_from(">2I", opcode, 20)
                    corners = np.frombuffer(opcode, ">i4", 2 * points, 28).reshape(-1, 2)
                    rectangles.append(np.hstack([corners, corners + 1]))
                    rectangles.append(np.frombuffer(opcode, ">i4", 4 * areas, 28 + 8 * points).reshape(-1, 4))
        return values, np.vstack(rectangles)

    def crop(self, shape: tuple[int, ...]) -> tuple[int, int, int, int] | None:
        origin, size = (
            self.numbers.get(Base.DefaultCropOrigin, np.zeros(2)),
            self.numbers.get(Base.DefaultCropSize, ()),
        )
        if len(origin) != 2 or len(size) != 2:
            return None
        left, top, right, bottom = (
            np.clip(np.rint([*origin, *(origin + size)]), 0, shape[1::-1] * 2).astype(int).tolist()
        )
        return top, left, bottom, right

    def black(self, shape: tuple[int, ...], layout: Layout) -> np.ndarray | None:
        """For every sample, where that is more than LibRaw's one level per colour."""
        numbers = self.numbers
        down, across = numbers.get(Base.BlackLevelRepeatDim, np.ones(2)).astype(int).tolist()
        pattern, deltas = (
            numbers.get(Base.BlackLevel, np.zeros(1)),
            (Base.BlackLevelDeltaV, Base.BlackLevelDeltaH),
        )
        is_plain = (
            (max(down, across) <= 2 and layout.period == (2, 2)) or np.ptp(pattern) == 0 or down * across == 1
        )
        if (is_plain and not any(tag in numbers for tag in deltas)) or len(pattern) % (down * across):
            return None
        rows = pattern.reshape(down, across, -1).astype(np.float32).take(range(shape[1]), 1, mode="wrap")
        black = rows.take(range(shape[0]), 0, mode="wrap")
        for axis, tag in enumerate(deltas):
            if tag in numbers:
                black += np.expand_dims(numbers[tag].take(range(shape[axis]), mode="clip"), (1 - axis, 2))
        return black if len(shape) == 3 else black[..., 0]

    def warps(self) -> tuple[RadialWarp, ...]:
        return tuple(filter(None, (warp_of(kind, opcode[16:]) for kind, opcode in self._last_opcodes())))

    def _last_opcodes(self) -> list[tuple[int, bytes]]:
        """The third list, less a WarpRectilinear that stands in for the WarpRectilinear2 before it."""
        listed = list(self._opcodes(Base.OpcodeList3))
        before = [None, *(kind for kind, _ in listed)]
        return [
            each
            for each, last in zip(listed, before, strict=False)
            if (last, each[0]) != (RECTILINEAR_2, RECTILINEAR)
        ]

    def shading(self, shape: tuple[int, ...], layout: Layout) -> np.ndarray | None:
        """As for `Camera.shading`, from gain maps and radial vignetting."""
        y, x = ((np.arange(-(-size // SHADING_CELL)) + 0.5) * SHADING_CELL / size for size in shape[:2])
        before, after = (
            np.ones((*layout.colours.shape, len(y), len(x))),
            np.ones((len(layout.letters), len(y), len(x))),
        )
        points = (x * shape[1] - 0.5) + 1j * (y[:, None] * shape[0] - 0.5)
        lists = {
            Base.OpcodeList2: list(self._opcodes(Base.OpcodeList2)),
            Base.OpcodeList3: self._last_opcodes(),
        }
        for stage, opcodes in lists.items():
            earlier: list[RadialWarp | None] = []  # an opcode meets the picture as these have left it
            for kind, opcode in opcodes:
                earlier.append(warp_of(kind, opcode[16:]) if stage == Base.OpcodeList3 else None)
                with suppress(struct.error, ValueError, IndexError):
                    if kind == _GAIN_MAP:
                        (top, left, plane, planes, down, across), gains = _gain_map(opcode[16:], y, x)
                        if stage == Base.OpcodeList2:
                            before[top % down :: down, left % across :: across, plane : plane + planes] *= (
                                gains
                            )
                        else:
                            after[plane : plane + planes] *= gains
                    elif kind == _VIGNETTE:
                        after *= _vignette(
                            opcode[16:], Warps([*filter(None, earlier)], shape).carried(points), shape
                        )
        after *= [before[layout.colours == colour].mean(axis=0) for colour in range(len(after))]
        return (
            None
            if (after == 1).all()
            else np.ascontiguousarray(np.nan_to_num(after).swapaxes(0, 1).clip(0, 100), np.float32)
        )

    def _opcodes(self, tag: int) -> Iterator[tuple[int, bytes]]:
        content, at = self.tags.get(tag, (7, b""))[1], 4
        while isinstance(content, bytes) and at + 16 <= len(content):
            kind, _, _, size = struct.unpack_from(">4I", content, at)
            yield kind, content[at : at + 16 + size]
            at += 16 + size


def as_flat(camera: Camera) -> Camera:
    """Once a flat field has undone the shading, neither we nor a DNG's reader may do so again."""
    tags = {
        code: value
        for code, value in camera.dng_tags.items()
        if code not in (Base.OpcodeList2, Base.OpcodeList3)
    }
    listed = DngSource(dict(camera.dng_tags), None)._opcodes(Base.OpcodeList3)
    if kept := [opcode for kind, opcode in listed if kind not in (_VIGNETTE, _GAIN_MAP)]:
        tags[Base.OpcodeList3] = 7, struct.pack(">I", len(kept)) + b"".join(kept)
    return replace(camera, shading=None, dng_tags=tags, is_flat=True)


def _read_typed(file: Any, tag: Any) -> tuple[int, Any]:
    """From the file's bytes, as tifffile interprets some tags in ways of its own."""
    kind = int(tag.dtype)
    file.filehandle.seek(tag.valueoffset)
    content = file.filehandle.read(tag.valuebytecount)
    if kind in (1, 2, 7):
        return kind, content.rstrip(b"\0") if kind == 2 else content
    values = np.frombuffer(
        content,
        file.byteorder + {3: "u2", 4: "u4", 5: "u4", 8: "i2", 9: "i4", 10: "i4", 11: "f4", 12: "f8"}[kind],
    )
    if kind in _RATIONALS:
        values = values[::2] / np.where(values[1::2], values[1::2], np.inf)
    return kind, tuple(values.tolist())


def _gain_map(content: bytes, y: np.ndarray, x: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    """Which samples it is for, and (planes, rows, columns) gains at those shares of the picture."""
    top, left, _, _, plane, planes, down, across, rows, columns, *placing, count = struct.unpack_from(
        ">10I4dI", content
    )
    gains = np.moveaxis(
        np.frombuffer(content, ">f4", rows * columns * count, 76).reshape(rows, columns, count), 2, 0
    )
    weights = [
        np.maximum(
            1 - np.abs(np.clip((at - origin) / (spacing or 1), 0, size - 1)[:, None] - np.arange(size)), 0
        )
        for at, spacing, origin, size in (
            (y, placing[0], placing[2], rows),
            (x, placing[1], placing[3], columns),
        )
    ]
    return (top, left, plane, planes, max(down, 1), max(across, 1)), weights[0] @ gains @ weights[1].T


def _vignette(content: bytes, points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    *terms, middle_x, middle_y = struct.unpack_from(">7d", content)
    farthest = (max(middle_x, 1 - middle_x) * shape[1]) ** 2 + (max(middle_y, 1 - middle_y) * shape[0]) ** 2
    squared = np.abs(points + (0.5 + 0.5j) - complex(middle_x * shape[1], middle_y * shape[0])) ** 2
    return np.polyval([*terms[::-1], 1], squared / farthest)
