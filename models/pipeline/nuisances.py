"""What a posterior says of the nuisance terms, and what their errors add to its uncertainty."""

import math
from dataclasses import replace

import numpy as np

from models.common.shapes import Values
from models.estimators.further_errors import scene_errors, widened
from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import DataTerm, Problem

_DRAWS = 8  # The part that they give is small, so it need not be exact.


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


def _scene_errors(term: DataTerm, posterior: Posterior, random: np.random.Generator) -> Values:
    """Pictures whose outer products sum to the covariance that the nuisances add."""
    moves = [
        np.broadcast_to(one, (len(one), *term.data.shape))
        for one in (
            nuisance.modes
            if len(nuisance.shared_axes) == term.data.ndim
            else nuisance.draw(_DRAWS, random) / math.sqrt(_DRAWS)
            for nuisance in term.nuisances
        )
    ]
    return scene_errors(term, posterior, np.concatenate(moves))
