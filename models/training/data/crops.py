"""Batches for a blur. Any crop is a problem of its own."""

import math
from dataclasses import replace
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np
import scipy
import torch

from models.common.shapes import Shape, Values, Window
from models.networks.normalization import Normalization, blur_normalization
from models.operators.base import LinearOperator
from models.physics.instrument import Instrument
from models.specs.plans.training import TrainingPlan
from models.training.data.batches import Batch, Batches, BatchItem
from models.training.data.items import Item
from models.training.data.noise_distributions import NoiseDistribution

_TRAINING_SIDES = {1: (256, 512), 2: (64, 96), 3: (24, 24)}
_EVALUATION_SIDE = {1: 8192, 2: 256, 3: 48}
_GAP_SHARE = 0.08
"""Of the batches, so that a model can take dead pixels that its training data lacked."""
_SURVEY_VALUES = 1 << 18


class Crops(Batches):
    _kept_operators = 256

    def __init__(self, plan: TrainingPlan, device: torch.device) -> None:
        super().__init__(plan, device)
        self._opened = cache(lambda blur: blur.for_crop())
        self._surveys: WeakKeyDictionary[Item, dict[Instrument | None, Normalization]] = (
            WeakKeyDictionary()
        )

    def _training_pixels(self, item: Item, instrument: Instrument, *, measured: bool) -> int:
        side = self._training_side(instrument, measured=measured)
        return math.prod(min(n, side) for n in item.shape)

    def _training_side(self, instrument: Instrument, *, measured: bool) -> int:
        """More and smaller crops teach more, unless margins take up much of each."""
        blur, (small, large) = instrument.normal_form[0], _TRAINING_SIDES[self._ndim]
        room = small // (8 if measured or np.any(blur.margins) else 2)
        return small if max(_kernel(blur).shape) - 1 <= room else large

    def _batch(
        self, items: list[Item], instrument: Instrument, *, measured: bool, training: bool
    ) -> Batch:
        blur, gain = instrument.normal_form
        blur = self._opened(blur) if blur.varies_over else blur
        side = self._training_side(instrument, measured=measured)
        if not training:
            wanted_side = max(side, self._evaluation_pixels ** (1 / self._ndim))
            side = int(min(wanted_side, _EVALUATION_SIDE[self._ndim]))
        smallest = np.min([item.shape for item in items], axis=0)
        margins = np.array([0 if measured else sum(pair) for pair in blur.margins])
        reach = np.array(_kernel(blur).shape) - 1
        wanted = np.maximum(side - reach, side // 2)
        if not np.any(blur.margins) and not (measured and smallest.max() > side):
            wanted = np.maximum(side, 2 * reach)
        sizes = np.maximum(np.minimum(wanted, smallest - margins) // blur.grid.stride, 1)
        data_shape = tuple(map(int, sizes))
        # Part of a measured picture has a scene beyond its edge, whatever the whole one has.
        cut = measured and any(item.shape != blur.result_shape(data_shape) for item in items)
        used, window = self._opened(blur) if cut else blur, None
        if blur.varies_over:  # The batch then shows one place of the field.
            field = smallest // blur.grid.stride if measured else blur.varies_over
            window = self._window(tuple(np.maximum(field, sizes).tolist()), data_shape)
            used = blur.for_crop(tuple(span.start for span in window))
        operator = self._operator(used, data_shape, self._placement)
        members = [
            self._measured(item, blur, data_shape, window)
            if measured
            else self._simulated(item, blur, used, gain, operator, training)
            for item in items
        ]
        if training and self.random.random() < _GAP_SHARE:
            members = [self._with_gaps(member) for member in members]
        return self._assemble(members, used, operator, gain)

    def _measured(
        self, item: Item, blur: Instrument, shape: Shape, window: Window | None
    ) -> BatchItem:
        recorded, noise, surveys = item.measurement, item.noise, self._surveys.setdefault(item, {})
        assert recorded is not None
        assert isinstance(noise, NoiseDistribution)
        if None not in surveys:
            whole = noise.read(recorded)
            surveys[None] = blur_normalization(whole.data, _kernel(blur), whole.typical_std)
        window = window or self._window(recorded.shape, shape)
        frame = blur.grid.on_result(window)
        truth = None if item.truth is None else item.truth[frame]
        measurement = noise.read(recorded[window] * np.float64(1))
        return BatchItem(item, measurement, surveys[None], truth, frame)

    def _simulated(
        self,
        item: Item,
        blur: Instrument,
        used: Instrument,
        gain: float,
        operator: LinearOperator,
        training: bool,
    ) -> BatchItem:
        assert item.truth is not None
        surveys = self._surveys.setdefault(item, {})
        if blur not in surveys:
            surveys[blur] = _clean_units(item.truth, blur, gain)
        level, contrast = surveys[blur]
        window = self._window(item.shape, operator.domain.shape)
        scene = self._flipped(item.truth[window]) if training else item.truth[window]
        clean = self._clean(used, operator.data_shape, scene * np.float64(gain))
        measurement = item.noise.at_some_level(level, contrast, self.random).draw(
            clean, self.random
        )
        frame = operator.domain.frame_window
        return BatchItem(
            item,
            measurement,
            Normalization(level, math.hypot(contrast, measurement.typical_std)),
            scene[frame],
            tuple(
                slice(w.start + f.start, w.start + f.stop)
                for w, f in zip(window, frame, strict=True)
            ),
        )

    def _window(self, whole: Shape, part: Shape) -> tuple[slice, ...]:
        starts = (int(self.random.integers(n - p + 1)) for n, p in zip(whole, part, strict=True))
        return tuple(slice(start, start + p) for start, p in zip(starts, part, strict=True))

    def _with_gaps(self, member: BatchItem) -> BatchItem:
        """Dead pixels, and one hole."""
        random, data = self.random, member.measurement.data
        present = random.random(data.shape) >= 0.3 * random.random() ** 3
        hole = tuple(int(random.integers(1, max(2, n // 3))) for n in data.shape)
        present[self._window(data.shape, hole)] = False
        return replace(
            member, measurement=replace(member.measurement, data=np.where(present, data, np.nan))
        )


def _kernel(blur: Instrument) -> Values:
    assert blur.kernel is not None
    return blur.kernel


def _clean_units(truth: Values, blur: Instrument, gain: float) -> Normalization:
    """Those of the whole item, as at inference, but with no noise yet."""
    side = round(_SURVEY_VALUES ** (1 / truth.ndim))
    sizes = np.minimum(truth.shape, np.maximum(side, 2 * np.array(_kernel(blur).shape)))
    middle = tuple(
        slice((n - s) // 2, (n + s) // 2) for n, s in zip(truth.shape, sizes, strict=True)
    )
    scene = truth[middle].astype(np.float64) * gain
    fits = np.all(sizes >= 2 * np.array(_kernel(blur).shape))
    return blur_normalization(
        scipy.signal.fftconvolve(scene, _kernel(blur), "valid" if fits else "same"),
        _kernel(blur),
        0.0,
    )
