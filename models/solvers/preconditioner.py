"""M = Σ K' W K, or an approximation of it that is quick to invert."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import torch
from torch import Tensor

from models.operators.base import LinearMap
from models.operators.circulant import Circulant
from models.solvers.terms import Quadratic, Term

_DENSE_SIZE, _DENSE_MATRIX_SIZE = 600, 2500
"""Up to these unknowns a Cholesky factor pays: where FFTs could serve, and where they cannot."""
_RIDGE = 1e-13
_LEVEL_RATIO = 30.0  # Of the stiffness, between one filter of a blend and the next.


class Preconditioner(Protocol):
    is_exact: bool

    def solve(self, b: Tensor) -> Tensor:
        """M⁻¹ b."""

    def root(self, white: Tensor) -> Tensor:
        """L w, where L L' is M⁻¹ or close to it."""

    def root_adjoint(self, x: Tensor) -> Tensor:
        """L' x."""


def is_small(terms: Sequence[Term]) -> bool:
    """Whether dense algebra beats FFTs."""
    fft = all(term.operator.suits_fft for term in terms)
    return terms[0].operator.domain.size <= (_DENSE_SIZE if fft else _DENSE_MATRIX_SIZE)


def preconditioner_for(terms: Sequence[Quadratic]) -> Preconditioner:
    return (CholeskyPreconditioner if is_small(terms) else CirculantPreconditioner)(terms)


def white_noise(like: Tensor, generator: torch.Generator) -> Tensor:
    """Unit variance in each real component."""
    noise = torch.randn(like.shape, generator=generator, dtype=like.dtype, device=like.device)
    return noise * 2**0.5 if like.is_complex() else noise


class CholeskyPreconditioner:
    is_exact = True

    def __init__(self, terms: Sequence[Quadratic], scaling: Tensor | None = None) -> None:
        """With `scaling` S, the matrix is S M S, and the last term is left unscaled."""
        self._shape = terms[0].operator.domain.shape
        matrix = terms[0].operator.dense_gram(terms[0].weights)
        for term in terms[1:]:
            if scaling is not None and term is terms[-1]:
                matrix = matrix * scaling.flatten() * scaling.flatten()[:, None]
            matrix = matrix + term.operator.dense_gram(term.weights)
        self.factor, failed = torch.linalg.cholesky_ex(matrix)
        ridge = _RIDGE * (float(matrix.diagonal().real.max()) or 1.0)
        while failed and ridge < float("inf"):
            matrix.diagonal().add_(ridge)
            self.factor, failed = torch.linalg.cholesky_ex(matrix)
            ridge *= 100

    def solve(self, b: Tensor) -> Tensor:
        return self.root(self.root_adjoint(b))

    def root(self, white: Tensor) -> Tensor:
        columns: Tensor = torch.linalg.solve_triangular(
            self.factor.mH, white.flatten(1).T, upper=True
        )
        return columns.T.reshape(white.shape)

    def root_adjoint(self, x: Tensor) -> Tensor:
        columns: Tensor = torch.linalg.solve_triangular(self.factor, x.flatten(1).T, upper=False)
        return columns.T.reshape(x.shape)

    def variance(self) -> Tensor:
        return torch.cholesky_inverse(self.factor).diagonal().real.reshape(self._shape)


class CirculantPreconditioner:
    """Each term's weights are replaced by their typical value."""

    def __init__(self, terms: Sequence[Quadratic]) -> None:
        gram = terms[0].operator.gram
        self.is_exact = all(
            term.operator.gram_is_circulant
            and bool((term.weights == term.weights.flatten()[0]).all())
            for term in terms
        )
        spectrum = torch.zeros_like(gram.spectrum)
        for term in terms:
            share = float((term.weights > 0).double().mean())
            spectrum = spectrum + term.typical_curvature() * share * term.operator.gram_spectrum(
                gram
            )
        # Against the first term, the likelihood: a strong prior leaves its own null space alone.
        seen = terms[0].typical_curvature() * terms[0].operator.peak_power
        floor = torch.finfo(spectrum.dtype).eps * (seen or 1.0)
        self.inverse: Circulant = gram.with_spectrum(1 / spectrum.clamp(min=floor))
        self._root = self.inverse.with_spectrum(self.inverse.spectrum.sqrt())

    def solve(self, b: Tensor) -> Tensor:
        return self.inverse(b)

    def root(self, white: Tensor) -> Tensor:
        return self._root(white)

    def root_adjoint(self, x: Tensor) -> Tensor:
        return self._root(x)


def blended_inverse(terms: Sequence[Quadratic], stiffness: Tensor) -> LinearMap:
    """About M⁻¹, as Σ χ C⁻¹ χ: one filter for each level of stiffness, where that level holds.

    A single filter would be wrong by decades around a bright spot on a dark background.
    """
    logs = stiffness.log() / math.log(_LEVEL_RATIO)
    low, span = float(logs.min()), float(logs.max() - logs.min())
    if span < 1:
        return CirculantPreconditioner(terms).solve
    count, parts = round(span), []
    for level in range(count + 1):
        share = (1 - ((logs - low) * (count / span) - level).abs()).clamp(min=0)
        if share.any():
            own = CirculantPreconditioner([_typical_under(share, term) for term in terms])
            parts.append((share.sqrt(), own.solve))

    def solve(b: Tensor) -> Tensor:
        first, *rest = (window * inverse(window * b) for window, inverse in parts)
        return sum(rest, first)

    return solve


def _typical_under(share: Tensor, term: Quadratic) -> Quadratic:
    """With one weight for all, if its weights lie on the scene's grid."""
    domain, weights = term.operator.domain, term.weights
    on_grid = weights.shape[-domain.ndim :]
    if term.operator.stride == 1 and on_grid == domain.frame_shape:
        weights = domain.extend(weights)
    elif on_grid != domain.shape or not (
        term.operator.derivative_order or term.operator.is_pointwise
    ):
        return term
    seen = share * (weights > 0)
    if not seen.any():
        return replace(term, weights=weights.new_zeros(()))
    level = ((seen * weights.where(weights > 0, 1).log()).sum() / seen.sum()).exp()
    return replace(term, weights=level * seen.sum() / share.expand_as(seen).sum())
