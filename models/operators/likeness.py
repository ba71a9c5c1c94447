"""A shift-invariant likeness of H'H, for operators that have no formula for one."""

import torch

from models.linalg.circulant import Circulant, fast_size
from models.operators.base import Operator

_FLOOR = 1e-4
_PADDING = 1.25


@torch.no_grad()
def probed_gram(operator: Operator) -> Circulant:
    """From the response to a point in the middle, tapered so that its spectrum is smooth."""
    middle = tuple(n // 2 for n in operator.shape)
    point = operator.zeros()
    point[middle] = 1
    response = operator.adjoint(operator.forward(point))
    if response[middle] == 0:
        response = point * operator.forward(torch.ones_like(point)).abs().square().mean()
    for axis, (size, at) in enumerate(zip(operator.shape, middle, strict=True)):
        distance = (torch.arange(size, device=point.device) - at).abs() / (at + 1)
        response = response * (1 - distance).reshape(-1, *[1] * (operator.ndim - axis - 1))
    grid = tuple(fast_size(round(_PADDING * n)) for n in operator.shape)
    padding = [
        n
        for size, full in zip(operator.shape[::-1], grid[::-1], strict=True)
        for n in (0, full - size)
    ]
    like = Circulant(grid, point, operator.is_complex)
    kernel = torch.nn.functional.pad(response, padding).roll([-at for at in middle], like.axes)
    spectrum = like.transform(kernel).real.abs()
    return like.with_spectrum(
        spectrum + _FLOOR * spectrum.mean() + torch.finfo(spectrum.dtype).tiny
    )
