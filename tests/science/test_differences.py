"""The compiled steps against their twins in torch."""

import shutil

import pytest
import torch

from models.kernels import differences
from models.operators.domain import Domain, Placement
from models.operators.transforms import Gradient
from models.solvers.primal_dual import advance
from models.solvers.terms import LpPenalty


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "shape", [(1100,), (37, 31), (1030, 1), (1, 1030), (2, 300, 2), (9, 70, 200)]
)
def test_a_compiler_changes_nothing_but_speed(shape, dtype, periodic, monkeypatch):
    torch.manual_seed(0)
    gradient = Gradient(Domain(shape, Placement(dtype), ((0, 0),) * len(shape), periodic=periodic))
    x, weights = torch.randn(3, *shape, dtype=dtype), torch.rand(1, 1, *shape, dtype=dtype)
    fields = torch.randn(2, 3, len(shape), *shape, dtype=dtype)

    def results():
        image, dual = fields.clone()
        advance(LpPenalty(gradient, 1, 2.0), x, image, dual, 0.7, 1.7)
        grams = [gradient.weighted_gram(x, w) for w in (weights, weights.mean(), fields[0])]
        return image, dual, gradient.forward(x), gradient.adjoint(fields[0]), *grams

    assert gradient.kernels(x)
    fast = results()
    monkeypatch.setattr(differences, "_planned", lambda *_: None)
    assert not gradient.kernels(x)
    torch.testing.assert_close(fast, results())
