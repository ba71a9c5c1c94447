"""Errors that an estimator knows nothing of, added to its posterior."""

from dataclasses import replace

import numpy as np

from models.common.shapes import Values
from models.estimators.posterior import Posterior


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
