"""The Gaussian posterior against dense algebra."""

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.direct import gaussian, invert
from tests.science.dense import CASES, assert_close, convolution_case, differences

STD = 0.05


def posterior(case, data, weights, prior_precision, pull=0):
    weighted = case.matrix.conj().T * np.broadcast_to(weights, data.shape).ravel()
    covariance = np.linalg.inv(weighted @ case.matrix + prior_precision)
    mean = covariance @ (weighted @ np.nan_to_num(data).ravel() + pull)
    return case.frame(mean), case.frame(np.sqrt(covariance.diagonal().real))


def tikhonov(case, order, gamma):
    laplacian = sum(d.T @ d for d in differences(case))
    return 2 * gamma * np.linalg.matrix_power(laplacian, order)


def test_gaussian_prior_with_a_mean(case, random):
    data, size = case.measure(random, STD), np.prod(case.shape)
    center = 1 + case.frame(random.random(size))
    prior = {"kind": "gaussian", "mean": center, "std": 0.3}
    result = invert(data, case.operator, noise=gaussian(STD), prior=prior)
    pull = case.padded(center, "edge") / 0.09
    mean, std = posterior(case, data, STD**-2, np.eye(size) / 0.09, pull)
    assert_close(result["mean"], mean)
    np.testing.assert_allclose(result["std"], std, rtol=1e-4)
    assert_close(result["upper"], (abs(mean) if np.iscomplexobj(mean) else mean) + 1.644854 * std)
    assert result.summary["std_monte_carlo_error"] == 0


@pytest.mark.parametrize("order", [1, 2])
def test_tikhonov_with_uneven_noise_and_gaps(case, order, random):
    data, stds = case.measure(random, STD), random.uniform(0.03, 0.1, case.data_shape)
    data.flat[[1, 5]] = np.nan
    prior = {"kind": "tikhonov", "order": order, "gamma": 4.0}
    result = invert(data, case.operator, noise=gaussian(stds), prior=prior, estimator="posterior")
    mean, std = posterior(case, data, np.isfinite(data) / stds**2, tikhonov(case, order, 4.0))
    assert_close(result["mean"], mean)
    np.testing.assert_allclose(result["std"], std, rtol=1e-4)


def test_noisy_reference(case, random):
    data, size = case.measure(random, STD), np.prod(case.shape)
    seen = case.frame(random.random(size))
    result = invert(
        data,
        case.operator,
        noise=gaussian(STD),
        prior={"kind": "gaussian", "mean": 0.4, "std": 0.5},
        reference={"array": seen, "std": 0.2},
    )
    precision = np.diag(case.padded(np.ones_like(seen), "constant") / 0.04 + 4)
    pull = case.padded(seen, "constant") / 0.04 + 0.4 * 4
    mean, std = posterior(case, data, STD**-2, precision, pull)
    assert_close(result["mean"], mean)
    np.testing.assert_allclose(result["std"], std, rtol=1e-4)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("order", [1, 2])
def test_large_problems_state_their_monte_carlo_error(case, order, random):
    data = case.measure(random, STD)
    prior = {"kind": "tikhonov", "order": order, "gamma": 4.0}
    result = invert(data, case.operator, noise=gaussian(STD), prior=prior)
    mean, std = posterior(case, data, STD**-2, tikhonov(case, order, 4.0))
    assert_close(result["mean"], mean)
    stated = result.summary["std_monte_carlo_error"]
    assert (stated == 0) == (case.periodic or case.operator["kind"] == "identity")
    assert stated < 0.1  # 64 draws give 0.088.
    assert np.sqrt(np.mean((result["std"] / std - 1) ** 2)) <= 1.5 * stated + 1e-5


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("boundary", ["open", "zero"])
@pytest.mark.parametrize(("shape", "psf_shape"), [((4, 120), (2, 5)), ((200,), (5,))])
def test_a_long_picture_takes_its_std_from_a_short_one(
    shape, psf_shape, boundary, random, monkeypatch
):
    monkeypatch.setattr("models.estimators.gaussian._DRAWS", 4000)
    case = convolution_case(random, boundary, shape, psf_shape)
    prior = {"kind": "tikhonov", "gamma": 4.0}
    result = invert(
        data := case.measure(random, STD), case.operator, noise=gaussian(STD), prior=prior
    )
    exact = posterior(case, data, STD**-2, tikhonov(case, 1, 4.0))[1]
    assert np.ptp(result["std"][..., 55:65], axis=-1).max() == 0
    np.testing.assert_allclose(result["std"], exact, rtol=0.06)


def test_samples_have_the_posterior_covariance(random):
    case = CASES["zero"](random)
    prior = {"kind": "tikhonov", "gamma": 4.0}
    result = invert(
        case.measure(random, STD), case.operator, noise=gaussian(STD), prior=prior, samples=20_000
    )
    expected = np.linalg.inv(case.matrix.T @ case.matrix / STD**2 + tikhonov(case, 1, 4.0))
    assert result["samples"].shape == (20_000, 7, 8)
    assert_close(np.cov(result["samples"].reshape(20_000, -1).T), expected, 0.05)


def test_left_out_numbers_maximise_the_marginal_likelihood(random):
    case = convolution_case(random, "zero", (300,), (9,))
    data = case.matrix @ np.cumsum(
        0.1 * random.standard_normal(300)
    ) + 0.2 * random.standard_normal(300)
    roughness, gram = tikhonov(case, 1, 1.0), case.matrix.T @ case.matrix

    def negative_log_evidence(logs):
        gamma, variance = np.exp(logs)
        precision, pull = gram / variance + gamma * roughness, case.matrix.T @ data / variance
        fit = data @ data / variance - pull @ np.linalg.solve(precision, pull)
        return fit + np.linalg.slogdet(precision)[1] - 299 * logs[0] + 300 * logs[1]

    gamma, variance = np.exp(minimize(negative_log_evidence, [4, -3]).x)
    summary = invert(data, case.operator, prior={"kind": "tikhonov"}).summary
    assert summary["gamma"] == pytest.approx(gamma, rel=0.15)
    assert summary["noise_std"] == pytest.approx(np.sqrt(variance), rel=0.03)
