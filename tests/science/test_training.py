import json
import shutil
from dataclasses import replace
from fractions import Fraction
from unittest.mock import patch

import numpy as np
import pytest
import torch

from models.common.errors import DivergedError, InputError
from models.networks.shipped import shipped_weights
from models.specs.saved_model import FORMAT_VERSION, SavedModel
from models.synthetic.examples import shake_psf
from models.training.validation.comparison import compare, has_unseen_items
from tests.direct import (
    CPU,
    blur,
    gaussian,
    ignore_progress,
    invert,
    simulate,
    train,
    training_plan,
)
from tests.science.dense import assert_close
from tests.science.fine_tuning import fine_tune, fine_tune_briefly, without_tv
from tests.science.scenes import NOISE, pictures, rmse, signal_request, signals

OPERATOR = blur(shake_psf(7))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    dataset = {"truths": [pictures(30, 40, 0)]}
    folder = tmp_path_factory.mktemp("model")
    # With the finish of a longer run, which surveys every item.
    with patch("models.training.post_training._STEPS_PER_PASS", Fraction(1, 2)):
        return fine_tune(folder, operator=OPERATOR, noise=NOISE, dataset=dataset, steps=16)


@pytest.fixture(scope="module")
def model(trained):
    return trained[0]


@pytest.fixture(scope="module")
def unseen():
    """A measurement and the truth in its frame."""
    scene = pictures(1, 81, 5)[0]
    return simulate(scene, OPERATOR, noise=NOISE)["measurement"].astype(float), scene[3:-3, 3:-3]


@pytest.mark.slow
def test_a_short_run_from_random_weights_gains_by_its_longer_steps(tmp_path, monkeypatch):
    request = signal_request(signals(30, 0), steps=40)
    boosted = train(tmp_path / "boosted", **request)[2]
    monkeypatch.setattr("models.training.trainer._MOST_RATE_BOOST", 1.0)
    assert boosted["validation_rmse"] < train(tmp_path / "plain", **request)[2]["validation_rmse"]


@without_tv
def test_a_sparse_weight_prior_keeps_the_usual_steps(tmp_path, monkeypatch):
    request = signal_request(signals(12, 0), weight_prior={"beta": 1}, steps=1)
    first, *_ = train(tmp_path / "first", **request)
    monkeypatch.setattr("models.training.trainer._MOST_RATE_BOOST", 1.0)
    second, *_ = train(tmp_path / "second", **request)
    torch.testing.assert_close(first.weights, second.weights, atol=0, rtol=0)


def test_a_model_beats_the_gaussian_posterior_and_is_calibrated(model, unseen):
    data, truth = unseen
    result, linear = invert(data, model=model), invert(data, OPERATOR, prior={"kind": "tikhonov"})
    assert rmse(result["mean"], truth) < 0.65 * rmse(linear["mean"], truth)
    for level, slack in ((0.5, 0.07), (0.9, 0.04)):
        bounds = invert(data, model=model, level=level)
        held = np.mean((bounds["lower"] <= truth) & (truth <= bounds["upper"]))
        assert held == pytest.approx(level, abs=slack)
    assert np.corrcoef(result["std"].ravel(), np.abs(result["mean"] - truth).ravel())[0, 1] > 0.55
    assert_close(result["std"], np.hypot(result["std_aleatoric"], result["std_epistemic"]))
    assert result["std_epistemic"].min() > 0
    assert not invert(data, model=model, estimator="map")["std_epistemic"].any()
    assert not result.warnings


def test_the_report_and_the_files(trained):
    model, result, report = trained
    assert {path.name for path in model.folder.iterdir()} == {"model.json", "tensors.safetensors"}
    assert not set(model.card.held_out) & set(model.card.trained_on)
    assert result.summary["training_items"] + result.summary["held_out_items"] == 30
    assert report["pretrained_from"] == shipped_weights(2).label
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    assert (report["mode"], report["coverage_basis"]) == ("supervised", "measured")
    assert report["trained_for"].startswith("Convolution in 2 dimensions")
    assert report["compared_items"] == report["held_out_items"] == 7
    assert report["tv_rmse"] == pytest.approx(0.0264, rel=0.05)  # With γ chosen for each item.
    gain = 20 * np.log10(report["tv_rmse"] / report["validation_rmse"])
    assert report["gain_over_tv_db"] == pytest.approx(gain)


