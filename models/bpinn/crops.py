"""Batches for a blur. It acts the same everywhere, so any crop is a problem of its own."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from scipy.signal import fftconvolve

from models.bpinn.batches import Batch, Batches, Piece
from models.bpinn.items import Item
from models.bpinn.units import Units, blurred_units
from models.operators.convolution import Convolution
from models.specs.arrays import Values
from models.specs.base import Shape
from models.specs.operators.convolution import Blur
from models.specs.operators.instrument import Instrument

_TRAINING_SIDE = {1: 512, 2: 96, 3: 24}
_EVALUATION_SIDE = {1: 8192, 2: 256, 3: 48}
_GAP_SHARE = 0.08
_SURVEY_VALUES = 1 << 18


class Crops(Batches):
    def __init__(self, instruments: list[Instrument], device: torch.device, seed: int) -> None:
        super().__init__(instruments, device, seed)
        self._blurs = [blur for blur in self._instruments if isinstance(blur, Blur)]
        self._operator = lru_cache(maxsize=256)(self._build_operator)
        self._whole_units = lru_cache(maxsize=None)(self._survey)

    def _batch(self, items: list[Item], index: int, *, measured: bool, training: bool) -> Batch:
        blur, side = (
            self._blurs[index],
            (_TRAINING_SIDE if training else _EVALUATION_SIDE)[self._ndim],
        )
        smallest = np.min([item.example.truth.shape for item in items], axis=0)
        margins = np.array([0 if measured else sum(pair) for pair in blur.margins])
        reach = np.array(blur.psf.shape) - 1
        wanted = np.maximum(side - reach, side // 2)
        if blur.boundary != "open":
            wanted = np.maximum(side, 2 * reach)
        data_shape = np.maximum(np.minimum(wanted, smallest - margins) // blur.downsample, 1)
        # Part of a measured picture has a scene beyond its edge, whatever the whole one has.
        pixels = np.prod(data_shape * blur.downsample)
        cut = measured and any(item.example.truth.size > pixels for item in items)
        operator = self._operator(index, tuple(map(int, data_shape)), cut)
        pieces = [
            self._measured(item, index, operator.data_shape)
            if measured
            else self._simulated(item, index, operator.shape, training)
            for item in items
        ]
        with_gaps = training and self._random.random() < _GAP_SHARE
        present = self._gaps((len(items), *operator.data_shape)) if with_gaps else None
        return self._assemble(pieces, operator, self._gains[index], present)

    def _build_operator(self, index: int, data_shape: Shape, cut: bool) -> Convolution:
        blur = replace(self._blurs[index], boundary="open") if cut else self._blurs[index]
        return Convolution(blur, data_shape, self._placement)

    def _measured(self, item: Item, index: int, shape: Shape) -> Piece:
        measurement, stride = item.measurement, self._blurs[index].downsample
        assert measurement is not None
        assert item.noise_std is not None
        window = self._window(measurement.shape, shape)
        frame = tuple(slice(w.start * stride, w.stop * stride) for w in window)
        units = self._whole_units(item, index, measured=True)
        return Piece(item, units, item.noise_std, item.example.truth[frame], measurement[window])

    def _simulated(self, item: Item, index: int, shape: Shape, training: bool) -> Piece:
        truth = item.example.truth[self._window(item.example.truth.shape, shape)]
        clean = self._whole_units(item, index, measured=False)
        noise_std = self._noise_std(item, clean.spread)
        units = Units(clean.level, math.hypot(clean.spread, noise_std))
        return Piece(item, units, noise_std, self._turned(truth) if training else truth, None)

    def _survey(self, item: Item, index: int, *, measured: bool) -> Units:
        """The units of the whole item, as at inference. A simulated one has no noise yet."""
        blur, truth = self._blurs[index], item.example.truth
        if measured and item.measurement is not None:
            return blurred_units(item.measurement, blur, item.noise_std or 0.0)
        side = round(_SURVEY_VALUES ** (1 / truth.ndim))
        sizes = np.minimum(truth.shape, np.maximum(side, 2 * np.array(blur.psf.shape)))
        middle = tuple(
            slice((n - s) // 2, (n + s) // 2) for n, s in zip(truth.shape, sizes, strict=True)
        )
        scene = truth[middle].astype(np.float64) * self._gains[index]
        fits = np.all(sizes >= 2 * np.array(blur.psf.shape))
        return blurred_units(fftconvolve(scene, blur.psf, "valid" if fits else "same"), blur, 0.0)

    def _window(self, whole: Shape, part: Shape) -> tuple[slice, ...]:
        starts = (int(self._random.integers(n - p + 1)) for n, p in zip(whole, part, strict=True))
        return tuple(slice(start, start + p) for start, p in zip(starts, part, strict=True))

    def _gaps(self, shape: Shape) -> Values:
        """False at dead pixels and in one hole per item."""
        random = self._random
        present: Values = random.random(shape) >= 0.3 * random.random() ** 3
        for item in present:
            hole = tuple(int(random.integers(1, max(2, n // 3))) for n in item.shape)
            item[self._window(item.shape, hole)] = False
        return present
