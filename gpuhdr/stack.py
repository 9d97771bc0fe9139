"""A bracket in memory."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, is_cupy, on_device_of
from .camera import Camera
from .curves import Response, as_curve
from .errors import InputError, one_line
from .layout import Layout

MAX_FRAMES = 64
MAX_MEGAPIXELS = 500
MAX_STOPS = 40
_DLPACK_CUDA = 2
_DLPACK_CUDA_MANAGED = 13


@dataclass(frozen=True)
class StackData:
    """The private side of a `Stack`: its checked frames and what the files say, in the caller's order."""

    frames: tuple[Array, ...]
    layout: Layout
    black: np.ndarray
    """(frames, period rows, period columns, channels), as is `white`."""
    white: np.ndarray
    exposures: np.ndarray | None
    curve: np.ndarray | None
    curve_is_assumed: bool
    cameras: tuple[Camera, ...]
    paths: tuple[Path, ...] = ()
    exposures_are_tags: bool = False
    isos: tuple[float | None, ...] = ()
    is_display_referred: bool = False
    """Whether it was processed for display, as a JPEG is: sharpened, and with highlights that bleach to
    white."""
    float_range: tuple[float, float] | None = None
    """For encoded frames that came as floats: the values of codes 0 and 65535."""
    gaps: tuple[np.ndarray | None, ...] = ()
    """Where each frame is transparent."""
    clip: np.ndarray | None = None
    """The codes at which the frames clip, in the shape of `white`, if those are known already."""

    def name(self, index: int) -> str:
        return str(self.paths[index]) if self.paths else f"frame {index}"

    def pick(self, frames: list[int]) -> StackData:
        """Only these frames, in this order."""
        changes: dict[str, Any] = {}
        for name in ("frames", "cameras", "paths", "isos", "gaps", "black", "white", "exposures", "clip"):
            if (values := getattr(self, name)) is not None and len(values):
                picked = [values[index] for index in frames]
                changes[name] = tuple(picked) if isinstance(values, tuple) else np.array(picked)
        return replace(self, **changes)

    def tags(self) -> StackData:
        """Without the pixels, to describe later frames of the same camera."""
        return replace(self, frames=(), gaps=())


class Stack:
    """The frames of one bracket. They are neither copied nor changed.

    frames: N arrays, or one of shape (N, H, W) or (N, H, W, 3); uint8, uint16 or float; NumPy or CuPy.
    exposures: one per frame, in any common unit. None estimates them from the pixels.
    cfa: the filter pattern of a mosaic, such as "RGGB". None for grey or RGB.
    black_level, white_level: one number, or one per position in the pattern.
    response: "linear", "srgb", or a table of the linear values from black to white. None takes
        uint8 pictures as encoded, with a curve to be measured, and all else as linear.
    """

    def __init__(
        self,
        frames: Iterable[Array],
        exposures: ArrayLike | None = None,
        cfa: str | None = None,
        black_level: ArrayLike | None = None,
        white_level: ArrayLike | None = None,
        response: Response | None = None,
        *,
        max_frames: int = MAX_FRAMES,
    ) -> None:
        if not isinstance(frames, Iterable) or isinstance(frames, str):
            raise InputError("frames must be a sequence of arrays; use read_stack for files")
        self._data = check_stack(list(frames), exposures, cfa, black_level, white_level, response, max_frames)

    @property
    def frames(self) -> tuple[Array, ...]:
        return self._data.frames

    @property
    def exposures(self) -> tuple[float, ...] | None:
        """As given or tagged. `Radiance.exposures` has the ones that a merge used."""
        return None if self._data.exposures is None else tuple(self._data.exposures.tolist())

    @property
    def cfa(self) -> str | None:
        return self._data.layout.cfa

    @property
    def black_level(self) -> float | tuple[float, ...]:
        return _one_or_each(self._data.black[0])

    @property
    def white_level(self) -> float | tuple[float, ...]:
        return _one_or_each(self._data.white[0])

    def __len__(self) -> int:
        return len(self.frames)

    def __repr__(self) -> str:
        first = self.frames[0]
        return f"<Stack of {len(self)} x {_describe(first)}, cfa={self.cfa}, exposures={self.exposures}>"


