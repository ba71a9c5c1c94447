"""Where the searches start."""

import math
from collections.abc import Callable

from torch import Tensor

from models.estimators.gaussian import Gaussian
from models.estimators.maps import Gradient, Pixels
from models.estimators.problem import Problem
from models.estimators.terms import Quadratic, squared, total

_DETAIL_SHARE = 0.1
_ROUGH_DAMPING, _ROUGH_STEPS = 0.2, 10


def first_gamma(problem: Problem) -> float:
    """For coefficients that are a typical share of the scene's contrast."""
    fit, penalty = problem.fit, problem.penalty
    assert isinstance(fit.target, Tensor)
    measured = (fit.weights > 0).expand(fit.target.shape)
    values = fit.target[measured]
    variance = float(total(squared(values - values.mean())[None])) / problem.measured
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
