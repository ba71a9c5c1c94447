"""Nine first-kind integral equations with the kernels and solutions of Hansen's test problems.

P. C. Hansen, Regularization Tools (1994). All but `ilaplace` use the midpoint rule here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import roots_laguerre

Array = NDArray[Any]


def equations(n: int) -> dict[str, tuple[Array, Array]]:
    """The matrix and the solution of each."""
    unit = (np.arange(n) + 0.5) / n

    def rule(
        kernel: Callable[[Array, Array], Array],
        solution: Callable[[Array], Array],
        low: float = 0.0,
        high: float = 1.0,
    ) -> tuple[Array, Array]:
        t = low + (high - low) * unit
        return kernel(t[:, None], t) * (high - low) / n, solution(t)

    def bump(x: Array) -> Array:
        return np.where(np.abs(x) < 3, 1 + np.cos(np.pi * x / 3), 0)

    def heat(s: Array, t: Array) -> Array:
        lag = (s - t + 0.5 / n).clip(1e-9)
        return np.asarray(lag**-1.5 / (2 * np.sqrt(np.pi)) * np.exp(-1 / (4 * lag)))

    def pulse(t: Array) -> Array:
        x = 20 * t
        parts = [0.75 * x**2 / 4, 0.75 + (x - 2) * (3 - x), 0.75 * np.exp(-2 * (x - 3))]
        return np.asarray(np.select([x < 2, x < 3, x < 10], parts))

    nodes, weights = roots_laguerre(n)
    laplace = np.exp(np.log(weights) + nodes * (1 - 10 * (unit[:, None] + 0.5 / n)))
    return {
        "baart": rule(lambda s, t: np.exp(s / 2 * np.cos(t)), np.sin, 0, np.pi),
        "deriv2": rule(lambda s, t: np.minimum(s, t) * (np.maximum(s, t) - 1), lambda t: t),
        "foxgood": rule(np.hypot, lambda t: t),
        "gravity": rule(
            lambda s, t: 0.25 * (0.25**2 + (s - t) ** 2) ** -1.5,
            lambda t: np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t),
        ),
        "heat": rule(heat, pulse),
        "ilaplace": (laplace, np.exp(-nodes / 2)),
        "phillips": rule(lambda s, t: bump(s - t), bump, -6, 6),
        "shaw": rule(
            lambda s, t: ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2,
            lambda t: 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2),
            -np.pi / 2,
            np.pi / 2,
        ),
        "wing": rule(lambda s, t: t * np.exp(-s * t**2), lambda t: (np.abs(t - 0.5) < 1 / 6) * 1.0),
    }


def tuned_tikhonov_error(matrix: Array, data: Array, truth: Array) -> float:
    """The least error of first-order Tikhonov, with its weight chosen by the truth."""
    steps, scale = np.diff(np.eye(len(truth)), axis=0), np.linalg.norm(matrix, 2)
    target = np.concatenate([data, np.zeros(len(steps))])
    fits = (
        np.linalg.lstsq(np.vstack([matrix, weight * scale * steps]), target)[0]
        for weight in np.logspace(-5, 2, 29)
    )
    return float(min(np.linalg.norm(fit - truth) for fit in fits))
