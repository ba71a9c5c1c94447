"""What a posterior says of the nuisance terms, and what their errors add to its uncertainty."""

import math
from dataclasses import replace

import numpy as np
import torch

from models.common.shapes import Values
from models.estimators.further_errors import widened
from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import DataTerm, Problem
from models.operators.domain import Placement
from models.solvers.conjugate_gradients import conjugate_gradients

_DRAWS, _STEPS = 8, 3  # The part that they give is small, so it need not be exact.
_LEAST_DAMPING = 1e-5


def with_nuisances(problem: Problem, posterior: Posterior) -> Posterior:
    if posterior.std is None:
        return posterior
    random = np.random.default_rng([problem.seed, 1])
    pairs = zip(problem.terms, posterior.fits, strict=False)
    posterior = replace(posterior, fits=[_refitted(term, fit) for term, fit in pairs])
    errors = [
        _scene_errors(term, posterior, random)
        for term in problem.terms
        if term.nuisances and not posterior.covers_nuisances
    ]
    if level_std := problem.terms[0].instrument.findings.level_std:
        errors.append(np.full((1, *posterior.mean.shape), level_std))
    return widened(posterior, np.concatenate(errors), random) if errors else posterior


def _refitted(term: DataTerm, fit: Fit) -> Fit:
    residual, values = term.without_nuisances(fit.residual)
    return fit._replace(residual=residual, nuisances=values)


@torch.no_grad()
def _scene_errors(term: DataTerm, posterior: Posterior, random: np.random.Generator) -> Values:
    """Pictures whose outer products sum to the covariance that the nuisances add.

    They pass through a Wiener filter, which stands in for the estimator.
    """
    assert posterior.std is not None
    moves = [
        np.broadcast_to(one, (len(one), *term.data.shape))
        for one in (
            nuisance.modes
            if len(nuisance.shared_axes) == term.data.ndim
            else nuisance.draw(_DRAWS, random) / math.sqrt(_DRAWS)
            for nuisance in term.nuisances
        )
    ]
    operator, noise = term.operator(Placement()), float(np.nanmedian(term.noise.stds))
    contrast = math.hypot(float(posterior.mean.std()), float(posterior.std.mean())) * term.gain
    ratio = min((noise / contrast) ** 2, 0.1 * operator.peak_power)
    damping = operator.placement.tensor(max(ratio, _LEAST_DAMPING * operator.strength))
    solved = conjugate_gradients(
        lambda y: operator.apply_data_gram(y) + damping * y,
        operator.placement.tensor(np.concatenate(moves) / noise),
        term.data.ndim,
        operator.data_inverse(damping),
        tolerance=0,
        max_steps=_STEPS,
    )
    errors = operator.domain.frame(operator.adjoint(solved.solution))
    return np.asarray(errors.numpy() * np.float64(noise / term.gain))