def test_a_default_training_gains_over_tv_beyond_its_standard_error(trained):
    _, result, report = trained
    assert 0 < report["gain_over_tv_db_std"] < report["gain_over_tv_db"]
    assert report["gain_over_tv_db"] > 0.8
    assert "not_better_than_tv" not in result.warnings


def test_triple_the_noise_and_other_scenes_are_flagged(model, random):
    def warned(scenes, std, **request):
        data = (simulate(s, OPERATOR, noise=gaussian(std))["measurement"] for s in scenes)
        return [bool(invert(one, model=model, **request).warnings) for one in data]

    scenes = pictures(10, 60, 9)
    assert sum(warned(scenes, 0.02)) == 0
    assert sum(warned(scenes, 0.06)) >= 9
    assert sum(warned(scenes, 0.06, noise=gaussian(0.06))) == 10
    scan = {"kind": "tomography", "angles_deg": np.arange(0, 180, 3.0)}
    sinograms = simulate(scenes, scan)["measurement"]
    assert sum(warned(sinograms, 0.02)) >= 9
    # These have the training's contrast and noise, so only their content gives them away.
    stripes = np.broadcast_to(random.random((10, 1, 60)), (10, 60, 60))
    for data in simulate(stripes, OPERATOR, noise=NOISE)["measurement"]:
        assert "is unlike those" in invert(data, model=model).warnings["out_of_distribution"]


def test_a_later_format_is_refused(model, tmp_path):
    card = shutil.copytree(model.folder, tmp_path / "later") / "model.json"
    card.write_text(
        json.dumps(json.loads(card.read_text()) | {"format_version": FORMAT_VERSION + 1})
    )
    with pytest.raises(InputError, match="later release"):
        SavedModel.read("model@1", card.parent)


@pytest.mark.parametrize("factor", [1000, 1e-9])
def test_results_scale_with_the_data(model, unseen, factor):
    plain = invert(unseen[0], model=model, noise=gaussian(0.02))
    scaled = invert(unseen[0] * factor, model=model, noise=gaussian(0.02 * factor))
    for name in ("mean", "std"):
        assert_close(scaled[name] / factor, plain[name], 1e-2)
    assert "out_of_distribution" in invert(unseen[0] * 1000, model=model).warnings


@pytest.mark.parametrize("shape", [(45, 45), (37, 53), (5, 128), (1, 1), (9, 11, 3)], ids=str)
@pytest.mark.parametrize("level", [0.0, 0.6])
def test_any_size_of_flat_measurement(model, shape, level):
    result = invert(np.full(shape, level), model=model)
    assert {values.shape for values in result.values()} == {shape}
    np.testing.assert_allclose(result["mean"], level, atol=0.02)


def test_gaps_are_filled_with_a_larger_std(model, unseen):
    data, truth = unseen
    holed = data.copy()
    holed[30:42, 30:42], holed[5, 5] = np.nan, np.inf
    whole, result = invert(data, model=model), invert(holed, model=model)
    assert result["std"][33:39, 33:39].mean() > 3 * whole["std"][33:39, 33:39].mean()
    assert rmse(result["mean"][50:], truth[50:]) < 1.02 * rmse(whole["mean"][50:], truth[50:])


@pytest.mark.parametrize("boundary", ["open", "periodic", "zero"])
def test_an_impulse_returns_under_an_operator_that_is_flagged(model, boundary, random):
    psf, data = random.random((4, 5)), np.zeros((20, 20))
    data[3:7, 5:10] = psf / psf.sum()
    result = invert(data, blur(psf, boundary), model=model, noise=gaussian(0.002))
    assert np.unravel_index(result["mean"].argmax(), data.shape) == (5, 7)
    assert "operator_mismatch" in result.warnings


def test_another_kind_of_operator_is_refused(model):
    with pytest.raises(InputError, match="trained for convolution in 2"):
        invert(np.ones((9, 9)), {"kind": "identity"}, model=model)


@without_tv
def test_pairs_find_their_operator_and_their_noise(tmp_path):
    truths, operators = (
        pictures(8, 32, 1),
        [blur(np.ones((1, 5)), "zero"), blur(np.ones((5, 1)), "zero")],
    )
    data = [
        simulate(t, operators[i % 2], noise=NOISE, seed=i)["measurement"]
        for i, t in enumerate(truths)
    ]
    dataset = {"measurements": data, "truths": [truths]}
    model, result, _ = fine_tune(tmp_path, operator=operators, dataset=dataset, steps=2)
    assert model.card.noise_std == pytest.approx(0.02, rel=0.04)
    assert "too_few_to_calibrate" in result.warnings
    assert rmse(invert(data[1], operators[1], model=model)["mean"], truths[1]) < 0.55 * rmse(
        data[1], truths[1]
    )
    with pytest.raises(InputError, match="trained for 2 operators"):
        invert(data[0], model=model)


