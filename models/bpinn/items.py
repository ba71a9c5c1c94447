"""The examples of a training, checked, identified and split."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import fftconvolve

from models.bpinn.units import Units, units_of
from models.estimators.noise_level import white_noise_std
from models.specs.arrays import Values, require_finite
from models.specs.base import InputError
from models.specs.operators.convolution import Blur
from models.specs.plans.training import Example
from models.specs.saved_model import ModelCard

_HELD_OUT_SHARE = 0.1
LEAST_HELD_OUT = 3
_SURVEY_VALUES = 1 << 18


@dataclass(eq=False)
class Item:
    key: str
    """A hash of the truth, so that a repeated one never lands on both sides of the split."""
    example: Example
    noise_std: float | None
    blur_index: int | None = None
    """For a pair, the operator that explains it best."""
    follows_model: bool = True
    """Whether fresh measurements may be simulated from the truth."""
    _clean_units: dict[int, Units] = field(default_factory=dict)

    def simulated_units(self, index: int, blur: Blur, gain: float) -> Units:
        """The units of a measurement without noise."""
        if index not in self._clean_units:
            truth = _middle(self.example.truth, blur).astype(np.float64) * gain
            fits = all(n >= 2 * k for n, k in zip(truth.shape, blur.psf.shape, strict=True))
            blurred = fftconvolve(truth, blur.psf, "valid" if fits else "same")
            self._clean_units[index] = units_of(blurred, blur, 0.0)
        return self._clean_units[index]


def item_key(example: Example) -> str:
    return hashlib.sha256(example.truth.astype(np.float64).tobytes()).hexdigest()[:16]


def load_items(
    examples: list[Example], blurs: list[Blur], keep_alive: Callable[[], None]
) -> list[Item]:
    items = []
    for example in examples:
        keep_alive()
        require_finite(example.truth, example.field)
        item = Item(item_key(example), example, example.noise_std)
        if example.measurement is not None:
            _examine_pair(item, example.measurement, blurs)
        items.append(item)
    return items


def split(items: list[Item], earlier: ModelCard | None) -> tuple[list[Item], list[Item]]:
    """(training, held out). Nothing that earlier weights have seen is held out."""
    keys = sorted({item.key for item in items})
    seen = set(earlier.trained_on if earlier else ())
    fresh = [key for key in keys if key not in seen]
    held = {key for key in fresh if int(key, 16) < _HELD_OUT_SHARE * 16 ** len(key)}
    held |= set(earlier.held_out if earlier else ()) & set(fresh)
    wanted = min(LEAST_HELD_OUT, math.ceil(len(keys) / 4))
    held |= set([key for key in fresh if key not in held][: max(0, wanted - len(held))])
    held = set(sorted(held)[: len(keys) // 2])
    return [i for i in items if i.key not in held], [i for i in items if i.key in held]


def _examine_pair(item: Item, measurement: Values, blurs: list[Blur]) -> None:
    truth = item.example.truth
    if not np.isfinite(measurement).any():
        raise InputError(
            "nothing_measured", f"{item.example.field}: its measurement holds no finite value."
        )
    residuals = {
        index: _residual(truth, measurement, blur)
        for index, blur in enumerate(blurs)
        if blur.result_shape(measurement.shape) == truth.shape
    }
    item.blur_index = min(residuals, key=lambda index: np.nanmean(residuals[index] ** 2))
    residual = residuals[item.blur_index]
    rms = math.sqrt(np.nanmean(residual**2))
    item.noise_std = item.noise_std or rms
    item.follows_model = (
        not item.example.truth_std
        and rms <= 1.1 * white_noise_std(residual)
        and math.isclose(rms, item.noise_std, rel_tol=0.15)
    )


def _residual(truth: Values, measurement: Values, blur: Blur) -> Values:
    """g − H f, without the border that the scene beyond the frame reaches, if any is left."""
    pads = [(k - 1 - c, c) for k, c in zip(blur.psf.shape, blur.center, strict=True)]
    scene = truth.astype(np.float64)
    if blur.boundary == "zero":
        padded = np.pad(scene, pads)
    else:
        padded = np.pad(scene, pads, "wrap" if blur.boundary == "periodic" else "edge")
    stride = blur.downsample
    predicted = fftconvolve(padded, blur.psf, "valid")[(slice(None, None, stride),) * truth.ndim]
    residual: Values = np.where(np.isfinite(measurement), measurement - predicted, np.nan)
    inside = residual[
        tuple(
            slice(-(-before // stride), max(0, (n - after) // stride))
            for (before, after), n in zip(blur.margins, truth.shape, strict=True)
        )
    ]
    return inside if np.isfinite(inside).sum() >= residual.size / 10 else residual


def _middle(truth: Values, blur: Blur) -> Values:
    side = round(_SURVEY_VALUES ** (1 / truth.ndim))
    sizes = [min(n, max(side, 2 * k)) for n, k in zip(truth.shape, blur.psf.shape, strict=True)]
    pairs = zip(truth.shape, sizes, strict=True)
    return truth[tuple(slice((n - size) // 2, (n + size) // 2) for n, size in pairs)]
