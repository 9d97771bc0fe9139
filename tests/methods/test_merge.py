import numpy as np
import pytest
from helpers import (
    CAMERA,
    CLASSICAL,
    DEGHOSTING,
    TIMES,
    WITHOUT_REFERENCE,
    ball_views,
    errors,
    room,
    shoot_stack,
    truth_of,
)
from PIL import Image

import gpuhdr
from gpuhdr import simulate


@pytest.mark.parametrize("method", CLASSICAL + DEGHOSTING)
@pytest.mark.parametrize("kind", ["RGGB", "rgb8"])
def test_a_still_bracket_gives_the_scene(backend, method, kind):
    hdr = gpuhdr.merge(shoot_stack([room()] * 3, kind), backend, method, reference=1)
    truth = truth_of(room(), kind)
    assert hdr.data.dtype == np.float32 and hdr.data.shape == truth.shape
    assert (hdr.backend, hdr.reference) == (backend.name, 1)
    assert np.median(errors(hdr, truth)) < 0.015
    highlights = (truth > 1.2) & (truth < 3.4)
    assert np.percentile(errors(hdr, truth)[highlights], 99) < 0.07


@pytest.mark.parametrize("method", CLASSICAL + DEGHOSTING)
def test_grey_frames(method):
    hdr = gpuhdr.merge(shoot_stack([room()] * 3, "grey8"), "numpy", method, reference=1)
    assert np.median(errors(hdr, room()[..., 1])) < 0.015
    np.testing.assert_array_equal(hdr.rgb()[..., 2], hdr.data)


@pytest.mark.parametrize("method", [name for name in DEGHOSTING if name not in WITHOUT_REFERENCE])
@pytest.mark.parametrize("kind", ["RGGB", "rgb8"])
def test_a_mover_leaves_no_ghost(backend, method, kind):
    views, masks = ball_views(room(), brightness=0.15)
    stack, elsewhere = shoot_stack(views, kind), masks[0] | masks[2]
    clean, ghostly = (
        errors(gpuhdr.merge(stack, backend, name, reference=1), truth_of(views[1], kind))
        for name in (method, "mle")
    )
    assert np.mean(ghostly[masks[0]] > 0.2) > 0.5  # the longest frame has the weight to leave one
    assert np.mean(clean[elsewhere | masks[1]] > 0.2) < 0.03


def test_granados_shows_a_mover_whole_or_not_at_all(backend):
    views, masks = ball_views(room())
    hdr = gpuhdr.merge(shoot_stack(views), backend, "granados", reference=1)
    for view, mask in zip(views, masks, strict=True):
        with_ball, without = (np.mean(errors(hdr, truth_of(scene))[mask] < 0.1) for scene in (view, room()))
        assert max(with_ball, without) > 0.95


@pytest.mark.slow
def test_granados_takes_nine_frames():
    views, masks = ball_views(room(), 9)
    hdr = gpuhdr.merge(shoot_stack(views, times=2.0 ** np.arange(4, -5, -1)), "numpy", "granados", "none", 4)
    best = np.min([errors(hdr, truth_of(view)) for view in (*views, room())], axis=0)
    assert np.mean(best[np.any(masks, axis=0)] > 0.15) < 0.02


def test_auto_is_as_clean_as_inverse_variance(backend):
    stack, truth = shoot_stack([room()] * 3), truth_of(room())
    auto, ideal = (
        np.mean(errors(gpuhdr.merge(stack, backend, name, reference=1), truth) ** 2)
        for name in ("auto", "mle")
    )
    assert auto < 1.03 * ideal
    assert auto < np.mean(errors((stack.frames[1] - 2048.0) / 14335, truth)[truth < 0.9] ** 2) / 2


@pytest.mark.parametrize("method", ["auto", "kang", "sung"])
def test_a_clipped_reference_is_a_lower_bound(backend, method):
    hidden, mask = simulate.with_ball(room(), 0.55, 0.2)
    stack = shoot_stack([room(), room(), hidden])
    clipped = mask & (stack.frames[1] == CAMERA.white)
    assert clipped.sum() > 100
    assert gpuhdr.merge(stack, backend, method, "none", 1).data[clipped].min() >= 0.999


