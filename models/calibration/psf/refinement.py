"""Improve a free kernel by stochastic EM, with the shipped network for the E-step.

Each round inverts a noisier copy of the data, and fits the kernel to the other copy. The answer's
noise then stands for the posterior's covariance, without which the kernel would shrink to a point.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage

from models.calibration.psf.cross_validation import CrossValidation
from models.calibration.psf.kernel_fit import Canvas, centred, gradients, refitted, without_floor
from models.calibration.trials import Trials
from models.common.shapes import Values
from models.estimators.problem import DataTerm
from models.noise.model import rms
from models.physics.convolution.unknown import UnknownBlur

_NOISES = np.geomspace(0.2, 0.05, 14)
"""Over the contrast."""
_UNSEEN_GRADIENTS = 0.25
"""Over the contrast: the posterior's std where the kernel passes little. It bounds a step."""
_MOMENTUM, _AVERAGED = 0.5, 4
_FLOOR_COST, _FAINT = 20.0, 0.015
"""In stds of the score: a prior against light where the kernel is under that share of its peak."""


def refined(kernel: Values, terms: Sequence[DataTerm], blur: UnknownBlur, trials: Trials) -> Values:
    canvas, steps = Canvas(terms[0].data.shape, kernel.shape), [without_floor(kernel, 0.03)] * 2
    contrasts = np.array([np.nanstd(term.data) for term in terms])
    margins = [(0, 0), *((n // 2, n // 2) for n in kernel.shape)]
    for seed, noise in enumerate(_NOISES.tolist()):
        start = centred((steps[-1] + _MOMENTUM * (steps[-1] - steps[-2])).clip(0), exactly=True)
        instrument = blur.found(start).for_crop()
        each = [CrossValidation(term, trials, noise, seed).trial(instrument) for term in terms]
        stds = np.array([rms(np.ravel(one.term.noise.stds)) for one in each])
        stds = stds.reshape(-1, *[1] * kernel.ndim)
        left = np.array([np.where(one.term.measured, one.residual, np.nan) for one in each]) / stds
        sharp = np.array([one.unknown for one in each]) / stds
        near = ndimage.gaussian_filter(start, 0.7, mode="constant")
        cost = _FLOOR_COST * left.size**0.5 / (1 + near / (_FAINT * near.max()))
        fitted = refitted(
            torch.tensor(start).float(),
            canvas.placed(gradients(sharp)),
            canvas.placed(gradients(np.pad(left, margins, constant_values=np.nan))),
            left.size * float(np.mean((_UNSEEN_GRADIENTS * contrasts / stds.ravel()) ** 2)),
            torch.tensor(cost).float(),
            canvas,
        )
        steps.append(fitted.double().numpy())
    return centred(without_floor(np.mean(steps[-_AVERAGED:], axis=0), 0.01), exactly=True)
