"""The result of a merge."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array, Result, to_host
from .backends import Backend, reading_from, run_with_fallback, select
from .camera import Camera
from .compute.planes import repeat_cells
from .compute.radiance_data import RadianceData
from .develop.colour import upright
from .develop.development import Development
from .develop.lens.correction import EMBEDDED, check_lens, with_lens
from .develop.view import View
from .develop.white_balance import WhiteBalance
from .errors import InputError
from .merge_info import SCALES, MergeInfo
from .methods.labels import Labels
from .photometry import NITS, check_positive, meter_factor
from .primaries import find_primaries
from .progress import stage
from .render import maps
from .render.adaptation import Follower
from .render.controls import ToneControls
from .render.operators import check_operator, make_picture, picture_type, preview

_VIEW_OPTIONS = {
    "crop",
    "primaries",
    "scale",
    "luminance_factor",
    "denoise",
    "white_balance",
    "capture_sharpening",
    "defringe",
    "lens",
}
"""Those of `save` that say how the radiance is seen, whatever the file."""
_WEIGHTS, _CONFIDENCES = range(2)
"""The two halves of `RadianceData.maps`."""
_NEARLY = 0.95


class Radiance:
    """A merged bracket. `merge` and `Merger.merge` make these."""

    def __init__(
        self, hdr: RadianceData, info: MergeInfo, stays_put: bool, fallback: bool, labels: Labels | None
    ) -> None:
        self._hdr, self._info, self._fallback, self._labels = hdr, info, fallback, labels
        self._stays_put = stays_put  # whether the caller gets the data where it lies, and not on the host
        self._made_on = hdr.backend.name, hdr.backend.device
        self._was_pickled = False
        self._lenses: dict[str, tuple[Camera, str | None]] = {}  # by the option `lens`
        self._follow: Follower | None = None  # of a picture in a sequence

    def __getstate__(self) -> dict[str, object]:
        """For pickle. A backend belongs to its process, so the other side chooses its own."""
        with reading_from(self._hdr.backend):
            hdr = self._hdr.on_host(None)  # type: ignore[arg-type]
        return vars(self) | {"_hdr": hdr, "_was_pickled": True, "_follow": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lenses={})

    @property
    def data(self) -> Array:
        """Linear float32, in the shape and orientation of one frame as stored. 1.0 is the reference's white.

        It is a CuPy array when CuPy frames were merged on their own GPU.
        """
        if not self._stays_put:  # the caller may change it, so from now on the host's copy counts
            with reading_from(self._hdr.backend):
                self._hdr = replace(self._hdr, data=self._hdr.backend.fetch(self._hdr.data))
            self._stays_put = True
        return self._hdr.data

    @property
    def cfa(self) -> str | None:
        return self._hdr.layout.cfa

    @property
    def reference(self) -> int:
        return self._info.reference

    @property
    def exposures(self) -> tuple[float, ...]:
        """As used, in the caller's order and unit."""
        return tuple(self._info.exposures.tolist())

    @property
    def backend(self) -> str:
        """One of "cuda", "opencl" and "numpy"."""
        return self._made_on[0]

    @property
    def device(self) -> str:
        """The device and its driver, in words."""
        return self._made_on[1]

    @property
    def weights(self) -> np.ndarray:
        """(frames, H, W): each frame's share of each pixel. It needs `merge(maps=True)`."""
        return self._maps(_WEIGHTS)[np.argsort(self._longest_first)]

    @property
    def motion(self) -> np.ndarray:
        """(frames, H, W): 1 where the method rejected a frame, and 0 where it had full confidence."""
        return 1 - self._maps(_CONFIDENCES)[np.argsort(self._longest_first)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(to_host(self.data), dtype) if copy else np.asarray(to_host(self.data), dtype)

    def __dlpack__(self, **options: Any) -> Any:
        return self.data.__dlpack__(**options)

    def __dlpack_device__(self) -> tuple[int, int]:
        return self.data.__dlpack_device__()

    def __repr__(self) -> str:
        shape = self._hdr.data.shape
        return f"<Radiance {shape}, cfa={self.cfa}, {len(self.exposures)} frames, {self.backend}>"

    def _repr_png_(self) -> bytes:
        from .io import picture_output

        return picture_output.encode(
            render(self, lambda development: preview(development, 900), View()), "PNG"
        )

    def rgb(
        self,
        *,
        primaries: str = "srgb",
        scale: str = "reference",
        crop: bool = False,
        luminance_factor: float | None = None,
        denoise: float = 0.0,
        white_balance: WhiteBalance = None,
        capture_sharpening: float | None = None,
        defringe: bool | None = None,
        lens: str = "embedded",
    ) -> np.ndarray:
        """(H, W, 3) float32: upright, white-balanced and linear.

        primaries: "srgb", "display-p3", "rec2020", "acescg" or "aces2065-1".
        scale: "reference" has that frame's white at 1. "absolute" is the same for every bracket.
        crop: apply the camera's default crop, and trim what alignment left uncovered.
        luminance_factor: from the method of that name. It corrects the absolute scale, and implies it.
        denoise: 0 is off, and 1 suits the measured noise.
        white_balance: "camera", "auto", a light such as "tungsten", kelvins, or a multiplier for each colour.
        capture_sharpening: 1 undoes the blur that is measured. None is 0 here, and 1 in pictures from raws.
        defringe: measure and remove colour fringes. None is off here, and on in pictures.
        lens: "embedded" applies the corrections that a DNG states, and "none" does not. "auto" or a lens's
            name adds those of Lensfun.
        """
        view = self._view(
            False, crop=crop, primaries=primaries, scale=scale, luminance_factor=luminance_factor,
            denoise=denoise, white_balance=white_balance, capture_sharpening=capture_sharpening,
            defringe=defringe, lens=lens,
        )  # fmt: skip
        return np.ascontiguousarray(render(self, Development.rgb, view))

    def lens_profile(self, lens: str = "auto") -> str | None:
        """What this option takes from Lensfun, in words. None, with a warning, if no profile is found."""
        return self._lens(lens)[1]

    def _lens(self, choice: str) -> tuple[Camera, str | None]:
        check_lens(choice)
        if choice == EMBEDDED:
            return self._hdr.camera, None
        if choice not in self._lenses:
            name = str(self._info.inputs[self._info.reference]) if self._info.inputs else "the stack"
            self._lenses[choice] = with_lens(self._hdr, choice, name)
        return self._lenses[choice]

    def luminance_factor(self, nits: float, x: int, y: int, radius: float = 8) -> float:
        """The factor by which the absolute scale agrees with a meter that read `nits` cd/m^2.

        The meter's spot is the disc around column `x` and row `y` of `rgb()`. The factor holds for
        other brackets of the same camera and lens.
        """
        brightest = float(np.max(self._hdr.ceiling)) * (self._info.absolute_scale or 1) * _NEARLY
        return meter_factor(self.rgb(luminance_factor=1), brightest, nits, x, y, radius)

    def tonemap(
        self,
        operator: str = "local",
        *,
        sharpen: bool = False,
        exposure: float = 0.0,
        crop: bool = False,
        bit_depth: int = 8,
        denoise: float = 1.0,
        white_balance: WhiteBalance = None,
        capture_sharpening: float | None = None,
        defringe: bool | None = None,
        lens: str = "embedded",
        tone_strength: float = 1.0,
        contrast: float = 1.0,
        saturation: float = 1.0,
    ) -> np.ndarray:
        """(H, W, 3) sRGB, upright, by "local", "reinhard", "drago" or "blend".

        sharpen: follow with the camera-array paper's denoise and sharpen filters.
        exposure: in stops, brighter or darker than the operator would make it.
        bit_depth: 8 gives uint8, and 16 gives uint16.
        tone_strength, contrast, saturation: of "local", from 0 to 2. With no strength it is one plain curve.
        The others are as for `rgb`. A mosaic with no white balance gets an automatic one.
        """
        dtype, controls = picture_type(bit_depth), ToneControls(tone_strength, contrast, saturation)
        view = self._view(
            True, crop=crop, denoise=denoise, white_balance=white_balance,
            capture_sharpening=capture_sharpening, defringe=defringe, lens=lens,
        )  # fmt: skip
        picture = partial(
            make_picture,
            operator=operator,
            sharpen=sharpen,
            exposure=exposure,
            dtype=dtype,
            controls=controls,
        )
        return render(self, picture, view)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        tonemap: str = "local",
        sharpen: bool = False,
        half: bool = True,
        compression: str = "none",
        exposure: float = 0.0,
        gain_map: bool = False,
        primaries: str = "srgb",
        scale: str = "reference",
        crop: bool = False,
        bit_depth: int | None = None,
        luminance_factor: float | None = None,
        denoise: float | None = None,
        white_balance: WhiteBalance = None,
        capture_sharpening: float | None = None,
        defringe: bool | None = None,
        lens: str = "embedded",
        tone_strength: float = 1.0,
        contrast: float = 1.0,
        saturation: float = 1.0,
    ) -> None:
        """Write linear .exr, .dng, .hdr, .tif or .pfm, tone-mapped .jpg or .png, or PQ .avif or .jxl.

        An existing file is replaced. Options that a format has no use for are ignored.

        half, compression: for EXR "none", "zip", "piz" or "dwaa", and for DNG "none" or "zip".
        gain_map: make a JPEG an Ultra HDR one, which HDR screens show with its highlights.
        bit_depth: 16 or 8 makes a .tif a tone-mapped picture, and 16 a .png a deeper one.
        denoise: None is 1 for pictures to look at, and 0 for the linear formats.
        """
        options = {name: value for name, value in locals().items() if name not in ("self", "path")}
        save(self, Path(path), options)

    def _view(
        self,
        is_picture: bool,
        *,
        crop: bool = False,
        primaries: str = "srgb",
        scale: str = "reference",
        luminance_factor: float | None = None,
        **developing: Any,
    ) -> View:
        """`developing` has fields of `View`."""
        info = self._info
        if scale not in SCALES:
            raise InputError(f"unknown scale {scale!r}: use {' or '.join(SCALES)}")
        view = View(
            is_picture,
            window=info.window if crop else None,
            primaries=find_primaries(primaries),
            **developing,
        )
        if luminance_factor is not None:  # a meter also stands in for missing exposures
            factor = check_positive(luminance_factor, "luminance_factor")
            return replace(view, scale=factor * (info.absolute_scale or 1), nits=NITS)
        if scale == "absolute" and info.absolute_scale is None:
            name = self._info.inputs[0] if self._info.inputs else "frame 0"
            raise InputError(f"{name}: has no exposure, which the absolute scale needs; give the exposures")
        return replace(view, scale=info.absolute_scale or 1, nits=NITS) if scale == "absolute" else view

    def save_weights(self, path: str | os.PathLike[str]) -> None:
        """The weights as a picture: red for the longest exposure, then green, blue and further colours."""
        self._save_map(Path(path), self._maps(_WEIGHTS))

    def save_motion(self, path: str | os.PathLike[str]) -> None:
        """Where each frame was rejected, in the colours of `save_weights`."""
        self._save_map(Path(path), 1 - self._maps(_CONFIDENCES))

    def save_labels(self, path: str | os.PathLike[str]) -> None:
        """The frames that `granados` chose, as a PNG to paint on and pass to `merge(labels=...)`."""
        from .io import formats, label_map

        labels, hdr = self._labels, self._hdr
        if labels is None:
            raise InputError("only the method granados makes a label map")
        formats.check_name(Path(path), self._info.inputs, [".png"])
        label_map.write(
            Path(path),
            repeat_cells(labels.sets, labels.cell, hdr.data.shape),
            len(self.exposures),
            hdr.camera.orientation,
        )

    @property
    def _longest_first(self) -> np.ndarray:
        return np.argsort(-self._info.exposures, kind="stable")

    def _maps(self, which: int) -> np.ndarray:
        if self._hdr.maps is None:
            raise InputError("weight and motion maps are kept only by merge(..., maps=True)")
        return np.split(self._hdr.maps.swapaxes(0, 1), 2)[which]

    def _save_map(self, path: Path, shares: np.ndarray) -> None:
        from .io import formats, writing

        formats.check_name(path, self._info.inputs, formats.suffixes_of(formats.PICTURES))
        writing.write_picture(path, upright(maps.to_picture(shares), self._hdr.camera.orientation), {})


