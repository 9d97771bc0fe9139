"""Distortion and vignetting from Lensfun's database, through the extra `lens`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ...camera import RADII, SHADING_CELL, RadialWarp
from ...errors import InputError

_FAR = 1000.0
"""The focus distance in metres. Few files state one, and it matters little outside close-ups."""
_USUAL_F_NUMBER = 8.0
_MAX_GAIN = 16.0
_SAMPLES = 128
"""Of the vignetting, from the middle to a corner."""


class NoProfileError(Exception):
    """Its text is the reason, as the end of a sentence."""


@dataclass(frozen=True)
class Shot:
    """As the tags have it. What they lack is empty or 0."""

    make: str
    model: str
    lens: str
    focal_length: float
    f_number: float


@dataclass(frozen=True)
class LensProfile:
    name: str
    warp: RadialWarp | None
    shading: np.ndarray | None
    """(rows, 1, columns), as in `Camera`."""


def require_lensfun() -> Any:
    try:
        import lensfunpy
    except ModuleNotFoundError:
        raise InputError("lens profiles need lensfunpy: install the extra lens") from None
    except ImportError as error:  # its Linux wheel needs the system's GLib
        raise InputError(f"lensfunpy does not load ({error}); on Debian, install libglib2.0-0") from None
    return lensfunpy


@cache
def _database() -> Any:
    return require_lensfun().Database()


@lru_cache(maxsize=4)
def find_profile(shot: Shot, height: int, width: int) -> LensProfile:
    """A batch or a clip asks for the same one again and again."""
    cameras = _database().find_cameras(shot.make or None, shot.model) if shot.model else []
    lens = _find_lens(shot, cameras[0] if cameras else None)
    focal_length = shot.focal_length or (lens.min_focal if lens.min_focal == lens.max_focal else 0)
    if not focal_length:
        raise NoProfileError(f"no tag gives the focal length of the zoom {lens.model}")
    crop = cameras[0].crop_factor if cameras else lens.crop_factor
    lensfunpy = require_lensfun()

    def modifier(size: tuple[int, int], flags: int) -> Any:
        made = lensfunpy.Modifier(lens, crop, *size)
        # A fisheye stays one, and the picture is enlarged until it fills the frame.
        made.initialize(
            focal_length, shot.f_number or _USUAL_F_NUMBER, _FAR, 0.0, lens.type, np.float32, flags
        )
        return made

    flags = lensfunpy.ModifyFlags
    warp = None
    if lens.interpolate_distortion(focal_length):
        warp = _warp(modifier((width, height), flags.DISTORTION | flags.SCALE), height, width)
    # Vignetting changes so much with the aperture that a guess would do harm.
    shading = (
        _shading(lambda size: modifier(size, flags.VIGNETTING), height, width) if shot.f_number else None
    )
    name = lens.model if lens.model.lower().startswith(lens.maker.lower()) else f"{lens.maker} {lens.model}"
    return LensProfile(
        f"{name} at {focal_length:g} mm"
        + ("" if cameras else ", on a sensor of the size that it was measured on"),
        warp,
        shading,
    )


def _find_lens(shot: Shot, camera: Any) -> Any:
    database = _database()
    if camera is not None and camera.mount[:1].islower():  # Lensfun's mark of a lens that is built in
        found = (shot.lens and database.find_lenses(camera, None, shot.lens)) or database.find_lenses(camera)
    elif not shot.lens:
        raise NoProfileError("no tag names the lens")
    elif camera is not None:
        found = database.find_lenses(camera, None, shot.lens)
    else:  # the search needs a camera, so only the whole name serves
        found = [
            lens
            for lens in database.lenses
            if _plain(shot.lens) in (_plain(lens.model), _plain(lens.maker + lens.model))
        ]
    if shot.focal_length:
        found = [
            lens for lens in found if 0.95 * lens.min_focal <= shot.focal_length <= 1.05 * lens.max_focal
        ]
    if not found:
        body = f" on a {shot.model}" if shot.model else ""
        raise NoProfileError(f"Lensfun does not know {shot.lens or 'the lens'}{body}")
    best = next((lens for lens in found if _plain(lens.model) == _plain(shot.lens)), None)
    rivals = sorted({lens.model for lens in found if lens.score == found[0].score})
    if best is None and len(rivals) > 1 and shot.lens:
        raise NoProfileError(f"{shot.lens} could be any of {'; '.join(rivals)}")
    return best or found[0]


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _shading(modifier_for: Callable[[tuple[int, int]], Any], height: int, width: int) -> np.ndarray | None:
    """Lensfun works on pictures alone, so the gains are read off the diagonal of a small white one."""
    rows, columns = (max(round(_SAMPLES * size / max(height, width)), 1) for size in (height, width))
    white = np.ones((2 * rows + 1, 2 * columns + 1, 3), np.float32)
    if not modifier_for(white.shape[1::-1]).apply_color_modification(white):
        return None
    down, across = (np.rint(np.linspace(0, size, _SAMPLES)).astype(int) for size in (rows, columns))
    radii, gains = np.hypot(down, across) / np.hypot(rows, columns), white[rows + down, columns + across, 1]
    y, x = ((np.arange(-(-size // SHADING_CELL)) + 0.5) * SHADING_CELL - size / 2 for size in (height, width))
    found = np.interp(np.hypot(y[:, None], x) / np.hypot(height / 2, width / 2), radii, gains)
    return found.clip(0, _MAX_GAIN).astype(np.float32)[:, None]


def _warp(modifier: Any, height: int, width: int) -> RadialWarp | None:
    """Lensfun's models are radial, so one row from the middle outwards has it all."""
    x, y = (width - 1) / 2, (height - 1) / 2
    reach = np.hypot(x, y)
    sources = modifier.apply_geometry_distortion(x, y, int(reach) + 3, 1)
    if sources is None:
        return None
    radii = np.maximum(RADII, 4 * RADII[1]) * reach  # at the very middle, a ratio would be all rounding
    return RadialWarp((np.interp(radii, np.arange(sources.shape[1]), sources[0, :, 0] - x) / radii)[None])
