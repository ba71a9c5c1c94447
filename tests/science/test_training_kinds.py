"""A model for every kind of operator."""

import numpy as np
import pytest
import torch

from models.networks import observation as observation_module
from models.networks.observation import Observation
from models.operators.domain import Placement
from models.physics.operator import build_operator
from tests.direct import gaussian, invert, simulate, train, training_plan
from tests.science.dense import CASES, assert_close
from tests.science.fine_tuning import fine_tune_briefly

KINDS = ["identity", "mask", "parallel", "fan", "fourier", "coils", "matrix", "sparse"]
NOISE = gaussian(0.05)


def test_the_data_step_is_the_gaussian_posterior_mean(case, random, monkeypatch):
    monkeypatch.setattr(observation_module, "_STEPS", 200)
    plan = training_plan(operator=case.operator, dataset={"truths": [np.ones(case.shape)]})
    operator = build_operator(plan.instruments[0], case.data_shape, Placement(torch.float64))
    data, center = case.measure(random, 0.1), random.random(case.shape)
    observation = Observation(operator, torch.tensor(data[None]), torch.ones(1))
    damping = torch.tensor([0.1]).double().requires_grad_()
    inputs = (torch.tensor(center[None]).to(operator.domain.dtype).requires_grad_(), damping)
    gram = case.matrix.conj().T @ case.matrix + 0.1 * operator.strength * np.eye(center.size)
    pull = case.matrix.conj().T @ (data.ravel() - case.matrix @ center.ravel())
    expected = center.ravel() + np.linalg.solve(gram, pull)
    assert_close(observation.posterior_mean(*inputs).detach().numpy().ravel(), expected, 1e-5)
    assert torch.autograd.gradcheck(observation.posterior_mean, inputs, fast_mode=True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_model_brings_its_operator_and_takes_any_scale(kind, random, tmp_path, monkeypatch):
    # The rounding of bfloat16 would hide a dependence on the scale.
    monkeypatch.setattr("models.networks.unrolled.has_fast_bfloat16", lambda device: False)
    case = CASES[kind](random)
    truths = [random.random(case.shape) for _ in range(4)]
    data = [
        simulate(t, case.operator, noise=NOISE, seed=i)["measurement"] for i, t in enumerate(truths)
    ]
    paired = kind in ("mask", "fan", "coils", "sparse")
    dataset = {"truths": truths, "measurements": data if paired else []}
    model, *_ = fine_tune_briefly(tmp_path, operator=case.operator, noise=NOISE, dataset=dataset)
    own, given = invert(data[0], model=model), invert(data[0], case.operator, model=model)
    np.testing.assert_array_equal(own["mean"], given["mean"])
    assert "operator_mismatch" not in given.warnings
    assert np.corrcoef(np.abs(own["mean"]).ravel(), truths[0].ravel())[0, 1] > 0.5
    scaled = invert(data[0] * 1e-9, model=model, noise=gaussian(0.05e-9))
    plain = invert(data[0], model=model, noise=NOISE)
    for name in ("mean", "std"):
        assert_close(scaled[name] * 1e9, plain[name], 1e-2)


def test_a_model_for_thirty_views_flags_sixty(random, tmp_path):
    def scan(views):
        return {"kind": "tomography", "angles_deg": np.arange(views) * 180 / views}

    truths = random.random((5, 12, 12))
    model, *_ = train(
        tmp_path, operator=scan(30), noise=NOISE, dataset={"truths": [truths]}, steps=1
    )
    for views, flagged in ((30, False), (60, True)):
        sinogram = simulate(truths[0], scan(views), noise=NOISE)["measurement"]
        result = invert(sinogram, scan(views), model=model)
        assert ("operator_mismatch" in result.warnings) == flagged
