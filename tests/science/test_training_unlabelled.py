"""Training with no truths: on measurements alone, and on made-up scenes."""

from typing import get_args

import numpy as np
import pytest

from models.common.errors import InputError
from models.specs.synthetic import SIGNAL_KINDS, Kind
from models.synthetic import make_scene
from models.synthetic.examples import shake_psf
from models.training.validation.comparison import compare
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
from tests.science.dense import CASES
from tests.science.fine_tuning import fine_tune, fine_tune_briefly, without_tv
from tests.science.scenes import NOISE, SIGNAL_OPERATOR, held, pictures, rmse, signals

PERIODIC = blur(shake_psf(7), "periodic")
SCAN = {"kind": "tomography", "angles_deg": np.arange(0, 180, 10.0)}


def measure(truths, operator, noise=NOISE, seed=0):
    return simulate(truths, operator, noise=noise, seed=seed)["measurement"]


def some_by_default(names, quick):
    return [pytest.param(n, marks=[] if n in quick else [pytest.mark.slow]) for n in names]


@pytest.mark.parametrize("kind", some_by_default(CASES, ("mask", "coils", "matrix")))
def test_every_operator_trains_on_measurements_alone(kind, random, tmp_path):
    case, noise = CASES[kind](random), gaussian(0.02)
    data = [case.measure(random, 0.02) for _ in range(4)]
    dataset = {"measurements": data}
    model, result, _ = fine_tune_briefly(
        tmp_path, operator=case.operator, noise=noise, dataset=dataset
    )
    assert (result.summary["mode"], result.summary["coverage_basis"]) == (
        "unsupervised",
        "estimated",
    )
    assert "too_few_to_calibrate" in result.warnings
    answer = invert(data[0], model=model)
    assert answer["std"].min() > 0
    assert np.abs(answer["residual"]).mean() < 0.3 * np.abs(data[0]).mean()


@pytest.mark.slow
@without_tv
def test_measurements_alone_beat_the_gaussian_posterior_and_are_not_overconfident(tmp_path):
    dataset = {"measurements": [measure(pictures(40, 48, 0), PERIODIC)]}
    model, _, report = fine_tune(tmp_path, operator=PERIODIC, dataset=dataset, steps=12)
    assert model.card.noise_std == pytest.approx(0.02, rel=0.1)
    assert {"physics", "equivariance", "spread"} <= set(report["curves"])
    data = measure(truths := pictures(6, 48, 1), PERIODIC, seed=1)
    result, linear = invert(data, model=model), invert(data, PERIODIC, prior={"kind": "tikhonov"})
    assert rmse(result["mean"], truths) < 0.9 * rmse(linear["mean"], truths)
    assert 0.85 < held(result, truths) < 0.97


@pytest.mark.slow
@without_tv
def test_the_plain_criterion_learns_the_mode_of_its_prior(tmp_path):
    operator, prior = blur(np.hanning(5), "periodic"), {"kind": "tv", "gamma": 20.0}
    request = {"operator": operator, "noise": NOISE, "prior": prior}
    dataset = {"measurements": [measure(signals(200, 0), operator)]}
    model, *_ = train(tmp_path, dataset=dataset, criterion="plain", steps=400, **request)
    data = measure(truths := signals(40, 1), operator, seed=1)
    learned, mode = invert(data, model=model)["mean"], invert(data, **request)["mean"]
    assert rmse(learned, mode) < 0.6 * rmse(mode, truths)


@without_tv
def test_a_prior_finds_its_weight_and_keeps_its_sign(tmp_path):
    data = measure(signals(4, 0) ** 8, SIGNAL_OPERATOR)
    request = {"operator": SIGNAL_OPERATOR, "noise": NOISE}
    request["prior"] = {"kind": "tv", "nonnegative": True}
    model, _, report = train(tmp_path, dataset={"measurements": [data]}, steps=1, **request)
    gammas = invert(data, **request).per_slice["gamma"]
    assert min(gammas) / 2 < report["chosen"]["gamma"] < 2 * max(gammas)
    result = invert(data, model=model)
    assert result["mean"].min() == result["lower"].min() == 0


@without_tv
def test_a_retrained_version_is_judged_without_truths(tmp_path):
    data = measure(signals(80, 0), SIGNAL_OPERATOR)
    request = {"operator": SIGNAL_OPERATOR, "noise": NOISE, "dataset": {"measurements": [data]}}
    first, *_ = train(tmp_path / "first", steps=1, **request)
    second, *_ = train(tmp_path / "second", earlier=first, steps=12, **request)
    plan = training_plan(**request)
    better = compare(plan, second, first, CPU, ignore_progress)
    assert better.promote
    assert "without truths" in better.reason
    assert not compare(plan, first, second, CPU, ignore_progress).promote


def test_a_list_of_operators_is_paired_with_the_entries_or_refused():
    operators, stack = [blur(np.ones(3)), blur(np.ones(5))], signals(5, 0)
    plan = training_plan(operator=operators, dataset={"measurements": [stack, stack[:2]]})
    assert [len(example.makers[0].psf) for example in plan.examples] == [3] * 5 + [5] * 2
    with pytest.raises(InputError, match="one operator for each entry"):
        training_plan(operator=operators, dataset={"measurements": [stack]})
    scans = [SCAN, SCAN | {"angles_deg": np.arange(0, 180, 20.0)}]
    by_shape = {"measurements": [np.ones((9, 12)), np.ones((18, 12)), np.ones((9, 12))]}
    plan = training_plan(operator=scans, dataset=by_shape)
    assert [len(example.makers[0].angles) for example in plan.examples] == [9, 18, 9]
    with pytest.raises(InputError, match=r"operator\[0\]: it fits none"):
        training_plan(operator=scans, dataset={"measurements": [np.ones((9, 12))]})


