"""A kernel of any shape, by variational EM on a picture's gradients (Levin et al. 2011).

The gradients have a scale-free prior and a diagonal covariance, and the noise level is fitted too
(Wipf and Zhang 2014). That level starts high, so strong edges decide first.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from models.calibration.psf.kernel_fit import Canvas, centred, nonnegative_kernel
from models.common.shapes import Shape, Values

_SHRINK, _COARSEST = 2**-0.5, 5
_ROUNDS, _SOLVER_STEPS = 16, 10
_LEAST_STD = 0.03  # Of the gradients' rms.


class Explained(NamedTuple):
    kernel: Values
    cost: float
    """The variational free energy, for each gradient that was measured."""


class Gradients:
    """Of some pictures, (picture, …), with NaN for gaps, and the posterior of the sharp ones."""

    def __init__(self, pictures: Values, size: Shape) -> None:
        self._canvas = Canvas(pictures.shape[1:], size)
        axes = range(1, pictures.ndim)
        steps = np.concatenate([np.diff(pictures, axis=axis, append=np.nan) for axis in axes])
        steps /= np.sqrt(np.nanmean(steps**2)) or 1
        self._seen = self._canvas.placed(np.isfinite(steps))
        self._data, self._count = self._canvas.placed(np.nan_to_num(steps)), self._seen.sum()
        self._mean, self._noise = self._data.clone(), 1.0
        self._variance = torch.ones_like(self._mean)

    def explained(self, kernel: Values, rounds: int, *, moves: bool) -> Explained:
        now = torch.tensor(kernel, dtype=torch.float32)
        for _ in range(rounds):
            fitted, cost = self._expect(now)
            if moves:
                now = self._maximize(now, fitted)
        return Explained(now.double().numpy(), cost)

    def _expect(self, kernel: Tensor) -> tuple[Tensor, float]:
        canvas, seen = self._canvas, self._seen
        transfer, noise = canvas.transfer(kernel), self._noise
        reach = canvas.filtered(seen, canvas.transfer(kernel**2).conj()).clamp(min=0)
        weights = noise / (self._mean**2 + self._variance)

        def normal(x: Tensor) -> Tensor:
            return canvas.filtered(seen * canvas.filtered(x, transfer), transfer.conj()) + weights * x

        scaling, mean = 1 / (reach + weights), self._mean
        left = canvas.filtered(self._data, transfer.conj()) - normal(mean)
        direction, before = torch.zeros_like(mean), torch.ones(())
        for _ in range(_SOLVER_STEPS):
            size = (left * (scaled := scaling * left)).sum()
            direction, before = scaled + size / before * direction, size + 1e-30
            step = size / ((direction * (change := normal(direction))).sum() + 1e-30)
            mean, left = mean + step * direction, left - step * change
        self._mean, self._variance = mean, noise * scaling
        fitted = canvas.filtered(mean, transfer)
        squares = ((self._data - seen * fitted) ** 2).sum() + (reach * self._variance).sum()
        self._noise = float(squares / self._count) + _LEAST_STD**2
        information = torch.log1p(mean**2 / self._variance).sum() / self._count
        return fitted, (math.log(self._noise) + float(information)) / 2

    def _maximize(self, kernel: Tensor, fitted: Tensor) -> Tensor:
        canvas, count = self._canvas, self._count
        spectrum = canvas.spectrum(self._mean)
        doubt = (self._seen * self._variance).sum()
        pull = canvas.correlation(canvas.spectrum(self._data - self._seen * fitted), spectrum)
        power = spectrum.abs().square().sum(0) + doubt
        return nonnegative_kernel(kernel, (pull - doubt * kernel) / count, power / count, canvas)


def free_kernel(pictures: Values, size: Shape) -> Values:
    """From coarse to fine. Its centre of mass stays within a sample of its middle."""
    levels = max(0, math.ceil(math.log(_COARSEST / max(size), _SHRINK)))
    kernel = np.pad(np.ones((1,) * len(size)), 1, constant_values=0.3)
    for level in range(levels, -1, -1):
        scale = _SHRINK**level
        own = tuple(math.ceil(n * scale) // 2 * 2 + 1 for n in size)
        kernel = _enlarged(kernel, own, 1 if level == levels else 1 / _SHRINK)
        gradients = Gradients(_shrunk(pictures, scale), own)
        kernel = centred(gradients.explained(kernel, _ROUNDS, moves=True).kernel)
    return kernel


def _shrunk(pictures: Values, scale: float) -> Values:
    if scale == 1:
        return pictures
    ndim = pictures.ndim - 1
    smooth = ndimage.gaussian_filter(pictures, (0, *[0.35 * math.sqrt(scale**-2 - 1)] * ndim))
    shape = (len(pictures), *(int(n * scale) for n in pictures.shape[1:]))
    return np.asarray(ndimage.affine_transform(smooth, [1, *[1 / scale] * ndim], 0, shape, order=1))


def _enlarged(kernel: Values, size: Shape, factor: float) -> Values:
    offset = np.array(kernel.shape) // 2 - np.array(size) // 2 / factor
    steps = np.full(kernel.ndim, 1 / factor)
    large = ndimage.affine_transform(kernel, steps, offset, size, order=1, mode="grid-constant")
    return np.asarray(large / large.sum())
