"""Answer a small problem with Gaussian processes, averaged by their evidence."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch

from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.evidence import with_settled_noise
from models.estimators.objectives import fit_of, objective_of
from models.estimators.posterior import Posterior
from models.estimators.problem import Problem
from models.estimators.task import Task
from models.operators.domain import Placement, last_axes
from models.solvers.bounded import projected
from models.solvers.gaussian_processes import Component, GaussianProcesses, NormalEquations
from models.solvers.objective import Objective
from models.specs.priors import TikhonovPrior

_BOUNDED_DRAWS = 160  # They give the std to 6%.
_FAR_STDS = 4  # A bound that is further than this from every pixel changes nothing.


class SmoothProblem:
    """It is solved on the processor, where matrices of this size take no time."""

    @torch.no_grad()
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._random = problem, np.random.default_rng(problem.seed)
        self._task = Task(torch.Generator().manual_seed(problem.seed), progress)
        objective = objective_of(problem, TikhonovPrior(kind="tikhonov"), Placement(torch.float64))
        if len(objective.data_quadratics) > 1:
            objective = with_settled_noise(objective, self._task)
        self._objective = objective
        self._processes = GaussianProcesses(_normal_equations(objective), objective.domain.shape)

    @property
    def rank(self) -> int:
        """How many directions the data show. The work grows with its cube."""
        return self._processes.rank

    @torch.no_grad()
    def posterior(self) -> Posterior:
        components, objective, weights = self._components, self._objective, self._weights
        means = np.array([one.mean for one in components])
        mean, parts = weights @ means, 1 + objective.domain.is_complex
        own = [np.abs(one.basis) ** 2 @ one.stds**2 for one in components]
        std = np.sqrt(weights @ (own + np.abs(means - mean) ** 2 / parts))
        low, high = objective.bounds
        quantiles: Callable[[float], tuple[Values, Values]] | None = None
        error, reach = 0.0, _FAR_STDS * std
        if objective.bounds.are_set and ((mean - reach < low) | (mean + reach > high)).any():
            draws = self._draws(_BOUNDED_DRAWS)
            mean, error = draws.mean(0), (2 * _BOUNDED_DRAWS) ** -0.5
            # A pixel that lay on the bound in every draw may still leave it now and then.
            std = np.maximum(
                draws.std(0, ddof=1), np.minimum(std, draws.std(0).max()) / _BOUNDED_DRAWS
            )

            def quantiles(level: float) -> tuple[Values, Values]:
                lower, upper = self._framed(
                    np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], 0)
                )
                return np.minimum(lower, self._framed(mean)), np.maximum(upper, self._framed(mean))

        factor = math.sqrt(weights @ [one.noise_variance for one in components])
        objective = objective.with_noise_times([factor] * len(objective.likelihoods))
        unknown = torch.from_numpy(mean).view(1, *objective.domain.shape)
        pairs = zip(self._problem.terms, objective.likelihoods, strict=True)
        return Posterior(
            self._framed(mean),
            self._problem.bounds,
            self._framed(std),
            lambda count: self._framed(self._draws(count)),
            [fit_of(term, one, unknown) for term, one in pairs],
            quantiles=quantiles,
            figures={"iterations": 0, "std_monte_carlo_error": error},
            labels={"prior": "smooth"},
            degrees_of_freedom=float(weights @ [one.degrees_of_freedom for one in components]),
            covers_nuisances=True,
            draws_are_gaussian=False,
        )

    @cached_property
    def _components(self) -> list[Component]:
        return self._processes.posterior(self._task.tick)

    @cached_property
    def _weights(self) -> Values:
        return np.array([one.weight for one in self._components])

    def _draws(self, count: int) -> Values:
        draws, bounds = [], self._objective.bounds
        for index in self._random.choice(len(self._weights), count, p=self._weights):
            self._task.tick()
            one = self._components[index]
            white = self._random.standard_normal((2, len(one.stds)))
            draw = one.mean + one.basis @ (
                one.stds * (white[0] + 1j * white[1] if np.iscomplexobj(one.mean) else white[0])
            )
            draws.append(projected(draw, one.basis * one.stds, bounds) if bounds.are_set else draw)
        return np.array(draws)

    def _framed(self, flat: Values) -> Values:
        domain = self._objective.domain
        whole = flat.reshape(*flat.shape[:-1], *domain.shape)
        return np.asarray(whole[last_axes(domain.frame_window)] * self._objective.unit)


def _normal_equations(objective: Objective) -> NormalEquations:
    domain, gram, pull, energy = objective.domain, 0, 0, 0.0
    for term in objective.data_quadratics:
        nothing = term.operator.forward(domain.zeros(1))
        gram += term.operator.dense_gram(term.weights).numpy()
        pull -= term.operator.adjoint(term.gradient(nothing)).flatten().numpy()
        energy += 2 * float(term.value(nothing))
    count = sum(one.count for one in objective.likelihoods)
    count += math.prod(domain.frame_shape) * (objective.reference is not None)
    low, high = objective.likelihoods[0].noise_range
    return NormalEquations(np.asarray(gram), np.asarray(pull), energy, count, (low**2, high**2))
