"""Invert one slice with a trained model."""

import math

import numpy as np
import torch

from models.bpinn.calibration import half_width
from models.bpinn.network import Network
from models.bpinn.observation import Observation
from models.bpinn.units import Units, for_network, units_of
from models.estimators.noise_model import noise_model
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
_VARIANCE_LIMIT = 1e3


class ModelEstimator:
    def __init__(self, plan: InversionPlan, model: SavedModel, device: torch.device) -> None:
        self._plan = plan
        self._model = model
        self._instrument, self._gain = for_network(plan.measurement.instrument)
        self._placement = Placement(device=device)
        self._shared: Operator | None = None
        self._network = Network.load(model).on(device)

    @torch.no_grad()
    def __call__(self, piece: Slice, progress: Progress) -> Estimate:
        noise_std = self._noise_std(piece)
        operator = self._operator(piece)
        units = units_of(piece.data, operator, noise_std)
        observation = self._observe(piece, operator, units, noise_std)
        prediction = self._network(observation)
        calibration = self._model.card.calibration

        def restored(x: torch.Tensor, factor: float) -> Values:
            return np.asarray(x[0].cpu().numpy() * np.float64(factor * units.spread))

        mean = restored(prediction.mean, 1 / self._gain) + units.level / self._gain
        std_factor = calibration.std_scale / self._gain
        aleatoric = restored(prediction.log_std.exp(), std_factor)
        epistemic = np.zeros_like(aleatoric)
        if self._plan.estimator == "posterior":
            variance = self._network.epistemic_variance(prediction, observation)
            epistemic = restored(variance.sqrt(), std_factor)
        std = np.hypot(aleatoric, epistemic)
        lower, upper = interval(mean, half_width(calibration, self._plan.request.level) * std)
        residual = restored(observation.residual(prediction.unknown), 1.0)
        floor = float(observation.data_noise) * units.spread
        misfit = piece.misfit(residual, floor if piece.noise_stds is None else piece.noise_stds)
        arrays = {"mean": mean, "std": std, "lower": lower, "upper": upper}
        return Estimate(
            arrays | {"std_aleatoric": aleatoric, "std_epistemic": epistemic},
            {"residual": residual},
            {"noise_std": noise_std, "misfit": misfit},
            [*fit_notices(misfit, piece.count), *self._unfamiliar(float(observation.noise))],
        )

    def _noise_std(self, piece: Slice) -> float:
        if piece.noise_stds is not None:
            return float(np.median(piece.noise_stds[piece.measured]))
        if self._plan.request.noise is None and self._model.card.noise_std:
            return self._model.card.noise_std
        return float(np.median(noise_model(piece, None, self._instrument).stds))

    def _operator(self, piece: Slice) -> Operator:
        if isinstance(self._instrument, KSpace):
            return build_operator(
                as_sampled(self._instrument, piece.data), piece.data.shape, self._placement
            )
        self._shared = self._shared or build_operator(
            self._instrument, piece.data.shape, self._placement
        )
        return self._shared

    def _observe(
        self, piece: Slice, operator: Operator, units: Units, noise_std: float
    ) -> Observation:
        tensor, measured = self._placement.tensor, piece.measured
        centred = piece.data - units.level * operator.response_to_level
        relative = None
        if piece.noise_stds is not None and np.ptp(piece.noise_stds[measured]) > 0:
            ratio = np.where(measured, piece.noise_stds / noise_std, 1) ** 2
            relative = tensor(ratio.clip(1 / _VARIANCE_LIMIT, _VARIANCE_LIMIT**2)[None])
        noise = units.noise(noise_std / math.sqrt(operator.strength))
        return Observation(
            operator,
            tensor(np.where(measured, centred / units.spread, 0)[None]),
            tensor(np.full((1,) * (1 + operator.ndim), noise)),
            relative,
            None if measured.all() else tensor(measured[None]),
        )

    def _unfamiliar(self, relative_noise: float) -> list[Notice]:
        low, high = self._model.card.relative_noise
        if low / _NOISE_LEEWAY <= relative_noise <= high * _NOISE_LEEWAY:
            return []
        return [
            Notice(
                "out_of_distribution",
                f"The noise is {relative_noise:.2%} of the measurement's spread, but "
                f"{self._model.label} was trained on {low:.2%} to {high:.2%}. Check that "
                "noise.std is in the measurement's units, or train for this level.",
            )
        ]
