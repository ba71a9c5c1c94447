"""The primal-dual method for a likelihood that is diagonal in the Fourier transform.

That term needs no dual then. It joins the metric exactly, which takes fewer steps, and a step takes
one pair of transforms where it took three.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from models.estimators.maps import Gradient
from models.estimators.metric import is_small
from models.estimators.primal_dual import RELAXATION, PrimalDual, dot
from models.estimators.terms import Quadratic, Term

_FIRST_RELAXATIONS = (1.0, 1.3, 1.5)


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

    @property
    def _relaxation(self) -> float:
        """The first steps are long, and stretching them would overshoot."""
        early = self.steps <= len(_FIRST_RELAXATIONS)
        return _FIRST_RELAXATIONS[self.steps - 1] if early else RELAXATION

    @property
    def prediction(self) -> Tensor:
        """The steps do not keep it."""
        return self.terms[0].map.forward(self.x)

    def _move(self, force: Tensor, checking: bool) -> tuple[Tensor, float]:
        gram = self.terms[0].map.operator.gram
        pushed = gram.transform(force).add_(self._fit_slope)
        coefficients = pushed * self._inverse
        self._fit_slope.addcmul_(self._fit_curvature, coefficients, value=self._relaxation)
        move = gram.synthesize(coefficients)
        return move, -dot(gram.synthesize(pushed[:1]), move[:1]) if checking else 0.0

    def _choose_metric(self) -> None:
        fit = self.terms[0]
        assert isinstance(fit, Quadratic)
        gram = fit.map.operator.gram
        self._fit_slope = gram.transform(fit.map.adjoint(fit.gradient(self._images[0])))
        spectrum = curvature = fit.weights.reshape(()) * gram.spectrum
        for term, rho in zip(self.terms[1:], self._rhos[1:], strict=True):
            spectrum = torch.add(spectrum, term.map.power(), alpha=rho)
        floor = torch.finfo(spectrum.dtype).eps * curvature.max()
        # Complex, or every product would convert them anew.
        self._inverse = spectrum.clamp_(min=floor).reciprocal_().neg_().to(self._fit_slope.dtype)
        self._fit_curvature = curvature.to(self._fit_slope.dtype)
