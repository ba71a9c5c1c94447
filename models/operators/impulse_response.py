"""A shift-invariant likeness of H'H, for operators that have no formula for one."""

import torch
from torch import Tensor

from models.operators.base import LinearOperator
from models.operators.circulant import Circulant, fast_size
from models.specs.base import Shape

_FLOOR = 1e-4
_PADDING = 1.25


@torch.no_grad()
def probed_gram(operator: LinearOperator) -> Circulant:
    """From the response to a point in the middle."""
    middle = tuple(n // 2 for n in operator.shape)
    point = operator.zeros()
    point[middle] = 1
    response = operator.adjoint(operator.forward(point))
    if response[middle] == 0:
        response = point * operator.forward(torch.ones_like(point)).abs().square().mean()
    return tapered_filter(response, middle)


def tapered_filter(response: Tensor, origin: Shape) -> Circulant:
    """A positive filter with about that response to a point. The taper smooths its spectrum."""
    for axis, (size, at) in enumerate(zip(response.shape, origin, strict=True)):
        distance = (torch.arange(size, device=response.device) - at).abs() / (
            max(at, size - 1 - at) + 1
        )
        response = response * (1 - distance).reshape(-1, *[1] * (response.ndim - axis - 1))
    grid = tuple(fast_size(round(_PADDING * n)) for n in response.shape)
    pairs = zip(response.shape[::-1], grid[::-1], strict=True)
    padded = torch.nn.functional.pad(
        response, [n for size, full in pairs for n in (0, full - size)]
    )
    like = Circulant(grid, response, response.is_complex())
    spectrum = like.transform(padded.roll([-at for at in origin], like.axes)).real.abs()
    floor = _FLOOR * spectrum.mean() + torch.finfo(spectrum.dtype).tiny
    return like.with_spectrum(spectrum + floor)
