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
_LEAST_BLIND_ERROR = 1e-3


class _OutOfTimeError(Exception):
    pass


class _Round(NamedTuple):
    batch: Batch
    probe: Recorruption | None
    tv_error: float


class TvComparison:
    """TV goes first, so that the training knows how much time it has."""

    def __init__(self, batches: list[Batch], budget: Budget) -> None:
        self._rounds: list[_Round] = []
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
                    self._play(batch, MapBaseline(batch, TvPrior(kind="tv"), tick))

    def _play(self, batch: Batch, baseline: MapBaseline) -> None:
        probe = None
        if batch.truth is None:
            probe = Recorruption(batch.observation, np.random.default_rng(0))
        unknown = baseline.unknowns(probe.pair) if probe else baseline.unknown
        if math.isfinite(error := _squared_error(unknown, batch, probe)):
            self._rounds.append(_Round(batch, probe, error))

    def figures(self, predictor: Predictor) -> dict[str, float]:
        """Empty if TV had no time. Without truths, the errors are those that H can see."""
        if not self._rounds:
            return {}
        own = [
            _squared_error(
                predictor(probe.pair if probe else batch.observation).unknown, batch, probe
            )
            for batch, probe, _ in self._rounds
        ]
        model, tv = math.sqrt(np.mean(own)), math.sqrt(np.mean([r.tv_error for r in self._rounds]))
        return {
            "compared_items": len(own),
            "validation_rmse": model,
            "tv_rmse": tv,
            "gain_over_tv_db": 20 * math.log10(tv / model),
        }


def _squared_error(unknown: torch.Tensor, batch: Batch, probe: Recorruption | None) -> float:
    """In the user's units."""
    observation = batch.observation
    if probe:
        power = max(float(probe.error(unknown)), _LEAST_BLIND_ERROR * float(observation.noise) ** 2)
    else:
        assert batch.truth is not None
        power = (
            float(squared(observation.operator.domain.frame(unknown) - batch.truth).mean()) + 1e-20
        )
    return power * float(batch.spread) ** 2
