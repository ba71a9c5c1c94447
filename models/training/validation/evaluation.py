"""Run a network over items whose truths are known."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from torch import Tensor

from models.networks.predictor import Answer, Predictor
from models.training.criteria.base import signed_error
from models.training.data.batches import Batch
from models.uncertainty.calibration import Errors


class Evaluation(NamedTuple):
    errors: list[Errors]
    """One entry per batch, in the user's units."""
    items: int
    """The batches go round and round this many."""

    def pooled(self, part: slice = slice(None)) -> Errors:
        chosen = self.errors[part]
        owners = np.arange(len(self.errors))[part] % self.items
        return Errors(
            np.concatenate([e.error for e in chosen]),
            np.concatenate([e.std for e in chosen]),
            np.concatenate([e.truth_std for e in chosen]),
            np.repeat(owners, [e.error.size for e in chosen]),
        )


def evaluate(predictor: Predictor, batches: Iterable[Batch], items: int) -> Evaluation:
    return Evaluation([errors_of(predictor(batch.observation), batch) for batch in batches], items)


def errors_of(answer: Answer, batch: Batch) -> Errors:
    assert batch.truth is not None
    error = signed_error(answer.mean, batch.truth)
    columns = (error, answer.std, batch.truth_std.expand_as(error))
    return Errors(*((c * batch.scale).flatten().cpu().numpy() for c in columns))


def log_error(mean: Tensor, batch: Batch) -> float:
    """The log of the root mean squared error, which supervised training minimises."""
    assert batch.truth is not None
    return math.log(float((mean - batch.truth).abs().square().mean()) + 1e-20) / 2
