"""Invert one slice with a prior."""

import math
from dataclasses import replace

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from models.estimators import solve
from models.estimators.noise_freedom import noise_range
from models.estimators.noise_model import NoiseModel, noise_model, rms
from models.estimators.plausibility import hidden_misfit
from models.estimators.posterior import Posterior
from models.estimators.problem import Problem, given_gamma, penalty_form, pose
from models.estimators.task import Task
from models.operators import build_operator
from models.operators.backprojection import filtered_backprojection
from models.operators.base import Operator, Placement
from models.operators.coil_maps import as_sampled
from models.operators.fourier import Fourier
from models.slices import Estimate, Slice, fit_notices, interval
from models.specs.arrays import Values
from models.specs.operators.fourier import KSpace
from models.specs.operators.instrument import Instrument
from models.specs.operators.tomography import Scan
from models.specs.outcome import Progress
from models.specs.plans.inversion import InversionPlan
from models.specs.priors import GaussianPrior, LpPrior, TikhonovPrior

_DOUBLE_PRECISION_SIZE = 6000
_SINGLE_PRECISION_NOISE = 1e-4


class PriorEstimator:
    def __init__(self, plan: InversionPlan, device: torch.device) -> None:
        self._plan = plan
        self._device = device
        self._instrument, self._gain = plan.measurement.instrument.normalized()
        self._operators: dict[torch.dtype, Operator] = {}

    @torch.no_grad()
    def __call__(self, piece: Slice, progress: Progress) -> Estimate:
        instrument = self._instrument
        if isinstance(instrument, KSpace):
            instrument = as_sampled(instrument, piece.data)
            self._operators.clear()
        if self._plan.estimator == "analytic":
            return self._analytic(piece, instrument, progress)
        plan = self._plan
        noise = noise_model(piece, plan.request.noise, instrument)
        reference = None
        if plan.reference is not None and plan.request.reference:
            values = plan.result_layout.take(plan.reference, piece.index)
            reference = (values, plan.request.reference.std)
        mean = plan.prior_mean
        problem = pose(
            self._operator(instrument, self._precision(noise)),
            self._gain,
            noise,
            plan.prior,
            None if mean is None else plan.result_layout.take(mean, piece.index),
            reference,
        )
        task = self._task(given_gamma(plan.prior, problem), problem, noise, piece, progress)
        if problem.is_gaussian:
            posterior = solve.gaussian_posterior(problem, task)
        else:
            posterior = (solve.mode if plan.estimator == "map" else solve.sampled_posterior)(
                problem, task
            )
        estimate = self._in_user_units(posterior, noise, piece)
        if (
            isinstance(instrument, KSpace)
            and instrument.find_coils
            and instrument.coils is not None
        ):
            estimate.on_data["coils"] = instrument.coils
        return estimate

    def _precision(self, noise: NoiseModel) -> torch.dtype:
        prior = self._plan.prior
        exact = penalty_form(prior)[1] == 2 and not getattr(prior, "nonnegative", False)
        small = math.prod(self._plan.result_layout.slice_shape) <= _DOUBLE_PRECISION_SIZE
        quiet = np.nanmin(noise.stds) < _SINGLE_PRECISION_NOISE * rms(noise.data)
        return torch.float64 if exact or small or quiet else torch.float32

    def _operator(self, instrument: Instrument, dtype: torch.dtype) -> Operator:
        if dtype not in self._operators:
            shape = self._plan.measurement.layout.slice_shape
            self._operators = {
                dtype: build_operator(instrument, shape, Placement(dtype, self._device))
            }
        return self._operators[dtype]

    def _task(
        self,
        gamma: float | None,
        problem: Problem,
        noise: NoiseModel,
        piece: Slice,
        progress: Progress,
    ) -> Task:
        request = self._plan.request
        seed = int(np.random.SeedSequence([request.seed, piece.index]).generate_state(1)[0])
        return Task(
            gamma,
            noise_range(problem.operator, noise),
            request.level,
            request.samples,
            torch.Generator(self._device).manual_seed(seed),
            progress,
        )

    def _analytic(self, piece: Slice, instrument: Instrument, progress: Progress) -> Estimate:
        unit, placement = rms(piece.data) or 1.0, Placement(device=self._device)
        if isinstance(instrument, Scan):
            picture = filtered_backprojection(instrument, piece.data / unit, placement)
            return Estimate({"mean": _numbers(picture, unit / self._gain)})
        if isinstance(instrument, KSpace):
            operator = Fourier(instrument, piece.data.shape, placement)
            picture = operator.adjoint(placement.tensor(np.nan_to_num(piece.data / unit)))
            if operator.coils is not None:
                picture /= operator.coils.abs().square().sum(0).clamp(min=1e-6)
            return Estimate({"mean": _numbers(picture, unit / self._gain)})
        noise = noise_model(piece, self._plan.request.noise, instrument)
        smooth = TikhonovPrior(kind="tikhonov")
        problem = pose(
            self._operator(instrument, torch.float64), self._gain, noise, smooth, None, None
        )
        problem = replace(problem, counts=None)
        mean = solve.wiener(problem, self._task(None, problem, noise, piece, progress)).mean
        return Estimate({"mean": _numbers(problem.operator.frame(mean), problem.unit)})

    def _in_user_units(self, posterior: Posterior, noise: NoiseModel, piece: Slice) -> Estimate:
        problem = posterior.problem
        assert posterior.std is not None

        def framed(x: Tensor) -> Values:
            return _numbers(problem.operator.frame(x), problem.unit)

        mean, std = framed(posterior.mean), framed(posterior.std)
        if posterior.interval:
            lower, upper = map(framed, posterior.interval)
        else:
            reach = float(ndtri((1 + self._plan.request.level) / 2)) * std
            lower, upper = interval(mean, reach, nonnegative=problem.nonnegative)
        predicted = _numbers(problem.operator.forward(posterior.mean), problem.data_unit)
        residual = np.where(piece.measured, noise.data - predicted, 0)
        stds = noise.stds * problem.noise_factor
        detector = noise.detector and noise.detector.with_std_times(problem.noise_factor)
        if noise.counted and detector:
            stds = np.sqrt(detector.variance(predicted))
        misfit = piece.misfit(residual, stds)
        figures = {
            "noise_std": float(np.median(np.broadcast_to(stds, residual.shape)[piece.measured])),
            "misfit": misfit,
            **(detector._asdict() if detector else {}),
            **self._prior_figures(problem),
            **posterior.figures,
        }
        return Estimate(
            {"mean": mean, "std": std, "lower": lower, "upper": upper},
            {"residual": residual},
            figures,
            [*posterior.notices, *(fit_notices(misfit, piece.count) or hidden_misfit(posterior))],
            None if posterior.samples is None else framed(posterior.samples),
        )

    def _prior_figures(self, problem: Problem) -> dict[str, float]:
        prior, figures = self._plan.prior, {"gamma": problem.gamma}
        if isinstance(prior, GaussianPrior):
            figures["prior_std"] = problem.unit / math.sqrt(2 * problem.penalty.gamma)
            figures["prior_mean"] = problem.unit * float(
                torch.as_tensor(problem.penalty.center).real.mean()
            )
        if isinstance(prior, LpPrior):
            figures["beta"] = problem.penalty.beta
        if problem.reference:
            figures["reference_std"] = problem.unit * float(problem.reference.weights.max().rsqrt())
        return figures


def _numbers(x: Tensor, unit: float) -> Values:
    return np.asarray(x.cpu().resolve_conj().numpy() * np.float64(unit))
