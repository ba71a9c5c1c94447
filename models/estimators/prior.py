"""Answer a problem with a prior, and no training."""

import math
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from models.common.outcome import Progress, part_of
from models.common.shapes import Values
from models.estimators.excerpt import excerpt_of
from models.estimators.gaussian import gaussian_posterior, wiener
from models.estimators.level import with_unseen_level_at_zero
from models.estimators.mode import mode
from models.estimators.objectives import fit_of, objective_of, precision_for
from models.estimators.posterior import Posterior
from models.estimators.problem import DataTerm, Problem
from models.estimators.sampling import sampled_posterior
from models.estimators.task import Solution, Task
from models.noise.model import NoiseModel, rms
from models.operators.domain import Placement
from models.solvers.objective import Objective
from models.specs.plans.inversion import InversionPlan
from models.specs.priors import GaussianPrior, LpPrior, Prior, TikhonovPrior, penalty_form
from models.uncertainty.mode_variance import coefficient_sizes

_BYTES, _SAMPLER_BYTES, _BYTES_PER_SAMPLE = 400, 2000, 24


class PriorEstimator:
    batch = 1

    def __init__(self, plan: InversionPlan, prior: Prior, device: torch.device) -> None:
        self._method, self._device, self._samples = plan.estimator, device, plan.request.samples
        self._prior = TikhonovPrior(kind="tikhonov") if plan.estimator == "analytic" else prior
        self._finds_noise = plan.finds_noise
        self._reference_std = plan.request.reference.std if plan.request.reference else None
        self._coefficient_sizes: Values | None = None
        self._is_gaussian = penalty_form(self._prior)[1] == 2 and not self._prior.limits.are_set
        sampled = plan.estimator == "posterior" and not self._is_gaussian
        self.bytes_per_pixel = (
            _SAMPLER_BYTES if sampled else _BYTES
        ) + _BYTES_PER_SAMPLE * self._samples

    @torch.no_grad()
    def __call__(self, problems: list[Problem], progress: Progress) -> list[Posterior]:
        answer = self._quick_look if self._method == "analytic" else self._solved
        return [answer(problem, progress) for problem in problems]

    @torch.no_grad()
    def for_tiles(
        self, samples: list[Problem], overview: Problem, progress: Progress
    ) -> tuple[Self, list[NoiseModel]]:
        solved = [self._solve(p, part_of(progress, n, len(samples))) for n, p in enumerate(samples)]
        other, found = copy(self), [self._figures(solution.objective) for solution in solved]
        figures = {name: float(np.median([one[name] for one in found])) for name in found[0]}
        fixed = {"gamma": figures["gamma"]}
        if isinstance(self._prior, GaussianPrior):
            fixed = {"std": figures["prior_std"], "mean": figures["prior_mean"]}
        other._prior = self._prior.model_copy(update=fixed)
        other._reference_std = figures.get("reference_std")
        sizes = [
            np.multiply(coefficient_sizes(s.objective, s.mean[None]), s.objective.unit)
            for s in solved
        ]
        other._coefficient_sizes = np.mean(sizes, axis=0)
        factors = (solution.objective.likelihoods[0].noise_factor for solution in solved)
        return other, [p.terms[0].noise.times(f) for p, f in zip(samples, factors, strict=True)]

    def _solved(self, problem: Problem, progress: Progress) -> Posterior:
        return self._posterior(problem, self._solve(problem, progress))

    def _quick_look(self, problem: Problem, progress: Progress) -> Posterior:
        if found := self._by_formula(problem):
            return found
        if self._finds_noise:
            # With even weights, a blur's preconditioner is nearly its inverse.
            terms = [replace(t, noise=_evened(t)) for t in problem.terms]
            problem = replace(problem, terms=terms)
        if self._coefficient_sizes is not None or not (part := excerpt_of(problem)):
            return self._solved(problem, progress)
        other, (noise,) = self.for_tiles([part], problem, progress)
        term = problem.terms[0]
        noise = replace(term.noise.times(noise.raised / term.noise.raised), is_guess=False)
        return other._solved(replace(problem, terms=[replace(term, noise=noise)]), progress)

    def _by_formula(self, problem: Problem) -> Posterior | None:
        term, *others = problem.terms
        if others:
            return None
        unit = rms(term.data) or 1.0
        picture = term.operator(Placement(device=self._device)).analytic_inverse(term.data / unit)
        if picture is None:
            return None
        return Posterior(_in_units(picture, unit / term.gain), problem.bounds)

    def _solve(self, problem: Problem, progress: Progress) -> Solution:
        is_exact = self._is_gaussian and self._method != "analytic"
        placement = Placement(torch.float64 if is_exact else precision_for(problem), self._device)
        objective = objective_of(problem, self._prior, placement, self._reference_std)
        if self._coefficient_sizes is not None:
            mean, root_mean_square = (self._coefficient_sizes / objective.unit).tolist()
            objective = replace(objective, coefficient_sizes=(mean, root_mean_square))
        task = Task(
            torch.Generator(self._device).manual_seed(problem.seed), progress, self._samples
        )
        if self._method == "analytic":
            return wiener(objective, task)
        if objective.is_gaussian:
            return gaussian_posterior(objective, task)
        return (mode if self._method == "map" else sampled_posterior)(objective, task)

    def _posterior(self, problem: Problem, solution: Solution) -> Posterior:
        solution = with_unseen_level_at_zero(solution)
        objective, draw, chain = solution.objective, solution.draw, solution.chain

        def framed(x: Tensor) -> Values:
            return _in_units(objective.domain.frame(x), objective.unit)

        def quantiles(level: float) -> tuple[Values, Values]:
            assert chain is not None
            tails = [(1 - level) / 2, (1 + level) / 2]
            lower, upper = np.quantile(objective.domain.frame(chain).cpu().numpy(), tails, axis=0)
            return lower * objective.unit, upper * objective.unit

        def covariance_times(scenes: Values) -> Values:
            assert solution.covariance_times
            padded = objective.domain.embed(objective.domain.placement.tensor(scenes))
            return framed(solution.covariance_times(padded)) * objective.unit

        posterior = Posterior(framed(solution.mean), problem.bounds)
        if solution.std is None or draw is None:
            return posterior
        for term, one in zip(problem.terms, objective.likelihoods, strict=True):
            posterior.fits.append(fit_of(term, one, solution.mean[None]))
        return replace(
            posterior,
            std=framed(solution.std),
            draw=lambda count: framed(draw(count)),
            quantiles=None if chain is None else quantiles,
            figures=self._figures(objective) | solution.figures,
            notices=solution.notices,
            labels={"prior": self._prior.kind},
            degrees_of_freedom=objective.degrees_of_freedom,
            covers_nuisances=True,
            draws_are_gaussian=self._method != "posterior",
            covariance_times=covariance_times if solution.covariance_times else None,
        )

    def _figures(self, objective: Objective) -> dict[str, float]:
        penalty, unit, figures = objective.penalty, objective.unit, {"gamma": objective.gamma}
        if isinstance(self._prior, GaussianPrior):
            figures["prior_std"] = unit / math.sqrt(2 * penalty.gamma)
            figures["prior_mean"] = unit * float(
                objective.domain.placement.tensor(penalty.center).real.mean()
            )
        if isinstance(self._prior, LpPrior):
            figures["beta"] = penalty.beta
        if objective.reference:
            figures["reference_std"] = unit * float(objective.reference.weights.max().rsqrt())
        return figures


def _evened(term: DataTerm) -> NoiseModel:
    if term.noise.detector is None:
        return term.noise
    level = np.asarray(rms(term.noise.stds[term.measured]))
    return replace(term.noise, stds=level, detector=None, counted=False)


def _in_units(x: Tensor, unit: float) -> Values:
    return np.asarray(x.cpu().resolve_conj().numpy() * np.float64(unit))
