"""Invert one slice with a trained model."""

import numpy as np
import torch

from models.bpinn.calibration import half_width
from models.bpinn.network import Network
from models.bpinn.observation import Observation
from models.bpinn.units import Units, units_of
from models.estimators.noise_level import white_noise_std
from models.operators.base import Placement
from models.operators.convolution import Convolution
from models.slices import Estimate, Slice, fit_notices
from models.specs.arrays import Values
from models.specs.base import Notice
from models.specs.operators.convolution import Blur
from models.specs.outcome import Progress
from models.specs.plans.inversion import InversionPlan
from models.specs.saved_model import SavedModel

_NOISE_LEEWAY = 1.5
_VARIANCE_LIMIT = 1e3


class ModelEstimator:
    def __init__(self, plan: InversionPlan, model: SavedModel, device: torch.device) -> None:
        instrument = plan.measurement.instrument
        assert isinstance(instrument, Blur)
        self._plan = plan
        self._model = model
        self._blur, self._gain = instrument.normalized()
        shape = plan.measurement.layout.slice_shape
        self._operator = Convolution(self._blur, shape, Placement(device=device))
        self._network = Network.load(model).on(device)

    @torch.no_grad()
    def __call__(self, piece: Slice, progress: Progress) -> Estimate:
        noise_std = self._noise_std(piece)
        units = units_of(piece.data, self._blur, noise_std)
        observation = self._observe(piece, units, noise_std)
        prediction = self._network(observation)
        calibration = self._model.card.calibration

        def restored(x: torch.Tensor, factor: float) -> Values:
            return x[0].cpu().numpy().astype(np.float64) * (factor * units.spread)

        mean = restored(prediction.mean, 1 / self._gain) + units.level / self._gain
        # A measurement with no spread at all has no units to express a doubt in.
        std_factor = calibration.std_scale / self._gain * bool(noise_std or units.level)
        aleatoric = restored(prediction.log_std.exp(), std_factor)
        epistemic = np.zeros_like(aleatoric)
        if self._plan.estimator == "posterior":
            variance = self._network.epistemic_variance(prediction, observation)
            epistemic = restored(variance.sqrt(), std_factor)
        std = np.hypot(aleatoric, epistemic)
        reach = half_width(calibration, self._plan.request.level) * std
        residual = restored(observation.residual(prediction.unknown), 1.0)
        floor = units.noise(noise_std) * units.spread
        misfit = piece.misfit(residual, floor if piece.noise_stds is None else piece.noise_stds)
        arrays = {"mean": mean, "std": std, "lower": mean - reach, "upper": mean + reach}
        return Estimate(
            arrays | {"std_aleatoric": aleatoric, "std_epistemic": epistemic},
            {"residual": residual},
            {"noise_std": noise_std, "misfit": misfit},
            [*fit_notices(misfit, piece.count), *self._unfamiliar(units.noise(noise_std))],
        )

    def _noise_std(self, piece: Slice) -> float:
        if piece.noise_stds is not None:
            return float(np.median(piece.noise_stds[piece.measured]))
        if self._plan.request.noise is None and self._model.card.noise_std:
            return self._model.card.noise_std
        return white_noise_std(piece.data)

    def _observe(self, piece: Slice, units: Units, noise_std: float) -> Observation:
        tensor, measured = self._operator.placement.tensor, piece.measured
        centred = piece.data - units.level * self._operator.response_to_level()
        relative = None
        if piece.noise_stds is not None and np.ptp(piece.noise_stds[measured]) > 0:
            ratio = np.where(measured, piece.noise_stds / noise_std, 1) ** 2
            relative = tensor(ratio.clip(1 / _VARIANCE_LIMIT, _VARIANCE_LIMIT**2)[None])
        return Observation(
            self._operator,
            tensor(np.where(measured, centred / units.spread, 0)[None]),
            tensor(np.full((1,) * (1 + centred.ndim), units.noise(noise_std))),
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
