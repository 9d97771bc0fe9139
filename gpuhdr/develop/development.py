"""The steps of developing, in their order, for one `RadianceData` and one `View`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, matmul
from ..backends.recycling import allocate_recycled
from ..camera import Camera
from ..compute.bands import Band, for_bands
from ..compute.footprint import Footprint
from ..compute.frame_rows import FrameRows
from ..compute.radiance_data import RadianceData
from ..compute.sensor import Sensor
from ..primaries import PRIMARIES, PROPHOTO, conversion
from . import demosaic, denoise, highlights, white_balance
from .colour import to_srgb_matrix
from .detail import UnsharpMask, refine_detail
from .hue_sat_map import map_colours, map_rows
from .lens.edges import EdgeTiles
from .lens.moves import Moves, Warps
from .lens.optics import Optics
from .lens.resampling import LATTICE_HALO, RESAMPLING, resample
from .linear import RGBE, LinearRows
from .noise import NoiseModel, NoiseSource
from .thumbnail import Thumbnail
from .view import View

_THUMBNAIL_PIXELS = 50_000
_NUMPY_COPIES = 24
"""The temporary arrays of the NumPy filters, for each plane that the kernels keep. Measured."""
_OFFSET_SIGMAS = 4.0
"""In standard deviations of the noise at black: the offset that is added before the fourth root."""
_MIN_OFFSET = 1e-6
"""In whites: that offset's least value."""
_CLEAN_OFFSET = 5e-4
"""In whites: that offset when the noise is unknown."""
_MIN_STRENGTH = 1e-3


