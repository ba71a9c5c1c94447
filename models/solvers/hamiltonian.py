"""Hamiltonian Monte Carlo on exp(−J), for several chains at once.

A non-negative unknown is sampled as f = s · softplus(u / s), which has no wall to bounce off.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from models.estimators.problem import Problem
from models.operators.transforms import Pixels
from models.solvers.preconditioner import (
    CholeskyPreconditioner,
    CirculantPreconditioner,
    Preconditioner,
    is_small,
    white_noise,
)
from models.solvers.terms import NonNegative, Quadratic, squared, total

_ACCEPTANCE = 0.7
_MAX_LEAPS = 200


class Chains:
    def __init__(
        self, problem: Problem, start: Tensor, generator: torch.Generator, tick: Callable[[], None]
    ) -> None:
        self.problem = problem
        self.duration = math.pi / 2
        self.leaps = 0
        self._generator = generator
        self._tick = tick
        self._step = 0.3 * problem.operator.size**-0.25
        self._knee: Tensor | None = None
        self._u = start
        if problem.nonnegative or problem.counts:
            self._knee = self._conditional_std(self._likeness(start))
            share = (start.abs() / self._knee).clamp(min=0.05)
            self._u = self._knee * (share + (-(-share).expm1()).log())
        self.refit()

    @property
    def values(self) -> Tensor:
        return self._unknown(self._u)

    def refit(self) -> None:
        """Shape the metric to where the chains are now."""
        terms, operator = self._likeness(self.values), self.problem.operator
        slope = None
        if self._knee is not None:
            rise = torch.sigmoid(self._u / self._knee)
            slope = rise.square().mean(0, keepdim=True).sqrt()
            terms.append(
                Quadratic(
                    Pixels(operator), (1 - rise).mean(0, keepdim=True) / (2 * self._knee) ** 2
                )
            )
        self._metric: Preconditioner
        if is_small(operator):
            self._metric = CholeskyPreconditioner(terms, slope)
        else:
            means = [Quadratic(term.map, term.weights.mean()) for term in terms]
            self._metric = CirculantPreconditioner(means)

    def advance(self, adaptation: float) -> None:
        """One trajectory of each chain. With `adaptation`, the step size learns from it."""
        device = self._u.device
        jitter, *chances = torch.rand(
            1 + len(self._u), generator=self._generator, device=device
        ).tolist()
        leaps = min(_MAX_LEAPS, math.ceil(self.duration * (0.5 + jitter) / self._step))
        u, momentum = self._u.clone(), white_noise(self._u, self._generator)
        before = self._potential(u) + total(squared(momentum)) / 2
        step = self._step * (0.8 + 0.4 * (10 * jitter % 1))
        for leap in range(leaps + 1):
            kick = step / 2 if leap in (0, leaps) else step
            momentum.sub_(self._metric.pull(self._gradient(u)), alpha=kick)
            if leap < leaps:
                u.add_(self._metric.push(momentum), alpha=step)
            self._tick()
        after = self._potential(u) + total(squared(momentum)) / 2
        chance = (before - after).clamp(max=0).exp().nan_to_num(0)
        accepted = chance > chance.new_tensor(chances)
        self._u[accepted] = u[accepted]
        self._step *= math.exp(adaptation * (float(chance.mean()) - _ACCEPTANCE))
        self.leaps += leaps

    def _unknown(self, u: Tensor) -> Tensor:
        return u if self._knee is None else self._knee * softplus(u / self._knee)

    def _potential(self, u: Tensor) -> Tensor:
        f = self._unknown(u)
        potential = torch.stack([t.value(t.map.forward(f)) for t in self.problem.terms]).sum(0)
        return potential if self._knee is None else potential - total(logsigmoid(u / self._knee))

    def _gradient(self, u: Tensor) -> Tensor:
        f = self._unknown(u)
        terms = (term for term in self.problem.terms if not isinstance(term, NonNegative))
        first, *rest = (term.map.adjoint(term.gradient(term.map.forward(f))) for term in terms)
        gradient = sum(rest, first)
        if self._knee is None:
            return gradient
        rise = torch.sigmoid(u / self._knee)
        return gradient * rise - (1 - rise) / self._knee

    def _likeness(self, f: Tensor) -> list[Quadratic]:
        problem, penalty = self.problem, self.problem.penalty
        size = penalty.magnitude(penalty.map.forward(f)).mean(0, keepdim=True)
        size = size + 0.3 * size.mean() + 1e-6 * penalty.gamma ** (-1 / penalty.beta)
        prior = penalty.likeness(size)
        return [problem.fit, prior] + ([problem.reference] if problem.reference else [])

    def _conditional_std(self, terms: list[Quadratic]) -> Tensor:
        """Of one pixel, with all others held."""
        operator = self.problem.operator
        if is_small(operator):
            diagonals = [term.map.dense_gram(term.weights).diagonal() for term in terms]
            return torch.stack(diagonals).sum(0).clamp(min=1e-12).rsqrt().reshape(operator.shape)
        inverse = CirculantPreconditioner(
            [Quadratic(t.map, t.weights.mean()) for t in terms]
        ).inverse
        return inverse.with_spectrum(1 / inverse.spectrum).diagonal().rsqrt()
