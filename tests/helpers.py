"""Small simulated brackets, and ways to judge a merge."""

import os
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile

import gpuhdr
from gpuhdr import selftest, simulate
from gpuhdr.cli import main
from gpuhdr.methods.base import Needs
from gpuhdr.methods.registry import METHODS, options_class
from gpuhdr.simulate import SimulatedCamera

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real brackets are not here")
TIMES = (4.0, 1.0, 0.25)
CAMERA = SimulatedCamera()
XTRANS = "GGRGGB" "GGBGGR" "BRGRBG" "GGBGGR" "GGRGGB" "RBGBRG"  # fmt: skip
DEGHOSTING = tuple(name for name in METHODS if Needs.EXACT_RATIOS in options_class(name)._needs)
CLASSICAL = tuple(name for name in METHODS if name not in DEGHOSTING)
PATCH_BASED = tuple(name for name in METHODS if hasattr(options_class(name), "seed"))
"""Their search is random, and a last digit can make a backend pick another patch that fits as well."""
WITHOUT_REFERENCE = ("granados", "khan", "rank")
"""Those that do not keep the reference's moment."""


@cache
def room(height=160, width=240, seed=0):
    scene = simulate.room(height, width, seed)
    scene.flags.writeable = False
    return scene


def ball_views(scene, count=3, y=0.82, brightness=0.25):
    """A ball that rolls along the floor, and its mask in each view."""
    return zip(
        *(simulate.with_ball(scene, x, y, brightness=brightness) for x in np.linspace(0.3, 0.7, count)),
        strict=True,
    )


def shoot_stack(views, kind="RGGB", times=TIMES, seed=0):
    """`kind` is a filter pattern, or rgb8, grey8, rgb16, float or photograph."""
    if kind == "photograph":
        return CAMERA.photographs(views, times, seed)
    if kind in ("rgb8", "grey8"):
        stack = CAMERA.pictures(views, times, seed)
        return stack if kind == "rgb8" else gpuhdr.Stack([frame[..., 1] for frame in stack.frames], times)
    if kind == "float":
        frames = SimulatedCamera(None).stack(views, times, seed).frames
        return gpuhdr.Stack([(frame - 2048.0) / 14335 for frame in frames], times)
    return SimulatedCamera(None if kind == "rgb16" else kind).stack(views, times, seed)


def coloured_tiles(response, shape=(240, 320), seed=0):
    """An 8-bit picture of flat colours with soft edges, from a camera whose levels decode by `response`."""
    rng, levels = np.random.default_rng(seed), np.linspace(0, 1, 1024)
    colours = response(rng.uniform(0.1, 0.9, (shape[0] // 14 + 1, shape[1] // 14 + 1, 3)))
    light = simulate.blur(colours.repeat(14, axis=0).repeat(14, axis=1)[: shape[0], : shape[1]], 0.8)
    return np.uint8(np.interp(light, response(levels), levels) * 255 + rng.normal(0.5, 0.7, light.shape))


def truth_of(scene, kind="RGGB"):
    if kind in ("rgb8", "rgb16", "float", "grey8"):
        return scene[..., 1] if kind == "grey8" else scene
    return SimulatedCamera(kind).sample(scene)


def errors(result, truth):
    """Relative, with a floor where noise takes over."""
    return np.abs(np.asarray(result) - truth) / (truth + 0.02)


def mu_law_psnr(result, expected):
    one, other = (
        np.log1p(5000 * np.clip(each / expected.max(), 0, 1)) / np.log1p(5000) for each in (result, expected)
    )
    return -10 * np.log10(np.mean((one - other) ** 2) + 1e-20)


def assert_matches(result, expected, on_threshold=selftest.THRESHOLD_SHARE):
    assert result.shape == expected.shape and result.dtype == expected.dtype
    if expected.dtype == np.uint8:
        assert np.mean(np.abs(result.astype(int) - expected) > 1) <= on_threshold
    else:
        assert np.isfinite(result).all()
        assert np.mean(selftest.relative_errors(result, expected) > selftest.TOLERANCE) <= on_threshold


def assert_merges_match(method, result, expected):
    if method in PATCH_BASED:
        assert result.shape == expected.shape and mu_law_psnr(result, expected) > 50
    else:
        assert_matches(result, expected)


@contextmanager
def tiny_bands(backend):
    backend.band_bytes, usual = 1, backend.band_bytes
    try:
        yield
    finally:
        backend.band_bytes = usual


def write_dngs(
    folder, views=None, times=(1 / 25, 1 / 100, 1 / 400), start=0, name="frame", camera=CAMERA, seed=0
):
    folder.mkdir(parents=True, exist_ok=True)
    rng, paths = np.random.default_rng(seed), [folder / f"{name}{index}.dng" for index in range(len(times))]
    for index, (path, time) in enumerate(zip(paths, times, strict=True)):
        view = room(96, 128) if views is None else views[index]
        camera.write_dng(path, camera.raw(view, time * 100, rng), time, start + index)
    return paths


def rationals(kind, values):
    return kind, np.size(values), [part for value in np.ravel(values) for part in (round(value * 1e6), 10**6)]


def tagged_dngs(folder, scene, change=lambda frame: frame, **tags):
    """`tags` replace the simulator's, by tifffile's names. None takes one out."""
    paths = write_dngs(folder, [scene] * 3)
    for path in paths:
        with tifffile.TiffFile(path) as file:
            frame = file.asarray()
            own = {
                tag.code: (tag.dtype, tag.count, tag.value)
                for tag in file.pages[0].tags
                if tag.code > 33000 or tag.code in (271, 272)
            }
        own |= {tifffile.TIFF.TAGS[name]: value for name, value in tags.items()}
        tifffile.imwrite(
            path,
            change(frame),
            photometric="cfa",
            extratags=[(code, *value) for code, value in own.items() if value],
            metadata=None,
        )
    return paths


def write_pictures(
    folder, suffix=".png", times=(1 / 25, 1 / 100, 1 / 400), tags=None, name="frame", scene=None, **options
):
    """`tags` holds EXIF tags by name; a list gives one value per frame."""
    from PIL import Image
    from PIL.ExifTags import IFD, Base

    folder.mkdir(parents=True, exist_ok=True)
    rng, paths = np.random.default_rng(0), [folder / f"{name}{index}{suffix}" for index in range(len(times))]
    for index, (path, time) in enumerate(zip(paths, times, strict=True)):
        exif = Image.Exif()
        for tag, value in {"ExposureTime": time, **(tags or {})}.items():
            value, code = value[index] if isinstance(value, list) else value, int(Base[tag])
            if value is not None:
                (exif if code < 33434 or tag == "GPSInfo" else exif.get_ifd(IFD.Exif))[code] = value
        pixels = CAMERA.picture(room(96, 128) if scene is None else scene, time * 100, rng)
        Image.fromarray(pixels).save(path, exif=exif.tobytes(), **options)
    return paths


def cli(*arguments):
    """In this process, for speed. Returns the exit code."""
    try:
        return main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code


def command(*arguments):
    return [sys.executable, "-m", "gpuhdr", *map(str, arguments)]


def run(*arguments, **options):
    if "preexec_fn" in options:  # under a limit on file sizes, Python would leave bytecode that is cut short
        options["env"] = options.get("env", os.environ) | {"PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=240, **options)