def test_raw_counts_train_a_model_that_asks_for_its_frames(tmp_path):
    truths = 0.1 * pictures(5, 16, 0)
    scan = SCAN | {"flat": np.full(16, 5000.0), "dark": np.full(16, 100.0)}
    counts = measure(truths, scan, {"kind": "poisson", "gain": 1.0})
    dataset = {"measurements": [counts]}
    model, *_ = fine_tune_briefly(
        tmp_path, operator=scan, noise={"kind": "poisson"}, dataset=dataset
    )
    assert rmse(invert(counts[0], scan, model=model)["mean"], truths[0]) < 0.015
    with pytest.raises(InputError, match="this recording's frames"):
        invert(counts[0], model=model)


def test_coils_are_found_for_each_item(random, tmp_path):
    y, x = np.mgrid[-1:1:24j, -1:1:24j]
    coils = np.stack([np.exp(1j * y) * (1.2 + x), np.exp(-1j * x) * (1.2 - x)])
    coils /= np.linalg.norm(coils, axis=0)
    # ESPIRiT needs an object that lies inside the field of view.
    truths = (np.hypot(x, y) < 0.7) * (1 + 0.3 * random.random((4, 24, 24)))
    data = list(measure(truths, {"kind": "fourier", "coils": coils}, gaussian(0.01)))
    operator = {"kind": "fourier", "coils": "auto"}
    model, *_ = fine_tune_briefly(tmp_path, operator=operator, dataset={"measurements": data})
    assert rmse(np.abs(invert(data[0], model=model)["mean"]), truths[0]) < 0.05


@pytest.mark.parametrize("kind", get_args(Kind))
def test_made_up_scenes_vary_and_repeat(kind):
    for shape in [(101,), (2,)] if kind in SIGNAL_KINDS else [(37, 53), (9, 12, 14), (2, 3)]:
        first, again, other = (
            make_scene(kind, shape, False, np.random.default_rng(seed)) for seed in (0, 0, 1)
        )
        assert first.shape == shape
        assert 0 <= first.min() <= first.max() < 5
        assert np.array_equal(first, again)
        assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("kind", "operator", "data_shape"),
    [
        ("signals", {"kind": "identity"}, (101,)),
        pytest.param("ellipses", SCAN | {"size": 16}, (18, 16), marks=pytest.mark.slow),
        pytest.param("microscopy", blur(np.ones((3, 3, 3))), (5, 9, 8), marks=pytest.mark.slow),
        ("dead_leaves", {"kind": "fourier", "mask": np.ones((8, 10))}, (8, 10)),
    ],
)
def test_a_model_from_no_data_takes_any_units(kind, operator, data_shape, random, tmp_path):
    dataset, noise = {"synthetic": kind}, gaussian(300.0)
    model, result, _ = fine_tune_briefly(tmp_path, operator=operator, noise=noise, dataset=dataset)
    assert result.summary["coverage_basis"] == "estimated"
    low, high = model.card.relative_noise
    assert high > 5 * low
    answer = invert(5000 * random.random(data_shape), model=model)
    assert answer.summary["noise_std"] == 300
    assert "out_of_distribution" not in answer.warnings


@pytest.mark.slow
@without_tv
def test_made_up_steps_teach_what_real_ones_need(tmp_path):
    request = {"operator": SIGNAL_OPERATOR, "noise": NOISE}
    model, *_ = fine_tune(tmp_path, dataset={"synthetic": "steps"}, steps=30, **request)
    data, truths = measure(signals(30, 1), SIGNAL_OPERATOR), signals(30, 1)[:, 4:-4]
    result, linear = invert(data, model=model), invert(data, prior={"kind": "tikhonov"}, **request)
    assert rmse(result["mean"], truths) < 0.85 * rmse(linear["mean"], truths)
    assert held(result, truths) > 0.8


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"dataset": {}}, "holds nothing"),
        ({"dataset": {"synthetic": "spots"}}, "does not suit a 1-D unknown"),
        ({"dataset": {"synthetic": "peaks", "truths": [np.ones(30)]}}, "takes the place of data"),
        ({"dataset": {"synthetic": "ellipses"}, "operator": SCAN}, "operator.size"),
        ({"dataset": {"synthetic": "peaks"}, "noise": gaussian([1, 2])}, "one number above zero"),
        ({"dataset": {"synthetic": "peaks"}, "prior": {"kind": "tv"}}, "learned from the truths"),
        ({"truth_std": 0.1}, "no given truths"),
        ({"prior": {"kind": "gaussian", "mean": np.ones(7)}}, "a scene is 30"),
    ],
)
def test_a_request_that_cannot_be_trained(fields, cause):
    request = {"operator": SIGNAL_OPERATOR, "dataset": {"measurements": [np.ones(30)]}}
    with pytest.raises(InputError, match=cause):
        training_plan(**request | fields)