def unwrap_stack(stack: Stack) -> StackData:
    if not isinstance(stack, Stack):
        raise InputError(f"expected a gpuhdr.Stack, not {type(stack).__name__}")
    return stack._data


def wrap_stack(data: StackData) -> Stack:
    stack = Stack.__new__(Stack)
    stack._data = data
    return stack


def check_stack(
    frames: Sequence[Array],
    exposures: ArrayLike | None,
    cfa: str | None,
    black_level: ArrayLike | None,
    white_level: ArrayLike | None,
    response: Response | None,
    max_frames: int = MAX_FRAMES,
    paths: tuple[Path, ...] = (),
) -> StackData:
    check_frame_count(len(frames), max_frames)
    names = [str(path) for path in paths] or [f"frame {index}" for index in range(len(frames))]
    first = _as_array(frames[0], names[0])
    with on_device_of(first):
        checked = [
            _check_frame(_as_array(frame, name, first), name)
            for frame, name in zip([first, *frames[1:]], names, strict=True)
        ]
    first = checked[0]
    for frame, name in zip(checked, names, strict=True):
        if frame.shape != first.shape or frame.dtype != first.dtype:
            raise InputError(f"{name}: is {_describe(frame)}, but {names[0]} is {_describe(first)}")
    layout = Layout.of(first.shape, cfa)
    black = _levels(0.0 if black_level is None else black_level, "black_level", layout, len(checked))
    white = _levels(
        default_white(first.dtype) if white_level is None else white_level,
        "white_level",
        layout,
        len(checked),
    )
    if (white <= black).any():
        raise InputError(f"white_level ({white.min():g}) must be above black_level ({black.max():g})")
    looks_encoded = first.dtype == np.uint8 and cfa is None
    curve = as_curve(("srgb" if looks_encoded else "linear") if response is None else response)
    times = check_exposures(exposures, len(checked))
    cameras = (Camera(),) * len(checked)
    stack = StackData(tuple(checked), layout, black, white, times, None, response is None, cameras, paths)
    return with_curve(stack, curve)


def with_curve(stack: StackData, curve: np.ndarray | None) -> StackData:
    # 16-bit and float frames with a stated response count as scene-referred: they have that curve, and no
    # sharpening or bleaching.
    is_picture = curve is not None and not stack.layout.is_mosaic
    stack = replace(
        stack,
        is_display_referred=is_picture and (stack.curve_is_assumed or stack.frames[0].dtype == np.uint8),
    )
    if curve is None or stack.frames[0].dtype.kind != "f":
        return replace(stack, curve=curve)
    low, high = float(stack.black.min()), float(stack.white.max())
    black, white = ((level - low) * (65535 / (high - low)) for level in (stack.black, stack.white))
    frames = as_codes(stack.frames, low, high)
    return replace(stack, frames=frames, black=black, white=white, curve=curve, float_range=(low, high))


def as_codes(frames: Sequence[Array], low: float, high: float) -> tuple[Array, ...]:
    """A curve is applied by table look-up, which takes whole numbers."""
    with on_device_of(frames[0]):
        return tuple(
            (((frame - low) * (65535 / (high - low))).clip(0, 65535) + 0.5).astype(np.uint16)
            for frame in frames
        )


def dose_of(metadata: Mapping[str, Any]) -> float | None:
    """Time x ISO by the tags, with which dark current grows."""
    seconds = metadata.get("ExposureTime")
    return seconds * metadata.get("ISOSpeedRatings", 100) if seconds else None


def default_white(dtype: np.dtype) -> float:
    return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)


def check_frame_count(count: int, max_frames: int) -> None:
    if not count:
        raise InputError("a stack needs at least one frame")
    if count > max_frames:
        raise InputError(
            f"{count} frames are more than the limit of {max_frames}; raise it with max_frames (--max-frames)"
        )