@pytest.mark.parametrize("kind", ["rgb8", "rgb16"])
@pytest.mark.parametrize("method", ["auto", "granados"])
def test_a_highlight_hidden_in_the_shortest_frame_keeps_its_hue(backend, tmp_path, kind, method):
    scene, painting = room().copy(), np.zeros(room().shape, np.uint8)
    scene[110:150, 20:80] = (6, 3, 2.5)  # red clips in the third frame too
    hidden = scene.copy()
    hidden[100:160, 10:90], painting[100:160, 10:90] = 0.1, (0, 0, 255)
    Image.fromarray(painting).save(tmp_path / "third.png")
    labels = tmp_path / "third.png" if method == "granados" else None  # or it may choose the mover
    stack = shoot_stack([scene, scene, scene, hidden], kind, (4, 1, 0.25, 0.06))
    patch = gpuhdr.merge(stack, backend, method, "none", 1, labels=labels).data[120:140, 30:70]
    assert (patch[..., 0] > 1.2 * patch[..., 1]).all() and patch[..., 1].mean() == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(("seed", "method"), list(enumerate(DEGHOSTING)))
def test_order_unit_and_strides_do_not_matter(backend, seed, method):
    rng, stack = np.random.default_rng(seed), shoot_stack(next(ball_views(room(64, 96))))
    order, unit = rng.permutation(3), rng.uniform(0.001, 1000)
    frames = [np.asfortranarray(stack.frames[index][::-1])[::-1] for index in order]
    for frame in frames:
        frame.flags.writeable = False
    other = gpuhdr.Stack(frames, np.take(TIMES, order) * unit, "RGGB", 2048, 16383)
    one, two = (gpuhdr.merge(given, backend, method, "none") for given in (stack, other))
    assert order[two.reference] == one.reference
    np.testing.assert_allclose(two.exposures, np.take(one.exposures, order) * unit, rtol=1e-5)
    np.testing.assert_allclose(two.data, one.data, rtol=1e-3, atol=1e-5)


def test_the_reference_is_the_best_exposed_and_sets_the_scale():
    stack = shoot_stack([room()] * 3, times=(0.01, 60, 0.5))
    hdr = gpuhdr.merge(stack, "numpy", "mle")
    assert hdr.reference == 2
    np.testing.assert_allclose(
        gpuhdr.merge(stack, "numpy", "mle", reference=1).data, hdr.data * 120, rtol=1e-3, atol=1e-3
    )


def test_out_is_filled_and_returned(backend):
    stack, out = shoot_stack([room()] * 3), np.empty(room().shape[:2], np.float32)
    hdr = gpuhdr.merge(stack, backend, "debevec", out=out)
    assert hdr.data is out and np.asarray(hdr) is out
    np.testing.assert_array_equal(out, gpuhdr.merge(stack, backend, "debevec").data)


def test_a_large_result_outlives_later_merges_through_any_view(kernels):
    """The memory of results that are gone is used again."""
    first, later = (gpuhdr.Stack(np.full((1, 2900, 2900), code, np.uint16), [1]) for code in (1000, 3000))
    corner = gpuhdr.merge(first, kernels, "debevec", "none").data[-9:, ::7].T
    for _ in range(2):
        np.testing.assert_allclose(
            gpuhdr.merge(later, kernels, "debevec", "none").data[::99], 3000 / 65535, 1e-4
        )
    np.testing.assert_allclose(corner, 1000 / 65535, 1e-4)


def test_out_may_not_be_a_frame():
    stack = gpuhdr.Stack(np.full((2, 4, 4), 0.5, np.float32), [1, 2])
    with pytest.raises(gpuhdr.InputError, match="shares memory"):
        gpuhdr.merge(stack, "numpy", "debevec", out=stack.frames[0])


