"""The sampler against quadrature, and its diagnostics against closed forms."""

import numpy as np
import pytest

from models.estimators import sampling
from models.solvers.mixing import mixing
from tests.direct import blur, gaussian, invert, simulate
from tests.science.dense import centred_fft, tabulate
from tests.science.known_faults import TV_IS_TOO_WIDE
from tests.science.scenes import held

MATRIX = np.array([[1.0, 0.6, 0.1], [0.3, 1.0, 0.5], [0.0, 0.4, 0.8]])
PSF = np.array([0.2, 0.5, 0.3])
BANDED = np.array([[0.5, 0.2, 0], [0.3, 0.5, 0.2], [0, 0.3, 0.5]])
BOX = blur(np.ones((3, 3)), "periodic")
DATA = np.array([0.9, 0.1, 0.4])
THREE_UNKNOWNS = {
    "matrix": ({"kind": "matrix", "matrix": MATRIX}, MATRIX),
    "convolution": (blur(PSF, "zero"), BANDED),
    "identity": ({"kind": "identity"}, np.eye(3)),
    "mask": ({"kind": "mask", "mask": np.array([1, 0, 1])}, np.diag([1.0, 0, 1])),
}


def grid(low, high, ndim=3, points=120):
    axis = low + (np.arange(points) + 0.5) * (high - low) / points
    return np.stack(np.meshgrid(*[axis] * ndim, indexing="ij"), -1).reshape(-1, ndim)


def assert_moments(result, values, energy, described=None):
    weights = np.exp(energy.min() - energy)
    weights /= weights.sum()
    described = values if described is None else described
    std = np.sqrt(weights @ (described - weights @ described) ** 2)
    assert np.all(np.abs(result["mean"].ravel() - weights @ values) < 0.05 * std)
    np.testing.assert_allclose(result["std"].ravel(), std, rtol=0.05)
    inside = weights @ (
        (result["lower"].ravel() <= described) & (described <= result["upper"].ravel())
    )
    np.testing.assert_allclose(inside, 0.9, atol=0.035)
    assert result.summary["ess"] > 2000
    assert result.summary["r_hat"] < 1.1


@pytest.mark.parametrize("name", THREE_UNKNOWNS)
def test_total_variation(name):
    operator, matrix = THREE_UNKNOWNS[name]
    prior = {"kind": "tv", "gamma": 2.0}
    result = invert(DATA, operator, noise=gaussian(0.3), prior=prior, estimator="posterior")
    f = grid(-3, 4)
    energy = ((f @ matrix.T - DATA) ** 2).sum(1) / 0.18 + 2 * np.abs(np.diff(f)).sum(1)
    assert_moments(result, f, energy)


@pytest.mark.parametrize("large", [False, True], ids=["dense metric", "circulant metric"])
def test_lp_with_non_negativity(large, request):
    if large:
        request.getfixturevalue("as_if_large")
    prior = {"kind": "lp", "transform": "identity", "beta": 1.5, "gamma": 1.0, "nonnegative": True}
    result = invert(
        DATA, blur(PSF, "zero"), noise=gaussian(0.2), prior=prior, estimator="posterior", samples=50
    )
    f = grid(0, 3)
    assert_moments(result, f, ((f @ BANDED.T - DATA) ** 2).sum(1) / 0.08 + (f**1.5).sum(1))
    assert result["samples"].shape == (50, 3)
    assert result["samples"].min() >= 0


def test_poisson_counts():
    counts, f = np.array([4.0, 0, 2]), grid(0, 14)
    noise = {"kind": "poisson", "gain": 1.0, "offset": 0.0, "read_std": 0.0}
    prior = {"kind": "tv", "gamma": 0.5, "nonnegative": True}
    result = invert(
        counts, THREE_UNKNOWNS["matrix"][0], noise=noise, prior=prior, estimator="posterior"
    )
    mean = f @ MATRIX.T
    assert_moments(
        result, f, (mean - counts * np.log(mean)).sum(1) + 0.5 * np.abs(np.diff(f)).sum(1)
    )


def test_complex_unknowns():
    data, parts = np.array([0.8 + 0.3j, 0.2 - 0.9j]), grid(-2.2, 2.2, 4, 36)
    f = parts[:, :2] + 1j * parts[:, 2:]
    prior = {"kind": "tv", "gamma": 2.0}
    result = invert(
        data, {"kind": "fourier"}, noise=gaussian(0.3), prior=prior, estimator="posterior"
    )
    matrix = tabulate(lambda x: centred_fft(x, 1), (2,))
    energy = (np.abs(f @ matrix.T - data) ** 2).sum(1) / 0.18 + 2 * np.abs(f[:, 1] - f[:, 0])
    assert_moments(result, f, energy, np.abs(f))


def test_one_pixel_of_tomography():
    operator = {"kind": "tomography", "angles_deg": np.array([0.0, 45, 90]), "size": 1}
    prior = {"kind": "lp", "transform": "identity", "gamma": 3.0}
    result = invert(
        DATA[:, None], operator, noise=gaussian(0.5), prior=prior, estimator="posterior"
    )
    f = grid(-3, 3, 1, 2000)
    assert_moments(result, f, ((f * [1, 2**0.5, 1] - DATA) ** 2).sum(1) / 0.5 + 3 * np.abs(f[:, 0]))


@pytest.fixture(scope="module")
def picture(scene):
    """(truth, data, the sampler's result)."""
    data = simulate(truth := scene[:32, :32], BOX, noise=gaussian(0.02))["measurement"]
    return truth, data, invert(data, BOX, estimator="posterior")


@TV_IS_TOO_WIDE
def test_the_interval_of_a_picture_holds_its_share(picture):
    truth, _, result = picture
    assert held(result, truth) == pytest.approx(0.9, abs=0.05)


def test_a_picture_mixes_and_a_cut_run_says_so(picture, monkeypatch):
    truth, data, result = picture
    assert "not_converged" not in result.warnings
    assert held(result, truth) > 0.85
    monkeypatch.setattr(sampling, "_LEAPS", 1)
    monkeypatch.setattr(sampling, "_ROUND", 8)
    assert "not_converged" in invert(data, BOX, estimator="posterior").warnings


def test_diagnostics_of_autoregressive_chains(random):
    traces = random.standard_normal((4000, 4, 2))
    for step in range(1, len(traces)):
        traces[step] += 0.8 * traces[step - 1]
    traces[:, 0, 1] += 5
    ess, r_hat = mixing(traces)
    assert ess[0] == pytest.approx(16_000 * 0.2 / 1.8, rel=0.15)
    assert r_hat[0] < 1.01 < 1.5 < r_hat[1]
