"""Public calls that between them launch every shader. As a script, it checks the first OpenCL device."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
from helpers import (
    DEGHOSTING,
    PATCH_BASED,
    TIMES,
    XTRANS,
    assert_matches,
    ball_views,
    coloured_tiles,
    mu_law_psnr,
    room,
    shoot_stack,
)

import gpuhdr
from gpuhdr import simulate
from gpuhdr.backends import select
from gpuhdr.calibrate.colour_edges import edge_scores
from gpuhdr.camera import RADII, HueSatMap, RadialWarp
from gpuhdr.compute.footprint import Footprint
from gpuhdr.compute.warp import Warp
from gpuhdr.correct.flicker import remove_flicker
from gpuhdr.develop.development import Development
from gpuhdr.develop.lens.edges import cut_edge_tiles
from gpuhdr.develop.linear import RGBE
from gpuhdr.develop.view import View
from gpuhdr.methods.registry import options_class
from gpuhdr.pipeline import load_stack, measure
from gpuhdr.radiance import parts_of


def cases(height, width):
    """By name, functions from a backend to an array."""

    @cache
    def stack(kind):
        return shoot_stack(next(ball_views(room(height, width))), kind)

    def merged(kind, method="mle", **options):
        return lambda backend: gpuhdr.merge(stack(kind), backend, method, "none", 1, **options)

    def warped(kind, taps, backend):
        rng = np.random.default_rng(1)
        flow = rng.normal(0, 1, (height // 8 + 1, 2, width // 8 + 1)).astype(np.float32)
        warps = {
            0: Warp(simulate.shake(rng, (height, width), 4), flow, 8, taps),
            2: Warp(simulate.shake(rng, (height, width), 4), taps=taps),
        }
        capture = measure(load_stack(stack(kind)), select("numpy"), gpuhdr.Mle(), "none", 1)
        bracket = replace(capture, warps=warps).bracket(select(backend))
        codes = np.empty((2, *bracket.shape), bracket.sensor.dtype)

        def copy(band):
            for index, rows in enumerate(band.frames[::2]):
                band.backend.finish()
                codes[index, band.top : band.bottom] = (
                    rows.codes if isinstance(rows.codes, np.ndarray) else rows.codes.get()
                )

        bracket.for_bands(copy, Footprint(planes=1))
        return codes

    @cache
    def shaken():
        """Large enough for a flow."""
        scene = room(72, 104)
        views = [simulate.with_ball(scene, x, 0.45, 0.2)[0] for x in (0.5, 0.55)]
        views[1] = simulate.warp_view(views[1], simulate.shake(np.random.default_rng(0), scene.shape, 4))
        return shoot_stack(views, times=TIMES[1:])

    def flow(backend):
        warp = measure(load_stack(shaken()), select(backend), gpuhdr.Auto(), "flow", 0).warps[1]
        return np.float32(warp.displacement(*np.indices(shaken().frames[0].shape)[::-1]))

    def relit(kind, backend):
        capture = measure(load_stack(stack(kind)), select("numpy"), gpuhdr.Mle(), "none", 1)
        return np.uint16(remove_flicker(capture.bracket(select(backend)), 0).frames[2].pixels)

    def developed(dtype):
        return lambda backend: np.ascontiguousarray(
            Development(parts_of(merged("RGGB")(backend))[0], View()).rgb(dtype)
        )

    found = {
        f"{method}-mosaic": lambda backend, method=method: merged("RGGB", method)(backend).data
        for method in (*DEGHOSTING, "debevec", "skewed-hat")
        if method not in PATCH_BASED
    }
    found |= {
        f"{method}-rgb8": lambda backend, method=method: merged("rgb8", method)(backend).data
        for method in ("auto", "debevec")
    }
    found |= {
        method: lambda backend, method=method: (
            merged("RGGB", options_class(method)(iterations=1))(backend).data
        )
        for method in PATCH_BASED
    }
    first, second = (np.float32(frame) / 255 for frame in stack("rgb8").frames[:2])
    return found | {
        "weights": lambda backend: merged("RGGB", "longest", maps=True)(backend).weights,
        "reliability": lambda backend: gpuhdr.ops.reliability_weights(stack("RGGB"), backend=backend),
        "differences": lambda backend: np.ascontiguousarray(
            gpuhdr.ops.difference_maps(stack("rgb8"), backend=backend)
        ),
        "bilateral": lambda backend: gpuhdr.ops.bilateral_difference(
            first, second, 1e-3, spatial_sigma=1, backend=backend
        ),
        "warp-mosaic": lambda backend: warped("RGGB", 4, backend),
        "warp-rgb8": lambda backend: warped("rgb8", 2, backend),
        "relight-mosaic": lambda backend: relit("RGGB", backend),
        "relight-rgb8": lambda backend: relit("rgb8", backend),
        "rescale": lambda backend: np.asarray(
            next(
                gpuhdr.merge_video(
                    stack("RGGB").frames[::-1], backend, "mle", "none", exposures=[1, 4, 16], cfa="RGGB"
                )
            )
        ),
        "flow": flow,
        "edges": lambda backend: edge_scores(
            measure(
                load_stack(gpuhdr.Stack([coloured_tiles(lambda level: level**2, (height, width))], [1])),
                select(backend),
                gpuhdr.Mle(),
                "none",
                0,
            ).bracket(select(backend))
        ),
        "demosaic": lambda backend: merged("RGGB")(backend).rgb(),
        "demosaic-xtrans": lambda backend: merged(XTRANS)(backend).rgb(),
        "denoise": lambda backend: merged("RGGB", "auto")(backend).rgb(denoise=1),
        **correction_cases(stack, merged),
        "half": developed(np.float16),
        "rgbe": lambda backend: developed(RGBE)(backend).view(np.uint8),
        "local": lambda backend: merged("RGGB")(backend).tonemap(),
        "blend": lambda backend: merged("RGGB")(backend).tonemap("blend", sharpen=True),
        "fuse": lambda backend: gpuhdr.fuse(stack("RGGB"), backend, align="none", deghost=False),
    }


def correction_cases(stack, merged):
    def through_a_lens(kind, backend, **camera):
        hdr = parts_of(merged(kind)(backend))[0]
        return Development(replace(hdr, camera=replace(hdr.camera, **camera)), View(True)).rgb()

    def tiles(backend):
        hdr = parts_of(merged("RGGB")(backend))[0]
        return cut_edge_tiles(hdr, np.array([[0, 2], [4, 10]]), 10)

    def calibrated(kind, backend):
        frames = stack(kind).frames
        dark, flat = (gpuhdr.Stack([frames[2] // part + level]) for part, level in ((40, 2), (8, 100)))
        levels = {"cfa": stack(kind).cfa, "response": "linear" if kind == "RGGB" else "srgb"}
        scaled = gpuhdr.Stack(frames, TIMES, white_level=255 if kind == "rgb8" else 16383, **levels)
        return gpuhdr.merge(scaled, backend, "debevec", "none", 1, dark_frames=dark, flat_fields=flat).data

    warps = (
        RadialWarp(np.outer([1.03, 1, 0.98], 1 - 0.1 * RADII**2), (0.45, 0.5), np.array([[0.01, 0.02]])),
    )
    table = np.float32(np.random.default_rng(0).uniform((-9, 0.8, 0.9), (9, 1.3, 1.1), (3, 7, 4, 3)))
    table[:, -1], table[:, :, 0] = table[:, 0], (0, 1, 1)
    return {
        "lens-bayer": lambda backend: through_a_lens("RGGB", backend, warps=warps),
        "lens-rgb": lambda backend: through_a_lens("rgb16", backend, warps=warps),
        "hue-sat-map": lambda backend: through_a_lens("RGGB", backend, hue_sat_map=HueSatMap(table, True)),
        "edge-tiles": tiles,
        "dark-and-flat": lambda backend: calibrated("RGGB", backend),
        "dark-and-flat-rgb8": lambda backend: calibrated("rgb8", backend),
    }


def check(name, result, expected):
    if name == "flow":  # in pixels; where two matches tie, rounding picks one
        assert np.abs(expected).max() > 1 and np.mean(np.abs(result - expected) > 0.02) < 0.01
    elif name in PATCH_BASED:
        assert mu_law_psnr(result, expected) > 50
    elif expected.dtype == np.uint16:  # codes, which may round either way
        assert np.mean(np.abs(result.astype(int) - expected) > 1) < 2e-3
    elif expected.dtype == np.float16:
        np.testing.assert_allclose(result, expected, rtol=1e-3, atol=2e-6)
    else:
        # Sharpening multiplies a difference of one code.
        assert_matches(result, expected, on_threshold=5e-3 if name == "blend" else 1e-3)


if __name__ == "__main__":
    from gpuhdr.backends import opencl, opencl_drivers

    # With fallback, a kernel that does not build would hand its case and all later ones to NumPy.
    os.environ["GPUHDR_FALLBACK"] = "0"
    device = opencl_drivers.devices()[0]
    assert "Oclgrind" in device.name
    simulator = opencl.OpenclGpuBackend(device)
    for name, compute in cases(19, 37).items():
        check(name, compute(simulator), compute("numpy"))
        print(name, flush=True)
