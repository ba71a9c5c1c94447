"""Where the searches start."""

import math
from collections.abc import Callable

from torch import Tensor

from models.estimators.exact_fit import fits_exactly, solver_for
from models.estimators.gaussian import Gaussian
from models.estimators.maps import Gradient, Pixels
from models.estimators.primal_dual import PrimalDual
from models.estimators.problem import Problem
from models.estimators.terms import Quadratic, squared, total

_DETAIL_SHARE = 0.1
_ROUGH_DAMPING, _ROUGH_STEPS = 0.2, 10
_SHARP_SHARE, _LEAST_POWER = 0.15, 1e-6


def first_gamma(problem: Problem) -> float:
    """For coefficients that are a typical share of the scene's contrast."""
    fit, penalty = problem.fit, problem.penalty
    assert isinstance(fit.target, Tensor)
    measured = (fit.weights > 0).expand(fit.target.shape)
    values = fit.target if fit.weights.numel() == 1 else fit.target[measured]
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


def started_solver(problem: Problem, tick: Callable[[], None]) -> PrimalDual:
    """For a problem whose γ is settled."""
    terms = problem.terms
    is_tv = type(problem.penalty.map) is Gradient and problem.penalty.beta == 1
    start = (
        _sharp_estimate(problem) if is_tv and fits_exactly(terms) else rough_estimate(problem, tick)
    )
    return solver_for(terms, start, tick)


def _sharp_estimate(problem: Problem) -> Tensor:
    """A Wiener filter that damps about as much as the prior does at an edge."""
    fit, penalty, operator = problem.fit, problem.penalty, problem.operator
    assert isinstance(fit.target, Tensor)
    at_typical_size = 2 * penalty.gamma * first_gamma(problem) / float(fit.weights)
    damping = min(_SHARP_SHARE * at_typical_size, _ROUGH_DAMPING * operator.peak_power)
    spectrum = operator.gram.spectrum + damping * penalty.map.power()
    inverse = 1 / spectrum.clamp(min=_LEAST_POWER * operator.peak_power)
    return operator.gram.with_spectrum(inverse)(operator.adjoint(fit.target))
