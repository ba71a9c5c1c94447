"""The mode under a prior, with no network: what a model has to beat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from models.estimators.problem import Problem, penalty_form, pose
from models.estimators.solve import quick_mode
from models.estimators.task import Task
from models.networks.observation import Observation
from models.noise.model import NoiseModel
from models.operators import build_operator
from models.operators.base import Placement
from models.solvers.preconditioner import is_small
from models.specs.priors import Prior
from models.training.data.batches import Batch


class MapBaseline:
    """For a batch of one item. γ is chosen as an inversion with `map` chooses it."""

    @torch.no_grad()
    def __init__(self, batch: Batch, prior: Prior, tick: Callable[[], None]) -> None:
        self._batch, self._prior = batch, prior
        self._operator = operator = batch.observation.operator
        device = operator.placement.device
        if is_small(operator):
            exact = Placement(torch.float64, device)
            self._operator = build_operator(batch.instrument, operator.data_shape, exact)
        generator = torch.Generator(device).manual_seed(0)
        self._task = Task(None, (1.0, 1.0), 0.9, 0, generator, lambda *_: tick())
        problem, solution = quick_mode(self._problem(batch.observation, 0), self._task)
        self._gamma = problem.gamma
        self.unknown = self._restored(solution, problem)

    @property
    def gamma(self) -> float:
        """In the user's units."""
        return float(self._gamma / float(self._batch.spread) ** penalty_form(self._prior)[1])

    @torch.no_grad()
    def unknowns(self, observation: Observation) -> Tensor:
        """For other readings of the same item, with the same γ."""
        found = []
        for index in range(len(observation.data)):
            problem = self._problem(observation, index)
            task = replace(self._task, gamma=self._gamma * problem.unit**problem.penalty.beta)
            found.append(self._restored(quick_mode(problem, task)[1], problem))
        return torch.cat(found)

    @property
    def _zero(self) -> float:
        """The user's 0, which only a prior on differences does not need."""
        if penalty_form(self._prior)[0] in ("gradient", "laplacian") and not getattr(
            self._prior, "nonnegative", False
        ):
            return 0.0
        return float(-self._batch.level / self._batch.spread)

    def _problem(self, observation: Observation, index: int) -> Problem:
        stds = observation.noise_like(torch.ones_like(observation.data.real))[index].cpu().numpy()
        data = observation.data[index].cpu().numpy() * np.float64(1)
        data = np.where(stds > 0, data - self._zero * self._operator.response_to_level, np.nan)
        return pose(self._operator, 1.0, NoiseModel(data, stds), self._prior, None, None)

    def _restored(self, solution: Tensor, problem: Problem) -> Tensor:
        return (solution * problem.unit + self._zero).to(self._batch.observation.operator.dtype)
