"""Operators that are made of others."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Shape, Values
from models.operators.base import LinearMap, LinearOperator, Redundancy
from models.operators.circulant import Circulant, fast_size
from models.operators.domain import Domain

_REDUNDANCIES: list[Redundancy] = ["none", "some", "unknown"]


class Chain(LinearOperator):
    """H_n ⋯ H_1, from the parts in the order in which the scene meets them."""

    def __init__(self, parts: Sequence[LinearOperator], domain: Domain | None = None) -> None:
        """`domain` is the first part's, with another split into frame and margins."""
        self.parts = [parts[0]]
        for part in parts[1:]:
            before = self.parts[-1]
            if before.data_shape != part.domain.shape:
                raise ValueError(f"{before.data_shape} does not fit {part.domain.shape}.")
            lifted = before.data_dtype.is_complex and not part.domain.is_complex
            self.parts.append(OnComplex(part) if lifted else part)
        last = self.parts[-1]
        super().__init__(
            domain or parts[0].domain, last.data_shape, complex_data=last.data_dtype.is_complex
        )
        # Filters in a row multiply, as long as each keeps the scene's grid.
        self._are_filters = all(part.stride == 1 for part in parts[:-1])
        self.suits_fft = self._are_filters and all(part.suits_fft for part in parts)
        self.gram_is_circulant = self._are_filters and all(p.gram_is_circulant for p in parts)
        self.is_pointwise = self.data_gram_is_diagonal = all(p.is_pointwise for p in parts)
        self.is_local_mean = all(part.is_local_mean for part in parts)
        self.stride = math.prod(part.stride or 0 for part in parts) or None
        self.redundancy = max((part.redundancy for part in parts), key=_REDUNDANCIES.index)
        self._shaping = next((p for p in self.parts[::-1] if not p.is_pointwise), last)
        self.smooth_data_axes = self._shaping.smooth_data_axes

    def forward(self, f: Tensor) -> Tensor:
        return reduce(lambda x, part: part.forward(x.to(part.domain.dtype)), self.parts, f)

    def adjoint(self, g: Tensor) -> Tensor:
        for part in self.parts[::-1]:
            g = part.adjoint(g if part.data_dtype.is_complex else g.real)
        return g

    @cached_property
    def gram(self) -> Circulant:
        if not self._are_filters:
            return super().gram
        like = self.parts[0].gram
        return like.with_spectrum(reduce(torch.mul, (p.gram_spectrum(like) for p in self.parts)))

    @cached_property
    def strength(self) -> float:
        return 1.0 if self.stride else super().strength

    def data_inverse(self, damping: Tensor) -> LinearMap:
        if self.stride == 1:
            return self.gram.with_spectrum(1 / (self.gram.spectrum + damping))
        return self._shaping.data_inverse(damping)

    @property
    def unseen_directions(self) -> Values | None:
        return next((p.unseen_directions for p in self.parts if p.stride is None), None)

    @property
    def held_bytes(self) -> int:
        return super().held_bytes + sum(part.held_bytes for part in self.parts)


class OnComplex(LinearOperator):
    """An operator for real scenes, applied to both parts of complex ones."""

    def __init__(self, real: LinearOperator) -> None:
        super().__init__(replace(real.domain, is_complex=True), real.data_shape)
        self._real = real
        self.is_pointwise, self.stride = real.is_pointwise, real.stride
        self.gram_is_circulant, self.suits_fft = real.gram_is_circulant, real.suits_fft
        self.redundancy = real.redundancy

    def forward(self, f: Tensor) -> Tensor:
        return self._real.forward(f.real) + 1j * self._real.forward(f.imag)

    def adjoint(self, g: Tensor) -> Tensor:
        keeps_phase = self._real.data_dtype.is_complex
        return torch.complex(
            *(self._real.adjoint(y if keeps_phase else y.real) for y in (g, -1j * g))
        )

    @cached_property
    def gram(self) -> Circulant:
        like = replace(self._real.gram, is_complex=True)
        return like.with_spectrum(self._real.gram_spectrum(like))


