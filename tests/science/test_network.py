"""The parts of the network, against dense algebra and closed forms."""

import numpy as np
import pytest
import torch
from scipy import stats

from models.networks import observation as observation_module
from models.networks import unrolled as network_module
from models.networks.layers import fold, unfold
from models.networks.observation import Observation
from models.networks.single_task import SingleTaskNetwork
from models.operators.domain import Placement
from models.physics.convolution.instrument import ConvolutionInstrument
from models.physics.convolution.operator import ConvolutionOperator
from models.specs.saved_model import Architecture
from models.uncertainty.calibration import Errors, calibrate, half_width
from tests.science.dense import assert_close, convolution_case


def small_problem(random, ndim, side):
    psf = random.random((3,) * ndim)
    operator = ConvolutionOperator(
        ConvolutionInstrument(psf / psf.sum(), (1,) * ndim), (side,) * ndim, Placement()
    )
    data = torch.tensor(random.standard_normal((2, *operator.data_shape)), dtype=torch.float32)
    torch.manual_seed(0)
    network = SingleTaskNetwork(Architecture(ndim=ndim, stages=2, channels=32)).on(
        torch.device("cpu")
    )
    for weight in (*network.tails.parameters(), *network.std_head[-1].parameters()):
        torch.nn.init.normal_(weight, std=0.05)
    return network, Observation(operator, data, torch.full((2, *[1] * ndim), 0.1))


@pytest.mark.parametrize("downsample", [1, 2])
@pytest.mark.parametrize("boundary", ["open", "periodic", "zero"])
def test_the_data_step_is_the_gaussian_posterior_mean(boundary, downsample, random, monkeypatch):
    monkeypatch.setattr(observation_module, "_STEPS_WITH_GAPS", 100)
    case = convolution_case(random, boundary, (5, 6), (3, 4), downsample)
    blur = ConvolutionInstrument(case.operator["psf"], (1, 2), boundary, downsample)
    operator = ConvolutionOperator(blur, case.data_shape, Placement(torch.float64))
    data, measured = random.random((1, 5, 6)), 1.0 * (random.random((1, 5, 6)) < 0.8)
    variance, center = random.uniform(0.5, 2, (1, 5, 6)), random.random((1, *case.shape))
    observation = Observation(
        operator, *map(torch.tensor, (data * measured, 1.0, variance, measured))
    )
    inputs = (
        torch.tensor(center).requires_grad_(),
        torch.full((1, 1, 1), 0.1).double().requires_grad_(),
    )

    weighted = case.matrix.T * (measured / variance).ravel()
    pull = weighted @ (data.ravel() - case.matrix @ center.ravel())
    expected = center.ravel() + np.linalg.solve(
        weighted @ case.matrix + 0.1 * np.eye(center.size), pull
    )
    assert_close(observation.posterior_mean(*inputs).detach().numpy().ravel(), expected, 1e-6)
    assert torch.autograd.gradcheck(observation.posterior_mean, inputs, fast_mode=True)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_folding_loses_nothing(ndim):
    x = torch.rand(2, 3, *[6, 4, 8][:ndim])
    assert torch.equal(fold(x)[:, 0], x[(slice(None), 0, *[slice(None, None, 2)] * ndim)])
    assert torch.equal(unfold(fold(x)), x)


@pytest.mark.parametrize(("ndim", "side"), [(1, 201), (2, 45), (3, 9)])
def test_reduced_precision_gives_the_same_gradients(ndim, side, random, monkeypatch):
    network, observation = small_problem(random, ndim, side)

    def gradients(reduced):
        monkeypatch.setattr(network_module, "has_fast_bfloat16", lambda device: reduced)
        prediction = network(observation)
        loss = prediction.mean.square().mean() + prediction.log_std.square().mean()
        return torch.autograd.grad(loss, list(network.parameters()))

    for full, reduced in zip(gradients(False), gradients(True), strict=True):
        assert (full - reduced).norm() < 0.15 * full.norm()


def test_calibration_finds_the_scale_and_the_tails(random):
    std = random.uniform(0.5, 2, 200_000)
    errors = 3 * std * random.laplace(scale=0.5**0.5, size=std.size)
    calibration = calibrate(Errors(errors, std, np.zeros_like(std)))
    assert calibration.std_scale == pytest.approx(3, rel=0.02)
    for level in (0.5, 0.9, 0.96, 0.99):
        exact = stats.laplace(scale=0.5**0.5).ppf((1 + level) / 2)
        assert half_width(calibration, level) == pytest.approx(exact, rel=0.03)
    noisy = errors + 4 * random.standard_normal(std.size)
    assert calibrate(Errors(noisy, std, np.full_like(std, 4))).std_scale == pytest.approx(
        3, rel=0.03
    )


def test_few_items_are_allowed_for(random):
    def held_on_new_items(count):
        sizes = np.exp(random.normal(0, 0.2, (count + 200, 1)))
        known, new = np.split(sizes * random.standard_normal((count + 200, 400)), [count])
        ones, owners = np.ones(known.size), np.repeat(np.arange(count), 400)
        calibration = calibrate(Errors(known.ravel(), ones, 0 * ones, owners))
        return np.mean(np.abs(new) < calibration.std_scale * half_width(calibration, 0.9))

    few, many = (np.array([held_on_new_items(count) for _ in range(40)]) for count in (6, 150))
    assert np.mean(few < 0.9) < 0.3
    assert many.mean() == pytest.approx(0.9, abs=0.01)
