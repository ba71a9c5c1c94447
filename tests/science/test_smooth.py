"""Gaussian processes, averaged by their evidence, against dense algebra and known solutions."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.stats import multivariate_normal

from models.solvers import gaussian_processes
from models.solvers.bounded import projected
from models.solvers.gaussian_processes import GaussianProcesses, NormalEquations
from models.specs.priors import Bounds
from tests.direct import invert
from tests.science.dense import assert_close
from tests.science.integral_equations import equations, tuned_tikhonov_error
from tests.science.scenes import held


def test_the_weights_and_the_posteriors_are_those_of_dense_algebra(random, monkeypatch):
    apart = np.subtract.outer(np.arange(12), np.arange(12))
    covariance, envelope = np.exp(-np.abs(apart) / 3), np.linspace(0.2, 1, 12)
    monkeypatch.setattr(gaussian_processes, "_covariances", lambda shape: iter([covariance]))
    monkeypatch.setattr(gaussian_processes, "_envelopes", lambda shape: [envelope])
    monkeypatch.setattr(gaussian_processes, "_SIGNAL_TO_NOISE", np.array([30.0, 100.0]))
    monkeypatch.setattr(gaussian_processes, "_LEAST_WEIGHT", 0)
    matrix, prior = random.standard_normal((9, 12)), covariance * np.outer(envelope, envelope)
    data = matrix @ random.multivariate_normal(np.zeros(12), prior) + random.standard_normal(9)
    normal = NormalEquations(matrix.T @ matrix, matrix.T @ data, data @ data, 9, (1.0, 1.0))
    found = GaussianProcesses(normal, (12,)).posterior(lambda: None)[-2:]
    evidence = []
    for one, ratio in zip(found, (30, 100), strict=True):
        scaled = prior * ratio / np.linalg.eigvalsh(matrix @ prior @ matrix.T)[-1]
        exact = np.linalg.inv(np.linalg.inv(scaled) + matrix.T @ matrix)
        assert_close(one.mean, exact @ matrix.T @ data, 1e-6)
        assert_close((one.basis * one.stds**2) @ one.basis.T, exact, 1e-6)
        evidence.append(multivariate_normal(cov=matrix @ scaled @ matrix.T + np.eye(9)).pdf(data))
    assert found[0].weight / found[1].weight == pytest.approx(evidence[0] / evidence[1])


def test_a_projected_draw_is_the_bounded_fit(random):
    root, draw = random.standard_normal((8, 8)), random.standard_normal(8)
    inverse = np.linalg.inv(root)
    exact = lsq_linear(inverse, inverse @ draw, (-0.2, 0.5), "bvls").x
    assert_close(projected(draw, root, Bounds(-0.2, 0.5)), exact, 1e-6)


def test_integral_equations_need_no_tuning(random):
    ratios, shares = [], []
    for matrix, truth in equations(40).values():
        clean = matrix @ truth
        data = clean + 0.01 * np.sqrt(np.mean(clean**2)) * random.standard_normal(40)
        result = invert(data, {"kind": "matrix", "matrix": matrix})
        assert result.summary["prior"] == "smooth"
        error = np.linalg.norm(result["mean"] - truth)
        ratios.append(error / tuned_tikhonov_error(matrix, data, truth))
        shares.append(held(result, truth))
    assert np.median(ratios) < 1.6
    assert np.mean(shares) > 0.85


def test_a_large_offset_changes_little_else(random):
    data = np.sin(np.arange(50) / 5) + 0.1 * random.standard_normal(50)
    request = {"operator": {"kind": "identity"}, "prior": {"kind": "smooth"}}
    low, high = invert(data + 100, **request), invert(data + 1000, **request)
    assert (np.abs(high["mean"] - 900 - low["mean"]) < 0.5 * low["std"]).all()
    assert high["std"].mean() == pytest.approx(low["std"].mean(), rel=0.15)
