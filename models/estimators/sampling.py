"""The posterior mean and std for any prior, by sampling."""

import math

import numpy as np
import torch
from torch import Tensor

from models.estimators.mode import find_mode, gaussian_around
from models.estimators.task import Solution, Task, not_converged
from models.solvers.gaussian import EXACT_TOLERANCE
from models.solvers.hamiltonian import Chains
from models.solvers.mixing import Mixing, mixing
from models.solvers.objective import Objective

_LEAST_CHAINS, _MOST_CHAINS, _CHAIN_VALUES = 4, 512, 1 << 14
"""R-hat needs several. Small problems take more at no cost."""
_WARM_UP, _ROUND = 60, 40
_LEAPS, _SMALL_LEAPS = 20_000, 30_000  # Leapfrog steps before it gives up, and warns.
_ESS_PER_CHAIN, _R_HAT = 15, 1.1
"""The usual marks of chains that have mixed (Gelman et al. 2013, 11.5)."""
_MONITORED = 200
_KEPT_VALUES = 1 << 26
_LEAST_FOR_QUANTILES = 400  # So that each 5% tail holds 20 draws.


def sampled_posterior(objective: Objective, task: Task) -> Solution:
    objective, solver, _ = find_mode(objective, task, final_share=0.05)
    widest = max(objective.domain.size, *(one.data.numel() for one in objective.likelihoods))
    count = min(_MOST_CHAINS, max(_LEAST_CHAINS, _CHAIN_VALUES // widest))
    offsets = gaussian_around(objective, solver, task).draw(count, EXACT_TOLERANCE, task.generator)
    chains = Chains(objective, solver.solution + offsets, task.generator, task.tick)
    _warm_up(chains, objective.given_gamma is None, task)
    draws = _Draws(chains, task)
    budget = chains.leaps + (_SMALL_LEAPS if objective.is_small else _LEAPS)
    while True:
        for _ in range(_ROUND):
            task.stage(0.3 + 0.7 * min(1, chains.leaps / budget), "Sampling")
            chains.advance(0)
            draws.add(chains.values)
        mixed = draws.mixing()
        ess, r_hat = float(mixed.ess.min()), float(mixed.r_hat.max())
        converged = ess >= _ESS_PER_CHAIN * count and r_hat <= _R_HAT
        if (converged or chains.leaps >= budget) and draws.count >= task.samples:
            break
        if ess < draws.count / 8:
            chains.duration *= 2
    solution = draws.summarize()
    solution.figures = {
        "ess": ess,
        "r_hat": r_hat,
        "std_monte_carlo_error": 1 / math.sqrt(2 * float(np.median(mixed.ess))),
    }
    if not converged:
        solution.notices.append(
            not_converged(
                f"The sampler has not mixed: its least effective sample size is {ess:.0f} and "
                f"its greatest R-hat {r_hat:.2f}."
            )
        )
    return solution


def _warm_up(chains: Chains, choose_gamma: bool, task: Task) -> None:
    for turn in range(_WARM_UP):
        task.stage(0.3 * turn / _WARM_UP, "Warming up the sampler")
        chains.advance(min(2.0, 8 / (turn + 1) ** 0.75))
        if choose_gamma and 3 <= turn < 0.75 * _WARM_UP:
            chains.objective = _toward_marginal_likelihood(chains.objective, chains.values)
        if turn % 10 == 5:
            chains.refit()


def _toward_marginal_likelihood(objective: Objective, draws: Tensor) -> Objective:
    """At its maximum, β times the mean penalty equals the number of unknowns."""
    penalty = objective.penalty
    unknowns = objective.domain.size * (2 if objective.domain.is_complex else 1)
    mean = float(penalty.value(penalty.operator.forward(draws)).mean())
    return objective.with_gamma(
        penalty.gamma * min(2.0, max(0.5, unknowns / (penalty.beta * mean + 1e-30)))
    )


class _Draws:
    """Running moments of all draws, traces of a few pixels, and as many whole draws as fit."""

    def __init__(self, chains: Chains, task: Task) -> None:
        self._chains = chains
        values = chains.values
        self._origin = values.mean(0)
        self._sum = torch.zeros_like(self._origin)
        self._moments = torch.zeros(
            2, *self._origin.shape, dtype=torch.float64, device=values.device
        )
        domain = chains.objective.domain
        inside = domain.frame(torch.arange(domain.size, device=values.device).reshape(domain.shape))
        order = torch.randperm(inside.numel(), generator=task.generator, device=values.device)
        self._monitored = inside.flatten()[order[:_MONITORED]]
        self._traces: list[Tensor] = []
        self._kept: list[Tensor] = []
        self._stride = 1
        self._room = max(
            2, _KEPT_VALUES // values.numel(), 2 * math.ceil(task.samples / len(values))
        )
        self.count = 0

    def add(self, values: Tensor) -> None:
        self._sum += (values - self._origin).sum(0)
        deviation = (_real(values) - _real(self._origin)).double()
        self._moments += torch.stack([deviation.sum(0), deviation.square().sum(0)])
        if len(self._traces) % self._stride == 0:
            self._kept.append(values.clone())
            if len(self._kept) > self._room:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._traces.append(_real(values).flatten(1)[:, self._monitored])
        self.count += len(values)

    def mixing(self) -> Mixing:
        return mixing(torch.stack(self._traces).cpu().numpy())

    def summarize(self) -> Solution:
        first, second = self._moments / self.count
        std = (second - first.square()).clamp(min=0).sqrt()
        solution = Solution(self._chains.objective, self._origin + self._sum / self.count, std)
        kept = torch.cat(self._kept)
        solution.chain = _real(kept) if len(kept) >= _LEAST_FOR_QUANTILES else None
        solution.draw = lambda count: kept[torch.linspace(0, len(kept) - 1, count).long()]
        return solution


def _real(values: Tensor) -> Tensor:
    return values.abs() if values.is_complex() else values
