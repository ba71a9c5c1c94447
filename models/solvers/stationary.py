"""The variance of a large blurred picture, from a small one.

With even noise and a Gaussian prior, the variance depends only on the distance to the edges, and
not even on that beyond the reach of the posterior's correlations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from models.operators.convolution import ConvolutionOperator
from models.solvers.preconditioner import CirculantPreconditioner
from models.solvers.terms import Quadratic

_TAIL_SHARE = 0.01
_MIDDLE = 8


class Miniature(NamedTuple):
    terms: list[Quadratic]
    whole: ConvolutionOperator
    far_from_edges: Tensor
    """The exact variance there."""

    def enlarged(self, variance: Tensor) -> Tensor:
        """The middle of each axis is averaged, and repeated to fill the whole."""
        inside = []
        for axis, size in enumerate(self.whole.shape):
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
    whole = terms[0].map.operator
    if not isinstance(whole, ConvolutionOperator) or whole.blur.downsample > 1:
        return None
    if any(term.weights.numel() > 1 for term in terms):
        return None
    inverse = CirculantPreconditioner(terms).inverse
    power = inverse.synthesize(inverse.spectrum + 0j).square()
    shape = tuple(
        min(size, 2 * (width + _reach(power, axis)) + _MIDDLE)
        for axis, (size, width) in enumerate(
            zip(whole.data_shape, whole.blur.psf.shape, strict=True)
        )
    )
    if shape == whole.data_shape:
        return None
    small = ConvolutionOperator(whole.blur, shape, whole.placement)
    shrunk = [Quadratic(type(term.map)(small), term.weights) for term in terms]
    return Miniature(shrunk, whole, inverse.diagonal())


def _reach(power: Tensor, axis: int) -> int:
    """The lag within which nearly all of the squared covariance lies."""
    profile = power.movedim(axis, 0).reshape(power.shape[axis], -1).sum(1)
    within = 2 * profile[: len(profile) // 2 + 1].cumsum(0) - profile[0]
    return int((within < (1 - _TAIL_SHARE) * profile.sum()).sum())
