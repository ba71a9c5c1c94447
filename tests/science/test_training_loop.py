"""The one loop that users' trainings and the pretraining share."""

import copy
import math

import pytest
import torch

from models.common.errors import DivergedError
from models.networks.single_task import SingleTaskNetwork
from models.specs.saved_model import Architecture
from models.training.budget import NO_LIMIT
from models.training.checkpoint import Checkpoints
from models.training.optimizer import Optimizer
from models.training.trainer import Hyperparameters, Trainer
from models.training.weights.prior import WeightPrior


class Slopes:
    """A linear loss. Each batch gives the slopes along a weight of the mean and one of the std."""

    pixels = 1

    def __init__(self, *batches):
        self._batches = iter(batches)

    def terms(self, network, share):
        of_mean, of_std = next(self._batches)
        return {"mean": of_mean * network.log_damping[0], "std": of_std * network.log_gap_std}


@pytest.fixture
def network():
    torch.manual_seed(0)
    return SingleTaskNetwork(Architecture(ndim=1, stages=1, channels=16))


def trainer_for(network, loss, **settings):
    chosen = Hyperparameters(1.0, **settings)
    return Trainer(network, loss, WeightPrior(2, 0.0), [], len, hyperparameters=chosen)


def gradients(network):
    return float(network.log_damping.grad), float(network.log_gap_std.grad)


def test_zero_steps_leave_the_weights_alone(network):
    before, trainer = copy.deepcopy(network.state_dict()), trainer_for(network, Slopes((1, 1)))
    trainer.fit(NO_LIMIT, 0, Checkpoints(None), lambda *_: None)
    assert trainer.history.steps == 0
    torch.testing.assert_close(network.state_dict(), before, atol=0, rtol=0)


@pytest.mark.parametrize(("separately", "expected"), [(False, (0.005, 1)), (True, (0.5, 1))])
def test_the_gradient_of_the_std_can_be_clipped_by_itself(network, separately, expected):
    trainer_for(network, Slopes((0.5, 100)), clips_std_separately=separately).step(0)
    assert gradients(network) == pytest.approx(expected, rel=1e-3)


def test_a_step_takes_the_mean_of_its_batches(network):
    trainer_for(network, Slopes((0.1, 0.2), (0.3, -0.4)), batches_per_step=2).step(0)
    assert gradients(network) == pytest.approx((0.2, -0.1))


def test_weight_decay_shrinks_filters_that_have_no_gradient(network):
    inner = max(network.filters, key=torch.numel)
    before = inner.detach().clone()
    trainer_for(network, Slopes((1, 1)), weight_decay=0.3).step(0)
    # The first step of the warm-up has a thirtieth of the rate.
    torch.testing.assert_close(inner.detach(), 0.99 * before)


@pytest.mark.slow  # Torch's class takes seconds to import.
def test_adam_goes_on_from_the_state_of_torchs_class():
    torch.manual_seed(0)
    ours = torch.nn.Sequential(torch.nn.Linear(3, 2))
    theirs = copy.deepcopy(ours)
    reference, optimizer = torch.optim.Adam(theirs.parameters(), lr=0.002), Optimizer(ours)
    for step in range(4):
        if step == 2:
            ours.load_state_dict(theirs.state_dict())
            optimizer.restore({"momenta": {}, "adam": reference.state_dict()})
        for a, b in zip(ours.parameters(), theirs.parameters(), strict=True):
            a.grad = b.grad = torch.randn_like(a)
        reference.step()
        if step >= 2:
            optimizer.step(1.0)
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict(), atol=1e-7, rtol=0)


def test_a_criterion_that_stays_infinite_stops_the_run_early(network):
    trainer = trainer_for(network, Slopes(*[(math.inf, 1)] * 50))
    with pytest.raises(DivergedError, match="diverged at step 10"):
        trainer.fit(NO_LIMIT, 50, Checkpoints(None), lambda *_: None)
