"""Convolutional building blocks for one, two or three dimensions."""

import torch
from torch import Tensor, nn

from models.kernels.winograd import FastConv2d

_CONVOLUTIONS = {1: nn.Conv1d, 2: FastConv2d, 3: nn.Conv3d}


def convolution(
    ndim: int, inputs: int, outputs: int, size: int = 3, *, bias: bool = False
) -> nn.Module:
    """Keeps the size, except that a `size` of 2 halves it.

    No dilation is offered: oneDNN's bfloat16 weight gradient for it can be NaN.
    """
    stride, padding = (2, 0) if size == 2 else (1, size // 2)
    return _CONVOLUTIONS[ndim](inputs, outputs, size, stride, padding, bias=bias)


def fold(x: Tensor) -> Tensor:
    """Halve every spatial axis, moving the samples into channels."""
    batch, _, *sizes = x.shape
    if len(sizes) == 2:
        return nn.functional.pixel_unshuffle(x, 2).contiguous(memory_format=torch.channels_last)
    halves = [size // 2 for size in sizes]
    split = x.reshape(batch, -1, *(n for half in halves for n in (half, 2)))
    order = (0, 1, *range(3, split.ndim, 2), *range(2, split.ndim, 2))
    return split.permute(order).reshape(batch, -1, *halves)


def unfold(x: Tensor) -> Tensor:
    """Undo `fold`."""
    batch, _, *halves = x.shape
    ndim = len(halves)
    if ndim == 2:
        return nn.functional.pixel_shuffle(x, 2)
    split = x.reshape(batch, -1, *[2] * ndim, *halves)
    order = (0, 1, *(a for axis in range(2, 2 + ndim) for a in (axis + ndim, axis)))
    return split.permute(order).reshape(batch, -1, *(2 * half for half in halves))


def pad_to_fit(x: Tensor, multiple: int = 4) -> Tensor:
    """Repeat the far edges until every spatial axis has a multiple of that many samples."""
    padding = [n for size in x.shape[:1:-1] for n in (0, -size % multiple)]
    return nn.functional.pad(x, padding, mode="replicate") if any(padding) else x


class _Residual(nn.Module):
    def __init__(self, ndim: int, channels: int) -> None:
        super().__init__()
        self.first = convolution(ndim, channels, channels)
        self.second = convolution(ndim, channels, channels)

    def forward(self, x: Tensor) -> Tensor:
        change: Tensor = self.second(self.first(x).relu_())
        return x + change


class UNet(nn.Module):
    """Two levels and no biases, so that its output scales with its input."""

    def __init__(self, ndim: int, inputs: int, channels: int) -> None:
        super().__init__()
        self.head = convolution(ndim, inputs, channels)
        self.before = _Residual(ndim, channels)
        self.down = convolution(ndim, channels, 2 * channels, 2)
        self.coarse = _Residual(ndim, 2 * channels)
        self.up = convolution(ndim, 2 * channels, channels * 2**ndim, 1)
        self.after = _Residual(ndim, channels)

    def forward(self, x: Tensor, earlier: Tensor | None) -> Tensor:
        """`earlier` is the output of the stage before."""
        fine = self.head(x)
        fine = self.before(fine if earlier is None else fine + earlier)
        features: Tensor = self.after(fine + unfold(self.up(self.coarse(self.down(fine)))))
        return features
