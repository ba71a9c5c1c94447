"""The items of a training, and their split."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from models.specs.arrays import Values
from models.specs.base import Shape
from models.specs.operators.instrument import Instrument
from models.specs.plans.examples import Example
from models.specs.saved_model import ModelCard
from models.training.data.noise_distributions import AnyLevel, NoiseDistribution

_HELD_OUT_SHARE = 0.1  # The usual split.
LEAST_HELD_OUT = 3


@dataclass(eq=False)
class Item:
    key: str
    shape: Shape
    """Of the scene."""
    noise: NoiseDistribution | AnyLevel
    truth: Values | None
    truth_std: float = 0.0
    instrument: Instrument | None = None
    """None: any of the training's may measure the truth."""
    measurement: Values | None = None
    """As that instrument reads it, with NaN for gaps."""
    follows_model: bool = True
    """Whether fresh measurements may be simulated from the truth."""


def item_key(example: Example) -> str:
    """A hash of the truth if there is one, so that a repeat never lands on both sides."""
    values = example.measurement if example.truth is None else example.truth
    assert values is not None
    exact = values.astype(np.result_type(values, np.float64))
    return hashlib.sha256(exact.tobytes()).hexdigest()[:16]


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
