"""Answer problems with a trained network."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import torch

from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.network_input import NetworkInput, batched, slices_at_once
from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import Problem
from models.estimators.surrogate import GaussianSurrogate
from models.networks.normalization import Normalization
from models.networks.observation import Observation
from models.networks.predictor import Answer, recent_predictor
from models.networks.shipped import shipped_calibration
from models.noise.model import NoiseModel
from models.operators.domain import Placement
from models.specs.plans.inversion import InversionPlan
from models.specs.saved_model import SavedModel
from models.uncertainty.calibration import half_width
from models.uncertainty.local_novelty import local_novelty, widening
from models.uncertainty.out_of_distribution import distribution_notices


class NetworkEstimator:
    def __init__(self, plan: InversionPlan, model: SavedModel, device: torch.device) -> None:
        self._model, self._averaged = model, plan.estimator == "posterior"
        self._placement = Placement(device=device)
        self._predictor = recent_predictor(model, device)
        self._units: Normalization | None = None
        self.batch = slices_at_once(plan, device)
        self.bytes_per_pixel = 400 + 24 * plan.request.samples

    @torch.no_grad()
    def __call__(self, problems: list[Problem], progress: Progress) -> list[Posterior]:
        posteriors, given = {}, [NetworkInput.of(p, self._placement, self._units) for p in problems]
        for inputs, observation in batched(given):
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
        other._units = NetworkInput.of(overview, self._placement).units
        return other, [sample.terms[0].noise for sample in samples]

    def _posterior(
        self, given: NetworkInput, observation: Observation, answer: Answer, progress: Progress
    ) -> Posterior:
        (problem, measurement, units, _), calibration = given, self._model.card.calibration
        term, std = problem.terms[0], measurement.typical_std

        def restored(x: torch.Tensor, factor: float = calibration.std_scale / term.gain) -> Values:
            return np.asarray(x[0].cpu().numpy() * np.float64(factor * units.spread))

        unknown = given.restored(answer.unknown[0])
        # The network takes noise below its least as that least.
        noise_floor = float(observation.data_noise) * units.spread / std
        noise = replace(
            term.noise, stds=term.noise.stds * (noise_floor if noise_floor > 1.001 else 1)
        )
        maps, known = {}, self._model.card.local_familiarity
        if known:
            novelty = local_novelty(known, self._predictor.mode, answer.at_mode, observation)
            maps["unfamiliar"] = novelty[0].cpu().numpy()
            # That is the model's ignorance. The mode of the weights alone reports none.
            added = answer.std.square() * (widening(novelty).square() - 1)
            part = "epistemic_variance" if self._averaged else "aleatoric_variance"
            answer = answer._replace(**{part: getattr(answer, part) + added})
        parts = {"aleatoric": answer.aleatoric_variance, "epistemic": answer.epistemic_variance}
        posterior = Posterior(
            unknown[given.operator.domain.frame_window],
            problem.bounds,
            restored(answer.std),
            fits=[Fit(restored(observation.residual(answer.unknown), 1.0), noise)],
            half_width=partial(half_width, calibration),
            std_parts={name: restored(variance.sqrt()) for name, variance in parts.items()},
            notices=distribution_notices(
                self._model,
                observation,
                answer.at_mode,
                std,
                units.spread / term.gain,
                maps.get("unfamiliar"),
            ),
            maps=maps,
        )
        # A model from before calibration by scale gets that of the shipped network.
        gains = calibration.scale_gains or shipped_calibration(unknown.ndim).scale_gains
        device = self._placement.device
        return GaussianSurrogate(problem, posterior, unknown, gains, device, progress).completed()
