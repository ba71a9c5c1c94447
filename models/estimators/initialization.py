"""Where the searches start. These numbers set how long they take, and not where they end."""

import math
from collections.abc import Callable

from torch import Tensor

from models.operators.transforms import Gradient
from models.solvers.gaussian import Gaussian
from models.solvers.objective import Objective
from models.solvers.terms import Quadratic, squared

_DETAIL_SHARE = 0.1
_ROUGH_DAMPING, _ROUGH_STEPS = 0.2, 10


def first_gamma(objective: Objective) -> float:
    """For coefficients that are a typical share of the scene's contrast."""
    largest, penalty = max(objective.likelihoods, key=lambda one: one.count), objective.penalty
    values = largest.data[largest.measured]
    variance = float(squared(values - values.mean()).sum()) / largest.count
    variance = max(variance, 1 / largest.gaussian.typical_curvature())
    contrast = math.sqrt(variance / largest.operator.peak_power)
    size = contrast * (1 if penalty.operator.is_pointwise else _DETAIL_SHARE)
    return float(0.5 / (penalty.beta * size**penalty.beta))


def rough_estimate(objective: Objective, tick: Callable[[], None]) -> Tensor:
    """A smooth fit, damped so well that a few steps find it."""
    fits, domain = [one.gaussian for one in objective.likelihoods], objective.domain
    even = [Quadratic(f.operator, (f.weights > 0).to(f.weights.dtype), f.target) for f in fits]
    damping = domain.placement.tensor(_ROUGH_DAMPING * fits[0].operator.peak_power)
    gaussian = Gaussian([*even, Quadratic(Gradient(domain), damping)], tick)
    return gaussian.mean(0, max_steps=_ROUGH_STEPS).solution
