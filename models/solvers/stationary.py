"""The variance of a large blurred picture, from a small one.

With even noise and a Gaussian prior, the variance depends only on the distance to the edges, and
not even on that beyond the reach of the posterior's correlations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from models.common.shapes import Shape
from models.solvers.preconditioner import CirculantPreconditioner
from models.solvers.terms import Quadratic

_TAIL_SHARE = 0.01
"""Of the squared covariance, which may lie beyond the small picture's edge."""
_MIDDLE = 8
"""Pixels that are far from both edges."""


class Miniature(NamedTuple):
    terms: list[Quadratic]
    shape: Shape
    far_from_edges: Tensor
    """The exact variance there."""

    def enlarged(self, variance: Tensor) -> Tensor:
        """The middle of each axis is averaged, and repeated to fill the whole."""
        inside = []
        for axis, size in enumerate(self.shape):
            if (small := variance.shape[axis]) < size:
                edge = (small - _MIDDLE) // 2
                rest = small - _MIDDLE - edge
                before, middle, after = variance.split([edge, _MIDDLE, rest], axis)
                filling = middle.mean(axis, keepdim=True).repeat_interleave(
                    size - edge - rest, axis
                )
                variance = torch.cat([before, filling, after], axis)
                inside.append(slice(edge, size - rest))
        if len(inside) == variance.ndim:
            variance[tuple(inside)] = self.far_from_edges
        return variance


def miniature(terms: Sequence[Quadratic]) -> Miniature | None:
    """None if the problem is not of that kind, or is no larger than its correlations."""
    whole = terms[0].operator
    if whole.kernel is None or any(t.weights.numel() > 1 for t in terms):
        return None
    inverse = CirculantPreconditioner(terms).inverse
    power = inverse.synthesize(inverse.spectrum + 0j).square()
    shape = tuple(
        min(size, 2 * (width + _reach(power, axis)) + _MIDDLE)
        for axis, (size, width) in enumerate(zip(whole.data_shape, whole.kernel.shape, strict=True))
    )
    operators = [term.operator.resized(shape) for term in terms]
    shrunk = [Quadratic(o, t.weights) for o, t in zip(operators, terms, strict=True) if o]
    if shape == whole.data_shape or len(shrunk) < len(terms):
        return None
    return Miniature(shrunk, whole.domain.shape, inverse.diagonal())


def _reach(power: Tensor, axis: int) -> int:
    """The lag within which nearly all of the squared covariance lies."""
    profile = power.movedim(axis, 0).reshape(power.shape[axis], -1).sum(1)
    within = 2 * profile[: len(profile) // 2 + 1].cumsum(0) - profile[0]
    return int((within < (1 - _TAIL_SHARE) * profile.sum()).sum())
