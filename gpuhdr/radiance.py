"""The result of a merge."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array, Result, to_host
from .backends import falling_back, select
from .compute.planes import spread
from .errors import InputError
from .facts import Facts
from .methods.base import Labels
from .primaries import named
from .progress import stage
from .render import maps
from .render.colour import upright
from .render.image import Image
from .render.operators import check_operator, preview, tone_mapped


@dataclass(frozen=True)
class Merged:
    """What a `Radiance` holds."""

    image: Image
    reference: int
    exposures: np.ndarray
    inputs: tuple[Path, ...]
    maps: Array | None
    labels: Labels | None
    facts: Facts
    stays_put: bool = True
    """Whether the caller gets the data where it lies, and not on the host."""
    fallback: bool = True


class Radiance:
    """A merged bracket. `merge` and `Merger.merge` make these."""

    def __init__(self, merged: Merged) -> None:
        self._merged = merged
        self._made_on = merged.image.backend.name, merged.image.backend.device
        self._has_travelled = False

    def __getstate__(self) -> dict[str, object]:
        """For pickle. A backend belongs to its process, so the other side chooses its own."""
        image = replace(self._merged.image, data=to_host(self.data), backend=None)  # type: ignore[arg-type]
        return vars(self) | {
            "_merged": replace(self._merged, image=image, stays_put=True),
            "_has_travelled": True,
        }

    @property
    def data(self) -> Array:
        """Linear float32, in the shape and orientation of one frame as stored. 1.0 is the reference's white.

        It is a CuPy array when CuPy frames were merged on their own GPU.
        """
        merged, image = self._merged, self._merged.image
        if not merged.stays_put:  # the caller may change it, so from now on the host's copy counts
            self._merged = replace(
                merged, image=replace(image, data=image.backend.fetch(image.data)), stays_put=True
            )
        return self._merged.image.data

    @property
    def cfa(self) -> str | None:
        return self._merged.image.layout.cfa

    @property
    def reference(self) -> int:
        return self._merged.reference

    @property
    def exposures(self) -> tuple[float, ...]:
        """As used, in the caller's order and unit."""
        return tuple(self._merged.exposures.tolist())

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
        return self._maps(0)[np.argsort(self._longest_first)]

    @property
    def motion(self) -> np.ndarray:
        """(frames, H, W): 1 where the method rejected a frame, and 0 where it trusted it."""
        return 1 - self._maps(1)[np.argsort(self._longest_first)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(to_host(self.data), dtype) if copy else np.asarray(to_host(self.data), dtype)

    def __dlpack__(self, **options: Any) -> Any:
        return self.data.__dlpack__(**options)

    def __dlpack_device__(self) -> tuple[int, int]:
        return self.data.__dlpack_device__()

    def __repr__(self) -> str:
        shape = self._merged.image.data.shape
        return f"<Radiance {shape}, cfa={self.cfa}, {len(self.exposures)} frames, {self.backend}>"

    def _repr_png_(self) -> bytes:
        from .io import picture

        return picture.encoded(rendered(self, lambda image: preview(image, 900)), "PNG")

    def rgb(self, *, primaries: str = "srgb", scale: str = "reference", crop: bool = False) -> np.ndarray:
        """(H, W, 3) float32: upright, white-balanced and linear.

        primaries: "srgb", "display-p3", "rec2020", "acescg" or "aces2065-1".
        scale: "reference" has that frame's white at 1. "absolute" is the same for every bracket.
        crop: apply the camera's default crop, and trim what alignment left uncovered.
        """
        shown = self._shown(crop, primaries, scale)
        return np.ascontiguousarray(rendered(self, lambda image: replace(image, **shown).developed()))

    def tonemap(
        self, operator: str = "local", *, sharpen: bool = False, exposure: float = 0.0, crop: bool = False
    ) -> np.ndarray:
        """(H, W, 3) uint8 sRGB, upright, by "local", "reinhard", "drago" or "blend".

        sharpen: follow with the camera-array paper's denoise and sharpen filters.
        exposure: in stops, brighter or darker than the operator would make it.
        """
        shown = self._shown(crop)
        return rendered(
            self,
            lambda image: tone_mapped(replace(image, **shown), operator, sharpen=sharpen, exposure=exposure),
        )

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
    ) -> None:
        """Write linear .exr, .dng, .hdr, .tif or .pfm, tone-mapped .jpg or .png, or PQ .avif or .jxl.

        An existing file is replaced. Options that a format has no use for are ignored.

        half, compression: for EXR "none", "zip", "piz" or "dwaa", and for DNG "none" or "zip".
        gain_map: make a JPEG an Ultra HDR one, which HDR screens show with its highlights.
        """
        from .io import formats

        file = Path(path)
        formats.check_output(file, self._merged.inputs)
        check_operator(tonemap)
        stage(f"writing {file.name}")
        if file.suffix.lower() in formats.SCREEN_SUFFIXES:
            shown = self._shown(crop)
            rendered(
                self,
                lambda image: formats.write_for_screen(
                    file, replace(image, **shown), tonemap, sharpen, exposure, gain_map
                ),
            )
        else:
            shown = self._shown(crop, primaries, scale)
            rendered(
                self, lambda image: formats.write_linear(file, replace(image, **shown), half, compression)
            )

    def _shown(self, crop: bool, primaries: str = "srgb", scale: str = "reference") -> dict[str, Any]:
        """The fields of `Image` that these options set."""
        facts = self._merged.facts
        if scale not in ("reference", "absolute"):
            raise InputError(f"unknown scale {scale!r}: use reference or absolute")
        if scale == "absolute" and facts.absolute_scale is None:
            name = self._merged.inputs[0] if self._merged.inputs else "frame 0"
            raise InputError(f"{name}: has no exposure, which the absolute scale needs; give the exposures")
        return {
            "window": facts.window if crop else None,
            "primaries": named(primaries),
            "scale": facts.absolute_scale if scale == "absolute" else 1.0,
        }

    def save_weights(self, path: str | os.PathLike[str]) -> None:
        """The weights as a picture: red for the longest exposure, then green, blue and further colours."""
        self._save_map(Path(path), self._maps(0))

    def save_motion(self, path: str | os.PathLike[str]) -> None:
        """Where each frame was rejected, in the colours of `save_weights`."""
        self._save_map(Path(path), 1 - self._maps(1))

    def save_labels(self, path: str | os.PathLike[str]) -> None:
        """The frames that `granados` chose, as a PNG to paint on and pass to `merge(labels=...)`."""
        from .io import formats, label_map

        labels, image = self._merged.labels, self._merged.image
        if labels is None:
            raise InputError("only the method granados makes a label map")
        formats.check_output(Path(path), self._merged.inputs, [".png"])
        label_map.write(
            Path(path),
            spread(labels.sets, labels.cell, image.data.shape),
            len(self.exposures),
            image.camera.orientation,
        )

    @property
    def _longest_first(self) -> np.ndarray:
        return np.argsort(-self._merged.exposures, kind="stable")

    def _maps(self, which: int) -> np.ndarray:
        if self._merged.maps is None:
            raise InputError("weight and motion maps are kept only by merge(..., maps=True)")
        return np.split(self._merged.maps.swapaxes(0, 1), 2)[which]

    def _save_map(self, path: Path, shares: np.ndarray) -> None:
        from .io import formats, picture

        formats.check_output(path, self._merged.inputs, formats.PICTURE_SUFFIXES)
        picture.write(path, upright(maps.coloured(shares), self._merged.image.camera.orientation), {})


def merged_of(radiance: Radiance) -> Merged:
    return radiance._merged


def rendered(radiance: Radiance, work: Callable[[Image], Result]) -> Result:
    """`work` on the picture, with the backend that made it, or another if that is gone."""
    merged = radiance._merged
    backend = select(fallback=merged.fallback) if radiance._has_travelled else merged.image.backend
    return falling_back(
        backend,
        merged.fallback,
        lambda chosen: work(
            merged.image
            if chosen is merged.image.backend
            else replace(merged.image, backend=chosen, data=to_host(merged.image.data))
        ),
    )
