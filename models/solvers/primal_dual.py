"""Minimise Σ F(K x) by the preconditioned primal-dual method (Chambolle and Pock 2011).

With the preconditioner Σ ρ K'K it is ADMM. With a circulant approximation of that it needs no
inner solver, and keeps most of ADMM's speed (Ryu, Ko and Won 2020).
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from models.common.errors import DivergedError
from models.solvers.preconditioner import Preconditioner, is_small, preconditioner_for, white_noise
from models.solvers.terms import Box, LpPenalty, Quadratic, Term, total

_RELAXATION = 1.7
"""Over-relaxation converges for any value below 2, and fastest near it."""
_CHECK_EVERY, _BALANCE_EVERY = 5, 20  # Both stall a GPU, and balancing refactors.
_FIRST_POWER_STEPS, _POWER_STEPS = 8, 2
_SAFETY = 1.05
"""Power iteration finds the largest eigenvalue from below."""
_GAIN_RANGE = (1e-3, 1e4)  # So that one odd step cannot throw ρ far off.
_RHO_SHARE, _BALANCED_RHO_SHARE = 0.3, 0.2
"""Of a term's curvature, and of its geometric mean with the penalty's. They set only the speed."""


class PrimalDual:
    """The terms are the likelihoods, the penalty, and then any others.

    The state is kept, so that a run on slightly different terms starts warm. All items of the
    batch take the same steps, and the first decides when to stop.
    """

    def __init__(self, terms: Sequence[Term], start: Tensor, tick: Callable[[], None]) -> None:
        self.x = start.clone()
        self.steps = 0
        self.terms = list(terms)
        self._images = self._mapped()
        """K x for each term."""
        self.duals = [torch.zeros_like(image) for image in self._images]
        self._tick = tick
        self._penalty = next(n for n, term in enumerate(terms) if isinstance(term, LpPenalty))
        self._gains = [1.0] * len(terms)
        self._last_balanced: list[tuple[Tensor, Tensor]] = []
        self._preconditioner: Preconditioner | None = None
        self._probe: Tensor | None = None

    def replace_terms(self, terms: Sequence[Term], factor: float = 1.0) -> None:
        """The same operators with other numbers, and likelihoods `factor` times the old."""
        for index, (old, new) in enumerate(zip(self.terms, terms, strict=True)):
            powers = isinstance(old, LpPenalty) and isinstance(new, LpPenalty)
            self.duals[index] *= new.gamma / old.gamma if powers else factor  # type: ignore[attr-defined]
        self.terms = list(terms)

    def keep_first(self) -> None:
        self.x = self.x[:1]
        self._images = [image[:1] for image in self._images]
        self.duals = [dual[:1] for dual in self.duals]

    @property
    def solution(self) -> Tensor:
        last = self.terms[-1]
        return last.prox(self.x, 1.0) if isinstance(last, Box) else self.x

    @property
    def predictions(self) -> list[Tensor]:
        """H x for each likelihood."""
        return self._images[: self._penalty]

    def run(self, tolerance: float, max_steps: int) -> bool:
        """Whether a step's squared length fell to `tolerance` of the criterion.

        With a tolerance of 0 the steps are not measured.
        """
        balance_at, self._last_balanced = 0, []
        for step in range(max_steps):
            # Ever more rarely, so that the method's convergence still holds.
            if step == balance_at:
                self._balance()
                balance_at = max(step + _BALANCE_EVERY, step * 3 // 2)
            self.steps += 1
            checking = tolerance > 0 and (step + 1) % _CHECK_EVERY == 0
            length = self._step(checking)
            self._tick()
            if checking and length <= tolerance * self._criterion(length):
                return True
        return False

    def _mapped(self) -> list[Tensor]:
        """Copies, since steps change them in place and an identity returns x itself."""
        return [term.operator.forward(self.x).clone() for term in self.terms]

    def _criterion(self, length: float) -> float:
        pairs = zip(self.terms, self._images, strict=True)
        criterion = sum(float(term.value(image)[0]) for term, image in pairs)
        if not math.isfinite(length + criterion):
            raise DivergedError(
                "The solver diverged. Check that the noise level, gamma and the operator are in "
                "the measurement's units."
            )
        return criterion + 1e-3

    def _step(self, checking: bool) -> float:
        assert self._preconditioner
        split = list(zip(self.terms, self._images, self.duals, self._rhos, strict=True))
        first, *rest = (term.operator.adjoint(dual) for term, _, dual, _ in split)
        gradient = sum(rest, first)
        move = self._preconditioner.solve(gradient).div_(-self._scale)
        length = -dot(gradient[:1], move[:1]) if checking else 0.0
        self.x.add_(move, alpha=_RELAXATION)
        curvature = dual_length = 0.0
        for term, image, dual, rho in split:
            before = (image[:1].clone(), dual[:1].clone()) if checking else None
            advance(term, move, image, dual, rho, _RELAXATION)
            if before:
                curvature += rho * (float(before[0].dist(image[:1])) / _RELAXATION) ** 2
                dual_length += (float(before[1].dist(dual[:1])) / _RELAXATION) ** 2 / rho
        # The preconditioner must bound the true curvature. A step that shows otherwise corrects it.
        if not self._preconditioner.is_exact and curvature > length > 0:
            self._scale *= _SAFETY * curvature / length
        return length + dual_length

    def _balance(self) -> None:
        """Choose each term's ρ, and the preconditioner for them."""
        if self.steps:  # Rounding lets the running images drift.
            self._images = self._mapped()
        rhos = [
            t.typical_curvature(image[:1])
            for t, image in zip(self.terms, self._images, strict=True)
        ]
        rhos = [rho or _RHO_SHARE * rhos[self._penalty] for rho in rhos]
        for index in range(0 if is_small(self.terms) else self._penalty):
            rhos[index] = _likelihood_rho(self.terms[index], rhos[index], rhos[self._penalty])
        pairs = zip(self._images, self.duals, strict=True)
        now = [(z[:1].clone(), y[:1].clone()) for z, y in pairs]
        # The best ρ is the distance that the dual has to go, over the primal's.
        for index, ((z, y), (old_z, old_y)) in enumerate(
            zip(now, self._last_balanced, strict=False)
        ):
            dual, primal = float((y - old_y).norm()), float((z - old_z).norm())
            if isinstance(self.terms[index], LpPenalty | Box) and dual and primal:
                gain = min(max(dual / primal / rhos[index], _GAIN_RANGE[0]), _GAIN_RANGE[1])
                self._gains[index] = math.sqrt(self._gains[index] * gain)
        self._last_balanced = now
        self._rhos = [rho * gain for rho, gain in zip(rhos, self._gains, strict=True)]
        self._choose_preconditioner()

    def _choose_preconditioner(self) -> None:
        tensor = self.terms[0].operator.placement.tensor
        parts = [
            Quadratic(t.operator, tensor(rho))
            for t, rho in zip(self.terms, self._rhos, strict=True)
        ]
        self._preconditioner = preconditioner = preconditioner_for(parts)
        self._scale = (
            1.0 if preconditioner.is_exact else _SAFETY * self._largest_ratio(parts, preconditioner)
        )

    def _largest_ratio(self, parts: list[Quadratic], preconditioner: Preconditioner) -> float:
        """Of the true curvature to the preconditioner's, by power iteration."""
        ratio, probe = 1.0, self._probe
        if probe is None:
            probe = white_noise(self.x[:1], torch.Generator(self.x.device).manual_seed(0))
        for _ in range(_POWER_STEPS if self.steps else _FIRST_POWER_STEPS):
            self._tick()
            gradient = torch.stack([part.curvature_times(probe) for part in parts]).sum(0)
            solved = preconditioner.solve(gradient)
            if not (curvature := dot(gradient, probe)) > 0:
                break
            ratio = dot(gradient, solved) / curvature
            probe = solved / solved.norm()
        self._probe = probe
        return ratio


