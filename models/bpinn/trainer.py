"""The loop that fits the weights, for a time or for a number of steps."""

import copy
import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import torch

from models.bpinn.batches import Batch
from models.bpinn.criteria import Criterion
from models.bpinn.evaluation import evaluate
from models.bpinn.network import Network
from models.bpinn.optimizer import Optimizer
from models.specs.outcome import DivergedError, Progress

_WARM_UP_STEPS = 30
_DECAY_SHARE = 0.8
_CURVE_POINTS = 50
_VALIDATIONS = 10
_MAX_BAD_STEPS = 10


@dataclass
class History:
    steps: int = 0
    curves: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))


@dataclass(frozen=True)
class Schedule:
    """`steps`, if given, replaces the clock."""

    seconds: float
    steps: int | None
    started: float = field(default_factory=time.monotonic)

    def share(self, step: int) -> float:
        if self.steps:
            return step / self.steps
        return (time.monotonic() - self.started) / max(self.seconds, 1e-9) if step else 0.0


def fit(
    network: Network,
    criterion: Criterion,
    next_batch: Callable[[], Batch],
    validation: list[Batch],
    schedule: Schedule,
    progress: Progress,
) -> History:
    """Leaves the network with the weights that did best on `validation`."""
    optimizer, history, best = Optimizer(network), History(), _Best(network, validation)
    recent: dict[str, list[float]] = defaultdict(list)
    bad_steps = points = validations = 0
    message = "Training"
    while (share := schedule.share(history.steps)) < 1:
        progress(share, message)
        if share * _VALIDATIONS >= validations:
            validations = math.floor(share * _VALIDATIONS) + 1
            best.consider(history)
        batch = next_batch()
        terms = criterion.terms(network, batch, network(batch.observation))
        network.zero_grad()
        torch.stack(list(terms.values())).sum().backward()
        history.steps += 1
        if not torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            if (bad_steps := bad_steps + 1) > _MAX_BAD_STEPS:
                break
            continue
        bad_steps = 0
        warm_up = min(1, history.steps / _WARM_UP_STEPS)
        optimizer.step(warm_up * min(1, (1 - share) / _DECAY_SHARE))
        for name, term in terms.items():
            recent[name].append(term.item())
        if share * _CURVE_POINTS >= points:
            points = math.floor(share * _CURVE_POINTS) + 1
            means = {name: sum(values) / len(values) for name, values in recent.items()}
            for name, value in {"step": history.steps, **means}.items():
                history.curves[name].append(value)
            listed = ", ".join(f"{name} {value:.4g}" for name, value in means.items())
            message = f"Training, step {history.steps}: {listed}"
            recent.clear()
    if bad_steps >= min(history.steps, _MAX_BAD_STEPS):
        raise DivergedError(
            f"Training diverged at step {history.steps}: its criterion is no longer finite. "
            "Check that the noise level, the priors and the truths are in the same units."
        )
    best.consider(history)
    best.restore()
    return history


class _Best:
    def __init__(self, network: Network, validation: list[Batch]) -> None:
        self._network = network
        self._validation = validation
        self._score = math.inf
        self._weights: dict[str, torch.Tensor] | None = None

    def consider(self, history: History) -> None:
        if not self._validation:
            return
        score = evaluate(self._network, self._validation).score
        if math.isfinite(score):
            history.curves["validation_step"].append(history.steps)
            history.curves["validation"].append(score / 2)
        if score < self._score:
            self._score, self._weights = score, copy.deepcopy(self._network.state_dict())

    def restore(self) -> None:
        if self._weights:
            self._network.load_state_dict(self._weights)
