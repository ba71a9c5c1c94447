"""Where the searches start."""

import math
from collections.abc import Callable

from torch import Tensor

from models.estimators.problem import Problem
from models.operators.transforms import Gradient, Pixels
from models.solvers.gaussian import Gaussian
from models.solvers.primal_dual import PrimalDual
from models.solvers.terms import Quadratic, squared

_DETAIL_SHARE = 0.1
_ROUGH_DAMPING, _ROUGH_STEPS = 0.2, 10


def first_gamma(problem: Problem) -> float:
    """For coefficients that are a typical share of the scene's contrast."""
    fit, penalty = problem.fit, problem.penalty
    assert isinstance(fit.target, Tensor)
    values = fit.target
    if fit.weights.numel() > 1:
        values = values[(fit.weights > 0).expand(values.shape)]
    variance = float(squared(values - values.mean()).sum()) / problem.measured
    contrast = math.sqrt(max(variance, 1 / fit.stiffness()) / problem.operator.peak_power)
    size = contrast * (1 if isinstance(penalty.map, Pixels) else _DETAIL_SHARE)
    return float(0.5 / (penalty.beta * size**penalty.beta))


def rough_estimate(problem: Problem, tick: Callable[[], None]) -> Tensor:
    """A smooth fit, damped so well that a few steps find it."""
    fit, tensor = problem.fit, problem.operator.placement.tensor
    even = Quadratic(fit.map, (fit.weights > 0).to(fit.weights.dtype), fit.target)
    damping = Quadratic(
        Gradient(problem.operator), tensor(_ROUGH_DAMPING * problem.operator.peak_power)
    )
    return Gaussian([even, damping], tick).mean(0, max_steps=_ROUGH_STEPS).solution


def started_solver(problem: Problem, tick: Callable[[], None]) -> PrimalDual:
    """For a problem whose γ is settled."""
    return PrimalDual(problem.terms, rough_estimate(problem, tick), tick)
