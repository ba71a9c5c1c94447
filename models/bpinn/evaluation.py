"""Run a network over held-out items."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch

from models.bpinn.batches import Batch
from models.bpinn.calibration import Errors
from models.bpinn.network import Network


class Evaluation(NamedTuple):
    errors: list[Errors]
    """One entry per batch, in the user's units."""
    score: float
    """The mean log of the squared error, which training minimises."""

    def pooled(self, part: slice = slice(None)) -> Errors:
        chosen = self.errors[part]
        return Errors(
            np.concatenate([e.error for e in chosen]),
            np.concatenate([e.std for e in chosen]),
            np.concatenate([e.truth_std for e in chosen]),
        )


@torch.no_grad()
def evaluate(network: Network, batches: Iterable[Batch]) -> Evaluation:
    errors, scores = [], []
    for batch in batches:
        prediction = network(batch.observation)
        variance = (2 * prediction.log_std).exp()
        variance += network.epistemic_variance(prediction, batch.observation)
        error = prediction.mean - batch.truth
        # For a complex unknown, the uncertainty is that of the magnitude.
        shown = prediction.mean.abs() - batch.truth.abs() if error.is_complex() else error
        columns = (shown, variance.sqrt(), batch.truth_std.expand_as(shown))
        errors.append(Errors(*((c * batch.spread).flatten().cpu().numpy() for c in columns)))
        scores.append(math.log(float(error.abs().square().mean()) + 1e-20))
    return Evaluation(errors, float(np.mean(scores)))
