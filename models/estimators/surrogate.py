"""A Gaussian with a network's mean and std, for what the network cannot give itself.

Its precision is the measurement's, plus that of a smoothness prior whose strength makes the
variances agree. So errors go together as H decides. That gives joint samples, and a prior for
further measurements, which the network was not trained to take.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.evidence import with_settled_noise
from models.estimators.objectives import fit_of, objective_of, precision_for
from models.estimators.posterior import Posterior
from models.estimators.problem import Problem
from models.estimators.task import Task
from models.operators.domain import Placement
from models.solvers.gaussian import EXACT_TOLERANCE, Gaussian
from models.solvers.objective import Objective
from models.specs.priors import TikhonovPrior
from models.uncertainty.joint import MatchedGaussian, ScaledErrors, approximate_variance

_PRIOR_REACH = 48  # Six times the length over which the smoothness prior correlates.


class GaussianSurrogate:
    """`posterior` is from the problem's first term alone. `unknown` is its mean, with margins."""

    def __init__(
        self,
        problem: Problem,
        posterior: Posterior,
        unknown: Values,
        scale_gains: Sequence[float],
        device: torch.device,
        progress: Progress,
    ) -> None:
        first = replace(problem.terms[0], noise=replace(posterior.fits[0].noise, is_guess=False))
        self._problem = replace(problem, terms=[first, *problem.terms[1:]])
        self._posterior, self._unknown = posterior, unknown
        self._scale_gains = scale_gains
        alone = len(problem.terms) == 1
        self._placement = Placement(
            precision_for(self._problem) if alone else torch.float64, device
        )
        self._task = Task(torch.Generator(device).manual_seed(problem.seed), progress)

    def completed(self) -> Posterior:
        """With every term, and able to draw. For one term, nothing is computed before a draw."""
        posterior = self._updated() if len(self._problem.terms) > 1 else self._posterior

        def draw(count: int) -> Values:
            return np.asarray(posterior.mean + self._framed(self._errors.draw(count)))

        def covariance_times(scenes: Values) -> Values:
            domain = self._objective.domain
            padded = domain.embed(self._placement.tensor(scenes)).to(domain.dtype)
            return self._framed(self._errors.covariance_times(padded)) * self._objective.unit

        term, *others = self._problem.terms
        kernel, reach = term.instrument.kernel, None
        if kernel is not None and not others and not term.nuisances:
            reach = _PRIOR_REACH + max(kernel.shape)
        return replace(posterior, draw=draw, covariance_times=covariance_times, error_reach=reach)

    def _updated(self) -> Posterior:
        objective, before = self._objective, self._posterior
        own = self._problem.terms[0].operator(self._placement).domain
        wider = np.subtract(objective.domain.margins, own.margins)
        unknown = self._unknown if objective.domain.is_complex else self._unknown.real
        start = self._placement.tensor(np.pad(unknown, wider, "edge")[None] / objective.unit)
        pulls = (
            o.operator.adjoint(o.gaussian.gradient(o.operator.forward(start)))
            for o in objective.likelihoods[1:]
        )
        whole = self._matched.given(objective.data_quadratics[1:])
        mean = start - whole.solve(torch.stack(list(pulls)).sum(0), EXACT_TOLERANCE).solution
        # More data never widen a Gaussian, so a ratio above 1 is Monte Carlo error.
        ratio = (self._variance(whole) / self._variance(self._matched.given())).clamp(max=1)
        shrinkage = objective.domain.frame(ratio).sqrt().cpu().numpy()
        fits = [
            fit_of(term, one, mean)
            for term, one in zip(self._problem.terms, objective.likelihoods, strict=True)
        ]
        assert before.std is not None
        parts = {name: part * shrinkage for name, part in before.std_parts.items()}
        return replace(
            before,
            mean=self._framed(mean[0]),
            std=before.std * shrinkage,
            fits=fits,
            std_parts=parts,
        )

    @cached_property
    def _objective(self) -> Objective:
        objective = objective_of(self._problem, TikhonovPrior(kind="tikhonov"), self._placement)
        return with_settled_noise(objective, self._task)

    @cached_property
    def _matched(self) -> MatchedGaussian:
        objective, task = self._objective, self._task
        std = objective.domain.extend(self._placement.tensor(self._posterior.std) / objective.unit)
        first, variance = objective.likelihoods[0].gaussian, std.square().clamp(min=1e-24)
        return MatchedGaussian(first, variance, task.generator, task.tick)

    @cached_property
    def _errors(self) -> ScaledErrors:
        return self._matched.errors(self._scale_gains, self._objective.data_quadratics[1:])

    def _variance(self, gaussian: Gaussian) -> Tensor:
        return approximate_variance(gaussian, self._task.generator).variance

    def _framed(self, x: Tensor) -> Values:
        return np.asarray(
            self._objective.domain.frame(x).cpu().numpy() * np.float64(self._objective.unit)
        )
