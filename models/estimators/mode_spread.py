"""An approximate posterior around a mode.

At a mode the prior's curvature is infinite wherever the picture is flat, so a Laplace
approximation has no width there. Instead, each coefficient gets a Gaussian prior whose variance
follows the activity around it, with a floor.
"""

from torch import Tensor

from models.estimators.maps import Pixels
from models.estimators.problem import Problem
from models.estimators.terms import Quadratic
from models.linalg.smoothing import smoothed

# Chosen for 90% coverage over blurs, denoising, inpainting and tomography on training pictures.
_MEAN_SHARE, _LENGTH_SHARE = 0.1, 0.03


def gaussian_likeness(problem: Problem, mode: Tensor) -> list[Quadratic]:
    penalty, fit = problem.penalty, problem.fit
    if counts := problem.counts:
        expected = counts.expected(counts.map.forward(mode)).clamp(min=0.1)
        fit = Quadratic(fit.map, counts.rate**2 * counts.measured / expected)
    size = penalty.magnitude(penalty.map.forward(mode))
    length = penalty.gamma ** (-1 / penalty.beta)
    size = smoothed(size, problem.operator.ndim) + _MEAN_SHARE * size.mean() + _LENGTH_SHARE * length
    weights = penalty.gamma * penalty.beta * size ** (penalty.beta - 2)
    terms = [fit, Quadratic(penalty.map, weights)]
    terms += [problem.reference] if problem.reference else []
    return terms


def held_at_zero(problem: Problem, multiplier: Tensor) -> Quadratic:
    """A pixel that is pressed against zero by a force y has an exponential tail of width 1 / y."""
    return Quadratic(Pixels(problem.operator), multiplier.square())
