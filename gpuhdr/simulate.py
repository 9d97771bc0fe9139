"""A made-up scene and camera with a known answer, for the demo, the self-test, tests and benchmarks."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image
from scipy import ndimage

from .align.geometry import rotation
from .arrays import in_threads
from .compute.planes import tile_pattern
from .compute.warp import Warp
from .curves import linear_to_srgb
from .develop.colour import XYZ_TO_SRGB
from .layout import Layout
from .stack import Stack

_COLOUR_MATRIX = np.array([[1.6, -0.5, -0.1], [-0.2, 1.5, -0.3], [0.0, -0.5, 1.5]], np.float32)
"""From a typical sensor's balanced colours to sRGB."""


def _resize(plane: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.asarray(Image.fromarray(plane).resize(shape[::-1], Image.Resampling.BICUBIC))


def blur(scene: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(scene, (sigma, sigma, 0)[: scene.ndim], mode="mirror")


def _noise_field(rng: np.random.Generator, height: int, width: int, finest: float) -> np.ndarray:
    """Detail at every scale down to `finest` pixels, with a standard deviation of about 1."""
    field, size, layers = rng.standard_normal((3, 4), np.float32), max(height, width) / 4, 1
    while (size := size / 2) >= finest:
        shape = (max(int(height / size), 2), max(int(width / size), 2))
        field = _resize(field, shape) + rng.standard_normal(shape, np.float32)
        layers += 1
    return _resize(field, (height, width)) / np.float32(layers**0.5)


def room(height: int, width: int, seed: int = 0) -> np.ndarray:
    """Linear RGB of a dim room with a window on a sunny landscape. The sky is a few times brighter than 1."""
    rng = np.random.default_rng(seed)
    y, x = (
        np.linspace(0, 1, height, dtype=np.float32)[:, None],
        np.linspace(0, 1, width, dtype=np.float32)[None],
    )
    grain, clouds = (
        _noise_field(rng, height, width, 2.5),
        _noise_field(rng, height, width, max(width / 60, 3)),
    )
    light = 0.012 + 0.25 * np.exp(-((x - 0.64) ** 2 * 7 + (y - 0.6) ** 2 * 4))
    scene = np.empty((height, width, 3), np.float32)
    scene[...] = (0.75, 0.62, 0.48)

    def box(left: float, top: float, right: float, bottom: float, colour: ArrayLike) -> None:
        scene[int(top * height) : int(bottom * height), int(left * width) : int(right * width)] = colour

    for plank in range(12):
        box(0, 0.76 + plank * 0.02, 1, 1, np.multiply((0.5, 0.26, 0.12), rng.uniform(0.6, 1.2)).tolist())
    box(0.04, 0.14, 0.34, 0.78, (0.16, 0.09, 0.05))
    for shelf in range(4):
        for left in np.arange(0.05, 0.32, 0.014):
            box(
                left,
                0.16 + shelf * 0.155 + rng.uniform(0, 0.04),
                left + 0.012,
                0.29 + shelf * 0.155,
                rng.uniform(0.08, 0.95, 3) ** 2,
            )
    box(0.425, 0.08, 0.895, 0.64, (0.9, 0.9, 0.88))
    scene *= light[..., None]

    cover = np.clip(clouds - 0.1, 0, 1)[..., None]
    outside = (
        np.array([0.9, 1.5, 2.7], np.float32) + y[..., None] * np.array([2.2, 1.9, 0.6], np.float32)
    ) * (1 - cover) + cover * np.float32(3.1)
    for level, colour in ((0.4, (0.7, 1.05, 1.3)), (0.47, (0.55, 1.1, 0.35)), (0.54, (1.1, 1.5, 0.3))):
        ridge = level + 0.03 * np.sin(x * rng.uniform(12, 25) + rng.uniform(0, 6)) + 0.004 * clouds
        outside = np.where((y > ridge)[..., None], np.array(colour, np.float32), outside)
    panes = (np.abs(np.abs(x - 0.66) - 0.113) < 0.107) & (np.abs(np.abs(y - 0.36) - 0.134) < 0.126)
    texture = np.exp(np.where(panes, 0.04 + 0.1 * (y > 0.42), 0.18) * grain).astype(np.float32)
    return blur(np.where(panes[..., None], outside, scene) * texture[..., None], 0.8)


def with_ball(
    scene: np.ndarray, x: float, y: float, radius: float = 0.09, brightness: float = 0.25
) -> tuple[np.ndarray, np.ndarray]:
    """The scene with a striped ball at shares (x, y) of its sides, and the ball's mask."""
    height, width = scene.shape[:2]
    size = radius * min(height, width)
    down, across = (
        (np.arange(length, dtype=np.float32) - at * length) / size for length, at in ((height, y), (width, x))
    )
    rows, columns = (slice(*np.searchsorted(steps, [-1.2, 1.2])) for steps in (down, across))
    v, u = down[rows, None], across[None, columns]
    cover = np.clip((1 - np.hypot(u, v)) * size / 2 + 0.5, 0, 1)[..., None]
    stripes = np.clip(np.sin(9 * u + 3 * v * v) * size / 12 + 0.5, 0, 1)[..., None]
    colour = (
        np.array([1.0, 0.12, 0.08], np.float32) * stripes
        + np.array([0.9, 0.85, 0.7], np.float32) * (1 - stripes)
    ) * (0.75 + 0.35 * u - 0.3 * v).clip(0.1)[..., None]
    result, mask = scene.copy(), np.zeros((height, width), bool)
    result[rows, columns] = scene[rows, columns] * (1 - cover) + brightness * colour * cover
    mask[rows, columns] = cover[..., 0] > 0.5
    return result, mask


def with_leaves(scene: np.ndarray, sky: ArrayLike, seed: int = 0) -> np.ndarray:
    """The scene with its upper half replaced by dark foliage before a sky with faint clouds."""
    rng, (height, width) = np.random.default_rng(seed), (len(scene) // 2, scene.shape[1])
    foliage = _noise_field(rng, height, width, 3) + np.linspace(1, -1.5, width, dtype=np.float32)
    cover = np.clip(4 * foliage, 0, 1)[..., None]
    shade, clouds = (np.exp(0.25 * _noise_field(rng, height, width, size))[..., None] for size in (3, 40))
    result = scene.copy()
    result[:height] = cover * shade * np.array([0.1, 0.14, 0.05], np.float32) + (
        1 - cover
    ) * clouds * np.asarray(sky, np.float32)
    return blur(result, 0.6)


def warp_view(scene: np.ndarray, homography: np.ndarray) -> np.ndarray:
    """The view of a camera in which the scene's pixel p lies at homography x p."""
    y, x = (steps.astype(np.float32) for steps in np.ogrid[: scene.shape[0], : scene.shape[1]])
    across, down = Warp(np.linalg.inv(homography)).displacement(x, y)
    positions = np.stack([y + down, x + across])

    def seen(channel: int) -> np.ndarray:
        return ndimage.map_coordinates(scene[..., channel], positions, np.float32, mode="mirror")

    return np.dstack(in_threads(seen, range(scene.shape[2])))


seen_through = warp_view  # programs copied from an earlier examples/camera_array.py call it by this name


def shake(
    rng: np.random.Generator, shape: tuple[int, ...], pixels: float = 12.0, degrees: float = 0.6
) -> np.ndarray:
    homography = rotation(-rng.uniform(-degrees, degrees), shape)
    homography[:2, 2] += rng.uniform(-pixels, pixels, 2)
    homography[2, :2] = rng.uniform(-3e-3, 3e-3, 2) * degrees / shape[1]
    return homography


@dataclass(frozen=True)
class SimulatedCamera:
    """A 14-bit sensor with shot and read noise. A scene value of 1 is white at an exposure of 1."""

    cfa: str | None = "RGGB"
    black: int = 2048
    white: int = 16383
    gain: float = 0.5
    read_variance: float = 60.0
    jpeg_quality: int = 92
    """This and the fields below are for `photograph`. A lower quality rings more beside edges."""
    smoothing: float = 0.0
    """The sigma in pixels of a blur after the tone curve, as by noise reduction or resizing."""
    toe: float = 0.0
    """The share of white that the tone curve crushes towards black."""
    shadow_tint: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The most that is added to each colour's level near black. It varies over the picture."""

    def sample(self, scene: np.ndarray) -> np.ndarray:
        """What the sensor's filters pass, with no noise."""
        if self.cfa is None:
            return scene
        return np.take_along_axis(
            scene, tile_pattern(Layout.of((1, 1), self.cfa).colours % 3, scene.shape), axis=2
        )[..., 0]

    def raw(self, scene: np.ndarray, exposure: float, rng: np.random.Generator) -> np.ndarray:
        signal = np.clip(self.sample(scene) * np.float32(exposure), 0, 2) * np.float32(
            self.white - self.black
        )
        signal += rng.standard_normal(signal.shape, np.float32) * np.sqrt(
            np.float32(self.gain) * signal + np.float32(self.read_variance)
        )
        return np.clip(signal + np.float32(self.black + 0.5), 0, self.white).astype(np.uint16)

    def picture(self, scene: np.ndarray, exposure: float, rng: np.random.Generator) -> np.ndarray:
        """8-bit sRGB, as a camera would make it from the raw frame."""
        levels = (np.arange(self.white + 1) - self.black) / (self.white - self.black)
        codes = (linear_to_srgb(levels.clip(0, 1)) * 255 + 0.5).astype(np.uint8)
        return codes[
            SimulatedCamera(None, self.black, self.white, self.gain, self.read_variance).raw(
                scene, exposure, rng
            )
        ]

    def photograph(self, scene: np.ndarray, exposure: float, rng: np.random.Generator) -> np.ndarray:
        """A JPEG as consumer cameras make them, with all that keeps their frames from agreeing."""
        flared = 0.97 * scene + 0.03 * blur(scene, min(scene.shape[:2]) / 20)
        codes = replace(self, cfa=None).raw(flared @ np.linalg.inv(_COLOUR_MATRIX).T / 2, exposure, rng)
        # The sensor has a stop in hand above white, and clips before the matrix.
        linear = np.maximum(
            (codes - np.float32(self.black)) * (2 / (self.white - self.black)) @ _COLOUR_MATRIX.T, 0
        )
        brightest = linear.max(axis=2, keepdims=True)
        linear += (brightest - linear) * np.clip(brightest - 0.7, 0, 1)  # bleaching
        if self.toe:
            linear *= linear * (1 + self.toe) / (linear + self.toe)
        level = linear_to_srgb(np.minimum(linear, 1))
        level += 0.3 * (level * level * (3 - 2 * level) - level)  # contrast
        if any(self.shadow_tint):
            patches = np.clip(0.5 + _noise_field(rng, len(scene), scene.shape[1], len(scene) / 8), 0, 1)
            level += (
                np.array(self.shadow_tint, np.float32) * patches[..., None] * np.clip(1 - 8 * level, 0, 1)
            )
        level = blur(level, self.smoothing)
        level += 0.6 * (level - blur(level, 1.0)).mean(axis=2, keepdims=True)  # sharpening
        file = io.BytesIO()
        Image.fromarray((level.clip(0, 1) * 255 + 0.5).astype(np.uint8)).save(
            file, "JPEG", quality=self.jpeg_quality
        )
        return np.array(Image.open(file))

    def photographs(self, views: Sequence[np.ndarray], exposures: Sequence[float], seed: int = 0) -> Stack:
        rng = np.random.default_rng(seed)
        return Stack(
            [self.photograph(view, time, rng) for view, time in zip(views, exposures, strict=True)], exposures
        )

    def stack(self, views: Sequence[np.ndarray], exposures: Sequence[float], seed: int = 0) -> Stack:
        rng = np.random.default_rng(seed)
        frames = [self.raw(view, exposure, rng) for view, exposure in zip(views, exposures, strict=True)]
        return Stack(frames, exposures, self.cfa, self.black, self.white)

    def pictures(self, views: Sequence[np.ndarray], exposures: Sequence[float], seed: int = 0) -> Stack:
        rng = np.random.default_rng(seed)
        return Stack(
            [self.picture(view, time, rng) for view, time in zip(views, exposures, strict=True)], exposures
        )

    def write_dng(self, path: Path, frame: np.ndarray, seconds: float, second: int = 0) -> None:
        import tifffile

        tifffile.imwrite(
            path, frame, photometric="cfa", extratags=self.dng_tags(seconds, second), metadata=None
        )

    def dng_tags(self, seconds: float, second: int = 0) -> list[tuple]:
        """As tifffile takes them."""
        layout = Layout.of((1, 1), self.cfa)
        return [
            (271, "s", 0, "gpuhdr"),
            (272, "s", 0, "Simulator"),
            (33421, "H", 2, layout.period),
            (33422, "B", layout.colours.size, layout.colours.ravel().tolist()),
            (33434, "2I", 1, (round(seconds * 1e6), 10**6)),
            (34855, "H", 1, 100),
            (36867, "s", 0, f"2026:01:01 {12 + second // 3600}:{second // 60 % 60:02}:{second % 60:02}"),
            (50706, "B", 4, (1, 4, 0, 0)),
            (50708, "s", 0, "gpuhdr Simulator"),
            (50714, "H", 1, self.black),
            (50717, "H", 1, self.white),
            (50721, "2i", 9, [part for value in XYZ_TO_SRGB.flat for part in (round(value * 1e4), 10**4)]),
            (50728, "2I", 3, (1, 1) * 3),
            (50778, "H", 1, 21),
        ]


COMPACT = SimulatedCamera(jpeg_quality=75, smoothing=0.5, toe=0.001, shadow_tint=(0.015, 0.0, 0.03))
"""A camera whose JPEGs ring beside highlights, and whose shadows are crushed and purple."""
