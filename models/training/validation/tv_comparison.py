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
from models.training.data.batches import Batch, Batches
from models.training.data.items import Item
from models.training.validation.gain import with_standard_error
from models.training.validation.map_baseline import MapBaseline

# Of the budget: for choosing γ, for all the items, and for the first one if it needs more.
_TUNING_SHARE, _SHARE, _FIRST_SHARE = 0.05, 0.15, 0.3
_STEPS_PER_TUNED_ITEM = 100
_PIXELS = 1 << 17
"""Of all the items together, so that many take no longer than two whole pictures."""
_MOST_ITEMS = 256
_LEAST_UNLABELLED_ERROR = 1e-3


class _OutOfTimeError(Exception):
    pass


class _Solved(NamedTuple):
    batch: Batch
    recorruption: Recorruption | None
    tv_error: float


class TvComparison:
    """TV goes first, so that the training knows how much time it has."""

    def __init__(self, batches: Batches, items: list[Item], budget: Budget) -> None:
        self._solved: list[_Solved] = []
        self._weights: list[float] = []
        started, items = budget.left, items[:_MOST_ITEMS]
        windows = batches.for_comparison(_PIXELS // len(items))

        def used() -> float:
            return (started - budget.left) / budget.seconds

        def tick() -> None:
            budget.tick()
            if used() > (_SHARE if self._solved else _FIRST_SHARE):
                raise _OutOfTimeError

        def may_tune() -> bool:
            if budget.steps is not None:
                return len(self._weights) <= budget.steps // _STEPS_PER_TUNED_ITEM
            return not self._weights or used() < _TUNING_SHARE

        with suppress(_OutOfTimeError):
            for turn, item in enumerate(items):
                tick()
                batch = windows.evaluation(item, turn)
                # Choosing γ takes several solves, so the later items get that of the first.
                weight = None if may_tune() else float(np.median(self._weights))
                with suppress(torch.linalg.LinAlgError):  # type: ignore[attr-defined]
                    baseline = MapBaseline(batch, TvPrior(kind="tv"), tick, weight)
                    self._weights += [] if weight else [baseline.weight]
                    self._add(batch, baseline)

    @property
    def count(self) -> int:
        return len(self._solved)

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
        errors = np.column_stack([own, [solved.tv_error for solved in self._solved]])
        model, tv = np.sqrt(errors.mean(axis=0)).tolist()
        gain, error = with_standard_error(lambda mean: 10 * math.log10(mean[1] / mean[0]), errors)
        return {
            "compared_items": len(own),
            "tv_tuned_items": len(self._weights),
            "validation_rmse": model,
            "tv_rmse": tv,
            "gain_over_tv_db": gain,
        } | ({"gain_over_tv_db_std": error} if math.isfinite(error) else {})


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
    return power * float(batch.scale) ** 2
