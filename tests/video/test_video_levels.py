"""A video's codes become linear light, whatever its tags say or leave out."""

import numpy as np
import pytest
from movies import LIGHT, STEP, av, gains, levels, merged, shots, write_clip

from gpuhdr.primaries import H273_PRIMARIES, conversion
from gpuhdr.render.screen import pq_to_linear

RAMP = np.linspace(0, 1, 4096)


def pq(nits):
    return np.interp(nits / 10_000, pq_to_linear(RAMP), RAMP)


def hlg(light):
    return np.where(
        light <= 1 / 12,
        np.sqrt(3 * light),
        0.17883277 * np.log(np.maximum(12 * light - 0.28466892, 1e-9)) + 0.55991073,
    )


def s_log3(light):
    return (
        np.where(light >= 0.01125, 420 + 261.5 * np.log10((light + 0.01) / 0.19), light * 6774.2 + 95) / 1023
    )


def v_log(light):
    return np.where(light < 0.01, 5.6 * light + 0.125, 0.241514 * np.log10(light + 0.00873) + 0.598206)


def canon_log(light):
    return 0.529136 * np.log10(10.1596 * light + 1) + 0.0730597


CAMERAS = {
    "PQ up to 1000 nits": (lambda shot: pq(1000 * shot), 16),
    "PQ up to 400 nits": (lambda shot: pq(400 * shot), 16),
    "HLG below its top": (lambda shot: hlg(0.5 * shot), 18),
    "S-Log3": (lambda shot: s_log3(10 * shot), 2),
    "V-Log": (lambda shot: v_log(6 * shot), 1),
    "Canon Log": (lambda shot: canon_log(4 * shot), 1),
    "H.273's log": (lambda shot: 1 + np.log10(np.maximum(shot, 10**-2.5)) / 2.5, 10),
    "limited range called full": (lambda shot: (16 + 219 * shot ** (1 / 2.2)) / 255, 1),
    "linear below its top": (lambda shot: 0.7 * shot, 8),
}


@pytest.mark.parametrize("form", ["yuv420p10le", "yuv420p"])
@pytest.mark.parametrize("camera", CAMERAS)
def test_clipping_black_and_curve_are_measured(tmp_path, camera, form):
    encode, transfer = CAMERAS[camera]
    path = write_clip(tmp_path / "a.mp4", list(map(encode, shots())), form=form, color_trc=transfer)
    results, said = merged(path, exposures=[STEP, 1])
    np.testing.assert_allclose([gains(hdr) for hdr in results[:2]], 1, atol=0.2)
    assert not said and 70 < results[0].tonemap().mean() < 170


def test_a_log_curve_with_no_exposures_is_near_and_named(tmp_path):
    results, said = merged(write_clip(tmp_path / "a.mp4", [s_log3(10 * shot) for shot in shots()]))
    np.testing.assert_allclose(gains(results[0]), 1, atol=0.35)
    assert "--exposures" in said


def test_clipping_that_the_first_frames_do_not_reach_is_found(tmp_path):
    frames = [pq(1000 * shot) for shot in shots(10, LIGHT.clip(0, 0.5) * LIGHT**0.1) + shots(10)]
    results, _ = merged(write_clip(tmp_path / "a.mp4", frames, form="yuv420p10le", color_trc=16))
    np.testing.assert_allclose([gains(hdr) for hdr in results[-2:]], 1, atol=0.1)


@pytest.mark.parametrize("form", ["yuv420p", "yuv422p10le", "gray"])
def test_codes_above_white_are_kept(tmp_path, form):
    light = LIGHT * (1 + 0.58 * (LIGHT > 2.5))  # over the white of the short exposure too
    frames = [shot ** (1 / 2.2) for shot in shots(light=light, top=1.2)]
    hdr = merged(write_clip(tmp_path / "a.mkv", frames, "ffv1", form=form), exposures=[STEP, 1])[0][0]
    green = np.atleast_3d(hdr.data)[..., 0] / light
    assert np.median(green[light > 4.6]) / np.median(green[(light > 1.5) & (light < 3)]) > 0.96


@pytest.mark.parametrize(
    ("matrix", "is_full", "form"),
    [
        (1, False, "yuv444p"),
        (6, True, "yuv444p"),
        (9, False, "yuv444p10le"),
        (1, True, "yuv444p10le"),
        (1, False, "gray"),
        (1, False, "gray10le"),
        (1, True, "gray12le"),
    ],
)
def test_range_matrix_transfer_and_depth_are_honoured(tmp_path, matrix, is_full, form):
    ramp = np.linspace(0.1, 0.9, 144)[None, :, None] * np.ones((96, 1, 1))
    ramp = ramp * ((1, 1, 1) if "gray" in form else (1, 0.5, 0.2))
    path = write_clip(
        tmp_path / "a.mkv", [ramp, ramp / 4] * 3, "ffv1", None, form, matrix, is_full, color_trc=8
    )
    data = np.atleast_3d(merged(path, method="longest", exposures=[4, 1])[0][0].data)
    assert np.abs(data - ramp)[:, :110].max() < (0.005 if "le" in form else 0.012)


@pytest.mark.parametrize("transfer", [1, 2, 4, 5, 6, 7, 9, 10, 11, 12, 13, 14, 15, 17])
def test_every_transfer_that_a_camera_may_not_follow_is_measured(tmp_path, transfer):
    results, _ = merged(write_clip(tmp_path / "a.mp4", levels(4), color_trc=transfer), exposures=[STEP, 1])
    np.testing.assert_allclose(gains(results[0]), 1, atol=0.3)


@pytest.mark.parametrize("code", H273_PRIMARIES)
def test_every_set_of_primaries_is_converted(tmp_path, code):
    green = np.zeros((32, 32, 3)) + np.array([0.3, 0.6, 0.3])
    path = write_clip(
        tmp_path / "a.mkv",
        [green, green / STEP] * 2,
        "ffv1",
        None,
        "yuv444p10le",
        color_trc=8,
        color_primaries=code,
    )
    shown = merged(path, method="longest", exposures=[STEP, 1])[0][0].rgb()[16, 16]
    np.testing.assert_allclose(shown, conversion(H273_PRIMARIES[code]) @ green[0, 0], atol=0.012)


@pytest.mark.parametrize(("form", "top"), [("bayer_grbg8", 255), ("bayer_rggb16le", 4095)])
def test_a_bayer_video_is_merged_as_a_mosaic(tmp_path, form, top):
    with av.open(str(tmp_path / "a.nut"), "w") as file:
        video = file.add_stream("rawvideo", 25)
        video.codec_context.width, video.codec_context.height, video.codec_context.pix_fmt = 128, 96, form
        for shot in shots():
            codes = np.rint(shot[..., 0] * top).astype("u1" if top < 256 else "u2")
            file.mux(video.encode(av.VideoFrame.from_ndarray(codes, form)))
    hdr = merged(tmp_path / "a.nut")[0][0]
    assert hdr.cfa == form[6:10].upper() and np.median(hdr.data / LIGHT) == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(gains(hdr), 1, atol=0.1)
