"""The space of the unknown: its shape, its number type and its device."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Margins, Shape, Window, widened


def last_axes(slices: Iterable[slice]) -> tuple[Any, ...]:
    """An index that leaves the leading axes whole."""
    return (..., *slices)


@dataclass(frozen=True)
class Placement:
    """The precision and device to compute in."""

    dtype: torch.dtype = torch.float32
    device: torch.device = torch.device("cpu")  # noqa: RUF009 (immutable)

    def tensor(self, values: object) -> Tensor:
        if not isinstance(values, Tensor):
            values = torch.as_tensor(np.asarray(values), device="cpu")
        return values.to(
            self.device, self.dtype.to_complex() if values.is_complex() else self.dtype
        )


@dataclass(frozen=True)
class Domain:
    """The unknown is the frame, which becomes the result, and the margins around it."""

    frame_shape: Shape
    placement: Placement
    margins: Margins
    is_complex: bool = False
    periodic: bool = False
    """Whether it wraps around, so that priors couple its opposite edges."""

    @cached_property
    def shape(self) -> Shape:
        return widened(self.frame_shape, self.margins)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> torch.dtype:
        return self.placement.dtype.to_complex() if self.is_complex else self.placement.dtype

    def zeros(self, *batch: int) -> Tensor:
        return torch.zeros(*batch, *self.shape, dtype=self.dtype, device=self.placement.device)

    @property
    def frame_window(self) -> Window:
        pairs = zip(self.margins, self.frame_shape, strict=True)
        return tuple(slice(before, before + size) for (before, _), size in pairs)

    def frame(self, f: Tensor) -> Tensor:
        return f[last_axes(self.frame_window)]

    def extend(self, frame: Tensor) -> Tensor:
        """An unknown that repeats the edge of `frame` in its margins."""
        for axis, (before, after) in enumerate(self.margins, start=-self.ndim):
            if before or after:
                size = frame.shape[axis]
                index = torch.arange(-before, size + after, device=frame.device)
                frame = frame.index_select(axis, index.clamp(0, size - 1))
        return frame

    def embed(self, frame: Tensor) -> Tensor:
        """An unknown that is zero in its margins: the adjoint of `frame`."""
        return torch.nn.functional.pad(frame, [n for pair in self.margins[::-1] for n in pair])
