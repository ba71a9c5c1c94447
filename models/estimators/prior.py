"""Invert one slice with a prior."""

import math
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from models.estimators import solve
from models.estimators.noise_freedom import noise_range
from models.estimators.posterior import Posterior
from models.estimators.problem import Problem, given_gamma, penalty_form, pose
from models.estimators.task import Task
from models.noise.model import NoiseModel, common_noise, noise_model, rms
from models.operators.base import LinearOperator, Placement
from models.operators.cache import recent_operator
from models.operators.fourier import FourierOperator
from models.operators.tomography.backprojection import filtered_backprojection
from models.pipeline.diagnoses import hidden_misfit
from models.pipeline.slices import Estimate, Section, fit_notices, interval
from models.specs.arrays import Values
from models.specs.base import Shape
from models.specs.operators.coil_maps import as_sampled
from models.specs.operators.fourier import FourierInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.tomography import TomographyInstrument
from models.specs.outcome import Progress, part_of
from models.specs.plans.inversion import InversionPlan
from models.specs.priors import GaussianPrior, LpPrior, TikhonovPrior
from models.uncertainty.mode_variance import activity

_DOUBLE_PRECISION_SIZE = 6000
_SINGLE_PRECISION_NOISE = 1e-4
_BYTES, _SAMPLER_BYTES = 400, 2000


