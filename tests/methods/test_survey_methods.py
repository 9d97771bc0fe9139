"""Patch synthesis, patch rejection, and the methods with no reference."""

import numpy as np
import pytest
from helpers import XTRANS, ball_views, errors, mu_law_psnr, room, stack_of, truth_of

import gpuhdr
from gpuhdr import simulate


@pytest.mark.parametrize("method", ["khan", "rank"])
@pytest.mark.parametrize("kind", ["RGGB", "rgb8", "grey8", XTRANS])
@pytest.mark.parametrize("height", [0.82, 0.3])
def test_a_passer_by_vanishes(backend, method, kind, height):
    views, masks = ball_views(room(), 5, height, 0.15)
    hdr = gpuhdr.merge(stack_of(views, kind, (4, 2, 1, 0.5, 0.25)), backend, method, "none", 2)
    walked = np.sum(masks, axis=0) == 1
    assert np.mean(errors(hdr, truth_of(room(), kind))[walked] > 0.2) < 0.1


def test_gallo_leaves_no_step_between_patches(backend):
    """The longest frame is a little too bright, and is left out of some patches."""
    scene = (
        np.full((160, 240, 3), 0.1, np.float32) * np.linspace(0.8, 1.2, 160, dtype=np.float32)[:, None, None]
    )
    longest = scene * np.linspace(0.9, 1.1, 240, dtype=np.float32)[:, None]
    longest[70:90, 200:216] = 0.01
    level = gpuhdr.merge(stack_of([longest, scene, scene]), backend, "gallo", "none", 1).data / truth_of(
        scene
    )
    across = level[66:94].mean(axis=0)
    assert abs(across[194:222].mean() - across[150:170].mean()) > 0.01  # the patches do differ
    assert abs(across[192:196].mean() - across[188:192].mean()) < 0.015


@pytest.mark.parametrize("kind", ["RGGB", "rgb8", "grey8"])
@pytest.mark.slow
def test_sen_brings_a_clipped_mover_from_where_it_was(backend, kind):
    views, masks = zip(
        *(simulate.with_ball(room() * 0.2, x, 0.7, 0.14, 2.5) for x in (0.2, 0.3, 0.4)), strict=True
    )
    stack, truth = stack_of(views, kind), truth_of(views[1], kind)
    sen, again, auto = (gpuhdr.merge(stack, backend, name, "none", 1).data for name in ("sen", "sen", "auto"))
    assert errors(sen, truth)[masks[1]].mean() < 0.7 * errors(auto, truth)[masks[1]].mean()
    np.testing.assert_array_equal(sen, again)
    assert mu_law_psnr(sen, gpuhdr.merge(stack, "numpy", "sen", "none", 1).data) > 50


def test_sen_says_what_it_cannot_take():
    with pytest.raises(gpuhdr.InputError, match="2 x 2 mosaic"):
        gpuhdr.merge(stack_of([room()] * 3, XTRANS), "numpy", "sen")
    with pytest.raises(gpuhdr.InputError, match="up to 26 MP"):
        gpuhdr.merge(gpuhdr.Stack(np.zeros((1, 5000, 6000), np.uint8), [1]), "numpy", "sen", "none")
