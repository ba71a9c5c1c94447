"""Batches for an operator that sees a whole item at once."""

from functools import lru_cache

import numpy as np
import torch

from models.bpinn.batches import Batch, Batches, Piece
from models.bpinn.crops import Crops
from models.bpinn.items import Item
from models.bpinn.units import for_network, units_of
from models.operators import build_operator
from models.operators.base import Operator
from models.specs.base import Shape
from models.specs.operators.convolution import Blur
from models.specs.operators.instrument import Instrument


def batches_for(instruments: list[Instrument], device: torch.device, seed: int) -> Batches:
    blurs = isinstance(for_network(instruments[0])[0], Blur)
    return (Crops if blurs else Wholes)(instruments, device, seed)


class Wholes(Batches):
    def __init__(self, instruments: list[Instrument], device: torch.device, seed: int) -> None:
        super().__init__(instruments, device, seed)
        self._operator = lru_cache(maxsize=32)(self._build_operator)

    def _batch(self, items: list[Item], index: int, *, measured: bool, training: bool) -> Batch:
        shape = items[0].example.truth.shape
        operator = self._operator(index, shape)
        pieces = [
            self._measured(item, operator) if measured else self._simulated(item, index, training)
            for item in items
            if item.example.truth.shape == shape
        ]
        return self._assemble(pieces, operator, self._gains[index])

    def _build_operator(self, index: int, truth_shape: Shape) -> Operator:
        instrument = self._instruments[index]
        return build_operator(
            instrument, instrument.simulated_shape(truth_shape, "truth"), self._placement
        )

    def _measured(self, item: Item, operator: Operator) -> Piece:
        assert item.measurement is not None
        assert item.noise_std is not None
        units = units_of(item.measurement, operator, item.noise_std)
        return Piece(item, units, item.noise_std, item.example.truth, item.measurement)

    def _simulated(self, item: Item, index: int, training: bool) -> Piece:
        truth = self._turned(item.example.truth) if training else item.example.truth
        operator, instrument = self._operator(index, truth.shape), self._instruments[index]
        peak = np.float64(np.abs(truth).max() or 1.0)
        scene = operator.placement.tensor(truth / peak).to(operator.dtype)
        clean = operator.forward(scene).cpu().numpy() * (peak * self._gains[index])
        sampled = np.isfinite(instrument.prepare(np.ones(clean.shape), 0))
        noise_std = self._noise_std(item, float(np.std(clean[sampled])) or float(peak))
        data = np.where(sampled, clean + noise_std * self._noise(operator, 1)[0], np.nan)
        return Piece(item, units_of(data, operator, noise_std), noise_std, truth, data)
