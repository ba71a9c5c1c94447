"""The loop that fits the weights, for a time or for a number of steps."""

import copy
import math
import time
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from typing import Any

import torch

from models.bpinn.batches import Batch, Batches
from models.bpinn.checkpoint import Checkpoints
from models.bpinn.courtesy import sharing_cores
from models.bpinn.criteria import Criterion
from models.bpinn.evaluation import evaluate
from models.bpinn.items import Item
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
    seconds: float = 0.0
    curves: dict[str, list[float]] = field(default_factory=dict)
    validations: int = 0
    best_score: float = math.inf
    best_weights: dict[str, torch.Tensor] | None = None

    def plot(self, **values: float) -> None:
        for name, value in values.items():
            self.curves.setdefault(name, []).append(value)


class Trainer:
    def __init__(
        self,
        network: Network,
        criterion: Criterion,
        batches: Batches,
        items: list[Item],
        validation: list[Batch],
    ) -> None:
        self.history = History()
        self._network = network
        self._criterion = criterion
        self._batches = batches
        self._items = items
        self._validation = validation
        self._optimizer = Optimizer(network)
        self._recent: dict[str, list[float]] = defaultdict(list)
        self._bad_steps = 0

    def state(self) -> dict[str, Any]:
        return {
            "network": self._network.state_dict(),
            "optimizer": self._optimizer.state(),
            "batches": self._batches.state(),
            "history": asdict(self.history),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._network.load_state_dict(state["network"])
        self._optimizer.restore(state["optimizer"])
        self._batches.restore(state["batches"])
        self.history = History(**state["history"])

    def fit(
        self, seconds: float, steps: int | None, checkpoints: Checkpoints, progress: Progress
    ) -> None:
        """`steps`, if given, replaces the clock. The weights that validated best are kept."""
        history, message = self.history, "Training"
        started = time.monotonic() - history.seconds
        # The number of threads changes the rounding, so a repeatable run keeps it.
        with sharing_cores(enabled=steps is None) as share_cores:
            while True:
                history.seconds = time.monotonic() - started
                share = history.steps / steps if steps else history.seconds / max(seconds, 1e-9)
                share *= history.steps > 0
                if share >= 1:
                    break
                if checkpoints.is_due(share):
                    checkpoints.save(self.state(), share)
                share_cores()
                progress(share, message)
                if share * _VALIDATIONS >= history.validations:
                    history.validations = math.floor(share * _VALIDATIONS) + 1
                    self._validate()
                self._step(share)
                if self._recent and share * _CURVE_POINTS >= len(history.curves.get("step", ())):
                    message = self._plot_terms()
        if self._bad_steps == history.steps:
            raise self._diverged()
        self._validate()
        if history.best_weights:
            self._network.load_state_dict(history.best_weights)

    def _step(self, share: float) -> None:
        network, batch = self._network, self._batches.training(self._items)
        terms = self._criterion.terms(network, batch, network(batch.observation))
        network.zero_grad()
        torch.stack(list(terms.values())).sum().backward()
        self.history.steps += 1
        if not torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            self._bad_steps += 1
            if self._bad_steps > _MAX_BAD_STEPS:
                raise self._diverged()
            return
        self._bad_steps = 0
        warm_up = min(1, self.history.steps / _WARM_UP_STEPS)
        self._optimizer.step(warm_up * min(1, (1 - share) / _DECAY_SHARE))
        for name, term in terms.items():
            self._recent[name].append(term.item())

    def _plot_terms(self) -> str:
        means = {name: sum(values) / len(values) for name, values in self._recent.items()}
        self._recent.clear()
        self.history.plot(step=self.history.steps, **means)
        listed = ", ".join(f"{name} {value:.4g}" for name, value in means.items())
        return f"Training, step {self.history.steps}: {listed}"

    def _validate(self) -> None:
        if not self._validation:
            return
        history, score = self.history, evaluate(self._network, self._validation).score
        if math.isfinite(score):
            history.plot(validation_step=history.steps, validation=score / 2)
        if score < history.best_score:
            history.best_score = score
            history.best_weights = copy.deepcopy(self._network.state_dict())

    def _diverged(self) -> DivergedError:
        return DivergedError(
            f"Training diverged at step {self.history.steps}: its criterion is no longer finite. "
            "Check that the noise level, the priors and the truths are in the same units."
        )