@dataclass(frozen=True, eq=False)
class Development:
    hdr: RadianceData
    view: View

    @cached_property
    def thumbnail(self) -> Thumbnail:
        return Thumbnail.of(self.hdr, _THUMBNAIL_PIXELS)

    @cached_property
    def camera(self) -> Camera:
        """With the white balance that the view asks for."""
        if self.is_balanced_automatically:
            return replace(self.hdr.camera, balance=white_balance.automatic(self.thumbnail))
        return white_balance.as_chosen(self.hdr.camera, self.hdr.layout, self.view.white_balance)

    @property
    def is_balanced_automatically(self) -> bool:
        choice = white_balance.check_choice(self.view.white_balance, layout := self.hdr.layout)
        if choice is None:  # an RGB picture has had a white balance, whatever its tags say
            return self.view.is_picture and layout.is_mosaic and self.hdr.camera.balance is None
        return choice == "auto" and len(layout.letters) > 1

    def with_view(self, view: View) -> Development:
        """The same data under another view, with what was measured on it shared."""
        other = Development(self.hdr, view)
        vars(other).update(
            {name: vars(self)[name] for name in ("thumbnail", "own_optics") if name in vars(self)}
        )
        return other

    @cached_property
    def noise(self) -> NoiseModel | None:
        return None if self.hdr.sensor is None else NoiseModel.of(self.hdr.sensor, self.hdr.reference)

    @property
    def strength(self) -> float:
        """The strength of the denoising that is really done."""
        return self.view.strength if self.noise is not None and self.view.strength > _MIN_STRENGTH else 0.0

    @property
    def sharpening(self) -> float:
        """The strength of capture sharpening. It needs to know the noise."""
        chosen = self.view.capture_sharpening
        if chosen is None:
            chosen = self.view.is_picture and self._is_from_raws
        return float(chosen) if self.noise is not None else 0.0

    @property
    def defringes(self) -> bool:
        """Whether colour fringes are measured. In video they are hidden by its coarse colour."""
        view, camera = self.view, self.hdr.camera
        is_usual = (
            view.is_picture and (view.adapt is None or self._is_from_raws) and "GPano" not in camera.metadata
        )
        is_stated = any(warp.has_fringes for warp in camera.warps)
        return (
            bool(is_usual if view.defringe is None else view.defringe)
            and self.hdr.layout.letters == "RGB"
            and not is_stated
        )

    @cached_property
    def own_optics(self) -> Optics:
        if not (self.sharpening or self.defringes):
            return Optics()
        tiles = EdgeTiles.of(self.hdr, self.thumbnail, self._balance, self._offset)
        return Optics.of(tiles, self.sharpening > 0, self.defringes, math.hypot(*self.hdr.data.shape[:2]) / 2)

    @cached_property
    def moves(self) -> Moves | None:
        """From the corrected picture's pixels to the data's."""
        colours = range(len(self.hdr.layout.letters))
        return Moves.of(self._warps, [1] * len(colours) if self.hdr.layout.is_mosaic else colours)

    def to_srgb(self, colours: np.ndarray) -> np.ndarray:
        """From a thumbnail's planes to planes of linear sRGB."""
        table = self.camera.hue_sat_map
        matrix = self._to_srgb if table is None else self._to_prophoto
        rgb = matmul((matrix * self._balance).astype(np.float32), colours.reshape(len(colours), -1))
        if table is not None:
            rgb = matmul(conversion(PROPHOTO).astype(np.float32), map_colours(table, rgb.T).T)
        return rgb.reshape(3, *colours.shape[1:])

    @property
    def clipped_white(self) -> float:
        """The level of a highlight that has every colour clipped in every frame."""
        return float((self.thumbnail.ceilings * self._balance).max())

    def for_bands(self, work: Callable[[Band], None], footprint: Footprint) -> None:
        """`footprint` is that of `work`, apart from developing."""
        # `rows` reads developing's halo itself, so the bands only have to be large enough for it.
        footprint |= replace(self._footprint, halo=0)
        min_rows = 8 * self._footprint.halo + (0 if self.moves is None else 2 * self.moves.bow)
        self._measure_ahead()
        footprint = replace(footprint, numpy_planes=_NUMPY_COPIES * footprint.planes)
        for_bands(self.hdr.backend, self.hdr.data.shape, work, footprint, min_rows=min_rows)

    def rows(self, top: int, bottom: int) -> LinearRows:
        """Inside a band: these rows in the view's primaries and scale."""
        if self.camera.hue_sat_map is None:
            return self._camera_rows(top, bottom, self._matrix)
        return map_rows(
            self.camera.hue_sat_map, self._camera_rows(top, bottom, self._to_prophoto), self._matrix
        )

    def _measure_ahead(self) -> None:
        """Measuring takes bands of its own, which cannot lie inside the picture's."""
        _ = self._optics, self._hues

    def _camera_rows(self, top: int, bottom: int, matrix: np.ndarray) -> LinearRows:
        backend, wanted = self.hdr.backend, range(top, bottom)
        if self._is_direct:
            return LinearRows(
                backend, backend.rows_in(self.hdr.data, top, bottom), None, matrix, 0, len(wanted)
            )
        planes, first = self._planes(wanted if self.moves is None else self.moves.source_rows(top, bottom))
        if self.moves is not None:
            planes, first = resample(backend, self.moves, planes, first, wanted), top
        return LinearRows(backend, planes, self._offset, matrix, top - first, len(wanted))

    def _planes(self, wanted: range) -> tuple[Array, int]:
        """Compressed planes in the data's geometry that hold these rows, and the row at which they start."""
        hdr, backend, offset, shading = self.hdr, self.hdr.backend, self._offset, self.hdr.camera.shading
        footprint = self._footprint
        first = max(wanted.start - footprint.halo, 0) // footprint.step * footprint.step
        last = min(wanted.stop + footprint.halo, hdr.data.shape[0])
        merged = FrameRows(backend, self._as_frame, 0, backend.rows_in(hdr.data, first, last))
        planes = highlights.balance_rows(merged, first, self._hues, shading, offset)
        if self._fringes and hdr.layout.is_bayer:
            planes = resample(backend, self._fringes, planes, first, range(first, last), hdr.layout)
        if hdr.layout.is_mosaic:
            planes = demosaic.demosaic(merged, planes)
        if self._fringes and not hdr.layout.is_bayer:
            planes = resample(backend, self._fringes, planes, first, range(first, last))
        if self.noise is None or not self._refines:
            return planes, first
        source = NoiseSource(self.noise, hdr.confidence, self._balance, shading, offset, hdr.layout.is_mosaic)
        mask = self._optics.mask(self.sharpening) if self.sharpening else UnsharpMask()
        return refine_detail(backend, planes, first, wanted, source, self.strength, mask), wanted.start

    def rgb(self, dtype: DTypeLike = np.float32) -> np.ndarray:
        """Presented linear RGB on the host. It may be a view that is not contiguous."""
        out = allocate_recycled((*self.hdr.data.shape[:2], 2 if dtype is RGBE else 3), dtype)

        def work(band: Band) -> None:
            self.rows(band.top, band.bottom).store(self.hdr.backend.rows_out(out, band.top, band.bottom))

        self.for_bands(work, Footprint(planes=4))
        return self.present(out)

    def present(self, picture: np.ndarray) -> np.ndarray:
        return self.view.present(picture, self.hdr.camera)

    @property
    def is_raw(self) -> bool:
        """Whether colours that clip together come apart in developing."""
        return self.hdr.layout.is_mosaic or self.camera.balance is not None or self.camera.shading is not None

    @property
    def _is_from_raws(self) -> bool:
        return self.hdr.layout.is_mosaic or self.hdr.camera.is_raw

    @property
    def _optics(self) -> Optics:
        return self.view.optics or self.own_optics

    @cached_property
    def _warps(self) -> Warps:
        camera, measured = self.hdr.camera, self._optics.warps if self.defringes else ()
        return Warps((*measured, *camera.warps), self.hdr.data.shape, camera.pixel_aspect)

    @cached_property
    def _fringes(self) -> Moves | None:
        """Of a mosaic, in which they are undone before the filters can take them for detail."""
        layout = self.hdr.layout
        return Moves.onto_green(self._warps) if layout.is_mosaic and layout.letters == "RGB" else None

    @property
    def _refines(self) -> bool:
        return bool(self.strength or self.sharpening)

    @property
    def _is_direct(self) -> bool:
        return not (self.is_raw or self._refines or self.moves)

    @cached_property
    def _footprint(self) -> Footprint:
        footprint = Footprint(planes=0 if self._is_direct else 2, step=self.hdr.layout.step)
        if self.hdr.layout.is_mosaic:
            footprint += highlights.FOOTPRINT + demosaic.FOOTPRINT
            footprint += Footprint(self._fringes.farthest + LATTICE_HALO if self._fringes else 0)
        return footprint + denoise.FOOTPRINT * self._refines + RESAMPLING * (self.moves is not None)

    @cached_property
    def _balance(self) -> np.ndarray:
        return np.array(self.camera.factors[: len(self.hdr.layout.letters)], np.float32)

    @cached_property
    def _to_srgb(self) -> np.ndarray:
        return to_srgb_matrix(self.camera, self.hdr.layout)

    @cached_property
    def _to_prophoto(self) -> np.ndarray:
        return (conversion(PRIMARIES["srgb"], PROPHOTO) @ self._to_srgb).astype(np.float32)

    @cached_property
    def _matrix(self) -> np.ndarray:
        """The last step, to the view's primaries and scale."""
        srgb, wanted = PRIMARIES["srgb"], self.view.primaries
        if self.camera.hue_sat_map is not None:
            return (self.view.scale * conversion(PROPHOTO, wanted)).astype(np.float32)
        to_primaries = np.eye(3) if wanted == srgb else conversion(srgb, wanted)
        return (self.view.scale * to_primaries @ self._to_srgb).astype(np.float32)

    @cached_property
    def _offset(self) -> float:
        if self.noise is None:
            return _CLEAN_OFFSET
        return max(_OFFSET_SIGMAS * self.noise.at_black * float(self._balance.mean()), _MIN_OFFSET)

    @cached_property
    def _hues(self) -> highlights.RimHues:
        return highlights.rim_hues(self.thumbnail if self.is_raw else None, self._balance)

    @cached_property
    def _as_frame(self) -> Sensor:
        return self.hdr.as_frame(self.camera.factors, is_clipping=self.is_raw)
