"""The examples of a training, checked, identified and split."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch

from models.estimators.noise_level import white_noise_std
from models.operators import build_operator
from models.operators.base import Operator, Placement
from models.operators.convolution import Convolution
from models.specs.arrays import Values, require_finite
from models.specs.base import InputError, Shape
from models.specs.operators.instrument import Instrument
from models.specs.plans.training import Example
from models.specs.saved_model import ModelCard

_HELD_OUT_SHARE = 0.1
LEAST_HELD_OUT = 3
_Operators = Callable[[int, Shape], Operator]


@dataclass(eq=False)
class Item:
    key: str
    """A hash of the truth, so that a repeated one never lands on both sides of the split."""
    example: Example
    noise_std: float | None
    operator_index: int | None = None
    """For a pair, the operator that explains it best."""
    measurement: Values | None = None
    """As that operator reads it, with NaN for gaps."""
    follows_model: bool = True
    """Whether fresh measurements may be simulated from the truth."""


def item_key(example: Example) -> str:
    return hashlib.sha256(
        example.truth.astype(np.result_type(example.truth, np.float64)).tobytes()
    ).hexdigest()[:16]


def load_items(
    examples: list[Example], instruments: list[Instrument], keep_alive: Callable[[], None]
) -> list[Item]:
    @lru_cache(maxsize=32)
    def operators(index: int, shape: Shape) -> Operator:
        return build_operator(instruments[index], shape, Placement(torch.float64))

    items = []
    for example in examples:
        keep_alive()
        require_finite(example.truth, example.field)
        item = Item(item_key(example), example, example.noise_std)
        if example.measurement is not None:
            _examine_pair(item, example.measurement, instruments, operators)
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


def _examine_pair(
    item: Item, recorded: Values, instruments: list[Instrument], operators: _Operators
) -> None:
    truth, prepared, residuals = item.example.truth, {}, {}
    for index, instrument in enumerate(instruments):
        if instrument.result_shape(recorded.shape) == truth.shape:
            data = instrument.prepare(recorded, 0)
            prepared[index] = (
                data if np.isfinite(data).all() else np.where(np.isfinite(data), data, np.nan)
            )
            residuals[index] = _residual(truth, prepared[index], operators(index, recorded.shape))
    powers = {i: np.nanmean(np.abs(r) ** 2) for i, r in residuals.items() if np.isfinite(r).any()}
    if not powers:
        raise InputError(
            "nothing_measured", f"{item.example.field}: its measurement holds no finite value."
        )
    index = item.operator_index = min(powers, key=lambda i: powers[i])
    item.measurement, residual = prepared[index], residuals[index]
    rms = math.sqrt(powers[index] / (2 if np.iscomplexobj(residual) else 1))
    item.noise_std = item.noise_std or rms
    item.follows_model = (
        not item.example.truth_std
        and rms <= 1.1 * white_noise_std(residual.real)
        and math.isclose(rms, item.noise_std, rel_tol=0.15)
    )


def _residual(truth: Values, measurement: Values, operator: Operator) -> Values:
    """g − H f, without the border that the scene beyond the frame reaches, if any is left."""
    scene = operator.placement.tensor(truth + np.float64(0)).to(operator.dtype)
    residual: Values = measurement - operator.forward(operator.extend(scene)).numpy()
    if not isinstance(operator, Convolution):
        return residual
    stride = operator.blur.downsample
    inside = residual[
        tuple(
            slice(-(-before // stride), max(0, (n - after) // stride))
            for (before, after), n in zip(operator.margins, truth.shape, strict=True)
        )
    ]
    return inside if np.isfinite(inside).sum() >= residual.size / 10 else residual
