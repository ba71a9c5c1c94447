"""An operator for each channel, against dense algebra."""

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag

from models.operators.composite import Stack
from models.operators.domain import Placement
from models.physics.operator import build_operator
from models.specs.model_validation import validate_model
from tests.direct import blur, gaussian, inversion_plan, invert, simulate, train
from tests.science.compositions import PAIRS, PRIOR, STD, chain, channels
from tests.science.dense import (
    assert_close,
    convolution_case,
)
from tests.science.scenes import rmse, signals
from tests.science.test_gaussian import posterior, tikhonov

EXACT = Placement(torch.float64)


@pytest.mark.parametrize("axis", [0, 2], ids=["planes", "colour"])
def test_each_channel_has_its_own_psf(axis, random):
    cases = [convolution_case(random, "open", (7, 8), k) for k in ((3, 4), (5, 1), (2, 2))]
    data = [case.measure(random, STD) for case in cases]
    operator = channels(*(case.operator for case in cases))
    result = invert(np.stack(data, axis), operator, noise=gaussian(STD), prior=PRIOR)
    for channel, (case, values) in enumerate(zip(cases, data, strict=True)):
        mean, std = posterior(case, values, STD**-2, tikhonov(case, 1, 4.0))
        assert_close(result["mean"].take(channel, axis), mean)
        np.testing.assert_allclose(result["std"].take(channel, axis), std, rtol=1e-4)


def test_simulated_channels_show_the_same_frame(random):
    truth = random.random((3, 2, 5, 12, 13))
    small, large = np.pad([[1.0]], 1), np.pad([[2.0]], 2)
    operator = channels(blur(small), chain(blur(large, normalize=False), {"kind": "identity"}))
    result = simulate(truth, operator)
    assert result.summary["crop"] == "2:10,2:11"
    assert_close(result["measurement"], truth[..., 2:10, 2:11] * [[[[1]]], [[[2]]]], 1e-6)


def test_channels_inside_a_chain_and_beside_another_measurement(random):
    truth, mask = random.random((2, 6, 7)), {"kind": "mask", "mask": random.random((6, 7)) < 0.7}
    blurs = [blur(random.random((3, 3)), "zero") for _ in range(2)]
    data = simulate(truth, operator := chain(channels(*blurs), mask))["measurement"]

    def inverted(values, operator, seen):
        also = [{"measurement": seen, "operator": {"kind": "identity"}, "noise": gaussian(0.3)}]
        return invert(values, operator, noise=gaussian(STD), prior=PRIOR, also=also)

    whole = inverted(data, operator, truth)
    for channel in range(2):
        alone = inverted(data[channel], chain(blurs[channel], mask), truth[channel])
        for name in ("mean", "std", "residual_1"):
            assert_close(whole[name][channel], alone[name], 1e-5)


def test_stack_and_block_diagonal_are_their_matrices(random):
    cases = PAIRS["k-space, blur"](random)
    instruments = [
        inversion_plan(measurement=np.ones((6, 7)), operator=case.operator).measurement.instrument
        for case in cases
    ]
    stack = Stack([build_operator(one, (6, 7), EXACT) for one in instruments])
    blurs = PAIRS["two blurs"](random)
    plan = inversion_plan(
        measurement=np.ones((2, 6, 7)), operator=channels(*(c.operator for c in blurs))
    )
    diagonal = build_operator(plan.measurement.instrument, (6, 7), EXACT)
    for operator, matrix in (
        (stack, np.vstack([case.matrix for case in cases])),
        (diagonal, block_diag(*(case.matrix for case in blurs))),
    ):
        f = torch.randn(2, *operator.domain.shape, dtype=operator.domain.dtype)
        g = torch.randn(2, *operator.data_shape, dtype=operator.data_dtype)
        assert_close(operator.forward(f).numpy(), f.flatten(1).numpy() @ matrix.T, 1e-9)
        assert_close(operator.adjoint(g).flatten(1).numpy(), (g.numpy() @ matrix.conj()).real, 1e-9)


@pytest.mark.parametrize("given", ["truths", "pairs", "measurements"])
def test_a_model_for_channels_gives_each_its_own_operator(given, tmp_path):
    shifts = [blur(np.eye(5)[at], "periodic", center=2) for at in (0, 4)]
    truths, operator = signals(8, 0).reshape(4, 2, -1), channels(*shifts)
    data = simulate(truths, operator, noise=gaussian(0.01))["measurement"]
    dataset = {
        "truths": [truths] * (given != "measurements"),
        "measurements": [data] * (given != "truths"),
    }
    model, *_ = train(tmp_path, operator=operator, dataset=dataset, noise=gaussian(0.01), steps=3)
    validate_model(model)
    assert rmse(invert(data[0], model=model)["mean"], truths[0]) < 0.2 * rmse(data[0], truths[0])
    assert "operator_mismatch" not in invert(data[0, 1], shifts[1], model=model).warnings
