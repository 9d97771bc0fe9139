"""A DNG's white balance, matrix and table of hue and saturation, by chapter 6 of its specification."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL.ExifTags import Base

from ..camera import HueSatMap
from ..primaries import D50, D50_TO_SRGB, adaptation, white_of
from .colour import as_camera_matrix

_KELVINS = {
    **dict.fromkeys((3, 17), 2850),
    **dict.fromkeys((1, 4, 9, 18, 20), 5500),
    **dict.fromkeys((10, 19, 21), 6500),
    **dict.fromkeys((11, 22), 7500),
    **dict.fromkeys((2, 14), 4150),
    **{12: 6400, 13: 5050, 15: 3525, 16: 2925, 23: 5000, 24: 3200},
}
"""By EXIF's code for a light source."""
_HUE_SAT_MAP_ENCODING = 51107


@dataclass(frozen=True)
class Colour:
    """The fields of `Camera` with the same names. Each is None where the tags do not say."""

    neutral: np.ndarray | None
    """The camera's response to white."""
    xyz_to_camera: np.ndarray | None = None
    hue_sat_map: HueSatMap | None = None


def numbers_of(tags: Mapping[int, tuple[int, Any]]) -> dict[int, np.ndarray]:
    return {
        code: np.array(value, np.float64) for code, (_, value) in tags.items() if isinstance(value, tuple)
    }


def colour_of(numbers: Mapping[int, np.ndarray], colours: int) -> Colour:
    profile = _Profile(numbers, colours)
    stated = numbers.get(Base.AsShotNeutral, np.zeros(0))
    neutral = stated if len(stated) == colours and (stated > 0).all() else None
    if not profile.lights:
        return Colour(neutral)
    stated = numbers.get(Base.AsShotWhiteXY, np.zeros(0))
    white = white_of(*stated) if neutral is None and len(stated) == 2 and (stated > 0).all() else None
    if white is not None:
        neutral = profile.to_camera(white) @ white
    if neutral is None or (neutral <= 0).any():
        white = white_of(0.3127, 0.3290)
        return Colour(None, profile.to_camera(white), profile.hue_sat_map(white))
    if white is None:
        white = D50
        for _ in range(8):  # the matrix depends on the light, and the light is found through the matrix
            white = np.linalg.pinv(profile.to_camera(white)) @ neutral
    forward = profile.interpolate((Base.ForwardMatrix1, Base.ForwardMatrix2), white, (3, colours))
    if forward is not None:
        to_reference = np.linalg.inv(profile.individual(white))
        to_xyz = (forward * (D50 / forward.sum(axis=1))[:, None] / (to_reference @ neutral)) @ to_reference
    elif len(profile.lights) == 2 and (white > 0).all():
        to_xyz = adaptation(white) @ np.linalg.pinv(profile.to_camera(white))
    else:  # a lone matrix is balanced in the camera's colours, as LibRaw does it
        return Colour(neutral, profile.to_camera(white), profile.hue_sat_map(white))
    return Colour(neutral, as_camera_matrix(D50_TO_SRGB @ to_xyz * neutral), profile.hue_sat_map(white))


class _Profile:
    def __init__(self, numbers: Mapping[int, np.ndarray], colours: int) -> None:
        self._numbers, self._colours = numbers, colours
        pairs = (
            (Base.ColorMatrix1, Base.CalibrationIlluminant1),
            (Base.ColorMatrix2, Base.CalibrationIlluminant2),
        )
        self.lights = {
            index: _KELVINS.get(int(numbers.get(light, np.zeros(1))[0]), 5000)
            for index, (matrix, light) in enumerate(pairs)
            if len(numbers.get(matrix, ())) == 3 * colours
            and np.linalg.matrix_rank(numbers[matrix].reshape(-1, 3)) == 3
        }
        """In kelvins, for each usable matrix."""

    def interpolate(
        self, tags: tuple[int, int], white: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray | None:
        stated = [self._numbers.get(tags[index], np.zeros(0)) for index in self.lights]
        matrices = [
            values.reshape(shape) for values in stated if len(values) == np.prod(shape) and values.any()
        ]
        if len(matrices) < 2 or self.lights[0] == self.lights[1]:
            return matrices[-1] if matrices else None
        share = np.clip(
            (1 / _kelvins(white) - 1 / self.lights[0]) / (1 / self.lights[1] - 1 / self.lights[0]), 0, 1
        )
        return matrices[0] + (matrices[1] - matrices[0]) * share

    def hue_sat_map(self, white: np.ndarray) -> HueSatMap | None:
        sizes = [*self._numbers.get(Base.ProfileHueSatMapDims, ()), 0, 0, 0][:3]
        hues, saturations, values = (max(int(size), 1) for size in np.nan_to_num(sizes))
        tags = Base.ProfileHueSatMapData1, Base.ProfileHueSatMapData2
        entries = self.interpolate(tags, white, (values, hues, saturations, 3))
        if entries is None or saturations < 2 or not np.isfinite(entries).all():
            return None
        entries = np.concatenate([entries, entries[:, :1]], axis=1).astype(np.float32)
        return HueSatMap(entries, values > 1 and 1 in self._numbers.get(_HUE_SAT_MAP_ENCODING, ()))

    def individual(self, white: np.ndarray) -> np.ndarray:
        """From the model's reference camera to this one."""
        calibration = self.interpolate(
            (Base.CameraCalibration1, Base.CameraCalibration2), white, (self._colours,) * 2
        )
        balance = self._numbers.get(Base.AnalogBalance, np.zeros(0))
        balance = balance if len(balance) == self._colours and (balance > 0).all() else np.ones(self._colours)
        return balance[:, None] * (np.eye(self._colours) if calibration is None else calibration)

    def to_camera(self, white: np.ndarray) -> np.ndarray:
        matrix = self.interpolate((Base.ColorMatrix1, Base.ColorMatrix2), white, (self._colours, 3))
        assert matrix is not None
        return self.individual(white) @ matrix


def _kelvins(white: np.ndarray) -> float:
    """McCamy's approximation."""
    x, y = white[:2] / white.sum()
    slope = (x - 0.3320) / min(0.1858 - y, -0.01)
    return float(np.clip(np.polyval([449, 3525, 6823.3, 5520.33], np.clip(slope, -1.3, 2)), 1500, 50_000))
