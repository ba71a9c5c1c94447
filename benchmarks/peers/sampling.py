"""A std map from CUQIpy's LinearRTO, which is given the exact mean for nothing."""

import math
import time

import numpy as np
from cuqi.distribution import Gaussian, JointDistribution
from cuqi.model import LinearModel
from cuqi.sampler import LinearRTO
from scipy import fft

from benchmarks.timing import Array, relative_error

_INNER_STEPS = (20, 30, 14, 10)
_MOST_DRAWS = 300


def std_map(
    psf: Array, exact: Array, periodic: bool, noise_std: float, prior_std: float
) -> dict[str, float]:
    """The std does not depend on the data, so they are zero, and so is the mean."""
    frame = exact.shape
    shape = frame if periodic else tuple(n + k - 1 for n, k in zip(frame, psf.shape, strict=True))
    grid = tuple(fft.next_fast_len(n, real=True) for n in shape)
    transfer = fft.rfft2(psf, grid)
    whole = tuple(slice(n) for n in shape)
    seen = whole if periodic else tuple(map(slice, np.array(psf.shape) - 1, shape))
    inside = tuple(slice((s - n) // 2, (s + n) // 2) for s, n in zip(shape, frame, strict=True))

    def forward(x: Array) -> Array:
        return np.asarray(
            fft.irfft2(fft.rfft2(x.reshape(shape), grid) * transfer, grid)[seen].ravel()
        )

    def adjoint(y: Array) -> Array:
        (padded := np.zeros(grid))[seen] = y.reshape(frame)
        return np.asarray(fft.irfft2(fft.rfft2(padded) * transfer.conj(), grid)[whole].ravel())

    zeros = np.zeros(math.prod(shape))
    x = Gaussian(zeros, prior_std**2, name="x")
    y = Gaussian(LinearModel(forward, adjoint, exact.size, zeros.size)(x), noise_std**2, name="y")
    posterior = JointDistribution(x, y)(y=np.zeros(exact.size))
    best = {"seconds": math.inf}
    for steps in _INNER_STEPS:
        sampler, power, spent = LinearRTO(posterior, zeros, steps), np.zeros(frame), 0.0
        sampler.initialize()
        np.random.seed(0)
        for draws in range(1, _MOST_DRAWS):
            started = time.perf_counter()
            sampler.step()
            spent += time.perf_counter() - started
            power += np.reshape(sampler.current_point, shape)[inside] ** 2
            if spent > best["seconds"]:
                break
            if relative_error(np.sqrt(power / draws), exact) <= 0.1:
                best = {"seconds": spent, "draws": draws, "inner_steps": steps}
                break
    return best
