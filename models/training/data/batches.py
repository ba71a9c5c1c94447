"""Items as small inverse problems, measured or simulated, in the network's units."""

import json
import math
from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Shape, Values
from models.networks.measurements import Measurement, observe
from models.networks.normalization import Normalization
from models.networks.observation import Observation
from models.operators.base import LinearOperator
from models.operators.domain import Placement
from models.physics.instrument import Instrument
from models.physics.operator import build_operator
from models.specs.plans.training import TrainingPlan
from models.specs.priors import Bounds
from models.training.data.augmentation import random_flip
from models.training.data.items import Item

# By number of dimensions. On a CPU, many small steps learn more than a few large ones.
_BATCH_PIXELS = {1: 4096, 2: 18432, 3: 27648}
_MOST_ITEMS = 16
_GPU_BATCH_FACTOR = 8
_MEASURED_SHARE = 0.25
"""Of the batches, where pairs follow the model. Fresh noise in the rest prevents overfitting."""
_HOST = Placement()


@dataclass(frozen=True)
class Batch:
    observation: Observation
    truth: Tensor | None
    """The frame, in the network's units, like `truth_std` and `prior_mean`."""
    truth_std: Tensor
    level: Tensor
    scale: Tensor
    """In float64, and such that f = level + scale · the network's f."""
    instrument: Instrument
    """The one that the operator was built from."""
    prior_mean: Tensor | None = None


@dataclass(frozen=True)
class BatchItem:
    """One item's share of a batch, in the user's units."""

    item: Item
    measurement: Measurement
    units: Normalization
    truth: Values | None
    window: tuple[slice, ...]
    """Where the frame lies in the item."""


class Batches(ABC):
    def __init__(self, plan: TrainingPlan, device: torch.device) -> None:
        self.random = np.random.default_rng(plan.request.seed)
        self.noise_range = (math.inf, 0.0)
        """The least and greatest relative noise so far."""
        self._instruments = plan.blocks
        self._prior_mean = plan.prior_mean
        self._bounds = plan.request.prior.limits if plan.request.prior else Bounds()
        self._by_signal = False
        self._as_given = plan.request.criterion == "plain"
        self._ndim = plan.instruments[0].result_ndim
        self._placement = Placement(device=device)
        self._operator = lru_cache(maxsize=self._kept_operators)(build_operator)

    _kept_operators: int
    _evaluation_pixels = math.inf

    def for_comparison(self, pixels: int) -> Self:
        """With draws of its own, and about that many pixels of each item if they can be cut."""
        other = copy(self)
        other.random, other._evaluation_pixels = np.random.default_rng(0), pixels
        return other

    def as_read_by(self, *, self_calibrating: bool, nonnegative: bool) -> Self:
        """With the noise and the bounds that such a model is given in an inversion."""
        other = copy(self)
        other._by_signal = self_calibrating
        other._bounds = Bounds(0.0) if nonnegative else self._bounds
        return other

    def state(self) -> str:
        return json.dumps([self.random.bit_generator.state, self.noise_range])

    def restore(self, state: str) -> None:
        self.random.bit_generator.state, (low, high) = json.loads(state)
        self.noise_range = (low, high)

    def training(self, items: list[Item], share: float = 1.0) -> Batch:
        """`share` is that of a full batch."""
        random = self.random
        first = items[random.integers(len(items))]
        measured = first.measurement is not None and (
            self._as_given or not first.follows_model or random.random() < _MEASURED_SHARE
        )
        alike = [
            item
            for item in items
            if item.instrument is first.instrument and (measured or item.follows_model)
        ]
        instrument = first.instrument or self._instruments[random.integers(len(self._instruments))]
        pixels = self._training_pixels(first, instrument, measured=measured)
        fitting = min(_MOST_ITEMS, _BATCH_PIXELS[self._ndim] / pixels)
        fitting *= 1 if self._placement.device.type == "cpu" else _GPU_BATCH_FACTOR
        others = random.integers(len(alike), size=max(0, round(share * fitting) - 1))
        chosen = [first, *(alike[i] for i in others)]
        return self._batch(chosen, instrument, measured=measured, training=True)

    def evaluation(self, item: Item, turn: int = 0) -> Batch:
        """The item as a user would send it. Successive turns go through the operators."""
        instrument = item.instrument or self._instruments[turn % len(self._instruments)]
        measured = item.measurement is not None
        return self._batch([item], instrument, measured=measured, training=False)

    @abstractmethod
    def _training_pixels(self, item: Item, instrument: Instrument, *, measured: bool) -> int: ...

    @abstractmethod
    def _batch(
        self, items: list[Item], instrument: Instrument, *, measured: bool, training: bool
    ) -> Batch: ...

    def _flipped(self, truth: Values) -> Values:
        return truth if self._prior_mean is not None else random_flip(truth, self.random)

    def _clean(self, normalized: Instrument, data_shape: Shape, scene: Values) -> Values:
        """H f. Without its level and scale, a scene loses nothing in single precision."""
        operator = self._operator(normalized, data_shape, _HOST)
        level = 0.0 if operator.domain.is_complex else float(scene.mean())
        peak = np.float64(np.abs(scene - level).max() or 1.0)
        varying = operator.forward(
            _HOST.tensor((scene[None] - level) / peak).to(operator.domain.dtype)
        )[0]
        return np.asarray(varying.numpy() * peak + level * operator.response_to_level)

    def _assemble(
        self,
        members: list[BatchItem],
        normalized: Instrument,
        operator: LinearOperator,
        gain: float,
    ) -> Batch:
        def per_item(values: list[float]) -> Values:
            return np.reshape(values, (-1, *[1] * self._ndim))

        def converted(scenes: list[Values]) -> Tensor:
            return tensor((np.stack(scenes) * np.float64(gain) - level) / scale).to(
                operator.domain.dtype
            )

        tensor, units = self._placement.tensor, [member.units for member in members]
        level, scale = per_item([u.level for u in units]), per_item([u.scale for u in units])
        read = [m.measurement for m in members]
        read = read if self._by_signal else [replace(one, grows=False) for one in read]
        noises = [one.noise(own, operator) for one, own in zip(read, units, strict=True)]
        self.noise_range = (min(self.noise_range[0], *noises), max(self.noise_range[1], *noises))
        truths, mean = [p.truth for p in members if p.truth is not None], self._prior_mean
        fits_mean = mean is not None and all(p.item.shape == mean.shape for p in members)
        exact = Placement(torch.float64, self._placement.device).tensor
        bounds = [Bounds(*(gain * bound for bound in self._bounds))] * len(members)
        return Batch(
            observe(operator, read, units, bounds),
            converted(truths) if truths else None,
            tensor(per_item([member.item.truth_std for member in members]) * gain / scale),
            exact(level / gain),
            exact(scale / gain),
            normalized,
            converted([mean[p.window] for p in members])
            if mean is not None and fits_mean
            else None,
        )
