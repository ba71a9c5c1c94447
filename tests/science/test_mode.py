"""The mode against an independent convex solver."""

import cvxpy as cp
import numpy as np
import pytest
import torch

from models.operators import wavelet
from tests.direct import gaussian, invert
from tests.science.dense import CASES, differences, tabulate

STD = 0.05


def assert_optimal(case, result, criterion, nonnegative=False, bounds=None):
    """The frame is the answer; the solver fills in the scene beyond it."""
    f = cp.Variable(case.matrix.shape[1], complex=np.iscomplexobj(case.matrix))
    objective, limits = cp.Minimize(criterion(f)), [f >= 0] if nonnegative else []
    limits += [f >= bounds[0], f <= bounds[1]] if bounds else []
    best = cp.Problem(objective, limits).solve(cp.CLARABEL)
    inside = case.frame(np.arange(f.size)).ravel()
    ours = cp.Problem(objective, [*limits, f[inside] == result["mean"].ravel()]).solve(cp.CLARABEL)
    assert ours == pytest.approx(best, rel=1e-4)
    assert "not_converged" not in result.warnings


def misfit(case, data, f):
    return cp.sum_squares((case.matrix @ f - data.ravel()) / STD) / 2


def slopes(case, f):
    steps = [d @ f for d in differences(case)]
    if f.is_complex():
        steps = [part(step) for step in steps for part in (cp.real, cp.imag)]
    return cp.norm(cp.vstack(steps), axis=0)


@pytest.mark.parametrize("large", [False, True], ids=["dense metric", "circulant metric"])
def test_total_variation(case, large, random, request):
    if large:
        request.getfixturevalue("as_if_large")
    data = case.measure(random, STD)
    result = invert(data, case.operator, noise=gaussian(STD), prior={"kind": "tv", "gamma": 8.0})
    assert_optimal(case, result, lambda f: misfit(case, data, f) + 8 * cp.sum(slopes(case, f)))


@pytest.mark.parametrize("transform", ["identity", "gradient", "wavelet"])
@pytest.mark.parametrize("beta", [1.0, 1.25, 2.0])
def test_lp_priors_with_non_negativity(transform, beta, random):
    case = CASES["zero"](random)
    data = case.measure(random, STD) - 0.35
    prior = {"kind": "lp", "transform": transform, "beta": beta, "gamma": 5.0, "nonnegative": True}
    result = invert(data, case.operator, noise=gaussian(STD), prior=prior)
    analysis = tabulate(lambda f: wavelet.analyze(torch.tensor(f)[None]).numpy(), case.shape)

    def criterion(f):
        sizes = {
            "identity": cp.abs(f),
            "gradient": slopes(case, f),
            "wavelet": cp.abs(analysis @ f),
        }
        return misfit(case, data, f) + 5 * cp.sum(cp.power(sizes[transform], beta))

    assert_optimal(case, result, criterion, nonnegative=True)
    assert result["lower"].min() == 0


@pytest.mark.parametrize("read_std", [0.0, 1.5])
def test_poisson_likelihood(read_std, random):
    case = CASES["periodic"](random)
    truth = 12 * random.random(case.shape).ravel() ** 3
    counts = random.poisson(case.matrix @ truth / 2)
    noise = {"kind": "poisson", "gain": 2.0, "offset": 10.0, "read_std": read_std}
    prior = {"kind": "tv", "gamma": 0.05, "nonnegative": True}
    result = invert(
        2.0 * counts.reshape(case.data_shape) + 10, case.operator, noise=noise, prior=prior
    )
    shift = (read_std / 2) ** 2

    def criterion(f):
        fit = cp.sum(cp.kl_div(counts + shift, case.matrix @ f / 2 + shift))
        return fit + 0.05 * cp.sum(slopes(case, f))

    assert (counts == 0).any()
    assert_optimal(case, result, criterion, nonnegative=True)


def test_reference_joins_the_criterion(random):
    case = CASES["zero"](random)
    data, seen = case.measure(random, STD), random.random(case.shape)
    request = {"prior": {"kind": "tv", "gamma": 3.0}, "reference": {"array": seen, "std": 0.2}}
    result = invert(data, case.operator, noise=gaussian(STD), **request)

    def criterion(f):
        return (
            misfit(case, data, f)
            + cp.sum_squares(f - seen.ravel()) / 0.08
            + 3 * cp.sum(slopes(case, f))
        )

    assert_optimal(case, result, criterion)
