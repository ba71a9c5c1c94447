"""A network's answer, averaged over the posterior of its weights."""

from collections import OrderedDict
from pathlib import Path
from typing import NamedTuple, Self

import torch
from torch import Tensor

from models.networks.loading import load_network
from models.networks.observation import Observation
from models.networks.unrolled import Prediction, UnrolledNetwork
from models.solvers.terms import squared
from models.specs.saved_model import SavedModel

_KEPT_MODELS = 8


class Answer(NamedTuple):
    mean: Tensor
    unknown: Tensor
    """The mean with its margins."""
    aleatoric_variance: Tensor
    epistemic_variance: Tensor
    at_mode: Prediction

    @property
    def std(self) -> Tensor:
        return (self.aleatoric_variance + self.epistemic_variance).sqrt()

    def item(self, index: int) -> "Answer":
        """A batch of that one."""
        one = slice(index, index + 1)
        mean, unknown, aleatoric, epistemic = (x[one] for x in self[:4])
        return Answer(mean, unknown, aleatoric, epistemic, Prediction(*(x[one] for x in self[4])))


class Predictor:
    def __init__(self, mode: UnrolledNetwork, samples: list[UnrolledNetwork] | None = None) -> None:
        self.mode = mode
        self.samples = samples or []

    @classmethod
    def load(cls, model: SavedModel, device: torch.device) -> Self:
        mode, *samples = (
            load_network(model.card.architecture, weights).on(device)
            for weights in (model.weights, *model.sampled_weights)
        )
        return cls(mode, samples)

    @torch.no_grad()
    def __call__(self, observation: Observation, *, averaged: bool = True) -> Answer:
        at_mode = self.mode(observation)
        if averaged and self.samples:
            return self._over_samples(observation, at_mode)
        aleatoric = (2 * at_mode.log_std).exp()
        epistemic = (
            self.mode.epistemic_variance(at_mode, observation)
            if averaged
            else torch.zeros_like(aleatoric)
        )
        return Answer(at_mode.mean, at_mode.unknown, aleatoric, epistemic, at_mode)

    def _over_samples(self, observation: Observation, at_mode: Prediction) -> Answer:
        # Sums of departures from the mode, so that memory does not grow with the samples.
        shift, count = torch.zeros_like(at_mode.unknown), len(self.samples)
        power, aleatoric = torch.zeros_like(shift.real), torch.zeros_like(at_mode.log_std)
        for network in self.samples:
            prediction = network(observation)
            shift += (prediction.unknown - at_mode.unknown) / count
            power += squared(prediction.unknown - at_mode.unknown) / count
            aleatoric += (2 * prediction.log_std).exp() / count
        frame, unknown = observation.operator.domain.frame, at_mode.unknown + shift
        spread = (power - squared(shift)).clamp(min=0) * count / max(1, count - 1)
        epistemic = frame(spread) / (1 + shift.is_complex())
        return Answer(frame(unknown), unknown, aleatoric, epistemic, at_mode)


_recent: OrderedDict[tuple[Path, int, torch.device], Predictor] = OrderedDict()


def recent_predictor(model: SavedModel, device: torch.device) -> Predictor:
    """Loading takes longer than a small inversion, so a worker keeps its last few models."""
    key = (model.folder, model.written_at, device)
    if key not in _recent:
        _recent[key] = Predictor.load(model, device)
    _recent.move_to_end(key)
    if len(_recent) > _KEPT_MODELS:
        _recent.popitem(last=False)
    return _recent[key]
