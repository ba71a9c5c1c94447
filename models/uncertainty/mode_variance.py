"""An approximate posterior around a mode.

At a mode the prior's curvature is infinite wherever the picture is flat, so a Laplace
approximation has no width there. The variance here has two parts. One is that of a Gaussian whose
prior follows the activity around each coefficient. The other is the local power of what the prior
made up, where the data said little.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from models.estimators.problem import Problem
from models.operators.base import LinearOperator
from models.operators.convolution import ConvolutionOperator
from models.operators.smoothing import smoothed
from models.operators.tomography.operator import TomographyOperator
from models.operators.transforms import Pixels
from models.solvers.gaussian import Gaussian
from models.solvers.terms import Quadratic, squared
from models.specs.arrays import Values
from models.uncertainty.missing_wedge import unseen_directions, wedge_variance

# Chosen by interval score over blurs, denoising, inpainting and tomography on training pictures.
_MEAN_SHARE, _LENGTH_SHARE = 0.1, 0.03
_GAP_FACTOR = 16.0
_LOCAL_SHARE, _INVENTED_PASSES = 0.7, 8
_INVENTED_TOLERANCE, _INVENTED_STEPS = 3e-3, 150


def activity(problem: Problem, mode: Tensor) -> tuple[float, float]:
    """The mean and the root mean square of the prior's coefficients."""
    if problem.activity:
        return problem.activity
    size = problem.penalty.magnitude(problem.penalty.map.forward(mode))
    return float(size.mean()), float(size.square().mean().sqrt())


def local_gaussian(problem: Problem, mode: Tensor, push: Tensor | None) -> list[Quadratic]:
    """`push` is the force with which non-negativity holds each pixel at zero."""
    penalty = problem.penalty
    size = penalty.magnitude(penalty.map.forward(mode))
    typical = activity(problem, mode)[0]
    floor = _MEAN_SHARE * typical + _LENGTH_SHARE * penalty.gamma ** (-1 / penalty.beta)
    size = smoothed(size, problem.operator.ndim) + floor + _GAP_FACTOR * typical * _blind(problem)
    prior = penalty.likeness(size)
    terms = [*_evidence(problem, mode), prior]
    # Pressed against zero by a force y, a pixel has an exponential tail of width 1 / y.
    return terms if push is None else [*terms, Quadratic(Pixels(problem.operator), push.square())]


def mode_variance(
    problem: Problem, mode: Tensor, local: Tensor, tick: Callable[[], None]
) -> Tensor:
    """`local` is the variance of `local_gaussian`."""
    penalty = problem.penalty
    if penalty.beta == 2:
        return local
    size = activity(problem, mode)[1] + _LENGTH_SHARE * penalty.gamma ** (-1 / penalty.beta)
    prior = penalty.likeness(problem.operator.placement.tensor(np.array(size)))
    # What a linear estimate would lose of the mode, were the mode the truth.
    linear = Gaussian([*_evidence(problem, mode), prior], tick)
    unseen = _missing_wedge(problem.operator)
    scenes = mode if unseen is None else torch.cat([mode, mode.rot90(1, (1, 2))])
    lost = linear.solve(prior.curvature_times(scenes), _INVENTED_TOLERANCE, None, _INVENTED_STEPS)
    powers = squared(lost.solution) / (2 if mode.is_complex() else 1)
    invented = powers[0]
    for _ in range(_INVENTED_PASSES):
        invented = smoothed(invented, problem.operator.ndim)
    if unseen is not None:
        picture, power = mode[0].cpu().numpy(), invented.cpu().numpy()
        placed = wedge_variance(picture, unseen, power, float(powers[1].mean()))
        invented = problem.operator.placement.tensor(placed)
    return _LOCAL_SHARE * local + invented


def _blind(problem: Problem) -> Tensor | float:
    """Near 1 deep in a gap, where the mode is flat for want of data."""
    operator = problem.operator
    blurs = isinstance(operator, ConvolutionOperator) and operator.blur.psf.sum() > 0.5
    if not (blurs or operator.is_pointwise):
        return 0.0
    measured = (problem.fit.weights > 0).expand(1, *operator.data_shape).to(operator.dtype)
    seen = smoothed(operator.adjoint(measured).abs(), operator.ndim)
    return (1 - seen / seen.max()) ** 4


def _missing_wedge(operator: LinearOperator) -> Values | None:
    if not isinstance(operator, TomographyOperator) or operator.size == 1:
        return None
    unseen = unseen_directions(operator.scan.angles)
    return unseen if unseen.max() > 0.5 else None


def _evidence(problem: Problem, mode: Tensor) -> list[Quadratic]:
    fit = problem.fit
    if counts := problem.counts:
        expected = counts.expected(counts.map.forward(mode)).clamp(min=0.1)
        fit = replace(fit, weights=counts.rate**2 * counts.measured / expected)
    return [fit, problem.reference] if problem.reference else [fit]
