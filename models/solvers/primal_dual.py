"""Minimise Σ F(K x) by the primal-dual method, in a metric close to Σ ρ K'K.

With that very metric it is ADMM. With a circulant likeness it needs no inner solver and keeps
most of ADMM's speed (Ryu, Ko and Won 2020).
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from models.operators.transforms import Gradient
from models.solvers.preconditioner import Preconditioner, is_small, preconditioner_for, white_noise
from models.solvers.terms import NonNegative, Power, Quadratic, Term, total
from models.specs.outcome import DivergedError

_RELAXATION = 1.7
_CHECK_EVERY, _BALANCE_EVERY = 5, 20
_FIRST_POWER_STEPS, _POWER_STEPS = 8, 2
_SAFETY = 1.05
_GAIN_RANGE = (1e-3, 1e4)


class PrimalDual:
    """The terms are the likelihood, the penalty, and then any others.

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
        self._gains = [1.0] * len(terms)
        self._last_balanced: list[tuple[Tensor, Tensor]] = []
        self._metric: Preconditioner | None = None
        self._probe: Tensor | None = None

    def replace_terms(self, terms: Sequence[Term], factor: float = 1.0) -> None:
        """The same maps with other numbers, and a likelihood that is `factor` times the old."""
        for index, (old, new) in enumerate(zip(self.terms, terms, strict=True)):
            powers = isinstance(old, Power) and isinstance(new, Power)
            self.duals[index] *= new.gamma / old.gamma if powers else factor  # type: ignore[attr-defined]
        self.terms = list(terms)

    def keep_first(self) -> None:
        self.x = self.x[:1]
        self._images = [image[:1] for image in self._images]
        self.duals = [dual[:1] for dual in self.duals]

    @property
    def solution(self) -> Tensor:
        constrained = any(isinstance(term, NonNegative) for term in self.terms)
        return self.x.clamp(min=0) if constrained else self.x

    @property
    def prediction(self) -> Tensor:
        """H x."""
        return self._images[0]

    def run(self, tolerance: float, max_steps: int) -> bool:
        """Whether a step's squared length, in the metric, fell to `tolerance` of the criterion.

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
        return [term.map.forward(self.x).clone() for term in self.terms]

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
        assert self._metric
        split = list(zip(self.terms, self._images, self.duals, self._rhos, strict=True))
        first, *rest = (term.map.adjoint(dual) for term, _, dual, _ in split)
        force = sum(rest, first)
        move = self._metric.solve(force).div_(-self._scale)
        length = -dot(force[:1], move[:1]) if checking else 0.0
        self.x.add_(move, alpha=_RELAXATION)
        curvature = dual_length = 0.0
        for term, image, dual, rho in split:
            before = (image[:1].clone(), dual[:1].clone()) if checking else None
            advance(term, move, image, dual, rho, _RELAXATION)
            if before:
                curvature += rho * (float(before[0].dist(image[:1])) / _RELAXATION) ** 2
                dual_length += (float(before[1].dist(dual[:1])) / _RELAXATION) ** 2 / rho
        # The metric must bound the true curvature. A step that shows otherwise corrects it.
        if not self._metric.is_exact and curvature > length > 0:
            self._scale *= _SAFETY * curvature / length
        return length + dual_length

    def _balance(self) -> None:
        """Choose each term's ρ, and the metric for them."""
        if self.steps:  # Rounding lets the running images drift.
            self._images = self._mapped()
        rhos = [t.stiffness(image[:1]) for t, image in zip(self.terms, self._images, strict=True)]
        rhos = [rho or 0.3 * rhos[1] for rho in rhos]
        rhos[0] = _likelihood_rho(self.terms[0], rhos[0], rhos[1])
        pairs = zip(self._images, self.duals, strict=True)
        now = [(z[:1].clone(), y[:1].clone()) for z, y in pairs]
        # The best ρ is the distance that the dual has to go, over the primal's.
        for index, ((z, y), (old_z, old_y)) in enumerate(
            zip(now, self._last_balanced, strict=False)
        ):
            dual, primal = float((y - old_y).norm()), float((z - old_z).norm())
            if isinstance(self.terms[index], Power | NonNegative) and dual and primal:
                gain = min(max(dual / primal / rhos[index], _GAIN_RANGE[0]), _GAIN_RANGE[1])
                self._gains[index] = math.sqrt(self._gains[index] * gain)
        self._last_balanced = now
        self._rhos = [rho * gain for rho, gain in zip(rhos, self._gains, strict=True)]
        self._choose_metric()

    def _choose_metric(self) -> None:
        tensor = self.terms[0].map.operator.placement.tensor
        parts = [
            Quadratic(t.map, tensor(rho)) for t, rho in zip(self.terms, self._rhos, strict=True)
        ]
        self._metric = metric = preconditioner_for(parts)
        self._scale = 1.0 if metric.is_exact else _SAFETY * self._largest_ratio(parts, metric)

    def _largest_ratio(self, parts: list[Quadratic], metric: Preconditioner) -> float:
        """Of the true curvature to the metric's, by power iteration."""
        ratio, probe = 1.0, self._probe
        if probe is None:
            probe = white_noise(self.x[:1], torch.Generator(self.x.device).manual_seed(0))
        for _ in range(_POWER_STEPS if self.steps else _FIRST_POWER_STEPS):
            self._tick()
            force = torch.stack([part.curvature_times(probe) for part in parts]).sum(0)
            solved = metric.solve(force)
            if not (curvature := dot(force, probe)) > 0:
                break
            ratio = dot(force, solved) / curvature
            probe = solved / solved.norm()
        self._probe = probe
        return ratio


def advance(
    term: Term, move: Tensor, image: Tensor, dual: Tensor, rho: float, relaxation: float
) -> None:
    """A term's image and dual follow a move of x."""
    is_tv = isinstance(term, Power) and term.beta == 1 and term.gamma > 0
    if is_tv and type(term.map) is Gradient and (kernels := term.map.kernels(move)):
        kernels.advance(move, image, dual, rho, term.gamma, relaxation)  # type: ignore[attr-defined]
        return
    moved = term.map.forward(move)
    ahead = torch.add(image, moved, alpha=2)
    gap = ahead.sub_(term.prox(torch.add(ahead, dual, alpha=1 / rho), rho))
    dual.add_(gap, alpha=relaxation * rho)
    image.add_(moved, alpha=relaxation)


def dot(a: Tensor, b: Tensor) -> float:
    return float(total((a.conj() * b).real))


def _likelihood_rho(term: Term, stiffness: float, penalty_rho: float) -> float:
    """A large ρ fits the data sooner, but holds back whatever the data do not see."""
    if is_small(term.map.operator):
        return stiffness
    if term.map.is_circulant and isinstance(term, Quadratic) and term.weights.numel() == 1:
        return 0.3 * stiffness
    strongest = term.map.operator.peak_power
    return min(0.3 * stiffness, 0.2 * math.sqrt(stiffness * penalty_rho / strongest))
