"""Read a plan's examples into items: find each one's instrument and its noise."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
import torch

from models.common.errors import InputError
from models.common.shapes import Shape, Values
from models.noise.model import noise_model
from models.noise.poisson import Detector, fit_detector
from models.noise.white import white_noise_std
from models.operators.base import LinearOperator
from models.operators.domain import Placement
from models.physics.instrument import Instrument
from models.physics.operator import build_operator
from models.physics.storage import fingerprint
from models.specs.arrays import require_finite
from models.specs.noise import PoissonNoise
from models.specs.plans.examples import Example
from models.specs.plans.training import TrainingPlan
from models.training.data.items import Item, item_key
from models.training.data.noise_distributions import AnyLevel, NoiseDistribution, simulated_noise
from models.training.data.pairs import PairCheck
from models.training.data.screening import Screener

_SURVEYED_ITEMS = 16
SAME_LEVEL = 1.25  # Noise levels within this factor differ only by their estimates' scatter.
_NEGATIVE_SHARE = 0.2  # Of the peak. A noisy truth may dip a little below zero.


class Loader:
    def __init__(self, plan: TrainingPlan, keep_alive: Callable[[], None]) -> None:
        self._plan = plan
        self._keep_alive = keep_alive
        self._noise = plan.request.noise
        self._known: dict[str, Instrument] = {}
        self._operator = lru_cache(maxsize=32)(_exact_operator)
        measured = [example for example in plan.examples if example.measurement is not None]
        # One instrument has one detector, and many items tell it better than one.
        self._survey = measured[:: max(1, len(measured) // _SURVEYED_ITEMS)][:_SURVEYED_ITEMS]
        self.screener = Screener(self._noise, self._survey)
        self._common_detector = cache(self._fit_common_detector)
        self._common_std = cache(self._fit_common_std)

    def load(self) -> list[Item]:
        pairs = PairCheck()
        items = [self._item(example, pairs) for example in self._plan.examples]
        pairs.require_matching()
        return items

    def _item(self, example: Example, pairs: PairCheck) -> Item:
        self._keep_alive()
        if example.truth is not None:
            require_finite(example.truth, example.label)
            self._require_counts(example.truth, example.label)
        noise = simulated_noise(self._noise, example.noise_std)
        item = Item(item_key(example), example.shape, noise, example.truth, example.truth_std)
        if example.measurement is None:
            return item
        maker, item.measurement, residual = self._best_instrument(example)
        item.instrument = self._as_used(maker, item.measurement)
        item.noise = self._measured_noise(example, maker, item.measurement, residual)
        item.follows_model = (
            residual is not None and not example.truth_std and self._is_noise(residual, item)
        )
        if residual is not None:
            data, fits = item.measurement, item.follows_model
            pairs.add(example.label, data, residual, fits=fits, aligned=maker.grid.aligned)
        return item

    def _require_counts(self, truth: Values, label: str) -> None:
        if isinstance(self._noise, PoissonNoise) and truth.min() < -_NEGATIVE_SHARE * truth.max():
            raise InputError(
                "invalid_counts",
                f"{label}: it falls to {truth.min():g}, and Poisson noise needs scenes that are "
                "not negative. Use gaussian noise.",
            )

    def _best_instrument(self, example: Example) -> tuple[Instrument, Values, Values | None]:
        """The instrument that explains a pair best, its data, and g − H f."""
        found: list[tuple[float, Instrument, Values, Values | None]] = []
        for maker in example.makers:
            data = self.screener.prepared(example, maker)
            if not np.isfinite(data).any():
                continue
            if example.truth is None:
                return maker, data, None
            operator = self._operator(self._as_used(maker, data), data.shape)
            residual = _residual(example.truth, data, operator) - self._offset(maker)
            found.append((float(np.nanmean(np.abs(residual) ** 2)), maker, data, residual))
        if not found:
            raise InputError(
                "nothing_measured", f"{example.label}: its measurement holds no finite value."
            )
        return min(found, key=lambda entry: entry[0])[1:]

    def _as_used(self, maker: Instrument, data: Values) -> Instrument:
        """One object for all that are alike, so that their items share batches and operators."""
        instrument = maker.for_data(data).without_flat_field()
        return self._known.setdefault(fingerprint(instrument), instrument)

    def _measured_noise(
        self, example: Example, maker: Instrument, data: Values, residual: Values | None
    ) -> NoiseDistribution:
        if example.noise_std:
            return NoiseDistribution(example.noise_std)
        if maker.recording.open_beam is not None:
            return NoiseDistribution(noise_model(data, self._noise, maker).stds)
        if isinstance(self._noise, PoissonNoise):
            return NoiseDistribution(detector=self._common_detector())
        if (found := self.screener.noise) and found.detector:
            detector = found.detector.with_std_times(found.white_factor)
            return NoiseDistribution(detector=detector, keeps_offset=True)
        if residual is not None and not example.truth_std and (rms := _rms_part(residual)):
            return NoiseDistribution(rms)
        if found:
            return NoiseDistribution(float(found.stds))
        return NoiseDistribution(self._common_std() or _estimated_std(data, maker))

    def _offset(self, maker: Instrument) -> float:
        counted = isinstance(self._noise, PoissonNoise) and maker.recording.open_beam is None
        return self._common_detector().offset if counted else 0.0

    def _fit_common_detector(self) -> Detector:
        assert isinstance(self._noise, PoissonNoise)
        fits = [fit_detector(data, self._noise) for data, _ in self._surveyed()]
        return Detector(*map(float, np.median(fits, axis=0)))

    def _fit_common_std(self) -> float | None:
        stds = [_estimated_std(data, maker) for data, maker in self._surveyed()]
        low, middle, high = np.quantile(stds, (0.1, 0.5, 0.9))
        return float(middle) if high <= SAME_LEVEL * low else None

    def _surveyed(self) -> list[tuple[Values, Instrument]]:
        prepared = self.screener.prepared
        read = [(prepared(e, e.makers[0]) * np.float64(1), e.makers[0]) for e in self._survey]
        return [(data, maker) for data, maker in read if np.isfinite(data).any()]

    @staticmethod
    def _is_noise(residual: Values, item: Item) -> bool:
        """Whether a pair's residual is white, and as strong as its distribution says."""
        assert item.measurement is not None
        assert not isinstance(item.noise, AnyLevel)
        scores = residual / item.noise.read(item.measurement).stds
        rms = _rms_part(scores)
        return rms <= 1.1 * white_noise_std(scores.real) and math.isclose(rms, 1, rel_tol=0.15)


def _estimated_std(data: Values, maker: Instrument) -> float:
    return float(np.median(noise_model(data * np.float64(1), None, maker).stds))


def _rms_part(values: Values) -> float:
    """Of a real number, or of each part of a complex one."""
    return math.sqrt(np.nanmean(np.abs(values) ** 2) / (1 + np.iscomplexobj(values)))


def _exact_operator(instrument: Instrument, shape: Shape) -> LinearOperator:
    return build_operator(instrument, shape, Placement(torch.float64))


def _residual(truth: Values, measurement: Values, operator: LinearOperator) -> Values:
    """g − H f, NaN in the border that the scene beyond the frame reaches, if any more is left."""
    scene = operator.placement.tensor(truth[None] + np.float64(0)).to(operator.domain.dtype)
    residual: Values = measurement - operator.forward(operator.domain.extend(scene))[0].numpy()
    if not operator.stride:
        return residual
    stride, inside = operator.stride, np.full_like(residual, np.nan)
    window = tuple(
        slice(-(-before // stride), max(0, (n - after) // stride))
        for (before, after), n in zip(operator.domain.margins, truth.shape, strict=True)
    )
    inside[window] = residual[window]
    return inside if np.isfinite(inside).sum() >= residual.size / 10 else residual
