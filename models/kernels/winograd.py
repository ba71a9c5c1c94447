"""Winograd's 3x3 convolution. A model inverts 1.4 and trains 1.5 times faster for it."""

import struct
from typing import Any

import torch
from torch import Tensor, nn

from models.kernels.loader import Kernels, compiled

_CHANNEL_STEP = 16


class FastConv2d(nn.Conv2d):
    def forward(self, x: Tensor) -> Tensor:
        if not (self.kernel_size == (3, 3) and suits(x, self.weight)):
            return super().forward(x)
        y: Tensor = Winograd.apply(x, self.weight)  # type: ignore[no-untyped-call]
        return y if self.bias is None else y + self.bias[:, None, None]


def suits(x: Tensor, weight: Tensor) -> bool:
    """The kernel's vectors are AVX2's. With wider ones, or bfloat16, torch's own is kept."""
    return (
        type(x) is Tensor
        and x.is_cpu
        and x.dtype == weight.dtype == torch.float32
        and x.shape[1] == weight.shape[1]
        and not any(channels % _CHANNEL_STEP for channels in weight.shape[:2])
        and torch.backends.cpu.get_cpu_capability() == "AVX2"
        and not torch.is_autocast_enabled("cpu")
        and library() is not None
    )


def library() -> Kernels | None:
    return compiled("winograd", torch.float32)


class Winograd(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return _convolved(x, weight.permute(2, 3, 1, 0))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, Tensor | None]:
        x, weight = ctx.saved_tensors
        slope = gradients[0].contiguous(memory_format=torch.channels_last)
        of_x = of_weight = None
        if ctx.needs_input_grad[0]:
            of_x = _convolved(slope, weight.permute(2, 3, 0, 1).flip(0, 1))
        if ctx.needs_input_grad[1]:
            taps = x.new_empty(3, 3, x.shape[1], len(weight))
            _call("correlate", x, slope.permute(0, 2, 3, 1), taps)
            of_weight = taps.permute(3, 2, 0, 1)
        return of_x, of_weight


def _convolved(x: Tensor, taps: Tensor) -> Tensor:
    shape = (len(x), taps.shape[-1], *x.shape[2:])
    y = torch.empty(shape, dtype=x.dtype, device=x.device, memory_format=torch.channels_last)
    _call("convolve", x, taps, y.permute(0, 2, 3, 1))
    return y


def _call(name: str, x: Tensor, second: Tensor, result: Tensor) -> None:
    kernels, threads = library(), torch.get_num_threads()
    assert kernels
    x = x.permute(0, 2, 3, 1)
    sizes = struct.pack("6q", *x.shape, result.shape[-1], threads)
    scratch = x.new_empty(threads, kernels.call("scratch_size", sizes))
    kernels.call(name, sizes, x.contiguous(), second.contiguous(), result, scratch)
