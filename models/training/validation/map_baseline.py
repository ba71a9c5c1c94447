"""The mode under a prior, with no network: what a model has to beat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from models.estimators.mode import quick_mode
from models.estimators.objectives import objective_of
from models.estimators.problem import DataTerm, Problem
from models.estimators.task import Task
from models.networks.observation import Observation
from models.noise.model import NoiseModel
from models.operators.domain import Placement
from models.solvers.preconditioner import is_small
from models.solvers.terms import Quadratic
from models.specs.priors import Bounds, Prior, penalty_form
from models.training.data.batches import Batch


class MapBaseline:
    """For a batch of one item. γ is chosen as an inversion with `map` chooses it.

    Given `weight`, which is γ times the noise's std, nothing is chosen.
    """

    def __init__(
        self, batch: Batch, prior: Prior, tick: Callable[[], None], weight: float | None = None
    ) -> None:
        self._batch, operator = batch, batch.observation.operator
        self._prior = prior.model_copy(update={"mean": None})
        device, small = operator.placement.device, is_small([Quadratic(operator, batch.scale)])
        self._placement = Placement(torch.float64, device) if small else operator.placement
        self._task = Task(torch.Generator(device).manual_seed(0), lambda *_: tick())
        # The user's 0, which a prior on differences does not need.
        on_values = penalty_form(prior)[0] in ("identity", "wavelet")
        self._zero = float(-batch.level / batch.scale) * on_values
        self._gamma = weight and weight / float(batch.observation.noise)
        self.unknown = self.unknowns(batch.observation)

    @property
    def gamma(self) -> float:
        """In the user's units."""
        assert self._gamma
        return float(self._gamma / float(self._batch.scale) ** penalty_form(self._prior)[1])

    @property
    def weight(self) -> float:
        """Under total variation, it is much the same for scenes of one kind."""
        assert self._gamma
        return self._gamma * float(self._batch.observation.noise)

    @torch.no_grad()
    def unknowns(self, observation: Observation) -> Tensor:
        """For measurements of the same item, all with the first one's γ."""
        found = []
        for index in range(len(observation.data)):
            objective = objective_of(
                self._problem(observation, index), self._prior, self._placement
            )
            given = self._gamma and self._gamma * objective.unit**objective.penalty.beta
            objective, solution = quick_mode(replace(objective, given_gamma=given), self._task)
            self._gamma = objective.gamma
            found.append(solution * objective.unit + self._zero)
        return torch.cat(found).to(observation.operator.domain.dtype)

    def _problem(self, observation: Observation, index: int) -> Problem:
        batch, ones = self._batch, torch.ones_like(observation.data.real)
        stds = observation.noise_like(ones)[index].cpu().numpy()
        data = observation.data[index].cpu().numpy() * np.float64(1)
        data = np.where(
            stds > 0, data - self._zero * observation.operator.response_to_level, np.nan
        )
        bounds = (
            float((bound - batch.level) / batch.scale) - self._zero for bound in self._prior.limits
        )
        return Problem([DataTerm(batch.instrument, data, NoiseModel(stds))], Bounds(*bounds))
