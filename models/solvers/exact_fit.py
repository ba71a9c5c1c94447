"""The primal-dual method for a likelihood that is diagonal in the Fourier transform.

That term needs no dual then. It joins the metric exactly, which takes fewer steps, and a step takes
one pair of transforms where it took three.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from models.operators.transforms import Gradient
from models.solvers.feedback import with_feedback
from models.solvers.preconditioner import is_small
from models.solvers.primal_dual import RELAXATION, PrimalDual, advance, dot
from models.solvers.terms import Quadratic, Term

_LEAST_POWER = 1e-6


def fits_exactly(terms: Sequence[Term]) -> bool:
    fit, *others = terms
    even = isinstance(fit, Quadratic) and fit.weights.numel() == 1 and fit.map.is_circulant
    # A gradient that does not wrap is bounded by one that does.
    bounded = all(term.map.is_circulant or type(term.map) is Gradient for term in others)
    return even and bounded and not is_small(fit.map.operator)


def solver_for(terms: Sequence[Term], start: Tensor, tick: Callable[[], None]) -> PrimalDual:
    return (ExactFit if fits_exactly(terms) else PrimalDual)(terms, start, tick)


class ExactFit(PrimalDual):
    _first_split = 1
    _first_relaxations: Sequence[float] = (1.0, 1.3, 1.5)
    """The first steps are long, and stretching them would overshoot."""

    @property
    def _relaxation(self) -> float:
        early = self.steps <= len(self._first_relaxations)
        return self._first_relaxations[self.steps - 1] if early else RELAXATION

    @property
    def prediction(self) -> Tensor:
        """The steps do not keep it."""
        return self.terms[0].map.forward(self.x)

    def _mapped(self) -> list[Tensor]:
        """The likelihood's image is left empty."""
        return [self.x[..., :0], *(self._image(term) for term in self.terms[1:])]

    def _move(self, force: Tensor, checking: bool) -> tuple[Tensor, float]:
        move = self._descend(force, self._relaxation)
        return move, dot(self._curvature(move[:1]), move[:1]) if checking else 0.0

    def _choose_metric(self) -> None:
        fit = _likelihood(self.terms)
        gram, weight = fit.map.operator.gram, float(fit.weights)
        spectrum = fit_curvature = weight * gram.spectrum
        for term, rho in zip(self.terms[1:], self._rhos[1:], strict=True):
            spectrum = torch.add(spectrum, term.map.power(), alpha=rho)
        floor = torch.finfo(spectrum.dtype).eps * weight * fit.map.operator.peak_power
        self._curvature = gram.with_spectrum(spectrum.clamp_(min=floor))
        # The likelihood's slope is kept as a spectrum, and follows each move.
        inverse = gram.with_spectrum(spectrum.reciprocal().neg_())
        self._descend = with_feedback(inverse, fit_curvature, self._fit_slope(fit).mul_(weight))

    def _fit_slope(self, fit: Quadratic) -> Tensor:
        """The transform of H' (H x − g)."""
        gram = fit.map.operator.gram
        return gram.transform(self.x).mul_(gram.spectrum).sub_(_pulled_back(fit))


class FromWiener(ExactFit):
    """Starts from a Wiener filter with that damping of the penalty's map."""

    _first_relaxations = (1.0,)
    # The start's noise makes the first ρ small, which suits only the first steps.
    _first_gap = 5

    def __init__(self, terms: Sequence[Term], damping: float, tick: Callable[[], None]) -> None:
        fit, penalty = _likelihood(terms), terms[1]
        gram, least = fit.map.operator.gram, _LEAST_POWER * fit.map.operator.peak_power
        inverse = torch.add(gram.spectrum, penalty.map.power(), alpha=damping)
        pulled = _pulled_back(fit)
        coefficients = pulled * inverse.clamp_(min=least).reciprocal_()
        super().__init__(terms, gram.synthesize(coefficients), tick)
        self._first_slopes = {fit: coefficients.mul_(gram.spectrum).sub_(pulled)}

    def _fit_slope(self, fit: Quadratic) -> Tensor:
        known = self._first_slopes.get(fit)
        self._first_slopes.clear()
        return super()._fit_slope(fit) if known is None else known

    def _balance(self) -> None:
        super()._balance()
        if not self.steps:
            # From a dual of zero, the first step would only undo the damping.
            still, rho = torch.zeros_like(self.x), self._rhos[1]
            advance(self.terms[1], still, self._images[1], self.duals[1], rho, RELAXATION)


def _likelihood(terms: Sequence[Term]) -> Quadratic:
    fit = terms[0]
    assert isinstance(fit, Quadratic)
    return fit


def _pulled_back(fit: Quadratic) -> Tensor:
    assert isinstance(fit.target, Tensor)
    return fit.map.operator.adjoint_spectrum(fit.target)
