"""Chambolle and Pock's method, with an exact data step and the best step size for each picture."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import pyproximal
import torch
from deepinv.optim import L2, PDCP, L12Prior
from deepinv.physics import BlurFFT
from scipy import fft
from torch import Tensor

from benchmarks.timing import Array, centred, psnr, seconds, steps_to_settle

_STEP_SIZES = (0.25, 0.5, 1, 2, 4, 8, 16, 32)
_MOST_STEPS = 80
_START = 30.0
"""Both start from a Wiener estimate with this weight on the data."""
Run = Callable[[float, int, Callable[[Array], None]], object]


def deblurring(
    data: Array, truth: Array, psf: Array, weight: float, converged: float
) -> dict[str, float]:
    """Of ‖g − H f‖² / 2 + weight · TV(f)."""
    figures: dict[str, float] = {}
    for name, make in (("deepinv", _deepinv), ("pyproximal", _pyproximal)):
        run = make(data, psf, weight)
        steps, size = min((_needed(run, size, truth, converged), size) for size in _STEP_SIZES)
        figures |= {name: _timed(run, size, int(steps)), f"{name}_steps": steps}
    return figures


def _needed(run: Run, size: float, truth: Array, converged: float) -> float:
    scores: list[float] = []
    run(size, _MOST_STEPS, lambda x: scores.append(psnr(x.reshape(truth.shape), truth, 1)))
    return steps_to_settle(scores, converged) or math.inf


def _timed(run: Run, size: float, steps: int) -> float:
    return seconds(lambda: run(size, steps, lambda _: None))


def _deepinv(data: Array, psf: Array, weight: float) -> Run:
    physics = BlurFFT((1, *data.shape), torch.tensor(psf).float()[None, None])
    y = torch.tensor(data)[None, None]

    def gradient(x: Tensor) -> Tensor:
        return torch.cat([x.roll(-1, 2) - x, x.roll(-1, 3) - x], 1)

    def adjoint(u: Tensor) -> Tensor:
        return u[:, :1].roll(1, 2) - u[:, :1] + u[:, 1:].roll(1, 3) - u[:, 1:]

    class Ball(L12Prior):  # type: ignore[misc]
        def prox_conjugate(self, u: Tensor, *_: Any, **__: Any) -> Tensor:
            return u / (torch.hypot(u[:, :1], u[:, 1:]) / weight).clamp(min=1)

    @torch.no_grad()
    def run(size: float, steps: int, see: Callable[[Array], None]) -> object:
        class Seen(L2):  # type: ignore[misc]
            def prox(self, *arguments: Any, **options: Any) -> Any:
                see((x := super().prox(*arguments, **options)).numpy())
                return x

        x = physics.prox_l2(y, y, _START)
        return PDCP(
            K=gradient,
            K_adjoint=adjoint,
            data_fidelity=Seen(),
            prior=Ball(),
            stepsize=size,
            stepsize_dual=1 / (8 * size),
            max_iter=steps,
            g_first=True,
            custom_init=lambda *_: {"est": (x, x, 0 * gradient(x))},
        )(y, physics)

    return run


def _pyproximal(data: Array, psf: Array, weight: float) -> Run:
    shape, transfer = data.shape, fft.rfft2(centred(psf, data.shape).astype(np.float32))
    pull, power = transfer.conj() * fft.rfft2(data), np.abs(transfer) ** 2

    class Fit(pyproximal.ProxOperator):  # type: ignore[misc]
        """The library's own is exact only in one dimension."""

        def __call__(self, x: Array) -> float:
            return 0.0

        def prox(self, x: Array, tau: float) -> Array:
            spectrum = (fft.rfft2(x.reshape(shape)) + float(tau) * pull) / (1 + float(tau) * power)
            return np.asarray(fft.irfft2(spectrum, shape).ravel())

    def forward(flat: Array) -> Array:
        x = flat.reshape(shape)
        return np.stack([np.roll(x, -1, 0) - x, np.roll(x, -1, 1) - x]).ravel()

    def adjoint(flat: Array) -> Array:
        down, across = flat.reshape(2, *shape)
        return np.asarray((np.roll(down, 1, 0) - down + np.roll(across, 1, 1) - across).ravel())

    gradient = pylops.FunctionOperator(forward, adjoint, 2 * data.size, data.size, dtype="float32")

    def run(size: float, steps: int, see: Callable[[Array], None]) -> object:
        return pyproximal.optimization.primaldual.PrimalDual(
            Fit(),
            pyproximal.L21(2, weight),
            gradient,
            Fit().prox(data.ravel(), _START),
            tau=size,
            mu=1 / (8 * size),
            niter=steps,
            callback=see,
        )

    return run