@pytest.mark.parametrize("method", CLASSICAL + DEGHOSTING)
def test_every_method_tells_its_weights(method, tmp_path):
    views, masks = ball_views(room())
    stack = shoot_stack(views[::-1], times=TIMES[::-1])
    hdr = gpuhdr.merge(stack, "numpy", method, "none", 1, maps=True)
    window = truth_of(room()) > 1.5
    assert hdr.weights.shape == hdr.motion.shape == (3, *window.shape)
    assert np.median(hdr.weights.sum(axis=0)) == pytest.approx(1) and np.median(
        hdr.weights[0][window]
    ) == pytest.approx(1)
    motion = np.mean([hdr.motion[:, mask].max(axis=0).mean() for mask in masks])
    if method != "hu":  # which leaves nothing out, since its frames are rebuilt without the mover
        assert (motion > 0.7) == (method in DEGHOSTING)
    hdr.save_weights(tmp_path / "weights.png")
    assert np.median(np.asarray(Image.open(tmp_path / "weights.png"))[window], axis=0).tolist() == [0, 0, 255]


@pytest.mark.parametrize("kind", ["RGGB", "rgb8", "rgb16", "grey8"])
def test_clipping_is_not_reported_as_motion(backend, kind):
    hdr = gpuhdr.merge(shoot_stack([room()] * 3, kind), backend, align="none", reference=1, maps=True)
    assert np.mean(hdr.motion.max(axis=0) > 0.5) < 0.02


def test_pixel_correction_removes_a_hot_pixel(backend):
    stack = shoot_stack([room()] * 3)
    stack.frames[2][140, 60] = 12000
    fixed, kept = (
        gpuhdr.merge(stack, backend if on else "numpy", gpuhdr.SkewedHat(correct_pixels=on), reference=1)
        for on in (True, False)
    )
    assert errors(fixed, truth_of(room()))[140, 60] < 0.1 < 5 < errors(kept, truth_of(room()))[140, 60]


@pytest.mark.parametrize("method", ["debevec", "robertson"])
def test_agrees_with_opencv(backend, method):
    import cv2

    stack, curve = shoot_stack([room()] * 3, "rgb8"), np.float32(np.linspace(0.01, 1, 256) ** 2.3)
    ours = gpuhdr.merge(gpuhdr.Stack(stack.frames, TIMES, response=curve), backend, method).data
    peer = cv2.createMergeDebevec() if method == "debevec" else cv2.createMergeRobertson()
    ratio = ours / peer.process(list(stack.frames), np.float32(TIMES), np.repeat(curve, 3).reshape(256, 1, 3))
    assert np.median(np.abs(ratio / np.median(ratio) - 1)) < 0.01


FRAMES = np.zeros((2, 4, 4), np.uint16)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gpuhdr.Stack([]), "at least one"),
        (lambda: gpuhdr.Stack(FRAMES, [1]), "1 exposures .* 2 frames"),
        (lambda: gpuhdr.Stack(FRAMES, [1, 0]), "above 0"),
        (lambda: gpuhdr.Stack(FRAMES, [1, np.nan]), "finite"),
        (lambda: gpuhdr.Stack([FRAMES[0], FRAMES[0, :2]]), "frame 1: is 4x2"),
        (lambda: gpuhdr.Stack(FRAMES.astype(int)), "int64"),
        (lambda: gpuhdr.Stack(FRAMES + np.inf), "infinite"),
        (lambda: gpuhdr.Stack(FRAMES, cfa="RGB"), "filter pattern"),
        (lambda: gpuhdr.Stack(FRAMES, black_level=[1, 2]), "black_level"),
        (lambda: gpuhdr.Stack(FRAMES, black_level=9, white_level=9), "above"),
        (lambda: gpuhdr.Stack(FRAMES, response=[1, 0]), "rise"),
        (lambda: gpuhdr.Kang(delta=2), "delta"),
        (lambda: gpuhdr.Sung(window=4), "odd"),
        (lambda: gpuhdr.merge(FRAMES), "Stack"),
        (lambda: gpuhdr.merge(gpuhdr.Stack(FRAMES), "metal"), "unknown backend"),
        (lambda: gpuhdr.merge(gpuhdr.Stack(FRAMES), method="best"), "unknown method"),
        (lambda: gpuhdr.merge(gpuhdr.Stack(FRAMES), align="yes"), "unknown align"),
        (lambda: gpuhdr.merge(gpuhdr.Stack(FRAMES), reference=2), "reference"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(gpuhdr.InputError, match=cause):
        make()
