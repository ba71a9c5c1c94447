"""What solvers want to know of H'H and H H', for an operator that is known by its action."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from models.common.shapes import Shape
from models.operators.base import LinearMap, LinearOperator
from models.operators.circulant import Circulant
from models.operators.sparse import apply_to_rows

_PROBES = 16
_DAMPING = 0.01
"""Over the operator's strength. It is about the least that the network asks for."""
_STEPS = 3
_ROUGH = 0.05
"""Of the data. If `_STEPS` leave more unexplained, the network takes more steps."""
_EXACT = 1e-4


class DataGram(NamedTuple):
    inverse: Callable[[Tensor], LinearMap]
    is_exact: bool = False
    is_rough: bool = False

    @classmethod
    def of_matrix(cls, matrix: Tensor, shape: Shape) -> "DataGram":
        left, singular, _ = torch.linalg.svd(matrix, full_matrices=False)

        def inverse(damping: Tensor) -> LinearMap:
            kept = singular**2 / (singular**2 + damping.reshape(-1, 1))

            def apply(y: Tensor) -> Tensor:
                seen = kept * apply_to_rows(left.mH, y.flatten(-len(shape)))
                return (y - apply_to_rows(left, seen).reshape(y.shape)) / damping

            return apply

        return cls(inverse, is_exact=True)


@torch.no_grad()
def circulant_gram(operator: LinearOperator) -> Circulant | None:
    """H'H, if it is a periodic filter, as for samples of a Fourier transform."""
    domain, point = operator.domain, operator.domain.zeros(1)
    point.view(-1)[0] = 1
    like = Circulant(domain.shape, point, domain.is_complex)
    response = operator.adjoint(operator.forward(point))[0]
    gram = like.with_spectrum(like.transform(response).real.clamp(min=0))
    scene = _white(operator, torch.Generator().manual_seed(0))
    return gram if _are_equal(gram(scene), operator.adjoint(operator.forward(scene))) else None


@torch.no_grad()
def orthogonal_row_power(operator: LinearOperator) -> float | None:
    """c, if H H' is c on every measured sample and couples none."""
    data = operator.forward(_white(operator, random := torch.Generator().manual_seed(0)))
    signs = torch.randn(data.shape, generator=random).sign().to(data.device)
    image = operator.apply_data_gram(data := data * signs)
    power = float(image.norm() / data.norm())
    return power if _are_equal(image, power * data) else None


def _are_equal(found: Tensor, expected: Tensor) -> bool:
    return bool((found - expected).norm() <= _EXACT * expected.norm())


def _white(operator: LinearOperator, random: torch.Generator) -> Tensor:
    domain = operator.domain
    values = torch.randn(1, *domain.shape, generator=random, dtype=domain.dtype)
    return values.to(domain.placement.device)


@torch.no_grad()
def probed_data_gram(operator: LinearOperator) -> DataGram:
    """Whichever approximation takes a solver furthest on a trial."""
    random = torch.Generator().manual_seed(0)
    # For white z, |H z|² has the diagonal of H H' as its mean, and so in any other basis.
    power = spectrum = torch.zeros(())
    like = Circulant(operator.data_shape, power, operator.data_dtype.is_complex)
    for _ in range(_PROBES):
        data = operator.forward(_white(operator, random))[0]
        power = power + data.abs().square() / _PROBES
        spectrum = spectrum + like.transform(data).abs().square() / _PROBES / data.numel()
    level = float(power[power > 0].mean())
    power, spectrum = _smoothed(power), _smoothed(spectrum)
    candidates: list[Callable[[Tensor], LinearMap]] = [
        lambda damping: lambda y: y / (level + damping),
        lambda damping: lambda y: y / (power + damping),
        lambda damping: like.with_spectrum(1 / (spectrum + damping)),
    ]
    damping = power.new_full((1,) * (len(operator.data_shape) + 1), _DAMPING * operator.strength)
    data = operator.forward(_white(operator, random))
    errors = [_left_after_steps(operator, one(damping), damping, data) for one in candidates]
    best = min(range(len(errors)), key=errors.__getitem__)
    return DataGram(candidates[best], is_rough=errors[best] > _ROUGH)


def _smoothed(values: Tensor) -> Tensor:
    """Over each value's neighbours, which takes most of the probes' scatter away."""
    for axis in range(values.ndim):
        last = values.shape[axis] - 1
        places = torch.arange(last + 1, device=values.device)
        before, after = (values.index_select(axis, (places + n).clamp(0, last)) for n in (-1, 1))
        values = (before + values + after) / 3
    return values


def _left_after_steps(
    operator: LinearOperator, inverse: LinearMap, damping: Tensor, data: Tensor
) -> float:
    """The share of the data that the best mix of a few preconditioned steps does not explain."""
    images = [data]
    for _ in range(_STEPS):
        step = inverse(images[-1])
        image = operator.apply_data_gram(step) + damping * step
        images.append(image / image.norm())
    flat = torch.stack([image.flatten() for image in images], 1)
    flat = (torch.cat([flat.real, flat.imag]) if flat.is_complex() else flat).double().cpu()
    wanted, reached = flat[:, :1], flat[:, 1:]
    mix = torch.linalg.lstsq(reached, wanted, driver="gelsd").solution
    return float((wanted - reached @ mix).norm() / wanted.norm())
