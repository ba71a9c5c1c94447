"""A kernel of any shape, by variational EM on a picture's gradients (Levin et al. 2011).

The gradients have a scale mixture for a prior, and a diagonal covariance. At each scale the noise
level starts high, so that strong edges decide first.
"""

import math

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from models.calibration.psf.kernel_fit import Canvas, centred, gradients, refitted
from models.common.shapes import Shape, Values
from models.solvers.conjugate_gradients import conjugate_gradients

_SHRINK, _COARSEST = 2**-0.5, 5
_NOISES = np.geomspace(0.14, 0.04, 20)
_STDS, _SHARES = torch.tensor([0.05, 0.18, 0.62]), torch.tensor([0.3, 0.44, 0.26])
"""Of the mixture. Its stds and the noises are over the pictures' own std."""
_REWEIGHTINGS, _SOLVER_STEPS = 3, 8


def free_kernel(pictures: Values, noise_std: float, size: Shape, sharpness: float) -> Values:
    """From (picture, …), with NaN for gaps. `sharpness` scales the gradients that it expects."""
    contrast = sharpness * float(np.nanstd(pictures))
    levels = max(0, math.ceil(math.log(_COARSEST / max(size), _SHRINK)))
    kernel = np.pad(np.ones((1,) * len(size)), 1, constant_values=0.3)
    for level in range(levels, -1, -1):
        scale = _SHRINK**level
        own = tuple(math.ceil(n * scale) // 2 * 2 + 1 for n in size)
        kernel = _enlarged(kernel, own, 1 if level == levels else 1 / _SHRINK)
        noises = np.maximum(_NOISES, math.sqrt(2) * noise_std * scale / contrast)
        kernel = centred(_fitted(gradients(_shrunk(pictures / contrast, scale)), kernel, noises))
    return kernel


def _fitted(blurred: Values, start: Values, noises: Values) -> Values:
    canvas, kernel = Canvas(blurred.shape[1:], start.shape), torch.tensor(start).float()
    seen, data = canvas.placed(np.isfinite(blurred)), canvas.placed(blurred)
    mean, precisions = data, (_SHARES / _STDS**2).sum()
    for noise in (noises**2).tolist():
        transfer = canvas.transfer(kernel)
        reach = canvas.filtered(seen, canvas.transfer(kernel**2).conj()).clamp(min=0)
        for _ in range(_REWEIGHTINGS):
            weights = noise * precisions
            mean = _posterior_mean(canvas, transfer, data, seen, weights, reach, mean)
            variance = noise / (reach + weights)
            precisions = _precisions(mean**2 + variance)
        doubt = float((seen * variance).sum())
        residual = data - seen * canvas.filtered(mean, transfer)
        kernel = refitted(kernel, mean, residual, doubt, doubt * kernel, canvas)
    return kernel.double().numpy()


def _precisions(squares: Tensor) -> Tensor:
    """Those that the mixture expects of gradients with these mean squares."""
    stds, shares = (one.reshape(-1, *[1] * squares.ndim) for one in (_STDS, _SHARES))
    return (torch.softmax((shares / stds).log() - squares / stds**2 / 2, 0) / stds**2).sum(0)


def _posterior_mean(
    canvas: Canvas,
    transfer: Tensor,
    data: Tensor,
    seen: Tensor,
    weights: Tensor,
    reach: Tensor,
    start: Tensor,
) -> Tensor:
    def normal(x: Tensor) -> Tensor:
        return canvas.filtered(seen * canvas.filtered(x, transfer), transfer.conj()) + weights * x

    return conjugate_gradients(
        normal,
        canvas.filtered(data, transfer.conj()),
        start.ndim - 1,
        lambda x: x / (reach + weights),
        start=start,
        tolerance=0,
        max_steps=_SOLVER_STEPS,
    ).solution


def _shrunk(pictures: Values, scale: float) -> Values:
    if scale == 1:
        return pictures
    ndim, known = pictures.ndim - 1, np.isfinite(pictures)
    stds = (0, *[0.35 * math.sqrt(scale**-2 - 1)] * ndim)
    shape = (len(pictures), *(int(n * scale) for n in pictures.shape[1:]))
    smooth = (ndimage.gaussian_filter(one, stds) for one in (np.nan_to_num(pictures), known * 1.0))
    steps = [1, *[1 / scale] * ndim]
    sums, shares = (ndimage.affine_transform(one, steps, 0, shape, order=1) for one in smooth)
    return np.where(shares > 0.5, sums / shares.clip(0.5), np.nan)


def _enlarged(kernel: Values, size: Shape, factor: float) -> Values:
    offset = np.array(kernel.shape) // 2 - np.array(size) // 2 / factor
    steps = np.full(kernel.ndim, 1 / factor)
    large = ndimage.affine_transform(kernel, steps, offset, size, order=1, mode="grid-constant")
    return np.asarray(large / large.sum())
