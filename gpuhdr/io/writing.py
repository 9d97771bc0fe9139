"""Writing radiance, or a finished picture, in the format that a name asks for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import atomic_path
from ..develop.development import Development
from ..errors import OutputError, warn
from ..render.controls import ToneControls
from ..render.operators import make_picture
from ..render.screen import for_screen
from . import formats, picture_output, ultra_hdr, xmp
from .formats import Format


@dataclass(frozen=True)
class Encoding:
    """The options of `Radiance.save` that concern the file, and not the radiance."""

    tonemap: str = "local"
    sharpen: bool = False
    exposure: float = 0.0
    gain_map: bool = False
    half: bool = True
    compression: str = "none"
    bit_depth: int | None = None
    tone_strength: float = 1.0
    contrast: float = 1.0
    saturation: float = 1.0

    @property
    def controls(self) -> ToneControls:
        return ToneControls(self.tone_strength, self.contrast, self.saturation)


def write(
    path: Path, chosen: Format, source: Development, options: Encoding, keep_as: Path | None = None
) -> None:
    """`keep_as` leaves the finished file under that name, for the caller to move to `path`."""
    tags = source.hdr.camera.metadata
    if source.view.window is not None and "GPano" in tags:
        tags = {**tags, "GPano": xmp.crop_panorama(tags["GPano"], source.view.window, source.hdr.data.shape)}  # type: ignore[arg-type]
        source = Development(
            replace(source.hdr, camera=replace(source.hdr.camera, metadata=tags)), source.view
        )
    with _open(path, keep_as) as partial:
        if chosen.content == formats.LINEAR:
            chosen.write(
                partial,
                source,
                *((options.half, _compression(path, chosen, options)) if chosen.compressions else ()),
            )
            return
        if chosen.content == formats.PQ:
            pixels = for_screen(source, "rec2020", options.exposure)
        else:
            dtype = formats.sample_type(chosen, options.bit_depth)
            pixels = make_picture(
                source,
                options.tonemap,
                sharpen=options.sharpen,
                exposure=options.exposure,
                dtype=dtype,
                controls=options.controls,
            )
        formats.check_size(chosen, pixels.shape)
        if options.gain_map and "gain_map" in chosen.options:
            base = picture_output.jpeg(pixels, tags)
            partial.write_bytes(
                ultra_hdr.with_gain_map(base, for_screen(source, "srgb", options.exposure), tags)
            )
        else:
            chosen.write(partial, pixels, tags)


def write_picture(
    path: Path, pixels: np.ndarray, tags: Mapping[str, Any], bit_depth: int | None = None
) -> None:
    """Upright sRGB in 8 or 16 bits."""
    chosen = formats.format_for(path, bit_depth, formats.PICTURES)
    if pixels.dtype != formats.sample_type(chosen, bit_depth):
        pixels = (
            pixels * np.uint16(257)
            if pixels.dtype == np.uint8
            else ((pixels + np.uint32(128)) // 257).astype(np.uint8)
        )
    with _open(path) as partial:
        formats.check_size(chosen, pixels.shape)
        chosen.write(partial, pixels, tags)


def _compression(path: Path, chosen: Format, options: Encoding) -> str:
    if options.compression in chosen.compressions:
        return options.compression
    warn(f"{path}: is not compressed, since {chosen.name} has no {options.compression}")
    return "none"


@contextmanager
def _open(path: Path, keep_as: Path | None = None) -> Iterator[Path]:
    """The writers see only the hidden name, so their errors get the real one here."""
    with atomic_path(path, keep_as) as partial:
        try:
            yield partial
        except OutputError as error:
            raise OutputError(f"{path}: {error}") from error
