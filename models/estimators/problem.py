"""One slice's criterion, in units where the data and the operator are near 1."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from torch import Tensor

from models.noise.model import NoiseModel, rms
from models.noise.white import white_noise_std
from models.operators.base import LinearOperator
from models.operators.transforms import TRANSFORMS, Measuring, Pixels
from models.solvers.terms import Counts, NonNegative, Power, Quadratic, Term
from models.specs.arrays import Values
from models.specs.base import InputError
from models.specs.priors import GaussianPrior, LpPrior, Prior, TikhonovPrior, Transform

_LEAST_NOISE = 1e-15


@dataclass(frozen=True, eq=False)
class Problem:
    operator: LinearOperator
    fit: Quadratic
    """The likelihood, or a Gaussian likeness of `counts`."""
    counts: Counts | None
    penalty: Power
    reference: Quadratic | None
    nonnegative: bool
    measured: int
    """How many real numbers were measured."""
    data_unit: float
    unit: float
    """What 1 is in the user's units, for the data and for the unknown."""
    noise_factor: float = 1.0
    """The noise std in use, over the one that it started with."""
    activity: tuple[float, float] | None = None
    """For a tile: the mean and the root mean square of the whole slice's coefficients."""

    @property
    def is_gaussian(self) -> bool:
        return self.penalty.beta == 2 and not self.nonnegative and self.counts is None

    @property
    def terms(self) -> list[Term]:
        """The likelihood, the penalty, and then any others."""
        terms: list[Term] = [self.counts or self.fit, self.penalty]
        terms += [self.reference] if self.reference else []
        return terms + ([NonNegative(Pixels(self.operator))] if self.nonnegative else [])

    @property
    def quadratics(self) -> list[Quadratic]:
        """The terms of a Gaussian problem."""
        weight = self.operator.placement.tensor(2 * self.penalty.gamma)
        prior = Quadratic(self.penalty.map, weight, self.penalty.center)
        return [self.fit, prior] + ([self.reference] if self.reference else [])

    @property
    def gamma(self) -> float:
        """In the user's units."""
        return float(self.penalty.gamma / self.unit**self.penalty.beta)

    def with_gamma(self, gamma: float) -> Self:
        return replace(self, penalty=replace(self.penalty, gamma=gamma))

    def with_noise_times(self, factor: float) -> Self:
        fit = replace(self.fit, weights=self.fit.weights / factor**2)
        counts = self.counts and self.counts.with_gain_times(factor**2)
        return replace(self, fit=fit, counts=counts, noise_factor=self.noise_factor * factor)


def penalty_form(prior: Prior) -> tuple[Transform, float]:
    """The transform and the exponent."""
    match prior:
        case GaussianPrior():
            return "identity", 2.0
        case TikhonovPrior():
            return "gradient" if prior.order == 1 else "laplacian", 2.0
        case LpPrior():
            # An orthonormal transform leaves a sum of squares as it is.
            plain = prior.beta == 2 and prior.transform == "wavelet"
            return "identity" if plain else prior.transform, prior.beta or 1.0
    return "gradient", 1.0


def given_gamma(prior: Prior, problem: Problem) -> float | None:
    """In the problem's units."""
    if isinstance(prior, GaussianPrior):
        return prior.std and (problem.unit / prior.std) ** 2 / 2
    return prior.gamma and float(prior.gamma * problem.unit**problem.penalty.beta)


def pose(
    operator: LinearOperator,
    gain: float,
    noise: NoiseModel,
    prior: Prior,
    prior_mean: Values | None,
    reference: tuple[Values, float | None] | None,
) -> Problem:
    """`gain` times the operator is the user's. γ is left at 1."""
    tensor = operator.placement.tensor
    measured = np.isfinite(noise.data)
    stds = np.broadcast_to(noise.stds, measured.shape)
    data_unit = max(rms(noise.data), float(np.median(stds[measured])))
    unit = data_unit / gain
    data = tensor(np.where(measured, noise.data / data_unit, 0)[None]).to(operator.dtype)
    if np.min(stds[measured]) < _LEAST_NOISE * data_unit:
        raise InputError(
            "invalid_noise",
            f"noise.std: {np.min(stds[measured]):g} is below the rounding of values near "
            f"{data_unit:g}. Check that it is in the measurement's units.",
        )
    weights = np.where(measured, data_unit / np.where(measured, stds, 1), 0)[None] ** 2
    fit = Quadratic(
        Measuring(operator), tensor(weights if np.ptp(weights) else weights.flat[0]), data
    )
    counts = None
    if noise.counted and (detector := noise.detector):
        # Read noise is treated as further counts of the same variance.
        rate, background = data_unit / detector.gain, (detector.read_std / detector.gain) ** 2
        seen = (data * rate + background).clamp(min=0)
        counts = Counts(fit.map, seen, tensor(measured[None]) > 0, rate, background)

    center: Tensor | float = 0.0
    if prior_mean is not None:
        center = operator.extend(tensor(prior_mean[None] / unit))
    elif isinstance(prior, GaussianPrior):
        center = _best_level(fit, data)
    transform, beta = penalty_form(prior)
    return Problem(
        operator,
        fit,
        counts,
        Power(TRANSFORMS[transform](operator), beta, 1.0, center),
        _reference_term(operator, reference[0] / unit, reference[1] and reference[1] / unit)
        if reference
        else None,
        getattr(prior, "nonnegative", False),
        int(measured.sum()) * (2 if operator.is_complex else 1),
        data_unit,
        unit,
    )


def _best_level(fit: Quadratic, data: Tensor) -> Tensor:
    """The constant that explains the data best, or 0 if the operator is blind to one."""
    response = fit.map.forward(fit.map.operator.zeros(1) + 1)
    power = (fit.weights * response.abs().square()).sum()
    blind = 1e-8 * fit.weights.expand(data.shape).sum()
    level = (fit.weights * response.conj() * data).sum() / power
    return level if power > blind else power * 0


def _reference_term(operator: LinearOperator, values: Values, std: float | None) -> Quadratic:
    std = std or max(white_noise_std(values.real), 1e-5 * (rms(values) or 1.0))
    tensor = operator.placement.tensor
    weights = operator.embed(tensor(np.full((1, *values.shape), math.pow(std, -2))))
    return Quadratic(Pixels(operator), weights, operator.embed(tensor(values[None] + 0.0)))
