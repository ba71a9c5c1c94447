"""Minimise Σ F(K x) by the primal-dual method, in a metric close to Σ ρ K'K.

With that very metric it is ADMM. With a circulant likeness it needs no inner solver and keeps
most of ADMM's speed (Ryu, Ko and Won 2020).
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from models.estimators.metric import metric_for, white_noise
from models.estimators.terms import Counts, NonNegative, Power, Quadratic, Term, squared, total
from models.specs.outcome import DivergedError

RELAXATION = 1.7
_CHECK_EVERY = 5
_POWER_STEPS = 6
_SAFETY = 1.05
POS = 0.3


class PrimalDual:
    """Keeps its state, so that a run on slightly different terms starts warm."""

    def __init__(self, terms: Sequence[Term], start: Tensor, tick: Callable[[], None]) -> None:
        self.x = start.clone()
        self.steps = 0
        self._tick = tick
        self.terms = list(terms)
        self.images = [term.map.forward(self.x).clone() for term in terms]
        """K x for each term."""
        self.duals = [torch.zeros_like(image) for image in self.images]
        self._probe = white_noise(start[:1], torch.Generator(start.device).manual_seed(0))

    def replace_terms(self, terms: Sequence[Term]) -> None:
        """The same maps with other numbers."""
        for index, (old, new) in enumerate(zip(self.terms, terms, strict=True)):
            if isinstance(old, Power) and isinstance(new, Power):
                self.duals[index] *= new.gamma / old.gamma
        self.terms = list(terms)

    def rescale(self, factor: float, terms: Sequence[Term]) -> None:
        """Go on with `terms`, which are about `factor` times the present ones."""
        self.duals = [dual * factor for dual in self.duals]
        self.terms = list(terms)

    def keep_first(self) -> None:
        self.x = self.x[:1]
        self.images = [image[:1] for image in self.images]
        self.duals = [dual[:1] for dual in self.duals]

    @property
    def solution(self) -> Tensor:
        constrained = any(isinstance(term, NonNegative) for term in self.terms)
        return self.x.clamp(min=0) if constrained else self.x

    def run(self, tolerance: float, max_steps: int) -> bool:
        """Whether a step's length, in units of the criterion, fell to `tolerance` times that."""
        rebalance_at = 0
        for step in range(max_steps):
            if step == rebalance_at:
                self._balance()
                rebalance_at = max(20, 3 * step)
            self.steps += 1
            checking = (step + 1) % _CHECK_EVERY == 0
            length = self._step(checking)
            if checking:
                self._tick()
                pairs = zip(self.terms, self.images, strict=True)
                criterion = sum(float(term.value(image)[0]) for term, image in pairs)
                if not math.isfinite(length + criterion):
                    raise DivergedError(
                        "The solver diverged. Check that the noise level, gamma and the "
                        "operator are in the measurement's units."
                    )
                self.last = length / (criterion + 1e-3)
                if self.last <= tolerance:
                    return True
        return False

    def _step(self, checking: bool) -> float:
        force = self.terms[0].map.adjoint(self.duals[0]).clone()
        for term, dual in zip(self.terms[1:], self.duals[1:], strict=True):
            force += term.map.adjoint(dual)
        move = self._metric.solve(force) / -self._scale
        self.x.add_(move, alpha=RELAXATION)
        curvature = dual_length = 0.0
        for term, image, dual, rho in zip(self.terms, self.images, self.duals, self._rhos, strict=True):
            moved = term.map.forward(move)
            ahead = torch.add(image, moved, alpha=2)
            gap = ahead.sub_(term.prox(torch.add(ahead, dual, alpha=1 / rho), rho))
            dual.add_(gap, alpha=RELAXATION * rho)
            image.add_(moved, alpha=RELAXATION)
            if checking:
                curvature += rho * float(total(squared(moved[:1])))
                dual_length += rho * float(total(squared(gap[:1])))
        if not checking:
            return 0.0
        length = -float(total((force[:1].conj() * move[:1]).real))
        # The metric must bound the true curvature. A step that shows otherwise corrects it.
        if not self._metric.is_exact and curvature > length > 0:
            self._scale *= _SAFETY * curvature / length
        return length + dual_length

    def _balance(self) -> None:
        """Choose each term's ρ from the current estimate, and the metric for them."""
        self.images = [term.map.forward(self.x).clone() for term in self.terms]
        pairs = list(zip(self.terms, self.images, strict=True))
        rhos = [term.stiffness(image[:1]) for term, image in pairs]
        rhos[0] = _data_rho(self.terms[0], rhos[0], rhos[1])
        self._rhos = [rho or POS * rhos[1] for rho in rhos]
        tensor = self.terms[0].map.operator.placement.tensor
        parts = [Quadratic(t.map, tensor(rho)) for t, rho in zip(self.terms, self._rhos, strict=True)]
        self._metric = metric_for(parts)
        self._scale = 1.0 if self._metric.is_exact else _SAFETY * self._largest_ratio(parts)

    def _largest_ratio(self, parts: list[Quadratic]) -> float:
        ratio = 1.0
        for _ in range(_POWER_STEPS):
            force = torch.stack([p.map.adjoint(p.gradient(p.map.forward(self._probe))) for p in parts]).sum(0)
            solved = self._metric.solve(force)
            ratio = float(total((force.conj() * solved).real) / total((force.conj() * self._probe).real))
            self._probe = solved / solved.norm()
        return ratio


def _data_rho(term: Term, stiffness: float, penalty_rho: float) -> float:
    """A large ρ fits the data sooner, but holds back whatever the data do not see."""
    weights = term.weights if isinstance(term, Quadratic) else None
    if term.map.is_circulant and weights is not None and weights.numel() == 1:
        return 0.3 * stiffness
    strongest = float(term.map.operator.gram.spectrum.max())
    return min(0.3 * stiffness, 0.2 * math.sqrt(stiffness * penalty_rho / strongest))
