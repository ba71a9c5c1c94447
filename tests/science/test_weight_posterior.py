"""A network that is linear in its weights has an exactly Gaussian posterior."""

import numpy as np
import pytest
import torch

from models.networks.observation import Observation
from models.networks.predictor import Predictor
from models.networks.single_task import SingleTaskNetwork
from models.operators.domain import Placement
from models.physics.identity.instrument import IdentityInstrument
from models.physics.identity.operator import IdentityOperator
from models.specs.saved_model import Architecture
from models.training.budget import NO_LIMIT
from models.training.checkpoint import Checkpoints
from models.training.criteria.base import label_energy
from models.training.data.batches import Batch
from models.training.trainer import Trainer
from models.training.weights import samples
from models.training.weights.laplace import fit_last_layer
from models.training.weights.prior import WeightPrior
from models.training.weights.sghmc import Chain
from tests.direct import ignore_progress, invert, simulate, train
from tests.science.dense import assert_close
from tests.science.fine_tuning import without_tv
from tests.science.scenes import NOISE, SIGNAL_OPERATOR, signal_request, signals

ITEMS, LENGTH, CHANNELS = 16, 50, 3
PRIOR = WeightPrior(beta=2, gamma=20_000.0)


class LinearNetwork(SingleTaskNetwork):
    @property
    def filters(self):
        return list(self.tails.parameters())


