"""The criterion that a request asks for."""

from collections.abc import Callable

import numpy as np

from models.specs.plans.training import TrainingPlan
from models.specs.priors import GaussianPrior, Prior, TvPrior
from models.training.criteria.base import Criterion
from models.training.criteria.penalty import Penalty
from models.training.criteria.supervised import PlainSupervised, Supervised
from models.training.criteria.unsupervised import PlainUnsupervised, Unsupervised
from models.training.data.batches import Batches
from models.training.data.items import Item
from models.training.validation.map_baseline import MapBaseline

_GAMMA_ITEMS = 3


def criterion_for(
    plan: TrainingPlan, batches: Batches, items: list[Item], tick: Callable[[], None]
) -> Criterion:
    plain, prior = plan.request.criterion == "plain", plan.request.prior
    if plan.mode != "unsupervised":
        return PlainSupervised(batches, items, prior) if plain else Supervised(batches, items)
    if prior is None and not plain:
        return Unsupervised(batches, items, None)
    penalty = _penalty(prior or TvPrior(kind="tv"), batches, items, tick)
    criterion = (PlainUnsupervised if plain else Unsupervised)(batches, items, penalty)
    criterion.settings["gamma"] = penalty.gamma
    return criterion


def _penalty(
    prior: Prior, batches: Batches, items: list[Item], tick: Callable[[], None]
) -> Penalty:
    """Whatever the prior leaves out is the median of what inversions of a few items find."""
    sample = [batches.evaluation(item) for item in items[:: max(1, len(items) // _GAMMA_ITEMS)]]
    sample, centre = sample[:_GAMMA_ITEMS], 0.0
    if isinstance(prior, GaussianPrior):
        gamma = prior.std and 0.5 / prior.std**2
        level = float(np.median([float(batch.level) for batch in sample]))
        centre = prior.mean if isinstance(prior.mean, float | int) else level
    else:
        gamma = prior.gamma
    gamma = gamma or float(np.median([MapBaseline(batch, prior, tick).gamma for batch in sample]))
    return Penalty(prior, gamma, centre)
