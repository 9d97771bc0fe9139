"""Camera raw files, through rawpy."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
from PIL.ExifTags import Base

from ..camera import Camera
from ..develop.colour import as_camera_matrix
from ..develop.dng_profile import Colour, colour_of
from ..develop.white_balance import normalise
from ..errors import InputError, one_line
from ..layout import Layout
from ..stack import MAX_FRAMES
from . import bad_pixels, dng_data
from .dng_source import DngSource
from .frame import DecodedFrame, check_size, library_name
from .raw_frames import check_one_iso, is_other_exposure
from .tags import Tags

_ORIENTATION_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)
_CONVERT = "convert the bracket to linear DNG or 16-bit TIFF"


def read(path: Path, tags: Tags, max_megapixels: float) -> list[DecodedFrame]:
    """The file's frame, or all of them if it holds a bracket."""
    if path.suffix.lower() == ".x3f":
        raise InputError(f"{path}: is from a Foveon sensor, whose layers gpuhdr cannot merge; {_CONVERT}")
    is_dng = Base.DNGVersion in tags.main
    content = dng_data.check(path, max_megapixels) if is_dng else None

    def shot(index: int) -> DecodedFrame:
        with library_name(path) as name, rawpy.RawPy() as raw:
            raw.set_unpack_params(shot_select=index)  # before opening, which is when LibRaw chooses
            if content is None:
                raw.open_file(name)
            else:
                raw.open_buffer(io.BytesIO(content))
            check_size(path, raw.sizes.raw_width, raw.sizes.raw_height, max_megapixels)
            _check_sensor(path, raw)
            raw.unpack()
            own = replace(tags, main={**tags.main, Base.ExposureTime: None}) if index else tags
            return _frame(raw, own, DngSource.of(path) if is_dng else None)

    try:
        frame = shot(0)
    except rawpy.LibRawFileUnsupportedError as error:
        raise InputError(
            f"{path}: is not an image, or is a raw format that LibRaw does not support"
        ) from error
    except (rawpy.LibRawError, NotImplementedError, UnicodeError) as error:
        raise InputError(
            f"{path}: cannot be decoded as a raw file; it may be cut short ({one_line(error)})"
        ) from error
    if not (frame.pixels[::37].any() or frame.pixels.any()):
        raise InputError(f"{path}: holds no picture: every sample is 0")
    check_one_iso(path, frame)
    # Canon's second frame is the half of each dual pixel, which sees the scene from elsewhere.
    return [frame] if tags.text(Base.Make) == "Canon" and not is_dng else _bracket(frame, _further(shot))


def _further(shot: Callable[[int], DecodedFrame]) -> Iterator[DecodedFrame]:
    with suppress(rawpy.LibRawError):  # LibRaw tells how many there are only by refusing the next
        yield from map(shot, range(1, MAX_FRAMES))


def _bracket(first: DecodedFrame, further: Iterator[DecodedFrame]) -> list[DecodedFrame]:
    frames = [first, *takewhile(lambda frame: is_other_exposure(first, frame), further)]
    if len(frames) > 1 and len({round(np.log2(frame.tags.seconds or 1), 2) for frame in frames}) == 1:
        # The tags are those of the whole file, so the ratios have to come from the pixels.
        return [replace(frame, shares_tags=True) for frame in frames]
    return frames


def _check_sensor(path: Path, raw: Any) -> None:
    sizes = raw.sizes
    # LibRaw gives such a sensor the size that it has once it is turned by 45 degrees.
    if sizes.height == sizes.width - 1 and (sizes.width > sizes.raw_width or sizes.height > sizes.raw_height):
        raise InputError(
            f"{path}: is from a SuperCCD sensor, whose diagonal grid gpuhdr cannot merge; {_CONVERT}"
        )


