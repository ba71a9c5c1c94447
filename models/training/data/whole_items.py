"""Batches for an operator that sees a whole item at once."""

import math

import numpy as np
import torch

from models.networks.normalization import for_network, normalization_of
from models.specs.arrays import Values
from models.specs.operators.convolution import ConvolutionInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.tomography import TomographyInstrument
from models.specs.plans.training import TrainingPlan
from models.training.data.augmentation import random_similarity
from models.training.data.batches import Batch, Batches, Piece
from models.training.data.crops import Crops
from models.training.data.items import Item
from models.training.data.noise_distributions import NoiseDistribution

_POSED_SHARE, _ZOOMS = 0.75, (0.75, 1.05)


def batches_for(plan: TrainingPlan, device: torch.device) -> Batches:
    blurs = isinstance(for_network(plan.instruments[0])[0], ConvolutionInstrument)
    return (Crops if blurs else WholeItems)(plan, device)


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
        shape, (normalized, gain) = items[0].shape, self._normalized(instrument)
        data_shape = normalized.simulated_shape(shape, "truth")
        operator = self._operator(normalized, data_shape, self._placement)
        pieces = []
        for item in (item for item in items if item.shape == shape):
            truth = item.truth
            if measured:
                assert item.measurement is not None
                assert isinstance(item.noise, NoiseDistribution)
                reading = item.noise.read(item.measurement * np.float64(1))
            else:
                assert truth is not None
                truth = self._varied(item, normalized) if training else truth
                clean = self._clean(normalized, data_shape, truth * np.float64(gain))
                sampled = np.isfinite(normalized.prepare(np.ones(data_shape), 0))
                level = float(np.abs(clean[sampled].mean()))
                spread = float(clean[sampled].std()) or level or 1.0
                law = item.noise.at_some_level(level, spread, self.random)
                reading = law.draw(np.where(sampled, clean, np.nan), self.random)
            units = normalization_of(reading.data, operator, reading.typical_std)
            pieces.append(Piece(item, reading, units, truth, (slice(None),) * len(shape)))
        return self._assemble(pieces, normalized, operator, gain)

    def _varied(self, item: Item, instrument: Instrument) -> Values:
        """A scanned object may lie any way.

        A network that sees only the given poses learns a stack by heart. The held-out slices are
        near copies, so they do not show it, and the intervals come out too narrow.
        """
        assert item.truth is not None
        truth, random = self._turned(item.truth), self.random
        # Interpolation would smooth a label's noise, whose size the criterion relies on.
        may_pose = (
            self._poses and isinstance(instrument, TomographyInstrument) and not item.truth_std
        )
        if not may_pose or random.random() > _POSED_SHARE:
            return truth
        exact = truth.astype(np.float64)
        scene = random_similarity(
            exact, truth.shape, random.uniform(*_ZOOMS), random, isolated=True
        )
        return np.asarray(scene.clip(exact.min(), exact.max()))
