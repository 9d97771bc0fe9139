"""Which of a lens's faults are corrected, by the option `lens`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...camera import Camera
from ...compute.radiance_data import RadianceData
from ...errors import InputError, warn
from .lensfun import NoProfileError, Shot, find_profile, require_lensfun

EMBEDDED = "embedded"
NONE = "none"
AUTO = "auto"
"""Any choice but these three is a lens's name."""


def check_lens(choice: str) -> None:
    if not isinstance(choice, str) or not choice.strip():
        raise InputError(f"lens must be {EMBEDDED}, {NONE}, {AUTO} or the name of a lens, not {choice!r}")
    if choice not in (EMBEDDED, NONE):
        require_lensfun()


def with_lens(hdr: RadianceData, choice: str, name: str) -> tuple[Camera, str | None]:
    """The camera with the warps and shading that are to be applied, and Lensfun's profile in words."""
    if choice in (EMBEDDED, NONE):
        return hdr.camera if choice == EMBEDDED else replace(hdr.camera, warps=(), shading=None), None
    try:
        return _with_lensfun(hdr.camera, hdr.data.shape, len(hdr.layout.letters), choice)
    except NoProfileError as reason:
        if choice != AUTO:
            raise InputError(f"{name}: {reason}") from None
        warn(f"{name}: no lens profile was found: {reason}")
        return hdr.camera, None


def _with_lensfun(camera: Camera, shape: tuple[int, ...], colours: int, choice: str) -> tuple[Camera, str]:
    """What a file states itself is never corrected again."""
    make, model, lens = (str(camera.metadata.get(name, "")) for name in ("Make", "Model", "LensModel"))
    numbers = (float(str(camera.metadata.get(name, 0))) for name in ("FocalLength", "FNumber"))
    lacks_warp = not any(warp.has_distortion for warp in camera.warps)
    lacks_shading = camera.shading is None and not camera.is_flat
    if not (lacks_warp or lacks_shading):
        return camera, "the file's own, to which Lensfun has nothing to add"
    profile = find_profile(Shot(make, model, lens if choice == AUTO else choice, *numbers), *shape[:2])
    used = []
    if lacks_warp and profile.warp is not None:
        camera, used = replace(camera, warps=(*camera.warps, profile.warp)), ["distortion"]
    if lacks_shading and profile.shading is not None:
        camera, used = (
            replace(camera, shading=np.repeat(profile.shading, colours, axis=1)),
            [*used, "vignetting"],
        )
    return camera, f"{profile.name}, " + (f"for {' and '.join(used)}" if used else "which has nothing to add")