def save(radiance: Radiance, path: Path, options: Mapping[str, Any], keep_as: Path | None = None) -> None:
    """`Radiance.save`, with any of its options. `keep_as` is as for `writing.write`."""
    from .io import formats, writing

    encoding = writing.Encoding(**{name: options[name] for name in options.keys() - _VIEW_OPTIONS})
    formats.check_name(path, radiance._info.inputs, formats.suffixes_of(formats.FORMATS))
    formats.check_choices(path, vars(encoding))
    check_operator(encoding.tonemap)
    chosen = formats.format_for(path, encoding.bit_depth)
    # A DNG has no use for primaries, but a wrong name is an error for every linear format.
    used = {"crop", "white_balance", *chosen.options} & _VIEW_OPTIONS
    used |= _VIEW_OPTIONS - {"lens"} if chosen.content == formats.LINEAR else set()
    view = radiance._view(
        chosen.content != formats.LINEAR, **{name: options[name] for name in used & options.keys()}
    )
    stage(f"writing {path.name}")
    render(radiance, lambda development: writing.write(path, chosen, development, encoding, keep_as), view)


def parts_of(radiance: Radiance) -> tuple[RadianceData, MergeInfo]:
    return radiance._hdr, radiance._info


def with_adaptation(radiance: Radiance, follow: Follower) -> Radiance:
    """A copy that shares the data, and is rendered as one of a sequence."""
    other = Radiance.__new__(Radiance)
    vars(other).update(vars(radiance), _follow=follow)
    return other


def with_camera_crop(radiance: Radiance) -> Radiance:
    """Changes it so that alignment takes no part in its crop, since the frames of a movie have one size."""
    radiance._info = replace(radiance._info, window=radiance._info.camera_window)
    return radiance


def render(radiance: Radiance, work: Callable[[Development], Result], view: View) -> Result:
    """`work` on the data's own backend or, if that is gone, another."""
    hdr = replace(radiance._hdr, camera=radiance._lens(view.lens)[0])

    def on(backend: Backend) -> Result:
        development = Development(hdr if backend is hdr.backend else hdr.on_host(backend), view)
        follow = radiance._follow
        return work(development if follow is None else follow(development))

    first = select(fallback=radiance._fallback) if radiance._was_pickled else hdr.backend
    return run_with_fallback(first, radiance._fallback, on)
