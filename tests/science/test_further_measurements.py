"""Several measurements of one scene, against dense algebra."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

from tests.direct import blur, gaussian, invert, simulate, train
from tests.science.compositions import PAIRS, PRIOR
from tests.science.dense import (
    Case,
    assert_close,
    convolution_case,
    tabulate,
)
from tests.science.known_faults import TV_IS_TOO_WIDE
from tests.science.scenes import held, pictures, rmse
from tests.science.test_mode import assert_optimal, slopes


def joint_posterior(cases, data, stds, margins):
    """Under a Gaussian prior of mean 0.5 and std 0.3. A real case makes the scene real."""
    frame = cases[0].frame(np.zeros(cases[0].shape)).shape
    whole = Case({}, None, tuple(np.add(frame, np.sum(margins, axis=1))), (), margins)
    precision, pull = np.eye(np.prod(whole.shape)) / 0.09, 0.5 / 0.09
    for case, values, std in zip(cases, data, stds, strict=True):
        cut = np.subtract(margins, case.margins or 0).tolist()
        matrix = case.matrix @ tabulate(Case({}, None, whole.shape, (), cut).frame, whole.shape)
        precision = precision + (matrix.conj().T @ matrix).real / std**2
        pull = pull + (matrix.conj().T @ values.ravel()).real / std**2
    covariance = np.linalg.inv(precision)
    return whole.frame(covariance @ pull), whole.frame(np.sqrt(covariance.diagonal()))


def further(case, data, std):
    return {"measurement": data, "operator": case.operator, "noise": gaussian(std)}


@pytest.mark.parametrize("large", [False, True], ids=["dense", "iterative"])
@pytest.mark.parametrize("name", PAIRS)
def test_two_measurements_each_with_its_own_noise(name, large, random, request):
    if large:
        request.getfixturevalue("many_draws")
    cases, stds = PAIRS[name](random), (0.05, 0.2)
    data = [case.measure(random, std) for case, std in zip(cases, stds, strict=True)]
    result = invert(
        data[0],
        cases[0].operator,
        noise=gaussian(stds[0]),
        also=[further(cases[1], data[1], stds[1])],
        prior={"kind": "gaussian", "mean": 0.5, "std": 0.3},
    )
    margins = np.max([case.margins or ((0, 0),) * 2 for case in cases], axis=0).tolist()
    mean, std = joint_posterior(cases, data, stds, margins)
    assert_close(result["mean"], mean)
    stated = result.summary["std_monte_carlo_error"]
    assert stated < 0.02 if large else stated == 0  # 2,000 draws give 0.016.
    np.testing.assert_allclose(result["std"], std, rtol=4 * stated + 1e-5)
    assert result.summary["noise_std_1"] == pytest.approx(0.2)
    if not np.any(margins):
        expected = data[1] - (cases[1].matrix @ mean.ravel()).reshape(data[1].shape)
        assert_close(result["residual_1"], expected, 1e-3)


def test_the_mode_of_counts_and_a_gaussian_measurement(random, as_if_large):
    first, second = (convolution_case(random, b, (7, 8)) for b in ("periodic", "zero"))
    truth = 12 * random.random(56)
    counts, data = (
        random.poisson(first.matrix @ truth),
        second.matrix @ truth + random.normal(size=56),
    )
    result = invert(
        counts.reshape(7, 8),
        first.operator,
        noise={"kind": "poisson", "gain": 1.0, "offset": 0.0, "read_std": 0.0},
        also=[further(second, data.reshape(7, 8), 1.0)],
        prior={"kind": "tv", "gamma": 0.1, "nonnegative": True},
    )

    def criterion(f):
        fits = (
            cp.sum(cp.kl_div(counts, first.matrix @ f))
            + cp.sum_squares(second.matrix @ f - data) / 2
        )
        return fits + 0.1 * cp.sum(slopes(first, f))

    assert_optimal(first, result, criterion, nonnegative=True)


def two_views(truth, stds=(0.01, 0.04)):
    """Each is blurred along another axis."""
    operators = [blur(np.ones(shape), "zero") for shape in ((1, 7), (7, 1))]
    data = [
        simulate(truth, operator, noise=gaussian(std), seed=seed)["measurement"]
        for seed, (operator, std) in enumerate(zip(operators, stds, strict=True))
    ]
    return data, operators


@pytest.fixture(scope="module")
def by_both_views(scene):
    """Gives an estimator's (truth, result from both views, result from the first)."""

    @cache
    def inverted(estimator):
        truth = scene[:28, :28] if estimator == "posterior" else scene[:48, :48]
        data, operators = two_views(truth, (0.03, 0.01))
        also = [{"measurement": data[1], "operator": operators[1]}]
        both = invert(data[0], operators[0], also=also, estimator=estimator)
        return truth, both, invert(data[0], operators[0], estimator=estimator)

    return inverted


