"""Batches for an operator that sees a whole item at once."""

import math

import numpy as np
import torch

from models.common.shapes import Values
from models.networks.normalization import normalization_of
from models.operators.domain import Domain
from models.physics.instrument import Instrument, training_shape
from models.specs.plans.training import TrainingPlan
from models.training.data.augmentation import random_pose
from models.training.data.batches import Batch, Batches, BatchItem
from models.training.data.crops import Crops
from models.training.data.items import Item
from models.training.data.noise_distributions import NoiseDistribution


def batches_for(plan: TrainingPlan, device: torch.device) -> Batches:
    return (WholeItems if plan.blocks[0].kernel is None else Crops)(plan, device)


class WholeItems(Batches):
    _kept_operators = 32

    def __init__(self, plan: TrainingPlan, device: torch.device) -> None:
        super().__init__(plan, device)
        self._poses = plan.mode == "supervised" and not self._as_given and self._prior_mean is None

    def _training_pixels(self, item: Item, instrument: Instrument, *, measured: bool) -> int:
        return math.prod(item.shape)

    def _batch(
        self, items: list[Item], instrument: Instrument, *, measured: bool, training: bool
    ) -> Batch:
        shape, (normalized, gain) = items[0].shape, instrument.normal_form
        data_shape = training_shape(normalized, shape, "truth")
        operator = self._operator(normalized, data_shape, self._placement)
        members, can_turn = [], instrument.scene_is_isolated and not instrument.folding.is_folded
        for item in (item for item in items if item.shape == shape):
            truth = item.truth
            if measured:
                assert item.measurement is not None
                assert isinstance(item.noise, NoiseDistribution)
                measurement = item.noise.read(item.measurement * np.float64(1))
            else:
                assert truth is not None
                truth = self._flipped(truth) if training else truth
                # Interpolation would smooth a label's noise, whose size the criterion relies on.
                if training and self._poses and can_turn and not item.truth_std:
                    truth = random_pose(truth, self.random)
                scene, truth = _scene_and_frame(truth, operator.domain)
                clean = self._clean(normalized, data_shape, scene * np.float64(gain))
                sampled = np.isfinite(normalized.recording.prepare(np.ones(data_shape)))
                level = float(np.abs(clean[sampled].mean()))
                contrast = float(clean[sampled].std()) or level or 1.0
                distribution = item.noise.at_some_level(level, contrast, self.random)
                measurement = distribution.draw(np.where(sampled, clean, np.nan), self.random)
            units = normalization_of(measurement.data, operator, measurement.typical_std)
            members.append(BatchItem(item, measurement, units, truth, (slice(None),) * len(shape)))
        return self._assemble(members, normalized, operator, gain)


def _scene_and_frame(truth: Values, domain: Domain) -> tuple[Values, Values]:
    """A truth that lacks its margins is mirrored into them."""
    lacks_margins = any(n < full for n, full in zip(truth.shape, domain.shape, strict=True))
    scene = np.pad(truth, domain.margins, "symmetric") if lacks_margins else truth
    scene = scene[tuple(map(slice, domain.shape))]
    return scene, scene[domain.frame_window]
