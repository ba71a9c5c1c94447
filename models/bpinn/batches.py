"""Items as small inverse problems, measured or simulated, in the network's units."""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from models.bpinn.items import Item
from models.bpinn.observation import Observation
from models.bpinn.units import Units, for_network
from models.operators.base import Operator, Placement
from models.specs.arrays import Values
from models.specs.operators.instrument import Instrument

# By number of dimensions. On a CPU, many small steps learn more than a few large ones.
_BATCH_SIZE = {1: 8, 2: 2, 3: 2}
_GPU_BATCH_FACTOR = 8
_NOISE_RANGE = (0.005, 0.4)
"""Over the spread of the measurement, when no level is given."""
_MEASURED_SHARE = 0.25


@dataclass(frozen=True)
class Batch:
    observation: Observation
    truth: Tensor
    """The frame, in the network's units, like `truth_std`."""
    truth_std: Tensor
    level: Tensor
    spread: Tensor
    """In float64, and such that f = level + spread · the network's f."""


@dataclass(frozen=True)
class Piece:
    """One item's share of a batch, in the user's units."""

    item: Item
    units: Units
    noise_std: float
    truth: Values
    measurement: Values | None
    """None: simulate it, from a truth that includes its margins."""


class Batches(ABC):
    def __init__(self, instruments: list[Instrument], device: torch.device, seed: int) -> None:
        self._instruments, self._gains = zip(*map(for_network, instruments), strict=True)
        self._ndim = instruments[0].result_ndim
        self._placement = Placement(device=device)
        self._random = np.random.default_rng(seed)
        self.noise_range = (math.inf, 0.0)
        """The least and greatest relative noise so far."""

    def state(self) -> str:
        return json.dumps([self._random.bit_generator.state, self.noise_range])

    def restore(self, state: str) -> None:
        self._random.bit_generator.state, (low, high) = json.loads(state)
        self.noise_range = (low, high)

    def training(self, items: list[Item]) -> Batch:
        random = self._random
        first = items[random.integers(len(items))]
        paired = first.operator_index is not None
        measured = paired and (not first.follows_model or random.random() < _MEASURED_SHARE)
        alike = [
            item
            for item in items
            if item.operator_index == first.operator_index and (measured or item.follows_model)
        ]
        size = _BATCH_SIZE[self._ndim]
        size *= 1 if self._placement.device.type == "cpu" else _GPU_BATCH_FACTOR
        chosen = [first, *(alike[i] for i in random.integers(len(alike), size=size - 1))]
        index = self._operator_for(first, int(random.integers(len(self._instruments))))
        return self._batch(chosen, index, measured=measured, training=True)

    def evaluation(self, item: Item, turn: int) -> Batch:
        """The item as a user would send it. Successive turns go through the operators."""
        index = self._operator_for(item, turn % len(self._instruments))
        return self._batch([item], index, measured=item.operator_index is not None, training=False)

    @abstractmethod
    def _batch(self, items: list[Item], index: int, *, measured: bool, training: bool) -> Batch: ...

    def _operator_for(self, item: Item, otherwise: int) -> int:
        return otherwise if item.operator_index is None else item.operator_index

    def _turned(self, truth: Values) -> Values:
        """A picture has no preferred side, but a signal's time runs one way."""
        if truth.ndim == 1:
            return truth
        truth = np.flip(truth, tuple(axis for axis in (-2, -1) if self._random.random() < 0.5))
        square = truth.shape[-1] == truth.shape[-2]
        return truth.swapaxes(-1, -2) if square and self._random.random() < 0.5 else truth

    def _noise_std(self, item: Item, spread: float) -> float:
        return item.noise_std or spread * math.exp(self._random.uniform(*np.log(_NOISE_RANGE)))

    def _noise(self, operator: Operator, count: int) -> Values:
        parts = self._random.standard_normal(
            (1 + operator.is_complex, count, *operator.data_shape), np.float32
        )
        return np.asarray(parts[0] + 1j * parts[1] if operator.is_complex else parts[0])

    def _assemble(
        self, pieces: list[Piece], operator: Operator, gain: float, present: Values | None = None
    ) -> Batch:
        """`present` is False at samples to leave out."""

        def per_item(values: list[float], ndim: int = self._ndim) -> Values:
            return np.reshape(values, (-1, *[1] * ndim))

        tensor, data_ndim = self._placement.tensor, len(operator.data_shape)
        levels, spreads = [p.units.level for p in pieces], [p.units.spread for p in pieces]
        level, spread = per_item(levels), per_item(spreads)
        root = math.sqrt(operator.strength)
        noises = [piece.units.noise(piece.noise_std / root) for piece in pieces]
        self.noise_range = (min(self.noise_range[0], *noises), max(self.noise_range[1], *noises))
        truths = np.stack([piece.truth for piece in pieces])
        truth = tensor((truths * np.float64(gain) - level) / spread).to(operator.dtype)
        measurements = [piece.measurement for piece in pieces if piece.measurement is not None]
        if measurements:
            centred = (
                np.stack(measurements) - per_item(levels, data_ndim) * operator.response_to_level
            )
            data = tensor(centred / per_item(spreads, data_ndim)).to(operator.dtype)
        else:
            draw = root * per_item(noises, data_ndim) * self._noise(operator, len(pieces))
            data, truth = operator.forward(truth) + tensor(draw), operator.frame(truth)
        measured = data.isfinite()
        if present is not None:
            measured &= torch.as_tensor(present, device=data.device)
        observation = Observation(
            operator,
            data.where(measured, 0),
            tensor(per_item(noises)),
            measured=None if measured.all() else measured.float(),
        )
        truth_std = per_item([piece.item.example.truth_std for piece in pieces]) * gain / spread
        exact = Placement(torch.float64, self._placement.device).tensor
        return Batch(
            observation, truth, tensor(truth_std), exact(level / gain), exact(spread / gain)
        )