@pytest.mark.parametrize(
    "estimator", ["analytic", "map", pytest.param("posterior", marks=pytest.mark.slow)]
)
def test_each_noise_level_is_found_and_a_second_view_helps(estimator, by_both_views):
    truth, both, alone = by_both_views(estimator)
    assert rmse(both["mean"], truth) < 0.75 * rmse(alone["mean"], truth)
    if estimator != "analytic":
        assert both.summary["noise_std"] == pytest.approx(0.03, rel=0.15)
        assert both.summary["noise_std_1"] == pytest.approx(0.01, rel=0.2)
        assert held(both, truth) >= 0.85


@TV_IS_TOO_WIDE
@pytest.mark.parametrize("estimator", ["map", pytest.param("posterior", marks=pytest.mark.slow)])
def test_the_interval_from_two_views_holds_its_share(estimator, by_both_views):
    truth, both, _ = by_both_views(estimator)
    assert held(both, truth) == pytest.approx(0.9, abs=0.05)


def test_a_further_measurement_that_disagrees_is_named(scene):
    data, operators = two_views(scene[:40, :40], (0.003, 0.04))
    also = [{"measurement": data[1][::-1], "operator": operators[1], "noise": gaussian(0.04)}]
    result = invert(data[0], operators[0], noise=gaussian(0.003), also=also, prior=PRIOR)
    assert result.warnings["poor_fit"].startswith("also[0]: With a misfit of")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    request = {"operator": blur(np.ones((1, 7)), "zero"), "noise": gaussian(0.03), "steps": 40}
    return train(
        tmp_path_factory.mktemp("model"), dataset={"truths": [pictures(14, 32, 0)]}, **request
    )[0]


@pytest.mark.slow
def test_a_model_takes_a_further_measurement(model):
    truth = pictures(1, 48, 7)[0]
    data, operators = two_views(truth, (0.03, 0.01))
    also = [{"measurement": data[1], "operator": operators[1]}]
    alone, both = invert(data[0], model=model), invert(data[0], model=model, also=also)
    gain = rmse(both["mean"], truth) / rmse(alone["mean"], truth)
    assert gain < 0.75
    assert both["std"].mean() / alone["std"].mean() == pytest.approx(gain, rel=0.25)
    assert 0.84 <= held(both, truth) <= 0.97
    assert_close(both["std"], np.hypot(both["std_aleatoric"], both["std_epistemic"]))
    predicted = simulate(both["mean"], operators[1])["measurement"]
    assert_close(both["residual_1"], data[1] - predicted, 1e-3)


@pytest.mark.slow
def test_a_models_samples_have_its_std_and_vary_where_the_blur_hides(model):
    data = two_views(pictures(1, 32, 7)[0], (0.03, 0.01))[0][0]
    result = invert(data, model=model, samples=400)
    deviations = result["samples"] - result["mean"]
    np.testing.assert_allclose(deviations.std(0), result["std"], rtol=0.2)
    # Independent errors would leave a residual of 1 / √7 of their size.
    seen = simulate(deviations, blur(np.ones((1, 7)), "zero"))["measurement"]
    assert seen.std() < 0.03
    assert seen.std() < 0.9 * deviations.std() / np.sqrt(7)
