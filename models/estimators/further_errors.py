"""Errors that an estimator knows nothing of, added to its posterior."""

import math
from dataclasses import replace

import numpy as np
import torch

from models.common.shapes import Values
from models.estimators.posterior import Posterior
from models.estimators.problem import DataTerm
from models.operators.domain import Placement
from models.solvers.conjugate_gradients import conjugate_gradients

_STEPS, _LEAST_DAMPING = 3, 1e-5


def widened(posterior: Posterior, errors: Values, random: np.random.Generator) -> Posterior:
    """`errors` are independent, and their outer products add to the covariance."""
    assert posterior.std is not None
    draw, times, added = posterior.draw, posterior.covariance_times, np.linalg.norm(errors, axis=0)
    flat = errors.reshape(len(errors), -1)

    def drawn(count: int) -> Values:
        assert draw
        draws, factors = draw(count), random.standard_normal((count, len(errors)))
        return np.asarray(draws + np.tensordot(factors, errors, 1))

    def covariance_times(weights: Values) -> Values:
        assert times
        along = weights.reshape(len(weights), -1) @ flat.T
        return np.asarray(times(weights) + np.tensordot(along, errors, 1))

    parts = {
        name: np.hypot(part, added) if name == "aleatoric" else part
        for name, part in posterior.std_parts.items()
    }
    return replace(
        posterior,
        std=np.hypot(posterior.std, added),
        std_parts=parts,
        draw=drawn,
        covariance_times=covariance_times if times else None,
        quantiles=None,
        error_reach=None,
    )


@torch.no_grad()
def scene_errors(term: DataTerm, posterior: Posterior, moves: Values) -> Values:
    """Of those errors of the data. A Wiener filter stands in for the estimator."""
    assert posterior.std is not None
    operator, noise = term.operator(Placement()), float(np.nanmedian(term.noise.stds))
    contrast = math.hypot(float(posterior.mean.std()), float(posterior.std.mean())) * term.gain
    ratio = min((noise / contrast) ** 2, 0.1 * operator.peak_power)
    damping = operator.placement.tensor(max(ratio, _LEAST_DAMPING * operator.strength))
    solved = conjugate_gradients(
        lambda y: operator.apply_data_gram(y) + damping * y,
        operator.placement.tensor(moves / noise),
        term.data.ndim,
        operator.data_inverse(damping),
        tolerance=0,
        max_steps=_STEPS,
    )
    errors = operator.domain.frame(operator.adjoint(solved.solution))
    return np.asarray(errors.numpy() * np.float64(noise / term.gain))