def _frame(raw: Any, tags: Tags, dng: DngSource | None) -> DecodedFrame:
    pixels, letters = raw.raw_image_visible, raw.color_desc.decode()
    if pixels.ndim == 3 or raw.num_colors == 1:
        colours = np.arange(1 if raw.num_colors == 1 else 3).reshape(1, 1, -1)
        pixels = pixels if pixels.ndim == 2 else pixels[..., 0] if raw.num_colors == 1 else pixels[..., :3]
        layout = Layout(channels=colours.size)
    else:
        colours = _visible_pattern(raw)[..., None]
        layout = Layout(1, tuple("".join(letters[colour] for colour in row.ravel()) for row in colours))
    # LibRaw counts colours in its own order, and a Bayer mosaic's second green as a fourth.
    own = [letters.index(letter) for letter in layout.letters] if len(layout.letters) > 1 else []
    black = np.array(raw.black_level_per_channel, np.float64)[colours]
    # The array dies with the file object.
    pixels, white, sizes = np.array(pixels, order="C"), np.full_like(black, _white(raw, dng)), raw.sizes
    crop = (sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin)
    camera = Camera(
        is_raw=True,
        orientation=_ORIENTATION_OF_FLIP[sizes.flip & 7],
        pixel_aspect=float(sizes.pixel_aspect),
        crop=(*crop, crop[0] + sizes.crop_height, crop[1] + sizes.crop_width)
        if sizes.crop_width and min(crop) >= 0
        else None,
    )
    frame = DecodedFrame(pixels, _complete(tags, raw), camera, layout.cfa, black, white)
    if len(marked := _find_marked(raw, pixels, tags, dng)):
        bad_pixels.mend(pixels, marked, layout)
    frame = frame if dng is None else _as_dng_says(frame, dng, layout, (sizes.top_margin, sizes.left_margin))
    if len(empty := bad_pixels.empty_in_margins(frame.pixels, frame.camera.crop, float(black.min()))):
        bad_pixels.mend(frame.pixels, empty, layout)
    return replace(frame, camera=_with_colour(frame.camera, raw, own, dng)) if own else frame


def _white(raw: Any, dng: DngSource | None) -> int:
    """LibRaw takes a scanner's 8-bit codes through a curve to 16 bits, and leaves their white at 255."""
    white = int(raw.white_level)
    is_before_curve = dng is None and white == 255 and raw.raw_image_visible.max() > white
    return max(int(raw.tone_curve[white]), white) if is_before_curve else white


def _find_marked(raw: Any, pixels: np.ndarray, tags: Tags, dng: DngSource | None) -> np.ndarray:
    """Flat indices of the samples that the file calls bad."""
    if dng is None:  # Panasonic's raws, which Leica sells too, have them at 0
        is_marking = (
            tags.text(Base.Make).lower().startswith(("panasonic", "leica"))
            and min(raw.black_level_per_channel) > 0
        )
        return bad_pixels.with_value(pixels, 0) if is_marking else np.zeros(0, np.intp)
    values, rectangles = dng.bad_pixels()
    # LibRaw has applied the linearization table, which the marks come before.
    positions = [
        bad_pixels.with_value(pixels, int(raw.tone_curve[value])) for value in values if value < 1 << 16
    ]
    if len(rectangles):
        is_bad = np.zeros(pixels.shape, bool)
        for top, left, bottom, right in (rectangles - [raw.sizes.top_margin, raw.sizes.left_margin] * 2).clip(
            0
        ):
            is_bad[top:bottom, left:right] = True
        positions.append(np.flatnonzero(is_bad))
    return np.unique(np.concatenate([np.zeros(0, np.intp), *positions]))


def _as_dng_says(
    frame: DecodedFrame, dng: DngSource, layout: Layout, margins: tuple[int, int]
) -> DecodedFrame:
    shape, numbers = frame.pixels.shape, dng.numbers
    assert frame.black is not None and frame.white is not None
    if dng.floats is not None:
        pixels = np.ascontiguousarray(dng.floats[margins[0] :, margins[1] :][: shape[0], : shape[1]])
        black, white = (
            numbers.get(tag, np.array([usual])).mean()
            for tag, usual in ((Base.BlackLevel, 0), (Base.WhiteLevel, 1))
        )
        frame = replace(frame, pixels=pixels, black=0 * frame.black + black, white=0 * frame.white + white)
    assert frame.black is not None and frame.white is not None
    if (pattern := dng.black(shape, layout)) is not None:
        # One level is left, the highest, so that noise below black survives. Clipped samples stay clipped.
        level, top = float(pattern.max()), float(frame.white.max())
        evened = np.minimum(frame.pixels + (level - pattern), top)
        evened = np.rint(evened) if frame.pixels.dtype.kind == "u" else evened
        frame = replace(frame, pixels=evened.astype(frame.pixels.dtype), black=0 * frame.black + level)
    scale = numbers.get(Base.DefaultScale, np.ones(2))
    camera = replace(
        frame.camera,
        shading=dng.shading(shape, layout),
        warps=dng.warps(),
        crop=dng.crop(shape),
        pixel_aspect=float(np.clip(scale[0] / scale[-1], 0.1, 10)) if (scale > 0).all() else 1.0,
        dng_tags=dng.passed_on,
    )
    return replace(frame, camera=camera)


