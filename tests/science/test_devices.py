"""Every tensor follows the job's device, and inner loops do not wait for it."""

import numpy as np
import pytest
import torch

from models.networks.single_task import SingleTaskNetwork
from models.operators.domain import Placement
from models.physics.operator import build_operator, trim_operators
from models.physics.tomography import joseph
from models.runtime import choose_device
from models.solvers.conjugate_gradients import conjugate_gradients
from models.specs.saved_model import Architecture
from models.training.criteria.choice import criterion_for
from models.training.data.whole_items import batches_for
from models.training.job import load_items
from models.training.trainer import Trainer
from models.training.weights.prior import WeightPrior
from tests import direct
from tests.direct import blur, gaussian, invert, train, training_plan
from tests.science.dense import CASES, assert_close
from tests.science.scenes import NOISE, pictures

META = torch.device("meta")
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


@pytest.mark.parametrize("kind", [kind for kind in CASES if kind != "sparse"])
def test_operators_and_their_solver_never_read_from_the_device(kind, random, monkeypatch):
    """A meta tensor has no values, and mixes with no other device's."""
    monkeypatch.setattr("models.physics.tomography.operator.free_memory", lambda device: 0)
    case = CASES[kind](random)
    plan = training_plan(operator=case.operator, dataset={"truths": [np.ones(case.shape)]})
    operator = build_operator(plan.instruments[0], case.data_shape, Placement(device=META))

    def gram(x):
        return operator.adjoint(operator.forward(x))

    b = operator.domain.zeros(3)
    found = conjugate_gradients(
        gram, b, operator.domain.ndim, torch.clone, tolerance=0, max_steps=2
    )
    assert (found.solution.device, found.solution.shape) == (META, b.shape)


def test_a_training_step_never_reads_from_the_device(monkeypatch):
    monkeypatch.setattr("models.training.optimizer.adam", lambda *_, **__: None)  # No meta kernel.
    dataset = {"truths": [pictures(3, 24, 0)]}
    plan = training_plan(operator=blur(np.ones((3, 3))), noise=NOISE, dataset=dataset)
    criterion = criterion_for(plan, batches_for(plan, META), load_items(plan, list), list)
    network = SingleTaskNetwork(Architecture(ndim=2, stages=1, channels=16)).on(META)
    trainer = Trainer(network, criterion, WeightPrior(2, 1.0), [], len)
    trainer.step(0.5)
    assert trainer.history.steps == 1
    assert {weight.grad.device for weight in network.parameters()} == {META}


@pytest.mark.parametrize("kind", ["open", "periodic", "mask", "fan", "coils", "sparse"])
@pytest.mark.parametrize("estimator", ["analytic", "map"])
def test_no_tensor_is_left_on_the_default_device(kind, estimator, random, as_if_large, monkeypatch):
    """A tensor that does not follow the job's device lands on meta, and has no values."""
    monkeypatch.setattr(joseph, "compiled", lambda *_: None)
    trim_operators(0)  # One that an earlier test left would still call its kernel.
    case = CASES[kind](random)
    data, request = case.measure(random, 0.05), {"estimator": estimator, "noise": gaussian(0.05)}
    request |= {"prior": {"kind": "tv", "gamma": 8.0}} if estimator == "map" else {}
    with META:
        found = invert(data, case.operator, **request)
    assert_close(found["mean"], invert(data, case.operator, **request)["mean"])


def test_a_device_that_cannot_be_used_is_refused():
    assert choose_device("auto").type == ("cuda" if torch.cuda.is_available() else "cpu")
    with pytest.raises(ValueError, match="BPINN_DEVICE is 'cuda:99'"):
        choose_device("cuda:99")


@needs_gpu
@pytest.mark.parametrize("prior", ["tv", "tikhonov"])
def test_a_gpu_finds_the_same_estimate(case, prior, random, monkeypatch):
    data = case.measure(random, 0.05)
    request = {"noise": gaussian(0.05), "prior": {"kind": prior, "gamma": 8.0}}
    expected = invert(data, case.operator, **request)
    monkeypatch.setattr(direct, "CPU", torch.device("cuda"))
    found = invert(data, case.operator, **request)
    for name in ("mean", "std"):
        assert_close(found[name], expected[name], 1e-2)


@needs_gpu
@pytest.mark.parametrize("labelled", [True, False])
def test_a_model_from_a_gpu_runs_on_a_processor(case, labelled, random, monkeypatch, tmp_path):
    data = [case.measure(random, 0.05) for _ in range(4)]
    truths = [random.random(case.shape) for _ in range(4)]
    dataset = {"truths": truths} if labelled else {"measurements": data}
    request = {"operator": case.operator, "noise": gaussian(0.05), "weight_posterior": "sghmc"}
    with monkeypatch.context() as patch:
        patch.setattr(direct, "CPU", torch.device("cuda"))
        model, *_ = train(tmp_path, dataset=dataset, steps=10, **request)
        found = invert(data[0], model=model)
    assert_close(found["mean"], invert(data[0], model=model)["mean"], 0.03)