class Restriction(LinearOperator):
    """Keeps what another domain has of this one: narrower margins, or real values."""

    suits_fft = is_local_mean = True
    stride, redundancy = 1, "none"

    def __init__(self, domain: Domain, inner: Domain) -> None:
        super().__init__(domain, inner.shape)
        self.gram_is_circulant = inner.shape == domain.shape
        cut = np.subtract(domain.margins, inner.margins).tolist()
        self._around = replace(domain, frame_shape=inner.shape, margins=tuple(map(tuple, cut)))

    def forward(self, f: Tensor) -> Tensor:
        return self._around.frame(f)

    def adjoint(self, g: Tensor) -> Tensor:
        return self._around.embed(g)

    @cached_property
    def gram(self) -> Circulant:
        shape = self.domain.shape
        grid = shape if self.gram_is_circulant else tuple(map(fast_size, shape))
        return Circulant(grid, self.placement.tensor(1.0), self.domain.is_complex)


class BlockDiagonal(LinearOperator):
    """Each block acts on an unknown of its own. Unknowns and data are laid end to end, flat."""

    def __init__(self, blocks: Sequence[LinearOperator], domain: Domain | None = None) -> None:
        self.blocks, first = list(blocks), blocks[0].domain
        size = sum(block.domain.size for block in blocks)
        super().__init__(
            domain or Domain((size,), first.placement, ((0, 0),), first.is_complex),
            (sum(math.prod(block.data_shape) for block in blocks),),
            complex_data=any(block.data_dtype.is_complex for block in blocks),
        )

    def forward(self, f: Tensor) -> Tensor:
        images = (block.forward(x) for block, x in zip(self.blocks, self._unknowns(f), strict=True))
        return _joined(list(images), [block.data_shape for block in self.blocks])

    def adjoint(self, g: Tensor) -> Tensor:
        pairs = zip(self.blocks, _split(g, [b.data_shape for b in self.blocks]), strict=True)
        return self._gathered(
            [b.adjoint(y if b.data_dtype.is_complex else y.real) for b, y in pairs]
        )

    def _unknowns(self, f: Tensor) -> list[Tensor]:
        return _split(f, [block.domain.shape for block in self.blocks])

    def _gathered(self, unknowns: list[Tensor]) -> Tensor:
        return _joined(unknowns, [block.domain.shape for block in self.blocks])


class Stack(BlockDiagonal):
    """Several operators on one scene. Its `blocks` are these, on the domain that they share.

    That has the widest of their margins, and is complex only if all are.
    """

    def __init__(self, parts: Sequence[LinearOperator]) -> None:
        margins = np.max([part.domain.margins for part in parts], axis=0)
        domain = replace(
            parts[0].domain,
            margins=tuple(map(tuple, margins.tolist())),
            is_complex=all(part.domain.is_complex for part in parts),
            periodic=parts[0].domain.periodic and not margins.any(),
        )
        blocks = [
            p if p.domain == domain else Chain([Restriction(domain, p.domain), p]) for p in parts
        ]
        super().__init__(blocks, domain)

    def _unknowns(self, f: Tensor) -> list[Tensor]:
        return [f] * len(self.blocks)

    def _gathered(self, unknowns: list[Tensor]) -> Tensor:
        return reduce(torch.add, unknowns)


def _split(flat: Tensor, shapes: list[Shape]) -> list[Tensor]:
    parts = flat.split([math.prod(shape) for shape in shapes], -1)
    return [torch.unflatten(part, -1, shape) for part, shape in zip(parts, shapes, strict=True)]


def _joined(parts: list[Tensor], shapes: list[Shape]) -> Tensor:
    return torch.cat([x.flatten(-len(shape)) for x, shape in zip(parts, shapes, strict=True)], -1)
