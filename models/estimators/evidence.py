"""γ and the noise level of a Gaussian problem, by marginal likelihood (MacKay 1992)."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from models.estimators.gaussian import Gaussian
from models.estimators.maps import Gradient
from models.estimators.probing import Probes
from models.estimators.problem import Problem
from models.estimators.terms import Power, squared, total

_MAX_ROUNDS = 30
_SETTLED = 0.02
_MAX_CHANGE = 30.0
_GAMMA_RANGE = 1e12


def rough_estimate(problem: Problem, tick: Callable[[], None]) -> Tensor:
    """A few steps toward a Wiener filter, to start from."""
    smooth = replace(problem, penalty=Power(Gradient(problem.operator), 2.0, 1.0))
    return Gaussian(smooth.with_gamma(first_gamma(smooth)).quadratics, tick).mean(0, max_steps=12).solution


def first_gamma(problem: Problem) -> float:
    """A quadratic penalty for steps that are a fraction of the scene's contrast."""
    fit = problem.fit
    assert isinstance(fit.target, Tensor)
    weights = fit.weights.expand(fit.target.shape)
    centred = fit.target - (weights * fit.target).sum() / weights.sum()
    signal_to_noise = max(1.0, float(total(weights * squared(centred))) / problem.measured)
    strongest = float(problem.operator.gram.spectrum.max())
    return 10 * fit.stiffness() * strongest / signal_to_noise


def maximize_evidence(
    problem: Problem,
    gamma: float | None,
    noise_range: tuple[float, float],
    generator: torch.Generator,
    tick: Callable[[], None],
) -> tuple[Problem, Tensor | None]:
    """The problem with its numbers chosen, and an estimate to start from.

    The noise std may change by a factor within `noise_range`.
    """
    first = gamma or first_gamma(problem)
    problem = problem.with_gamma(first)
    if gamma and noise_range[0] == noise_range[1]:
        return problem, None
    # The reference has no say: it is one more look at this unknown, not at the prior.
    reference, problem = problem.reference, replace(problem, reference=None)
    probes, x = Probes(problem, generator), None
    unpenalized = isinstance(problem.penalty.map, Gradient) * (1 + problem.operator.is_complex)
    for _ in range(_MAX_ROUNDS):
        tick()
        x = _probed_means(probes.applied(problem), x, tick)
        misfit, freedom, _ = probes.read(problem.operator.forward(x))
        freedom = min(max(freedom, 0.0), problem.measured)
        level = math.sqrt(misfit / max(problem.measured - freedom, 1e-3))
        noise_change = min(max(level, noise_range[0]), noise_range[1]) / problem.noise_factor
        penalty = float(problem.penalty.value(problem.penalty.map.forward(x[:1])))
        change = 1.0 if gamma else max(freedom - unpenalized, 0.1) / (2 * penalty + 1e-30)
        change = min(max(change, 1 / _MAX_CHANGE), _MAX_CHANGE, first * _GAMMA_RANGE / problem.penalty.gamma)
        problem = problem.with_gamma(problem.penalty.gamma * change).with_noise_times(noise_change)
        if abs(math.log(change)) + abs(math.log(noise_change)) < _SETTLED:
            break
    assert x is not None
    return replace(problem, reference=reference), x[:1]


def _probed_means(problem: Problem, start: Tensor | None, tick: Callable[[], None]) -> Tensor:
    """All items take the same number of steps, so that their differences mean something."""
    return Gaussian(problem.quadratics, tick).mean(1e-7, start, max_steps=25).solution
