"""Invert one slice with a trained model."""

import numpy as np
import torch

from models.bpinn.calibration import half_width
from models.bpinn.familiarity import describe, strangeness
from models.bpinn.observation import Observation
from models.bpinn.predictor import Answer, Predictor
from models.bpinn.readings import Reading, observe
from models.bpinn.units import for_network, units_of
from models.estimators.noise_model import NoiseModel, noise_model
from models.operators import build_operator
from models.operators.base import Operator, Placement
from models.operators.coil_maps import as_sampled
from models.slices import Estimate, Slice, fit_notices, interval
from models.specs.arrays import Values
from models.specs.base import Notice
from models.specs.operators.fourier import KSpace
from models.specs.outcome import Progress
from models.specs.plans.inversion import InversionPlan
from models.specs.saved_model import SavedModel

_NOISE_LEEWAY = 1.5
_LEVEL_LEEWAY = 2.0


class ModelEstimator:
    def __init__(self, plan: InversionPlan, model: SavedModel, device: torch.device) -> None:
        self._plan = plan
        self._model = model
        self._instrument, self._gain = for_network(plan.measurement.instrument)
        self._placement = Placement(device=device)
        self._shared: Operator | None = None
        self._predictor = Predictor.load(model, device)

    @torch.no_grad()
    def __call__(self, piece: Slice, progress: Progress) -> Estimate:
        noise, operator, card = self._noise(piece), self._operator(piece), self._model.card
        reading = Reading(noise.data, noise.stds)
        units = units_of(reading.data, operator, reading.typical_std)
        observation = observe(operator, [reading], [units])
        answer = self._predictor(observation, averaged=self._plan.estimator == "posterior")

        def restored(x: torch.Tensor, factor: float) -> Values:
            return np.asarray(x[0].cpu().numpy() * np.float64(factor * units.spread))

        mean = restored(answer.mean, 1 / self._gain) + units.level / self._gain
        mean = mean.clip(0) if card.nonnegative else mean
        std_factor = card.calibration.std_scale / self._gain
        aleatoric = restored(answer.aleatoric_variance.sqrt(), std_factor)
        epistemic = restored(answer.epistemic_variance.sqrt(), std_factor)
        std = np.hypot(aleatoric, epistemic)
        reach = half_width(card.calibration, self._plan.request.level) * std
        lower, upper = interval(mean, reach, nonnegative=card.nonnegative)
        residual = restored(observation.residual(answer.unknown), 1.0)
        least = float(observation.data_noise) * units.spread / reading.typical_std
        stds = noise.stds * least
        if noise.counted and noise.detector:
            stds = np.sqrt(noise.detector.variance(noise.data - residual))
        misfit = piece.misfit(residual, stds)
        arrays = {"mean": mean, "std": std, "lower": lower, "upper": upper}
        doubt = self._doubt(observation, answer, reading.typical_std, units.spread / self._gain)
        return Estimate(
            arrays | {"std_aleatoric": aleatoric, "std_epistemic": epistemic},
            {"residual": residual},
            {
                "noise_std": reading.typical_std,
                "misfit": misfit,
                **(noise.detector._asdict() if noise.detector else {}),
            },
            fit_notices(misfit, piece.count)
            + ([Notice("out_of_distribution", doubt)] if doubt else []),
        )

    def _noise(self, piece: Slice) -> NoiseModel:
        given, card = self._plan.request.noise, self._model.card
        if given is None and card.noise_std:
            return NoiseModel(piece.data, np.array(card.noise_std))
        return noise_model(piece, given or card.poisson, self._instrument)

    def _operator(self, piece: Slice) -> Operator:
        if isinstance(self._instrument, KSpace):
            return build_operator(
                as_sampled(self._instrument, piece.data), piece.data.shape, self._placement
            )
        self._shared = self._shared or build_operator(
            self._instrument, piece.data.shape, self._placement
        )
        return self._shared

    def _doubt(self, observation: Observation, answer: Answer, std: float, spread: float) -> str:
        """Why this measurement is unlike the training's, if it is."""
        card, label = self._model.card, self._model.label
        (low, high), relative = card.relative_noise, float(observation.noise)
        if not low / _NOISE_LEEWAY <= relative <= high * _NOISE_LEEWAY:
            return (
                f"The noise is {relative:.2%} of the measurement's spread, but {label} was "
                f"trained on {low:.2%} to {high:.2%}. Check that noise.std is in the "
                "measurement's units, or train for this level."
            )
        same_units = card.spreads and card.spreads[0] <= spread <= card.spreads[1]
        if same_units and card.noise_std and std > _LEVEL_LEEWAY * card.noise_std:
            return (
                f"The noise is {std:.3g}, but {label} was trained for {card.noise_std:.3g} on "
                "scenes of this contrast. Train for this level."
            )
        if card.familiarity:
            descriptor = describe(answer.at_mode, observation)
            if strangeness(card.familiarity, descriptor, answer.mean.numel()) > 1:
                return (
                    f"This measurement is unlike those that {label} was trained on, so its "
                    "uncertainty is not calibrated for it. Check the model and the noise level, "
                    "or train on scenes like this one."
                )
        return ""
