"""Adding a constant to the data adds it to the result, and changes nothing else."""

from functools import cache

import numpy as np
import pytest

from models.synthetic.examples import shake_psf
from store.errors import FormatError
from store.formats.geometry import Geometry
from store.formats.writers import tiff
from tests.direct import TV, blur, gaussian, invert, simulate
from tests.science.fine_tuning import fine_tune_briefly, without_tv
from tests.science.scenes import SIGNAL_OPERATOR, pictures, rmse, signals

BLUR, STD = blur(shake_psf(5)), 0.02
ABOVE_ZERO = 2  # Or the bound at zero that the default infers would act on one side only.
SCENE = ABOVE_ZERO + pictures(1, 32, 3)[0]
DATA = np.random.default_rng(0).normal(simulate(SCENE, BLUR)["measurement"], STD)
TRUTH = SCENE[2:-2, 2:-2]
SIGNAL = np.random.default_rng(1).normal(
    simulate(ABOVE_ZERO + signals(2, 0).ravel(), SIGNAL_OPERATOR)["measurement"], STD
)
REQUESTS = {
    "default": lambda offset: {},
    "tv": lambda offset: {"prior": TV},
    "tikhonov": lambda offset: {"prior": {"kind": "tikhonov"}},
    "quick look": lambda offset: {"estimator": "analytic"},
    "gaussian": lambda offset: {"prior": {"kind": "gaussian", "mean": offset + 2.3}},
    "bounds": lambda offset: {"prior": TV | {"bounds": [offset + 2.3, offset + 2.6]}},
    "reference": lambda offset: {"reference": {"array": offset + TRUTH, "std": 0.1}},
}


def assert_shifted(result, plain, offset):
    """To a tenth of the noise, since iterations stop at other points."""
    for name in {"mean", "lower", "upper"} & plain.keys():
        assert rmse(result[name] - offset, plain[name]) < 0.1 * STD, name
    assert result.warnings.keys() == plain.warnings.keys()
    if "std" in plain:
        assert result["std"].dtype == np.float32
        assert result["std"].mean() == pytest.approx(plain["std"].mean(), rel=0.02)
        assert result.summary["noise_std"] == pytest.approx(plain.summary["noise_std"], rel=0.01)


@cache
def without_offset(name):
    return invert(DATA, BLUR, **REQUESTS[name](0))


@pytest.mark.parametrize(
    ("name", "offset"), [*((name, 1e6) for name in REQUESTS), ("default", 1e4), ("default", -1e9)]
)
def test_a_picture(name, offset):
    result, plain = invert(DATA + offset, BLUR, **REQUESTS[name](offset)), without_offset(name)
    assert plain["mean"].dtype == np.float32
    assert_shifted(result, plain, offset)
    if name == "gaussian":
        assert result.summary["prior_mean"] - offset == pytest.approx(2.3)


def test_a_wavelet_prior_is_about_the_level():
    prior = {"kind": "lp", "transform": "wavelet"}
    plain, result = (invert(DATA + offset, BLUR, prior=prior) for offset in (0, 1e6))
    assert rmse(result["mean"] - 1e6, TRUTH) < 1.05 * rmse(plain["mean"], TRUTH)


def test_a_signal_with_its_draws():
    plain, result = (invert(SIGNAL + offset, SIGNAL_OPERATOR, samples=20) for offset in (0, 1e6))
    assert_shifted(result, plain, 1e6)
    scores = (result["samples"] - result["mean"]) / result["std"]
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.15)


def test_tiles_share_one_level(monkeypatch):
    monkeypatch.setattr("models.pipeline.inversion.tile_pixels", lambda *_: 400)
    data = np.random.default_rng(0).normal(ABOVE_ZERO + signals(14, 0).ravel(), STD)
    plain, result = (
        invert(data + offset, SIGNAL_OPERATOR, prior={"kind": "learned"}) for offset in (0, 1e9)
    )
    assert plain.summary["tiles"] > 1
    assert_shifted(result, plain, 1e9)


def test_a_flat_scene_is_not_bounded_at_its_level(random):
    result = invert(random.normal(1e4, STD, (24, 24)), BLUR)
    assert result["lower"].max() < 1e4 + STD / 4
    np.testing.assert_allclose(result["mean"] - result["lower"], result["upper"] - result["mean"])


def test_hot_pixels_and_clipping_are_still_found():
    data = np.minimum(DATA, np.quantile(DATA, 0.9))
    data[5, 5] -= 3
    plain, result = (invert(data + offset, BLUR) for offset in (0, 1e6))
    assert {"outliers", "saturated"} <= result.warnings.keys()
    np.testing.assert_array_equal(result["excluded"], plain["excluded"])
    assert_shifted(result, plain, 1e6)


def test_a_simulation_keeps_its_noise():
    plain, shifted = (simulate(SCENE + o, BLUR, noise=gaussian(STD)) for o in (0, 1e6))
    assert rmse(shifted["measurement"] - 1e6, plain["measurement"]) < 1e-6


@without_tv
def test_a_training_finds_the_same_noise(tmp_path):
    data = np.random.default_rng(0).normal(
        simulate(signals(8, 0), SIGNAL_OPERATOR)["measurement"], STD
    )
    found = []
    for offset in (1, 1e6):  # At 0, the bound would act on one of them.
        request = {
            "operator": SIGNAL_OPERATOR,
            "dataset": {"measurements": list(data.reshape(2, -1) + offset)},
        }
        model, *_ = fine_tune_briefly(tmp_path / str(offset), **request)
        found.append((model.card.relative_noise, invert(SIGNAL + offset, model=model)))
    assert found[1][0] == pytest.approx(found[0][0], rel=0.01)
    assert rmse(found[1][1]["mean"] - 1e6, found[0][1]["mean"] - 1) < 0.2 * STD


def test_a_tiff_that_would_lose_the_contrast_is_refused(tmp_path):
    tiff.write(tmp_path / "kept.tif", TRUTH + 1e4, Geometry())
    with pytest.raises(FormatError, match=r"Ask for \.npy"):
        tiff.write(tmp_path / "lost.tif", TRUTH + 1e6, Geometry())