class Regression:
    """A criterion on fixed data, with its posterior by dense algebra."""

    pixels = ITEMS * LENGTH

    def __init__(self, random):
        torch.manual_seed(0)
        self.random = random
        self.network = LinearNetwork(Architecture(ndim=1, stages=1, channels=CHANNELS))
        self.network.requires_grad_(False).tails.requires_grad_(True)
        self.data = torch.tensor(10 * random.standard_normal((ITEMS, LENGTH))).float()
        self.truth = 0.9 * self.data + torch.tensor(random.normal(0, 0.3, self.data.shape)).float()
        with torch.no_grad():
            start = self.network(self.batch().observation)
        # Even and odd pixels have a weight vector each.
        features = start.features.double().mT[:, : LENGTH // 2].flatten(0, 1).numpy()
        self.design = np.einsum("pc,ab->pabc", features, np.eye(2)).reshape(self.pixels, -1)
        weighted = self.design.T / (2 * start.log_std).exp().double().numpy().ravel()
        self.covariance = np.linalg.inv(weighted @ self.design + 2 * PRIOR.gamma * np.eye(6))
        self.mean = self.covariance @ weighted @ (self.truth - start.mean).numpy().ravel()

    def batch(self, chosen=slice(None)):
        data = self.data[chosen]
        none = torch.zeros(len(data), 1)
        observation = Observation(
            IdentityOperator(IdentityInstrument(1), (LENGTH,), Placement()), data, none + 0.1
        )
        return Batch(observation, self.truth[chosen], none, none, none + 1, None)

    def terms(self, network, share):
        batch = self.batch()
        return {"label": label_energy(network(batch.observation), batch)}

    def energy(self, network):
        batch = self.batch(self.random.integers(ITEMS, size=4))
        return label_energy(network(batch.observation), batch), 4 * LENGTH

    def assert_predicts(self, predictor, tolerance):
        variance = predictor(self.batch().observation).epistemic_variance.numpy().ravel()
        exact = np.sum(self.design @ self.covariance * self.design, 1)
        assert_close(variance, exact, tolerance)


def flat(network):
    return network.filters[0].detach().numpy().ravel()


@pytest.fixture(scope="module")
def fitted():
    problem = Regression(np.random.default_rng(0))
    Trainer(problem.network, problem, PRIOR, [], len).fit(
        NO_LIMIT, 300, Checkpoints(None), ignore_progress
    )
    return problem


def test_laplace_recovers_the_mean_and_the_variances(fitted):
    batch = fitted.batch()
    fit_last_layer(
        fitted.network, [(batch.observation, batch.truth_std)], fitted.pixels, PRIOR.precision
    )
    stds = np.sqrt(fitted.covariance.diagonal())
    assert np.abs(fitted.mean / stds).max() > 3
    assert np.abs((flat(fitted.network) - fitted.mean) / stds).max() < 0.05
    roots = fitted.network.last_layer_root
    assert_close(torch.block_diag(*(roots.mT @ roots)).numpy(), fitted.covariance, 1e-3)
    fitted.assert_predicts(Predictor(fitted.network), 1e-3)


@pytest.mark.slow
def test_sghmc_recovers_the_mean_and_the_variances(fitted, monkeypatch):
    monkeypatch.setattr(samples, "SAMPLES", 300)
    shares = np.arange(6000) / 6000
    networks = samples.sample_networks(fitted.network, fitted, PRIOR, shares, 0)
    draws, stds = np.array([flat(one) for one in networks]), np.sqrt(fitted.covariance.diagonal())
    assert np.abs((draws.mean(0) - fitted.mean) / stds).max() < 0.5
    np.testing.assert_allclose(draws.std(0), stds, rtol=0.25)
    fitted.assert_predicts(Predictor(fitted.network, networks), 0.35)


def test_the_chain_allows_for_the_noise_of_its_batches(random):
    rows, size, std = 400, 100, 0.05
    design = random.standard_normal((rows, 4)) * [1, 2, 3, 5]
    targets = design @ [0.1, -0.2, 0.3, 0.0] + std * random.standard_normal(rows)
    covariance = np.linalg.inv(design.T @ design / std**2)
    mean = covariance @ design.T @ targets / std**2
    weights = torch.tensor(mean)

    def gradient():
        chosen = random.integers(rows, size=size)
        residual = design[chosen] @ weights.numpy() - targets[chosen]
        return [torch.tensor(design[chosen].T @ residual * rows / size / std**2)]

    chain = Chain([weights], gradient, torch.Generator().manual_seed(0))
    chain.tune([chain.flat_gradient() for _ in range(64)], rows, size)
    draws = np.array([chain.advance() or weights.numpy().copy() for _ in range(12_000)])
    stds = np.sqrt(covariance.diagonal())
    assert np.abs((draws.mean(0) - mean) / stds).max() < 0.25
    np.testing.assert_allclose(draws.std(0), stds, rtol=0.12)


@pytest.mark.parametrize("beta", [1, 1.4, 2])
def test_the_weight_prior_and_its_gradient(beta):
    weight = torch.nn.Parameter(torch.linspace(-1, 2, 8))
    expected = 0.5 * 3 * weight.abs().pow(beta).sum()
    weight.grad = torch.ones(8)
    torch.testing.assert_close(WeightPrior(beta, 3.0).add_gradient([weight], 0.5), expected)
    torch.testing.assert_close(weight.grad, 1 + torch.autograd.grad(expected, weight)[0])
    w = np.linspace(-20, 20, 100_001)
    variance = np.average(w**2, weights=np.exp(-3 * np.abs(w) ** beta))
    assert WeightPrior(beta, 3.0).precision == pytest.approx(1 / variance, rel=1e-3)


def answer(folder, count, **fields):
    model, *_ = train(folder, **signal_request(signals(count, 0), **fields))
    data = simulate(signals(8, 1), SIGNAL_OPERATOR, noise=NOISE)["measurement"]
    return model, invert(data, model=model), invert(data, model=model, estimator="map")


@pytest.mark.parametrize("posterior", ["map", "sghmc"])
@without_tv
def test_a_saved_model_keeps_its_posterior(posterior, tmp_path):
    model, averaged, mode = answer(
        tmp_path, 8, steps=1, weight_posterior=posterior, pretrained=True
    )
    assert len(model.sampled_weights) == (8 if posterior == "sghmc" else 0)
    assert averaged["std_epistemic"].any() == (posterior == "sghmc")
    assert np.array_equal(averaged["mean"], mode["mean"]) == (posterior == "map")
    assert not mode["std_epistemic"].any()


@pytest.fixture(scope="module")
def checkpoints(tmp_path_factory):
    """By the number of items. Later trainings resume near the end of the first one's fit."""
    return {count: tmp_path_factory.mktemp("checkpoints") for count in (10, 400)}


@pytest.mark.slow
@pytest.mark.parametrize("posterior", ["laplace", "sghmc"])
@without_tv
def test_more_items_leave_less_uncertainty_in_the_weights(posterior, checkpoints, tmp_path):
    totals = np.zeros(2)
    # One short chain gives ratios from 1.7 to 3.4, and three can still fall just short.
    for seed in range(5 if posterior == "sghmc" else 1):
        request = {"steps": 150, "weight_posterior": posterior, "seed": seed}
        few, many = (
            answer(tmp_path / f"{n}-{seed}", n, checkpoints=kept, **request)[1]
            for n, kept in checkpoints.items()
        )
        # At unfamiliar places the std is widened for another reason.
        familiar = many["unfamiliar"] < 0.7
        assert familiar.mean() > 0.9
        totals += [one["std_epistemic"][familiar].mean() for one in (few, many)]
    assert totals[0] > 2 * totals[1]


@pytest.mark.slow
@without_tv
def test_beta_one_gives_sparser_weights(tmp_path):
    def near_zero(beta):
        model, *_ = answer(tmp_path / str(beta), 40, steps=100, weight_prior={"beta": beta})
        filters = [v.ravel() for name, v in model.weights.items() if name.startswith("priors")]
        return np.mean(np.abs(np.concatenate(filters)) < 1e-3)

    assert near_zero(1) > 3 * near_zero(2)
