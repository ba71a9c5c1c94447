"""A model's error beside that of total variation, on the same held-out measurements."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch

from models.networks.predictor import Predictor
from models.solvers.terms import squared
from models.specs.priors import TvPrior
from models.training.budget import Budget
from models.training.criteria.r2r import Recorruption
from models.training.data.batches import Batch
from models.training.validation.map_baseline import MapBaseline

# Of the budget. One item may take longer, because a comparison on none says nothing.
_SHARE, _FIRST_SHARE = 0.012, 0.3
_STEPS_PER_ITEM = 300
_LEAST_UNLABELLED_ERROR = 1e-3


class _OutOfTimeError(Exception):
    pass


class _Solved(NamedTuple):
    batch: Batch
    recorruption: Recorruption | None
    tv_error: float


class TvComparison:
    """TV goes first, so that the training knows how much time it has."""

    def __init__(self, batches: list[Batch], budget: Budget) -> None:
        self._solved: list[_Solved] = []
        leaving = budget.left - _FIRST_SHARE * budget.seconds

        def tick() -> None:
            budget.tick()
            if budget.left < leaving:
                raise _OutOfTimeError

        wanted = batches[: 1 + budget.steps // _STEPS_PER_ITEM] if budget.steps else batches
        enough = 0 if budget.steps else budget.left - _SHARE * budget.seconds
        with suppress(_OutOfTimeError):
            for batch in budget.some(wanted, 1, enough):
                with suppress(torch.linalg.LinAlgError):  # type: ignore[attr-defined]
                    self._add(batch, MapBaseline(batch, TvPrior(kind="tv"), tick))

    def _add(self, batch: Batch, baseline: MapBaseline) -> None:
        recorruption = None
        if batch.truth is None:
            recorruption = Recorruption(batch.observation, np.random.default_rng(0))
        unknown = baseline.unknowns(recorruption.pair) if recorruption else baseline.unknown
        if math.isfinite(error := _squared_error(unknown, batch, recorruption)):
            self._solved.append(_Solved(batch, recorruption, error))

    def figures(self, predictor: Predictor) -> dict[str, float]:
        """Empty if TV had no time. Without truths, the errors are those that H can see."""
        if not self._solved:
            return {}
        own = [
            _squared_error(
                predictor(recorruption.pair if recorruption else batch.observation).unknown,
                batch,
                recorruption,
            )
            for batch, recorruption, _ in self._solved
        ]
        model, tv = math.sqrt(np.mean(own)), math.sqrt(np.mean([r.tv_error for r in self._solved]))
        return {
            "compared_items": len(own),
            "validation_rmse": model,
            "tv_rmse": tv,
            "gain_over_tv_db": 20 * math.log10(tv / model),
        }


def _squared_error(unknown: torch.Tensor, batch: Batch, recorruption: Recorruption | None) -> float:
    """In the user's units."""
    observation = batch.observation
    if recorruption:
        power = max(
            float(recorruption.error(unknown)),
            _LEAST_UNLABELLED_ERROR * float(observation.noise) ** 2,
        )
    else:
        assert batch.truth is not None
        power = (
            float(squared(observation.operator.domain.frame(unknown) - batch.truth).mean()) + 1e-20
        )
    return power * float(batch.spread) ** 2
