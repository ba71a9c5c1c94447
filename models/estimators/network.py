"""Answer problems with a trained network."""

import math
from collections import defaultdict
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import torch

from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import Problem
from models.estimators.surrogate import GaussianSurrogate
from models.networks.measurements import Measurement, observe
from models.networks.normalization import Normalization, normalization_of
from models.networks.observation import Observation
from models.networks.predictor import Answer, recent_predictor
from models.noise.model import NoiseModel
from models.operators.base import LinearOperator
from models.operators.domain import Placement
from models.specs.arrays import Values
from models.specs.outcome import Progress
from models.specs.plans.inversion import InversionPlan
from models.specs.saved_model import SavedModel
from models.uncertainty.calibration import half_width
from models.uncertainty.out_of_distribution import distribution_notices

_BATCH_PIXELS, _GPU_BATCH_FACTOR, _MOST_SLICES = 1 << 16, 16, 256


class _Input(NamedTuple):
    problem: Problem
    measurement: Measurement
    units: Normalization
    operator: LinearOperator


class NetworkEstimator:
    def __init__(self, plan: InversionPlan, model: SavedModel, device: torch.device) -> None:
        self._model, self._averaged = model, plan.estimator == "posterior"
        self._placement = Placement(device=device)
        self._predictor = recent_predictor(model, device)
        self._units: Normalization | None = None
        pixels = _BATCH_PIXELS * (1 if device.type == "cpu" else _GPU_BATCH_FACTOR)
        shapes = (plan.result_layout.slice_shape, plan.measurement.layout.slice_shape)
        self.batch = min(_MOST_SLICES, max(1, pixels // max(map(math.prod, shapes))))
        self.bytes_per_pixel = 400 + 24 * plan.request.samples

    @torch.no_grad()
    def __call__(self, problems: list[Problem], progress: Progress) -> list[Posterior]:
        # Gaps and uneven noise change the solver's steps, so only like slices share a batch.
        groups: dict[tuple[LinearOperator, bool, bool], list[_Input]] = defaultdict(list)
        for one in map(self._input, problems):
            uneven, whole = np.ptp(one.measurement.stds) != 0, one.problem.terms[0].measured.all()
            groups[one.operator, bool(uneven), bool(whole)].append(one)
        posteriors = {}
        for (operator, *_), inputs in groups.items():
            observation = observe(
                operator, [i.measurement for i in inputs], [i.units for i in inputs]
            )
            answer = self._predictor(observation, averaged=self._averaged)
            for n, one in enumerate(inputs):
                posteriors[one.problem] = self._posterior(
                    one, observation.item(n), answer.item(n), progress
                )
        return [posteriors[problem] for problem in problems]

    def for_tiles(
        self, samples: list[Problem], overview: Problem, progress: Progress
    ) -> tuple[Self, list[NoiseModel]]:
        other = copy(self)
        other._units = self._input(overview).units
        return other, [sample.terms[0].noise for sample in samples]

    def _input(self, problem: Problem) -> _Input:
        term = problem.terms[0]
        measurement, operator = (
            Measurement(term.data, term.noise.stds),
            term.operator(self._placement),
        )
        units = self._units or normalization_of(term.data, operator, measurement.typical_std)
        return _Input(problem, measurement, units, operator)

    def _posterior(
        self, given: _Input, observation: Observation, answer: Answer, progress: Progress
    ) -> Posterior:
        (problem, measurement, units, _), calibration = given, self._model.card.calibration
        term, std = problem.terms[0], measurement.typical_std

        def restored(x: torch.Tensor, factor: float = calibration.std_scale / term.gain) -> Values:
            return np.asarray(x[0].cpu().numpy() * np.float64(factor * units.spread))

        unknown = restored(answer.unknown, 1 / term.gain) + units.level / term.gain
        # The network takes noise below its least as that least.
        noise_floor = float(observation.data_noise) * units.spread / std
        noise = replace(
            term.noise, stds=term.noise.stds * (noise_floor if noise_floor > 1.001 else 1)
        )
        parts = {"aleatoric": answer.aleatoric_variance, "epistemic": answer.epistemic_variance}
        posterior = Posterior(
            restored(answer.mean, 1 / term.gain) + units.level / term.gain,
            problem.bounds,
            restored(answer.std),
            fits=[Fit(restored(observation.residual(answer.unknown), 1.0), noise)],
            half_width=partial(half_width, calibration),
            std_parts={name: restored(variance.sqrt()) for name, variance in parts.items()},
            notices=distribution_notices(
                self._model, observation, answer.at_mode, std, units.spread / term.gain
            ),
        )
        return GaussianSurrogate(
            problem, posterior, unknown, self._placement.device, progress
        ).completed()
