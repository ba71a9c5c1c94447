"""An approximate posterior variance around a mode.

At a mode the prior's curvature is infinite wherever the picture is flat, so a Laplace
approximation has no width there. The variance here has two parts. One is that of a Gaussian whose
prior follows the size of nearby coefficients. The other is the squared bias: the local power of
what the prior supplied where the data said little.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Values
from models.operators.smoothing import smoothed
from models.operators.transforms import Pixels
from models.solvers.gaussian import Gaussian
from models.solvers.objective import Likelihood, Objective
from models.solvers.terms import Quadratic, squared
from models.uncertainty.missing_wedge import wedge_variance

# All were chosen by interval score, over blurs, noise, gaps and tomography on training pictures.
_MEAN_SHARE, _LENGTH_SHARE = 0.1, 0.03
"""The least size of a coefficient: shares of the mean size, and of the prior's own scale."""
_GAP_FACTOR = 16.0
"""Deep in a gap the mode is flat for want of data, so its coefficients count as this much more."""
_LOCAL_SHARE, _BIAS_PASSES = 0.7, 8
"""The two parts overlap, and the bias tells a neighbourhood's error better than a pixel's."""
_BIAS_TOLERANCE, _BIAS_STEPS = 3e-3, 150
_LEAST_COUNT = 0.1  # Even darkness may give a count.


def coefficient_sizes(objective: Objective, mode: Tensor) -> tuple[float, float]:
    """The mean and the root mean square of |D f|."""
    if objective.coefficient_sizes:
        return objective.coefficient_sizes
    size = objective.penalty.magnitude(objective.penalty.operator.forward(mode))
    return float(size.mean()), float(size.square().mean().sqrt())


def local_gaussian(
    objective: Objective, mode: Tensor, multipliers: Tensor | None
) -> list[Quadratic]:
    """`multipliers` are the Lagrange multipliers of the bounds."""
    penalty, typical = objective.penalty, coefficient_sizes(objective, mode)[0]
    size = smoothed(penalty.magnitude(penalty.operator.forward(mode)), objective.domain.ndim)
    size = size + (_MEAN_SHARE * typical + _LENGTH_SHARE * penalty.gamma ** (-1 / penalty.beta))
    size = size + _GAP_FACTOR * typical * _in_gap(objective)
    terms = [*_data_curvature(objective, mode), penalty.majorizer(size)]
    if multipliers is None:
        return terms
    # Held at a bound by a multiplier y, a pixel has an exponential tail of width 1 / |y|.
    return [*terms, Quadratic(Pixels(objective.domain), multipliers.square())]


def mode_variance(
    objective: Objective, mode: Tensor, local: Tensor, tick: Callable[[], None]
) -> Tensor:
    """`local` is the variance of `local_gaussian`."""
    variance = (
        local
        if objective.penalty.beta == 2
        else _LOCAL_SHARE * local + _squared_bias(objective, mode, tick)
    )
    # No distribution between two bounds is wider than that.
    return variance.clamp(max=(objective.bounds.high - objective.bounds.low) ** 2 / 4)


def _squared_bias(objective: Objective, mode: Tensor, tick: Callable[[], None]) -> Tensor:
    """What a linear estimate would lose of the mode, were the mode the truth."""
    penalty, tensor = objective.penalty, objective.domain.placement.tensor
    size = coefficient_sizes(objective, mode)[1] + _LENGTH_SHARE * penalty.gamma ** (
        -1 / penalty.beta
    )
    prior, unseen = penalty.majorizer(tensor(size)), _unseen_directions(objective)
    linear = Gaussian([*_data_curvature(objective, mode), prior], tick)
    scenes = mode if unseen is None else torch.cat([mode, mode.rot90(1, (1, 2))])
    lost = linear.solve(prior.curvature_times(scenes), _BIAS_TOLERANCE, None, _BIAS_STEPS)
    powers = squared(lost.solution) / (1 + mode.is_complex())
    bias = powers[0]
    for _ in range(_BIAS_PASSES):
        bias = smoothed(bias, objective.domain.ndim)
    if unseen is None:
        return bias
    picture, power = mode[0].cpu().numpy(), bias.cpu().numpy()
    return tensor(wedge_variance(picture, unseen, power, float(powers[1].mean())))


def _in_gap(objective: Objective) -> Tensor | float:
    """Near 1 deep in a gap of every measurement."""
    depth: Tensor | float = 1.0
    for one in objective.likelihoods:
        if not one.operator.is_local_mean:
            return 0.0
        seen = one.instrument.adjoint(one.measured.to(one.operator.data_dtype))
        seen = smoothed(seen.abs(), objective.domain.ndim)
        depth = depth * (1 - seen / seen.max()) ** 4
    return depth


def _unseen_directions(objective: Objective) -> Values | None:
    """None unless every measurement misses the same wedge of a square, real scene."""
    each, domain = (
        [one.operator.unseen_directions for one in objective.likelihoods],
        objective.domain,
    )
    known = [directions for directions in each if directions is not None]
    if len(known) < len(each) or domain.is_complex or not domain.shape[0] == domain.shape[-1] > 1:
        return None
    return unseen if (unseen := np.min(known, axis=0)).max() > 0.5 else None


def _data_curvature(objective: Objective, mode: Tensor) -> list[Quadratic]:
    def at_mode(one: Likelihood) -> Likelihood:
        if not (poisson := one.poisson):
            return one
        expected = poisson.expected(one.operator.forward(mode)).clamp(min=_LEAST_COUNT)
        weights = poisson.rate**2 * poisson.measured / expected
        return replace(one, gaussian=replace(one.gaussian, weights=weights))

    return replace(objective, likelihoods=list(map(at_mode, objective.likelihoods))).data_quadratics
