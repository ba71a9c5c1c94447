"""Errors to calibrate on, where there are no truths.

An estimate lacks whatever the measurement left open, so as a truth it is too easy, and intervals
that fit it are too narrow. Here texture is put back, in proportion to the predicted std, until the
network errs as much on the result as it does on the real measurements. That much is known without
truths, in the directions that H sees. The texture is taken to be as strong in those that it hides.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from models.common.shapes import Values
from models.networks.predictor import Predictor
from models.training.criteria.equivariant_imaging import in_user_units, pseudo_labelled
from models.training.criteria.r2r import Recorruption, seen_power
from models.training.data.batches import Batch, Batches
from models.training.data.items import Item
from models.training.data.noise_distributions import standard_noise
from models.training.validation.evaluation import Evaluation, evaluate

PASSES = 6
"""Of the network, for each item."""
_GRAIN = 0.6  # In pixels. What an estimate lacks is fine detail.
_PATCHINESS = 0.4  # The std of its log strength, which sets its tails.
_TRIED = (0.6, 1.4)  # Strengths on both sides of the predicted std.
_STRENGTH_RANGE = (0.4, 3.0)


class Trial(NamedTuple):
    source: Item
    estimate: Values
    texture: Values
    weight: float
    real_error: float
    errors: list[float]
    """On the textured estimate, at each tried strength of the texture."""


class UnlabelledCalibration:
    def __init__(self, predictor: Predictor, batches: Batches) -> None:
        self._predictor = predictor
        self._batches = batches

    def trial(self, item: Item) -> Trial:
        batch, random = self._batches.evaluation(item), self._batches.random
        observation, answer = batch.observation, self._predictor(batch.observation)
        recorruption = Recorruption(observation, random)
        real = (
            float(recorruption.error(self._predictor(recorruption.pair).unknown))
            * float(batch.scale) ** 2
        )
        std = (observation.operator.domain.extend(answer.std) * batch.scale)[0].cpu().numpy()
        estimate = in_user_units(answer.unknown, batch)
        texture = std * _unit_texture(std.shape, np.iscomplexobj(estimate), random)
        trial = Trial(item, estimate, texture, 1 / float(np.mean(std**2)), real, [])
        trial.errors.extend(self._seen_error(self.textured(trial, s)) for s in _TRIED)
        return trial

    def evaluate(self, trials: list[Trial]) -> tuple[Evaluation, float]:
        """With the strength of the texture that matches."""
        weights = [trial.weight for trial in trials]
        real = np.average([trial.real_error for trial in trials], weights=weights)
        low, high = np.average([trial.errors for trial in trials], axis=0, weights=weights)
        # The error's power rises about linearly with the texture's.
        rise = (real - low) / (high - low) if high > low else 1.0
        power = _TRIED[0] ** 2 + rise * (_TRIED[1] ** 2 - _TRIED[0] ** 2)
        strength = float(np.sqrt(np.clip(power, *np.square(_STRENGTH_RANGE))))
        batches = (self.textured(trial, strength) for trial in trials)
        return evaluate(self._predictor, batches, len({trial.source for trial in trials})), strength

    def textured(self, trial: Trial, strength: float) -> Batch:
        scene = trial.estimate + strength * trial.texture
        return self._batches.evaluation(pseudo_labelled(trial.source, scene))

    @torch.no_grad()
    def _seen_error(self, batch: Batch) -> float:
        assert batch.truth is not None
        observation = batch.observation
        error = self._predictor(observation).mean - batch.truth
        seen = seen_power(observation, observation.operator.domain.extend(error))
        return float(seen) * float(batch.scale) ** 2


def _unit_texture(shape: tuple[int, ...], is_complex: bool, random: np.random.Generator) -> Values:
    """Fine grain of uneven strength, which gives it the heavy tails of real errors."""
    grain = gaussian_filter(standard_noise(shape, is_complex, random), _GRAIN)
    patches = gaussian_filter(random.standard_normal(shape), 1.5)
    texture = grain * np.exp(_PATCHINESS * patches / (patches.std() or 1))
    return np.asarray(texture / np.sqrt(np.mean(texture.real**2)))
