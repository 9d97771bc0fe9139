"""A video file as a `Clip` of RGB frames, by its tags (ITU-T H.273)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..camera import Camera
from ..curves import Response, srgb_curve
from ..develop.colour import as_camera_matrix
from ..errors import InputError, one_line
from ..io.frame import check_size
from ..primaries import PRIMARIES, conversion
from ..render.screen import pq_to_linear
from ..stack import StackData, check_stack, with_curve
from .clip import Clip, ClipFrame
from .libav import Converter, import_av

_MATRICES = {1: "bt709", 4: "fcc", 5: "bt601", 6: "bt601", 7: "smpte240m", 9: "bt2020", 10: "bt2020"}
_PRIMARIES = {9: "rec2020", 12: "display-p3"}
_LINEAR, _PQ, _HLG, _FULL_RANGE = 8, 16, 18, 2
_ORIENTATIONS = {90: 8, 180: 3, 270: 6}
"""EXIF's, by the anticlockwise turn in degrees that shows a frame upright."""
_SD_ROWS = 576
"""Players take untagged video up to this height for Rec. 601, and larger for Rec. 709."""


def open_video(path: Path, reading: Mapping[str, Any], max_megapixels: float) -> Clip:
    av = import_av(path)
    with open_container(av, path) as container:
        stream = container.streams.video[0]
        check_size(path, stream.width, stream.height, max_megapixels)
        count, rate, aspect = (
            stream.frames or None,
            stream.average_rate or stream.guessed_rate,
            stream.sample_aspect_ratio,
        )
        first = next(_decode(av, container, path), None)
    if first is None:
        raise InputError(f"{path}: holds no frames")
    camera = Camera(
        orientation=_ORIENTATIONS.get(round(first.rotation) % 360, 1), pixel_aspect=float(aspect or 1)
    )
    if primaries := _PRIMARIES.get(int(first.color_primaries)):
        camera = replace(camera, xyz_to_camera=as_camera_matrix(conversion(PRIMARIES[primaries])))
    response = _response(int(first.color_trc)) if reading.get("response") is None else reading["response"]
    cfa, black, white = (reading.get(name) for name in ("cfa", "black_level", "white_level"))

    def stack_of(some: Sequence[ClipFrame]) -> StackData:
        stack = check_stack([each.pixels for each in some], None, cfa, black, white, response)
        if response is None and cfa is None:  # a camera's curve is measured, at any depth
            stack = with_curve(stack, srgb_curve())
        return replace(stack, cameras=(camera,) * len(some))

    return Clip(str(path), _frames(av, path), stack_of, count, (path,), path, rate)


def open_container(av: Any, path: Path) -> Any:
    try:
        # An absolute name is never taken for a protocol, and a playlist may not lead off the disk.
        container = av.open(str(path.absolute()), options={"protocol_whitelist": "file"})
    except (av.FFmpegError, OSError) as error:
        raise InputError(f"{path}: cannot be read as a video: {one_line(error)}") from error
    if not container.streams.video:
        container.close()
        raise InputError(f"{path}: holds no video")
    return container


def _decode(av: Any, container: Any, path: Path) -> Iterator[Any]:
    stream, index, packets = container.streams.video[0], 0, 0
    stream.codec_context.options = {"err_detect": "crccheck+explode"}  # or the decoder paints over damage
    try:
        for packet in container.demux(stream):
            packets += packet.size > 0
            for frame in packet.decode():
                if frame.is_corrupt:
                    raise InputError(f"{path}: frame {index} is damaged")
                yield frame
                index += 1
    except av.FFmpegError as error:
        raise InputError(
            f"{path}: frame {index} or one just after it is damaged: {error.strerror}"
        ) from error
    if packets < stream.frames and "mp4" in container.format.name and len(stream.index_entries) > packets:
        raise InputError(f"{path}: is cut short at frame {index} of {stream.frames}")


def _frames(av: Any, path: Path) -> Iterator[ClipFrame]:
    with open_container(av, path) as container:
        form, convert = None, None
        for index, frame in enumerate(_decode(av, container, path)):
            if convert is None or form != (frame.width, frame.height, frame.format.name):
                form, convert = (frame.width, frame.height, frame.format.name), _to_rgb(av, frame)
            yield ClipFrame(np.ascontiguousarray(convert(frame).to_ndarray()), f"{path}: frame {index}")


def _to_rgb(av: Any, frame: Any) -> Converter:
    parts, is_deep = frame.format.components, frame.format.components[0].bits > 8
    matrix = _MATRICES.get(int(frame.colorspace), "bt709" if frame.height > _SD_ROWS else "bt601")
    is_grey = len(parts) == 1 and not frame.format.has_palette
    is_full = (
        int(frame.color_range) == _FULL_RANGE or frame.format.is_rgb or (is_grey and not frame.color_range)
    )
    options = f"in_color_matrix={matrix}:in_range={'pc' if is_full else 'tv'}:out_range=pc"
    names = ("gray", "gray16le") if is_grey else ("rgb24", "rgb48le")
    return Converter(av, frame, options, names[is_deep])


def _response(transfer: int) -> Response | None:
    """None for the SDR curves, which cameras tag and do not follow."""
    level = np.linspace(0, 1, 4096)
    if transfer == _HLG:  # ITU-R BT.2100, table 5
        return np.where(
            level <= 0.5, level**2 / 3, (np.exp((level - 0.55991073) / 0.17883277) + 0.28466892) / 12
        )
    return pq_to_linear(level) if transfer == _PQ else "linear" if transfer == _LINEAR else None