class PriorEstimator:
    batch = 1

    def __init__(self, plan: InversionPlan, device: torch.device) -> None:
        self._plan = plan
        self._device = device
        self._instrument, self._gain = plan.measurement.instrument.normalized()
        self._operators: dict[torch.dtype, LinearOperator] = {}
        self._prior = TikhonovPrior(kind="tikhonov") if plan.estimator == "analytic" else plan.prior
        self._noise = plan.request.noise
        self._reference_std = plan.request.reference.std if plan.request.reference else None
        self._activity: tuple[float, float] | None = None
        sampled = plan.estimator == "posterior" and not self._is_exact
        self.bytes_per_pixel = (_SAMPLER_BYTES if sampled else _BYTES) + 24 * plan.request.samples

    @torch.no_grad()
    def __call__(self, sections: list[Section], progress: Progress) -> list[Estimate]:
        return [self._estimate(section, progress) for section in sections]

    @torch.no_grad()
    def settled(self, samples: list[Section], overview: Section, progress: Progress) -> Self:
        solved = [
            self._solve(
                sample, sample.instrument.normalized()[0], part_of(progress, n, len(samples))
            )
            for n, sample in enumerate(samples)
        ]
        other, problems = copy(self), [posterior.problem for posterior, _ in solved]
        figures = {
            name: float(np.median([self._prior_figures(problem)[name] for problem in problems]))
            for name in self._prior_figures(problems[0])
        }
        fixed = {"gamma": figures["gamma"]}
        if isinstance(self._prior, GaussianPrior):
            fixed = {"std": figures["prior_std"]}
            fixed |= {"mean": figures["prior_mean"]} if overview.prior_mean is None else {}
        other._prior = self._prior.model_copy(update=fixed)
        other._reference_std = figures.get("reference_std")
        if overview.noise_stds is None:
            other._noise = common_noise([n.times(p.problem.noise_factor) for p, n in solved])
        sizes = [np.multiply(activity(p.problem, p.mean[None]), p.problem.unit) for p, _ in solved]
        mean, root_mean_square = np.mean(sizes, axis=0)
        other._activity = (float(mean), float(root_mean_square))
        return other

    def _estimate(self, piece: Section, progress: Progress) -> Estimate:
        instrument = self._instrument
        if piece.instrument is not self._plan.measurement.instrument:
            instrument = piece.instrument.normalized()[0]
        if isinstance(instrument, FourierInstrument):
            instrument = as_sampled(instrument, piece.data)
        if self._plan.estimator == "analytic":
            return self._analytic(piece, instrument, progress)
        estimate = self._in_user_units(*self._solve(piece, instrument, progress), piece)
        if (
            isinstance(instrument, FourierInstrument)
            and instrument.find_coils
            and instrument.coils is not None
        ):
            estimate.on_data["coils"] = instrument.coils
        return estimate

    def _solve(
        self, piece: Section, instrument: Instrument, progress: Progress
    ) -> tuple[Posterior, NoiseModel]:
        noise, shape = noise_model(piece, self._noise, instrument), piece.data.shape
        precision = self._precision(noise, instrument.result_shape(shape))
        problem = pose(
            self._operator(instrument, shape, precision),
            self._gain,
            noise,
            self._prior,
            piece.prior_mean,
            None if piece.reference is None else (piece.reference, self._reference_std),
        )
        if self._activity:
            mean, root_mean_square = (size / problem.unit for size in self._activity)
            problem = replace(problem, activity=(mean, root_mean_square))
        task = self._task(given_gamma(self._prior, problem), problem, noise, piece, progress)
        if self._plan.estimator == "analytic":
            return solve.wiener(replace(problem, counts=None), task), noise
        if problem.is_gaussian:
            return solve.gaussian_posterior(problem, task), noise
        method = solve.mode if self._plan.estimator == "map" else solve.sampled_posterior
        return method(problem, task), noise

    @property
    def _is_exact(self) -> bool:
        return penalty_form(self._prior)[1] == 2 and not getattr(self._prior, "nonnegative", False)

    def _precision(self, noise: NoiseModel, shape: Shape) -> torch.dtype:
        small = math.prod(shape) <= _DOUBLE_PRECISION_SIZE
        quiet = np.nanmin(noise.stds) < _SINGLE_PRECISION_NOISE * rms(noise.data)
        return torch.float64 if self._is_exact or small or quiet else torch.float32

    def _operator(self, instrument: Instrument, shape: Shape, dtype: torch.dtype) -> LinearOperator:
        placement = Placement(dtype, self._device)
        if instrument is not self._instrument or shape != self._plan.measurement.layout.slice_shape:
            return recent_operator(instrument, shape, placement)
        if dtype not in self._operators:
            self._operators = {dtype: recent_operator(instrument, shape, placement)}
        return self._operators[dtype]

    def _task(
        self,
        gamma: float | None,
        problem: Problem,
        noise: NoiseModel,
        piece: Section,
        progress: Progress,
    ) -> Task:
        request = self._plan.request
        entropy = [request.seed, piece.index, piece.tile]
        seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
        return Task(
            gamma,
            noise_range(problem.operator, noise),
            request.level,
            request.samples,
            torch.Generator(self._device).manual_seed(seed),
            progress,
        )

    def _analytic(self, piece: Section, instrument: Instrument, progress: Progress) -> Estimate:
        unit, placement = rms(piece.data) or 1.0, Placement(device=self._device)
        if isinstance(instrument, TomographyInstrument):
            picture = filtered_backprojection(instrument, piece.data / unit, placement)
            return Estimate({"mean": _numbers(picture, unit / self._gain)})
        if isinstance(instrument, FourierInstrument):
            operator = FourierOperator(instrument, piece.data.shape, placement)
            picture = operator.adjoint(placement.tensor(np.nan_to_num(piece.data / unit)))
            if operator.coils is not None:
                picture /= operator.coils.abs().square().sum(0).clamp(min=1e-6)
            return Estimate({"mean": _numbers(picture, unit / self._gain)})
        posterior = self._solve(piece, instrument, progress)[0]
        problem = posterior.problem
        return Estimate({"mean": _numbers(problem.operator.frame(posterior.mean), problem.unit)})

    def _in_user_units(self, posterior: Posterior, noise: NoiseModel, piece: Section) -> Estimate:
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
        prior, figures = self._prior, {"gamma": problem.gamma}
        if isinstance(prior, GaussianPrior):
            figures["prior_std"] = problem.unit / math.sqrt(2 * problem.penalty.gamma)
            figures["prior_mean"] = problem.unit * float(
                problem.operator.placement.tensor(problem.penalty.center).real.mean()
            )
        if isinstance(prior, LpPrior):
            figures["beta"] = problem.penalty.beta
        if problem.reference:
            figures["reference_std"] = problem.unit * float(problem.reference.weights.max().rsqrt())
        return figures


def _numbers(x: Tensor, unit: float) -> Values:
    return np.asarray(x.cpu().resolve_conj().numpy() * np.float64(unit))
