"""Hamiltonian Monte Carlo on exp(−J) (Neal 2011), for several chains at once.

A bounded unknown is sampled as a softplus ramp of a free one, which has no wall to bounce off.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from models.operators.transforms import Pixels
from models.solvers.objective import Objective
from models.solvers.preconditioner import (
    CholeskyPreconditioner,
    CirculantPreconditioner,
    Preconditioner,
    white_noise,
)
from models.solvers.terms import Box, Quadratic, squared, total

_ACCEPTANCE = 0.7
"""The rate at which HMC explores fastest is near it (Beskos et al. 2013)."""
_LEAST_GAP = 0.05
"""Between a start and a bound, in units of the ramp's softness."""
_MAX_LEAPS = 200


class Chains:
    def __init__(
        self,
        objective: Objective,
        start: Tensor,
        generator: torch.Generator,
        tick: Callable[[], None],
    ) -> None:
        self.objective = objective
        self.duration = math.pi / 2
        self.leaps = 0
        self._generator = generator
        self._tick = tick
        self._step = 0.3 * objective.domain.size**-0.25
        self._softness: Tensor | None = None
        self._u = start
        low, self._high = objective.bounds
        # Counts need a mean that is not negative.
        self._low = max(low, 0.0) if objective.has_counts and self._high > 0 else low
        if math.isfinite(self._low) or math.isfinite(self._high):
            self._softness = self._conditional_std(self._quadratics(start))
            self._u = self._free(start, self._softness)
        self.refit()

    @property
    def values(self) -> Tensor:
        return self._unknown(self._u)

    def refit(self) -> None:
        """Shape the preconditioner to where the chains are now."""
        terms, slope = self._quadratics(self.values), None
        if self._softness is not None:
            below, above, rise = self._slopes(self._u)
            slope = rise.square().mean(0, keepdim=True).sqrt()
            curvature = (2 - below - above).mean(0, keepdim=True) / (2 * self._softness) ** 2
            terms.append(Quadratic(Pixels(self.objective.domain), curvature))
        self._preconditioner: Preconditioner = (
            CholeskyPreconditioner(terms, slope) if self.objective.is_small else _averaged(terms)
        )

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
            momentum.sub_(self._preconditioner.root_adjoint(self._gradient(u)), alpha=kick)
            if leap < leaps:
                u.add_(self._preconditioner.root(momentum), alpha=step)
            self._tick()
        after = self._potential(u) + total(squared(momentum)) / 2
        chance = (before - after).clamp(max=0).exp().nan_to_num(0)
        accepted = chance > chance.new_tensor(chances)
        self._u[accepted] = u[accepted]
        self._step *= math.exp(adaptation * (float(chance.mean()) - _ACCEPTANCE))
        self.leaps += leaps

    def _gaps(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """Above the lower bound and below the upper one."""
        assert self._softness is not None
        return (u - self._low) / self._softness, (self._high - u) / self._softness

    def _unknown(self, u: Tensor) -> Tensor:
        if self._softness is None:
            return u
        up, down = (softplus(-gap.abs()) for gap in self._gaps(u))
        return u.clamp(self._low, self._high) + self._softness * (up - down)

    def _slopes(self, u: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Of the ramp at each bound, and of `_unknown`."""
        assert self._softness is not None
        below, above = (torch.sigmoid(gap) for gap in self._gaps(u))
        return below, above, -below * above * ((self._low - self._high) / self._softness).expm1()

    def _free(self, f: Tensor, softness: Tensor) -> Tensor:
        """The inverse of `_unknown`, once f is reflected into the bounds."""
        least = _LEAST_GAP * softness.clamp(max=self._high - self._low)
        f = (2 * f.clamp(self._low, self._high) - f).clamp(self._low + least, self._high - least)
        up, down = ((-(-gap).expm1()).log() for gap in self._gaps(f))
        return f + softness * (up - down)

    def _potential(self, u: Tensor) -> Tensor:
        f, terms = self._unknown(u), self.objective.terms
        potential = torch.stack([t.value(t.operator.forward(f)) for t in terms]).sum(0)
        if self._softness is None:
            return potential
        below, above = self._gaps(u)
        return potential - total(logsigmoid(below) + logsigmoid(above))

    def _gradient(self, u: Tensor) -> Tensor:
        f, terms = self._unknown(u), (t for t in self.objective.terms if not isinstance(t, Box))
        first, *rest = (t.operator.adjoint(t.gradient(t.operator.forward(f))) for t in terms)
        gradient = sum(rest, first)
        if self._softness is None:
            return gradient
        below, above, rise = self._slopes(u)
        return gradient * rise + (below - above) / self._softness

    def _quadratics(self, f: Tensor) -> list[Quadratic]:
        """J's approximation around there. It shapes the steps, and does not bias the draws."""
        penalty = self.objective.penalty
        size = penalty.magnitude(penalty.operator.forward(f)).mean(0, keepdim=True)
        size = size + 0.3 * size.mean() + 1e-6 * penalty.gamma ** (-1 / penalty.beta)
        return [*self.objective.data_quadratics, penalty.majorizer(size)]

    def _conditional_std(self, terms: list[Quadratic]) -> Tensor:
        """Of one pixel, with all others held."""
        if self.objective.is_small:
            diagonal = torch.stack([t.operator.dense_gram(t.weights).diagonal() for t in terms])
            return diagonal.sum(0).clamp(min=1e-12).rsqrt().reshape(self.objective.domain.shape)
        inverse = _averaged(terms).inverse
        return inverse.with_spectrum(1 / inverse.spectrum).diagonal().rsqrt()


def _averaged(terms: list[Quadratic]) -> CirculantPreconditioner:
    return CirculantPreconditioner([Quadratic(t.operator, t.weights.mean()) for t in terms])
