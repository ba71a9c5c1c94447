"""Crops of the items as small inverse problems, measured or simulated."""

import json
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from models.bpinn.items import Item
from models.bpinn.observation import Observation
from models.bpinn.units import Units, units_of
from models.operators.base import Placement
from models.operators.convolution import Convolution
from models.specs.arrays import Values
from models.specs.base import Shape
from models.specs.operators.convolution import Blur

# By number of dimensions. On a CPU, many small steps learn more than a few large ones.
_TRAINING_SIDE = {1: 512, 2: 96, 3: 24}
_TRAINING_BATCH = {1: 8, 2: 2, 3: 2}
_EVALUATION_SIDE = {1: 8192, 2: 256, 3: 48}
_GPU_BATCH_FACTOR = 8
NOISE_RANGE = (0.005, 0.4)
"""Over the spread of the measurement, when no level is given."""
_GAP_SHARE = 0.08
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
class _Crop:
    item: Item
    units: Units
    noise_std: float
    truth: Values
    measurement: Values | None


class Batches:
    def __init__(self, blurs: list[Blur], device: torch.device, seed: int) -> None:
        normalized = [blur.normalized() for blur in blurs]
        self._blurs = [blur for blur, _ in normalized]
        self._gains = [gain for _, gain in normalized]
        self._ndim = blurs[0].psf.ndim
        self._placement = Placement(device=device)
        self._random = np.random.default_rng(seed)
        self._operator = lru_cache(maxsize=256)(self._build_operator)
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
        measured = first.blur_index is not None and (
            not first.follows_model or random.random() < _MEASURED_SHARE
        )
        alike = [
            item
            for item in items
            if item.blur_index == first.blur_index and (measured or item.follows_model)
        ]
        size = _TRAINING_BATCH[self._ndim]
        size *= 1 if self._placement.device.type == "cpu" else _GPU_BATCH_FACTOR
        chosen = [first, *(alike[i] for i in random.integers(len(alike), size=size - 1))]
        index = self._blur_for(first, int(random.integers(len(self._blurs))))
        return self._batch(chosen, index, _TRAINING_SIDE[self._ndim], measured, training=True)

    def evaluation(self, item: Item, turn: int) -> Batch:
        """The item as a user would send it. Successive turns go through the operators."""
        index = self._blur_for(item, turn % len(self._blurs))
        measured = item.blur_index is not None
        return self._batch([item], index, _EVALUATION_SIDE[self._ndim], measured, training=False)

    def _blur_for(self, item: Item, otherwise: int) -> int:
        return otherwise if item.blur_index is None else item.blur_index

    def _batch(
        self, items: list[Item], index: int, side: int, measured: bool, *, training: bool
    ) -> Batch:
        blur = self._blurs[index]
        smallest = np.min([item.example.truth.shape for item in items], axis=0)
        margins = np.array([0 if measured else sum(pair) for pair in blur.margins])
        reach = np.array(blur.psf.shape) - 1
        wanted = np.maximum(side - reach, side // 2)
        if blur.boundary != "open":
            wanted = np.maximum(side, 2 * reach)
        data_shape = np.minimum(wanted, smallest - margins) // blur.downsample
        data_shape = np.maximum(data_shape, 1)
        # Part of a measured picture has a scene beyond its edge, whatever the whole one has.
        cut = measured and any(
            i.example.truth.size > np.prod(data_shape * blur.downsample) for i in items
        )
        operator = self._operator(index, tuple(map(int, data_shape)), cut)
        crops = [
            self._measured(item, index, operator)
            if measured
            else self._simulated(item, index, operator.shape, training)
            for item in items
        ]
        return self._assemble(crops, operator, self._gains[index], training)

    def _build_operator(self, index: int, data_shape: Shape, cut: bool) -> Convolution:
        blur = replace(self._blurs[index], boundary="open") if cut else self._blurs[index]
        return Convolution(blur, data_shape, self._placement)

    def _measured(self, item: Item, index: int, operator: Convolution) -> _Crop:
        measurement, blur = item.example.measurement, self._blurs[index]
        assert measurement is not None
        assert item.noise_std is not None
        window = self._window(measurement.shape, operator.data_shape)
        frame = tuple(slice(w.start * blur.downsample, w.stop * blur.downsample) for w in window)
        units = units_of(measurement, blur, item.noise_std)
        return _Crop(item, units, item.noise_std, item.example.truth[frame], measurement[window])

    def _simulated(self, item: Item, index: int, shape: Shape, training: bool) -> _Crop:
        random = self._random
        truth = item.example.truth[self._window(item.example.truth.shape, shape)]
        # A picture has no preferred side, but a signal's time runs one way.
        if training and self._ndim > 1:
            truth = np.flip(truth, tuple(axis for axis in (-2, -1) if random.random() < 0.5))
            if shape[-1] == shape[-2] and random.random() < 0.5:
                truth = truth.swapaxes(-1, -2)
        clean = item.simulated_units(index, self._blurs[index], self._gains[index])
        noise_std = item.noise_std
        if noise_std is None:
            noise_std = clean.spread * math.exp(random.uniform(*np.log(NOISE_RANGE)))
        units = Units(clean.level, math.hypot(clean.spread, noise_std))
        return _Crop(item, units, noise_std, truth, None)

    def _window(self, whole: Shape, part: Shape) -> tuple[slice, ...]:
        starts = (int(self._random.integers(n - p + 1)) for n, p in zip(whole, part, strict=True))
        return tuple(slice(start, start + p) for start, p in zip(starts, part, strict=True))

    def _assemble(
        self, crops: list[_Crop], operator: Convolution, gain: float, training: bool
    ) -> Batch:
        def per_item(values: list[float]) -> Values:
            return np.reshape(values, (-1, *[1] * self._ndim))

        tensor = self._placement.tensor
        level, spread = (
            per_item([c.units.level for c in crops]),
            per_item([c.units.spread for c in crops]),
        )
        noise = per_item([crop.units.noise(crop.noise_std) for crop in crops])
        low, high = self.noise_range
        self.noise_range = (min(low, float(noise.min())), max(high, float(noise.max())))
        truth = tensor(
            (np.stack([crop.truth for crop in crops]) * np.float64(gain) - level) / spread
        )
        measurements = [crop.measurement for crop in crops if crop.measurement is not None]
        if measurements:
            flat = operator.response_to_level()
            data = tensor((np.stack(measurements) - level * flat) / spread)
        else:
            draw = self._random.standard_normal((len(crops), *operator.data_shape), np.float32)
            data = operator.forward(truth) + tensor(noise * draw)
            truth = operator.frame(truth)
        present = data.isfinite()
        if training and self._random.random() < _GAP_SHARE:
            present &= torch.as_tensor(self._gaps(tuple(data.shape)), device=data.device)
        observation = Observation(operator, data, tensor(noise))
        if not present.all():
            observation = replace(
                observation, data=data.where(present, 0), measured=present.float()
            )
        truth_std = per_item([crop.item.example.truth_std for crop in crops]) * gain / spread
        exact = Placement(torch.float64, self._placement.device).tensor
        return Batch(
            observation, truth, tensor(truth_std), exact(level / gain), exact(spread / gain)
        )

    def _gaps(self, shape: Shape) -> Values:
        """False at dead pixels and in one hole per item."""
        random = self._random
        present: Values = random.random(shape) >= 0.3 * random.random() ** 3
        for item in present:
            hole = tuple(int(random.integers(1, max(2, n // 3))) for n in item.shape)
            item[self._window(item.shape, hole)] = False
        return present