def check_exposures(exposures: ArrayLike | None, count: int) -> np.ndarray | None:
    if exposures is None:
        return None
    values = _numbers(exposures, "exposures").ravel()
    if len(values) != count:
        raise InputError(f"{len(values)} exposures were given for {count} frames")
    if (values <= 0).any():
        raise InputError(f"exposures must be above 0, and one is {values.min():g}")
    if values.max() > values.min() * 2.0**MAX_STOPS:
        raise InputError(f"the exposures span more than {MAX_STOPS} stops")
    return values


def check_reference(reference: int, count: int) -> int:
    if (
        isinstance(reference, bool)
        or not isinstance(reference, int | np.integer)
        or not 0 <= reference < count
    ):
        raise InputError(f"reference must be a frame's index, from 0 to {count - 1}, not {reference!r}")
    return int(reference)


def _as_array(frame: Any, name: str, first: Array = None) -> Array:
    """NumPy or CuPy, without a copy if possible. A frame on another GPU joins the `first` on its own."""
    if isinstance(frame, str | os.PathLike):
        raise InputError(f"{frame}: Stack takes arrays; use gpuhdr.read_stack for files")
    if hasattr(frame, "getpalette"):  # a PIL image, whose array would be palette indices
        is_plain = frame.mode in ("L", "RGB", "F") or frame.mode.startswith("I;16")
        return np.asarray(frame if is_plain else frame.convert("L" if frame.mode in ("1", "LA") else "RGB"))
    if is_cupy(frame):
        if not is_cupy(first) or frame.device.id == first.device.id:
            return frame
        with first.device:
            return _cupy(name).asarray(frame)
    try:
        if hasattr(frame, "__dlpack__") and not isinstance(frame, np.ndarray):
            on_cuda = frame.__dlpack_device__()[0] in (_DLPACK_CUDA, _DLPACK_CUDA_MANAGED)
            return (_cupy(name) if on_cuda else np).from_dlpack(frame)
        return _cupy(name).asarray(frame) if hasattr(frame, "__cuda_array_interface__") else np.asarray(frame)
    except (BufferError, RuntimeError, TypeError) as error:
        raise InputError(f"{name}: cannot be taken as an array: {one_line(error)}") from error


def _cupy(name: str) -> Any:
    try:
        import cupy
    except ImportError:
        raise InputError(
            f"{name}: lies on a GPU, which needs CuPy: install the extra cuda12 or cuda13"
        ) from None
    return cupy


def _check_frame(frame: Array, name: str) -> Array:
    if frame.ndim == 3 and frame.shape[2] == 1:
        frame = frame[..., 0]
    if frame.ndim < 2 or frame.shape[2:] not in ((), (3,)) or not frame.size:
        raise InputError(f"{name}: has the shape {frame.shape}, and a frame is (H, W) or (H, W, 3)")
    if frame.dtype.kind == "f":
        frame = frame.astype(np.float32, copy=False)
        if not (np.isfinite(float(frame.min())) and np.isfinite(float(frame.max()))):
            raise InputError(f"{name}: holds NaN or infinite values")
        return frame
    if frame.dtype.kind != "u" or frame.dtype.itemsize > 2:
        raise InputError(f"{name}: holds {frame.dtype}, and a frame is uint8, uint16 or float")
    return frame.astype(frame.dtype.newbyteorder("="), copy=False)


def _describe(frame: Array) -> str:
    return f"{frame.shape[1]}x{frame.shape[0]} {frame.dtype}{' RGB' if frame.ndim == 3 else ''}"


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        numbers = np.array(values.get() if is_cupy(values) else values, np.float64)  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r}") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} must be finite numbers")
    return numbers


def _levels(level: ArrayLike, name: str, layout: Layout, count: int) -> np.ndarray:
    values, shape = _numbers(level, name), layout.colours.shape
    if values.size not in (1, layout.colours.size):
        raise InputError(f"{name} takes one number or {layout.colours.size}, not {values.size}")
    return np.broadcast_to(values.reshape(shape if values.size > 1 else ()), (count, *shape))


def _one_or_each(levels: np.ndarray) -> float | tuple[float, ...]:
    return float(levels.flat[0]) if levels.min() == levels.max() else tuple(levels.ravel().tolist())