def _visible_pattern(raw: Any) -> np.ndarray:
    """The smallest repeating block from the first visible pixel; `raw_pattern` starts at the margin."""
    pattern = np.roll(raw.raw_pattern, (-raw.sizes.top_margin, -raw.sizes.left_margin), axis=(0, 1))
    for axis in (0, 1):
        size = pattern.shape[axis]
        period = next(
            step for step in range(2, size + 1) if np.array_equal(pattern, np.roll(pattern, step, axis))
        )
        pattern = pattern.take(range(period), axis)
    return pattern


def _with_colour(camera: Camera, raw: Any, own: list[int], dng: DngSource | None) -> Camera:
    """`own` has LibRaw's index of each colour."""
    colour = Colour(None) if dng is None else colour_of(dng.numbers, raw.num_colors)
    neutral, matrix = colour.neutral, colour.xyz_to_camera
    if matrix is None and not (dng is not None and Base.ColorMatrix1 in dng.tags and neutral is not None):
        matrix = np.nan_to_num(np.array(raw.rgb_xyz_matrix, np.float64))
        if np.linalg.matrix_rank(matrix) < 3:  # a camera that LibRaw does not know may bring its own
            embedded = np.nan_to_num(np.array(raw.color_matrix, np.float64))[:, : raw.num_colors]
            matrix = as_camera_matrix(embedded) if np.linalg.matrix_rank(embedded) == 3 else None
    shot, daylight = (
        np.array(each, np.float64)[own] for each in (raw.camera_whitebalance, raw.daylight_whitebalance)
    )
    factors = shot if neutral is None else 1 / neutral[own]
    is_reduced = dng is None and raw.raw_image_visible.ndim == 3
    if is_reduced or not _is_usable(factors):
        factors = _libraws_balance(raw)[own]
    if is_reduced and _is_usable(shot):  # the balance that it was shot with may be in its samples already
        daylight = daylight * factors / shot
    # Multipliers of 1 mean that LibRaw does not know, or that the samples were balanced for an unknown light.
    knows_daylight = _is_usable(daylight) and np.ptp(daylight) > 0 and (np.ptp(factors) > 0 or is_reduced)
    return replace(
        camera,
        balance=normalise(factors),
        xyz_to_camera=None if matrix is None else matrix[own],
        hue_sat_map=colour.hue_sat_map,
        daylight_balance=normalise(daylight) if knows_daylight else None,
    )


def _is_usable(factors: np.ndarray) -> bool:
    return bool(np.isfinite(factors).all() and (factors > 0).all())


def _libraws_balance(raw: Any) -> np.ndarray:
    """LibRaw knows which reduced raws are balanced already, and what to do for a camera set to auto."""
    raw.postprocess(half_size=True, use_camera_wb=True, no_auto_bright=True, user_flip=0)
    factors = np.array(raw.auto_whitebalance, np.float64)
    return np.where(np.isfinite(factors) & (factors > 0), factors, 1)


def _complete(tags: Tags, raw: Any) -> Tags:
    """Formats that are not TIFF inside keep their exposure, and many their lens, where only LibRaw looks."""
    other, lens = raw.other, getattr(raw, "lens", None)
    found = {
        Base.ExposureTime: other.shutter_speed,
        Base.ISOSpeedRatings: other.iso_speed,
        Base.FNumber: other.aperture,
    }
    found = {} if tags.seconds else found
    if not tags.text(Base.LensModel):
        found[Base.LensModel] = lens and lens.model
    if not tags.number(Base.FocalLength):
        found[Base.FocalLength] = other.focal_length
    return replace(tags, main={**tags.main, **{tag: value for tag, value in found.items() if value}})
