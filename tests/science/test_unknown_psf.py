"""`"psf": "auto"`."""

import numpy as np
import pytest
from scipy import ndimage, signal

import bpinn
from models.common.errors import InputError
from models.synthetic.examples import dead_leaves
from tests.direct import TV, blur, invert, simulate, train
from tests.science.blurs import photographed, round_psf, specimen
from tests.science.dense import assert_close
from tests.science.scenes import held, rmse

SCENE = specimen((108, 108), np.random.default_rng(43))[0]
AUTO = {"kind": "convolution", "psf": "auto"}


@pytest.mark.parametrize(("kind", "width"), [("defocus", 7), ("gaussian", 3.5)])
def test_a_round_blur(kind, width, random):
    psf = round_psf(kind, width)
    counts, truth = photographed(SCENE, psf, random, 3000)
    result, right = invert(counts, AUTO), invert(counts, blur(psf))
    assert result.summary["psf_fwhm_x"] == pytest.approx(width, rel=0.12)
    assert ("psf_width_uncertain" in result.warnings) == (kind == "gaussian")
    assert rmse(result["mean"], truth) < 1.35 * rmse(right["mean"], truth)
    assert held(result, truth) > 0.8


@pytest.mark.slow
def test_a_shake(random):
    turn, psf = np.linspace(0, 1, 400), np.zeros((21, 21))
    np.add.at(psf, (np.int_(5 + 11 * turn), np.int_(10.5 + 5 * np.sin(5 * turn))), 1 + turn)
    psf = ndimage.gaussian_filter(psf / psf.sum(), 0.5)
    psf = ndimage.shift(psf, 10 - np.array(ndimage.center_of_mass(psf))).clip(0)
    counts, truth = photographed(dead_leaves(200, random), psf / psf.sum(), random, 1e4)
    result = invert(counts, AUTO)
    assert "free kernel" in result.warnings["psf_found"]
    middle = np.array(result["psf"].shape) // 2
    assert ndimage.center_of_mass(result["psf"]) == pytest.approx(middle, abs=0.1)
    alike = signal.correlate(result["psf"], psf).max()
    assert alike > 0.9 * np.linalg.norm(result["psf"]) * np.linalg.norm(psf)
    assert rmse(result["mean"], truth) < 0.5 * rmse(counts, truth)


def test_a_spectrum_of_sharp_lines(random):
    lines = 50 + 3e4 * random.random(1500) * (random.random(1500) < 0.02)
    result = invert(random.poisson(ndimage.gaussian_filter(lines, 3)), AUTO)
    assert result["psf"].ndim == 1
    assert result.summary["psf_fwhm_x"] == pytest.approx(3 * 2.355, rel=0.1)


@pytest.mark.slow
def test_planes_are_a_volume_if_their_axis_is_z(random):
    beads = 20 + 2e5 * (random.random((24, 48, 48)) < 0.002)
    counts = random.poisson(ndimage.gaussian_filter(beads, (1.8, 1.4, 1.4)))
    result = bpinn.invert({"file": counts, "axes": "ZYX"}, bpinn.Convolution("auto"))
    widths = [result.summary[f"psf_fwhm_{name}"] for name in "zyx"]
    assert widths == pytest.approx(2.355 * np.array([1.8, 1.4, 1.4]), rel=0.25)


def test_frames_share_one_fit_and_channels_may_have_their_own(random):
    small = {"psf_size": 29, "psf_width_error": 0}
    frames = [photographed(SCENE, round_psf("defocus", w), random, 3000)[0] for w in (5, 8)]
    each = {"kind": "channels", "operators": [AUTO | small] * 2}
    result = bpinn.invert(np.array(frames), each, prior={"kind": "tikhonov"})
    widths = [result.summary[f"channel_{n}_psf_fwhm_x"] for n in (0, 1)]
    assert widths == pytest.approx([5, 8], rel=0.1)
    again = bpinn.invert(np.array(frames), result.operator, prior={"kind": "tikhonov"})
    assert "psf_found" not in [one.code for one in again.warnings]
    assert_close(again.mean, result.mean, 0.01)
    shared = invert(
        np.array([frames[0], frames[0][::-1]]), AUTO | small, prior=TV, estimator="analytic"
    )
    assert shared["psf"].ndim == 2


def test_it_is_refused_where_nothing_would_find_it(tmp_path):
    picture = SCENE[:40, :40]
    for call in (
        lambda: simulate(picture, AUTO),
        lambda: train(tmp_path, operator=AUTO, dataset={"measurements": [picture]}, steps=1),
        lambda: invert(picture, {"kind": "chain", "operators": [AUTO, {"kind": "identity"}]}),
        lambda: invert(picture, blur([[1.0]]), also=[{"measurement": picture, "operator": AUTO}]),
        lambda: invert(0 * picture, AUTO),
    ):
        with pytest.raises(InputError) as refusal:
            call()
        assert refusal.value.code == "psf_needed"


@pytest.mark.parametrize("shape", [(2,), (9,), (1, 50), (6, 7), (30, 20, 3)], ids=str)
def test_any_small_measurement_has_an_answer(shape, random):
    data = random.normal(5, 1, shape)
    result = invert(data, AUTO)
    assert result["mean"].shape == shape
    assert rmse(result["mean"], data) < 2