@pytest.mark.parametrize(
    ("psf_shape", "truth_shape", "options"),
    [
        ((3, 3, 3), (8, 10, 12), {}),
        ((4, 4), (21, 23), {"downsample": 2}),
        ((30,), (24,), {"boundary": "periodic"}),
    ],
    ids=["volume", "super-resolution", "long PSF"],
)
def test_other_shapes_train_with_no_noise_level(psf_shape, truth_shape, options, random, tmp_path):
    operator, truths = blur(np.ones(psf_shape), **options), list(random.random((3, *truth_shape)))
    model, *_ = fine_tune_briefly(tmp_path, operator=operator, dataset={"truths": truths})
    data = simulate(truths[0], operator, noise=gaussian(0.05))["measurement"]
    result = invert(data, model=model)
    assert result["mean"].shape == tuple(n * options.get("downsample", 1) for n in data.shape)
    assert model.card.noise_std is None
    assert result.summary["noise_std"] == pytest.approx(0.05, rel=0.25)


def test_each_term_is_plotted_and_losing_to_tv_is_said(tmp_path):
    plotted = []
    request = signal_request(signals(12, 0), criterion="plain", weight_prior={"gamma": 0.1})
    _, result, report = train(
        tmp_path, plot=lambda c: plotted.append(len(c["step"])), steps=3, **request
    )
    assert plotted == [1, 2, 3]
    for term in ("label", "physics", "prior", "spread", "weight_prior"):
        assert len(report["curves"][term]) == 3
    assert report["validation_rmse"] > report["tv_rmse"]
    assert "not_better_than_tv" in result.warnings


@without_tv
def test_divergence_fails_the_training(tmp_path):
    request = signal_request(signals(12, 0), weight_prior={"gamma": 1e300}, steps=2)
    with pytest.raises(DivergedError, match="diverged at step"):
        train(tmp_path, **request)


@pytest.mark.parametrize("given", ["truths", "measurements"])
@without_tv
def test_a_resumed_run_ends_as_an_unbroken_one(given, tmp_path):
    request = signal_request(None, dataset={given: [signals(8, 0)]}, steps=3, seed=3)

    def break_off(share, message):
        if share > 0.5:
            raise KeyboardInterrupt

    unbroken, *_ = fine_tune_briefly(tmp_path / "unbroken", **request)
    with pytest.raises(KeyboardInterrupt):
        fine_tune_briefly(tmp_path / "broken", progress=break_off, checkpoints=tmp_path, **request)
    resumed, result, _ = fine_tune_briefly(tmp_path / "resumed", checkpoints=tmp_path, **request)
    assert result.summary["resumed_from_step"] == 2
    torch.testing.assert_close(resumed.weights, unbroken.weights, atol=0, rtol=0)
    assert resumed.card == unbroken.card


@without_tv
def test_a_warm_start_leaks_nothing_and_is_judged_fairly(tmp_path):
    first, *_ = fine_tune(tmp_path / "first", **signal_request(signals(20, 0), steps=1))
    grown = signal_request(np.r_[signals(20, 0), signals(40, 1)], steps=8)
    second, *_ = fine_tune(tmp_path / "second", earlier=first, **grown)
    assert not set(second.card.held_out) & set(first.card.trained_on)
    assert set(first.card.held_out) < set(second.card.held_out)
    plan = training_plan(**grown)
    assert has_unseen_items(plan, first)
    assert not has_unseen_items(plan, second)
    better = compare(plan, second, first, CPU, ignore_progress)
    assert better.promote
    assert better.figures["earlier_items"] + better.figures["new_items"] == len(
        second.card.held_out
    )
    assert not compare(plan, first, second, CPU, ignore_progress).promote
    too_wide = second.card.calibration.model_copy(update={"std_scale": 100.0})
    vague = replace(second, card=second.card.model_copy(update={"calibration": too_wide}))
    verdict = compare(plan, vague, first, CPU, ignore_progress)
    assert not verdict.promote
    assert "worse uncertainty" in verdict.reason
