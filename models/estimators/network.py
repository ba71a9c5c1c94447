"""Invert slices with a trained model."""

import math
from collections import defaultdict
from copy import copy
from typing import NamedTuple, Self

import numpy as np
import torch

from models.networks.measurements import Measurement, observe
from models.networks.normalization import Normalization, for_network, normalization_of
from models.networks.observation import Observation
from models.networks.predictor import Answer, recent_predictor
from models.noise.model import NoiseModel, common_noise, noise_model
from models.operators.base import LinearOperator, Placement
from models.operators.cache import recent_operator
from models.pipeline.slices import Estimate, Section, fit_notices, interval
from models.specs.arrays import Values
from models.specs.base import Notice
from models.specs.operators.coil_maps import as_sampled
from models.specs.operators.fourier import FourierInstrument
from models.specs.outcome import Progress
from models.specs.plans.inversion import InversionPlan
from models.specs.saved_model import SavedModel
from models.uncertainty.calibration import half_width
from models.uncertainty.out_of_distribution import describe, novelty

_NOISE_LEEWAY = 1.5
_LEVEL_LEEWAY = 2.0
_BATCH_PIXELS, _GPU_BATCH_FACTOR, _MOST_SLICES = 1 << 16, 16, 256


class _Read(NamedTuple):
    piece: Section
    noise: NoiseModel
    reading: Measurement
    units: Normalization
    operator: LinearOperator


class ModelEstimator:
    bytes_per_pixel = 400

    def __init__(self, plan: InversionPlan, model: SavedModel, device: torch.device) -> None:
        self._plan = plan
        self._model = model
        self._instrument, self._gain = for_network(plan.measurement.instrument)
        self._placement = Placement(device=device)
        self._shared: LinearOperator | None = None
        self._predictor = recent_predictor(model, device)
        self._given = plan.request.noise
        self._units: Normalization | None = None
        pixels = _BATCH_PIXELS * (1 if device.type == "cpu" else _GPU_BATCH_FACTOR)
        shapes = (plan.result_layout.slice_shape, plan.measurement.layout.slice_shape)
        self.batch = min(_MOST_SLICES, max(1, pixels // max(map(math.prod, shapes))))

    @torch.no_grad()
    def __call__(self, sections: list[Section], progress: Progress) -> list[Estimate]:
        # Gaps and uneven noise change the solver's steps, so only like slices share a batch.
        groups: dict[tuple[LinearOperator, bool, bool], list[_Read]] = defaultdict(list)
        for read in map(self._read, sections):
            uneven = np.ptp(read.noise.stds) != 0
            groups[read.operator, bool(uneven), bool(read.piece.measured.all())].append(read)
        estimates = {}
        for (operator, *_), reads in groups.items():
            observation = observe(operator, [r.reading for r in reads], [r.units for r in reads])
            answer = self._predictor(observation, averaged=self._plan.estimator == "posterior")
            residuals = observation.residual(answer.unknown)
            for n, read in enumerate(reads):
                own = observation.item(n), answer.item(n), residuals[n : n + 1]
                estimates[read.piece] = self._in_user_units(read, *own)
        return [estimates[section] for section in sections]

    def settled(self, samples: list[Section], overview: Section, progress: Progress) -> Self:
        other = copy(self)
        if overview.noise_stds is None:
            other._given = common_noise([self._noise(sample) for sample in samples])
        other._units = other._read(overview).units
        return other

    def _read(self, piece: Section) -> _Read:
        noise, operator = self._noise(piece), self._operator(piece)
        reading = Measurement(noise.data, noise.stds)
        units = self._units or normalization_of(reading.data, operator, reading.typical_std)
        return _Read(piece, noise, reading, units, operator)

    def _in_user_units(
        self, read: _Read, observation: Observation, answer: Answer, unexplained: torch.Tensor
    ) -> Estimate:
        (piece, noise, reading, units, _), card = read, self._model.card

        def restored(x: torch.Tensor, factor: float) -> Values:
            return np.asarray(x[0].cpu().numpy() * np.float64(factor * units.spread))

        mean = restored(answer.mean, 1 / self._gain) + units.level / self._gain
        mean = mean.clip(0) if card.nonnegative else mean
        std_factor = card.calibration.std_scale / self._gain
        aleatoric = restored(answer.aleatoric_variance.sqrt(), std_factor)
        epistemic = restored(answer.epistemic_variance.sqrt(), std_factor)
        std = restored(answer.std, std_factor)
        reach = half_width(card.calibration, self._plan.request.level) * std
        lower, upper = interval(mean, reach, nonnegative=card.nonnegative)
        residual = restored(unexplained, 1.0)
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

    def _noise(self, piece: Section) -> NoiseModel:
        given, card = self._given, self._model.card
        if given is None and card.noise_std:
            return NoiseModel(piece.data, np.array(card.noise_std))
        return noise_model(piece, given or card.poisson, self._instrument)

    def _operator(self, piece: Section) -> LinearOperator:
        stack, shape = self._plan.measurement, piece.data.shape
        if isinstance(self._instrument, FourierInstrument):
            return recent_operator(as_sampled(self._instrument, piece.data), shape, self._placement)
        if piece.instrument is not stack.instrument or shape != stack.layout.slice_shape:
            return recent_operator(for_network(piece.instrument)[0], shape, self._placement)
        self._shared = self._shared or recent_operator(self._instrument, shape, self._placement)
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
            if novelty(card.familiarity, descriptor, answer.mean.numel()) > 1:
                return (
                    f"This measurement is unlike those that {label} was trained on, so its "
                    "uncertainty is not calibrated for it. Check the model and the noise level, "
                    "or train on scenes like this one."
                )
        return ""
