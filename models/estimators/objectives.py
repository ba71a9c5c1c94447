"""A problem and a prior as an objective for the solvers."""

import math

import numpy as np
import torch
from torch import Tensor

from models.common.errors import InputError
from models.common.shapes import Values
from models.estimators.posterior import Fit
from models.estimators.problem import DataTerm, Problem
from models.estimators.whitened import Whitened
from models.noise.model import NoiseModel, rms
from models.noise.white import white_noise_std
from models.operators.base import LinearOperator, Redundancy
from models.operators.composite import Stack
from models.operators.domain import Domain, Placement
from models.operators.transforms import TRANSFORMS, Pixels
from models.solvers.objective import Likelihood, Objective
from models.solvers.terms import LpPenalty, PoissonLikelihood, Quadratic
from models.specs.priors import Bounds, GaussianPrior, Prior, penalty_form

_DOUBLE_PRECISION_SIZE = 6000  # Dense factors need it, and at this size it costs little.
_SINGLE_PRECISION_NOISE = 1e-4
"""Relative to the data. Below it, single precision would round away what the noise leaves."""
_LEAST_NOISE = 1e-15  # Over the data: the rounding of double precision.
_NOISE_RANGES: dict[Redundancy, tuple[float, float]] = {
    "none": (1.0, 1.0),
    "some": (0.3, 1e4),
    "unknown": (1e-4, 1e4),
}
"""How far a fit may change a guessed noise std. Where the data are smooth, the guess is not far
too high, but it misses a wrong operator. Where they are not, it says little."""


def precision_for(problem: Problem) -> torch.dtype:
    first = problem.terms[0]
    small = math.prod(first.instrument.result_shape(first.data.shape)) <= _DOUBLE_PRECISION_SIZE
    quiet = any(
        np.nanmin(t.noise.stds) < _SINGLE_PRECISION_NOISE * rms(t.data) for t in problem.terms
    )
    return torch.float64 if small or quiet else torch.float32


def objective_of(
    problem: Problem, prior: Prior, placement: Placement, reference_std: float | None = None
) -> Objective:
    """γ is left at 1, whether or not it is given."""
    stack, first = Stack([term.operator(placement) for term in problem.terms]), problem.terms[0]
    stds = np.broadcast_to(first.noise.stds, first.data.shape)[first.measured]
    unit, domain = max(rms(first.data), float(np.median(stds))) / first.gain, stack.domain
    likelihoods = [
        _likelihood(term, operator, unit * term.gain)
        for term, operator in zip(problem.terms, stack.blocks, strict=True)
    ]
    center: Tensor | float = 0.0
    transform, beta = penalty_form(prior)
    if isinstance(prior, GaussianPrior):
        gamma = prior.std and (unit / prior.std) ** 2 / 2
        if problem.prior_mean is not None:
            center = domain.extend(placement.tensor(problem.prior_mean[None] / unit))
        else:
            center = (
                prior.mean / unit
                if isinstance(prior.mean, float)
                else _best_level(likelihoods, domain)
            )
    else:
        gamma = prior.gamma and float(prior.gamma * unit**beta)
    reference = None
    if problem.reference is not None:
        reference = _reference(
            domain, problem.reference / unit, reference_std and reference_std / unit
        )
    penalty = LpPenalty(TRANSFORMS[transform](domain), beta, 1.0, center)
    bounds = Bounds(*(_representable(bound / unit, placement) for bound in problem.bounds))
    return Objective(likelihoods, penalty, reference, bounds, unit, gamma)


def _representable(bound: float, placement: Placement) -> float:
    """A bound that is too far for the precision is none."""
    return bound if abs(bound) < torch.finfo(placement.dtype).max ** 0.5 else bound * np.inf


def _likelihood(term: DataTerm, operator: LinearOperator, unit: float) -> Likelihood:
    tensor, noise, measured = operator.placement.tensor, term.noise, term.measured
    stds = np.broadcast_to(noise.stds, measured.shape)
    if np.min(stds[measured]) < _LEAST_NOISE * unit:
        raise InputError(
            "invalid_noise",
            f"noise.std: {np.min(stds[measured]):g} is below the rounding of values near "
            f"{unit:g}. Check that it is in the measurement's units.",
        )
    data = tensor(np.where(measured, term.data / unit, 0)[None]).to(operator.data_dtype)
    weights = np.where(measured, unit / np.where(measured, stds, 1), 0)[None] ** 2
    gaussian = Quadratic(operator, tensor(weights if np.ptp(weights) else weights.flat[0]), data)
    poisson = None
    if not term.has_independent_errors:
        whitened = Whitened(operator, term)
        gaussian = Quadratic(whitened, gaussian.weights, whitened.whiten(data))
    elif noise.counted and (detector := noise.detector):
        # Read noise is treated as further counts of the same variance (Snyder et al. 1993).
        rate, background = unit / detector.gain, (detector.read_std / detector.gain) ** 2
        seen = (data * rate + background).clamp(min=0)
        poisson = PoissonLikelihood(operator, seen, tensor(measured[None]) > 0, rate, background)
    return Likelihood(
        gaussian, operator, poisson, term.count, unit, noise_range_of(noise, operator)
    )


def noise_range_of(noise: NoiseModel, operator: LinearOperator) -> tuple[float, float]:
    """The least and greatest factor by which a fit may change the noise std."""
    low, high = _NOISE_RANGES[operator.redundancy if noise.is_guess else "none"]
    # Dark regions leave no residual at any gain, so they would pull a detector's down.
    # Correlated noise may have almost none of the finest detail, which is what a fit leaves.
    return 1.0 if noise.detector or noise.correlation is not None else low, high


def fit_of(term: DataTerm, likelihood: Likelihood, unknown: Tensor) -> Fit:
    """`unknown` is a batch of one, in the objective's units."""
    predicted = likelihood.instrument.forward(unknown)[0].cpu().resolve_conj().numpy()
    residual = np.where(term.measured, term.data - predicted * np.float64(likelihood.unit), 0)
    return Fit(residual, term.noise.times(likelihood.noise_factor), likelihood.noise_factor)


def _best_level(likelihoods: list[Likelihood], domain: Domain) -> Tensor:
    """The constant that explains the data best, or 0 if the operators are blind to one."""
    sums = []
    for one in likelihoods:
        response, weights = one.operator.forward(domain.zeros(1) + 1), one.gaussian.weights
        products = (response.conj() * one.data, response.abs().square(), torch.ones_like(response))
        sums.append(torch.stack([(weights * product).sum() for product in products]))
    pull, power, weight = torch.stack(sums).sum(0)
    level: Tensor = pull / power if power.real > 1e-8 * weight.real else pull * 0
    return level if domain.is_complex else level.real


def _reference(domain: Domain, values: Values, std: float | None) -> Quadratic:
    std = std or max(white_noise_std(values.real), 1e-5 * (rms(values) or 1.0))
    weights, target = (
        domain.embed(domain.placement.tensor(one[None]))
        for one in (np.full(values.shape, std**-2.0), values + 0.0)
    )
    return Quadratic(Pixels(domain), weights, target)