def advance(
    term: Term, move: Tensor, image: Tensor, dual: Tensor, rho: float, relaxation: float
) -> None:
    """A term's image and dual follow a move of x."""
    lasso = isinstance(term, LpPenalty) and term.beta == 1 and term.gamma > 0 and term
    if lasso and lasso.operator.is_vector and (kernels := lasso.operator.kernels(move)):
        kernels.advance(move, image, dual, rho, lasso.gamma, relaxation)
        return
    moved = term.operator.forward(move)
    extrapolated = torch.add(image, moved, alpha=2)
    gap = extrapolated.sub_(term.prox(torch.add(extrapolated, dual, alpha=1 / rho), rho))
    dual.add_(gap, alpha=relaxation * rho)
    image.add_(moved, alpha=relaxation)


def dot(a: Tensor, b: Tensor) -> float:
    return float(total((a.conj() * b).real))


def _likelihood_rho(term: Term, curvature: float, penalty_rho: float) -> float:
    """A large ρ fits the data sooner, but holds back whatever the data do not see."""
    if (
        term.operator.gram_is_circulant
        and isinstance(term, Quadratic)
        and term.weights.numel() == 1
    ):
        return _RHO_SHARE * curvature
    strongest = term.operator.peak_power
    return min(
        _RHO_SHARE * curvature, _BALANCED_RHO_SHARE * math.sqrt(curvature * penalty_rho / strongest)
    )
