"""Bounds, with every prior and estimator."""

import cvxpy as cp
import numpy as np
import pytest
from pydantic import ValidationError

from models.common.errors import InputError
from tests.direct import blur, gaussian, invert, simulate, train
from tests.science.dense import CASES, differences
from tests.science.scenes import NOISE, SIGNAL_OPERATOR, signals
from tests.science.test_mode import STD, assert_optimal, misfit, slopes
from tests.science.test_sampler import BANDED, DATA, PSF, assert_moments, grid

PRIORS = {
    "tv": ({"kind": "tv", "gamma": 3.0}, lambda case, f: 3 * cp.sum(slopes(case, f))),
    "tikhonov": (
        {"kind": "tikhonov", "gamma": 3.0},
        lambda case, f: 3 * sum(cp.sum_squares(d @ f) for d in differences(case)),
    ),
    "gaussian": (
        {"kind": "gaussian", "mean": 0.4, "std": 0.5},
        lambda case, f: 2 * cp.sum_squares(f - 0.4),
    ),
    "lp": (
        {"kind": "lp", "transform": "identity", "beta": 1.5, "gamma": 2.0},
        lambda case, f: 2 * cp.sum(cp.power(cp.abs(f), 1.5)),
    ),
}


@pytest.mark.parametrize("bounds", [[0.4375, 0.5625], [None, 0.5], [0.5, None]], ids=str)
@pytest.mark.parametrize("name", PRIORS)
def test_the_mode_is_the_constrained_minimum(name, bounds, random):
    case, (prior, penalty) = CASES["zero"](random), PRIORS[name]
    data = case.measure(random, STD)
    result = invert(
        data, case.operator, noise=gaussian(STD), prior=prior | {"bounds": bounds}, samples=20
    )
    low, high = bounds[0] or -9, bounds[1] or 9
    assert_optimal(
        case, result, lambda f: misfit(case, data, f) + penalty(case, f), bounds=(low, high)
    )
    for values in map(result.get, ("mean", "lower", "upper", "samples")):
        assert low <= values.min() <= values.max() <= high
    assert np.isin(result["mean"], bounds).any()


@pytest.mark.parametrize("large", [False, True], ids=["dense", "iterative"])
@pytest.mark.parametrize("bounds", [[-0.1, 0.7], [None, 0.5]], ids=str)
def test_the_sampler_has_the_truncated_posterior(bounds, large, request):
    if large:
        request.getfixturevalue("as_if_large")
    prior = {"kind": "gaussian", "mean": 0.0, "std": 0.5, "bounds": bounds}
    result = invert(
        DATA, blur(PSF, "zero"), noise=gaussian(0.2), prior=prior, estimator="posterior"
    )
    f = grid(bounds[0] or -1, bounds[1], points=200)
    assert_moments(result, f, ((f @ BANDED.T - DATA) ** 2).sum(1) / 0.08 + 2 * (f**2).sum(1))


def test_a_quick_look_is_clipped(random):
    data, operator = random.random((12, 12)), blur(np.ones((2, 2)))
    request = {"estimator": "analytic", "noise": gaussian(0.01)}
    bounded = invert(data, operator, prior={"kind": "tv", "bounds": [0.25, 0.75]}, **request)
    np.testing.assert_array_equal(
        bounded["mean"], invert(data, operator, **request)["mean"].clip(0.25, 0.75)
    )


def test_a_model_keeps_the_bounds_of_its_training(tmp_path):
    truths = np.round(signals(8, 0))
    data = simulate(truths, SIGNAL_OPERATOR, noise=NOISE)["measurement"]
    request = {"operator": SIGNAL_OPERATOR, "noise": NOISE, "dataset": {"measurements": [data]}}
    model, *_ = train(
        tmp_path, prior={"kind": "tv", "gamma": 5.0, "bounds": [0, 1]}, steps=3, **request
    )
    result = invert(data[0], model=model, samples=5)
    for name in ("mean", "samples"):
        assert (result[name].min(), result[name].max()) == (0, 1)
    assert (result["lower"].min(), result["upper"].max()) == (0, 1)


@pytest.mark.parametrize("prior", [{"bounds": [1, 1]}, {"bounds": [None, -1], "nonnegative": True}])
def test_bounds_that_leave_no_value_are_refused(prior):
    with pytest.raises(ValidationError, match="leave no value"):
        invert(np.ones(9), {"kind": "identity"}, prior={"kind": "tv", **prior})


def test_a_complex_scene_has_no_bounds():
    with pytest.raises(InputError, match=r"prior\.bounds: the unknown is complex"):
        invert(np.ones(9), {"kind": "fourier"}, prior={"kind": "tv", "bounds": [0, 1]})
