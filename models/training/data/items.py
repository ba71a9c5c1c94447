"""The items of a training, and their split."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from models.common.shapes import Shape, Values
from models.physics.instrument import Instrument
from models.specs.plans.examples import Example
from models.specs.saved_model import ModelCard
from models.training.data.copies import originals
from models.training.data.noise_distributions import AnyLevel, NoiseDistribution

_HELD_OUT_SHARE = 0.1  # The usual split.
LEAST_HELD_OUT = 3
_RUN_SHARE, _LEAST_RUN = 0.08, 2
_LEAST_SEQUENCE, _COMPARED_VALUES = 12, 4096
_NEIGHBOUR_DISTANCE = 0.6  # Squared, over that of items which are far apart in the dataset.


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

    @property
    def values(self) -> Values:
        """The truth, or else the measurement."""
        values = self.measurement if self.truth is None else self.truth
        assert values is not None
        return values


def item_key(example: Example) -> str:
    """A hash of the truth if there is one, so that a repeat never lands on both sides."""
    values = example.measurement if example.truth is None else example.truth
    assert values is not None
    exact = values.astype(np.result_type(values, np.float64))
    return hashlib.sha256(exact.tobytes()).hexdigest()[:16]


def split(items: list[Item], earlier: ModelCard | None) -> tuple[list[Item], list[Item]]:
    """(training, held out). Nothing that the weights have seen, nor a copy of it, is held out."""
    original = originals({item.key: item.values for item in items})
    seen, held = (
        {original[key] for key in keys if key in original}
        for keys in ((earlier.trained_on, earlier.held_out) if earlier else ((), ()))
    )
    held = _held_out([item for item in items if original[item.key] == item.key], seen, held - seen)
    return (
        [item for item in items if original[item.key] not in held],
        [item for item in items if original[item.key] in held],
    )


def _held_out(items: list[Item], seen: set[str], held: set[str]) -> set[str]:
    """The keys to hold out, which include those that earlier versions `held` out."""
    keys = sorted({item.key for item in items})
    fresh = [key for key in keys if key not in seen]
    if _are_neighbours(new := [i for i in items if i.key not in seen and i.key not in held]):
        # A slice amid training slices is nearly one of them. The ends of a stack are furthest off.
        run = max(_LEAST_RUN, round(_RUN_SHARE * len(new)))
        held |= {item.key for item in new[:run] + new[-run:]}
    else:
        held |= {key for key in fresh if int(key, 16) < _HELD_OUT_SHARE * 16 ** len(key)}
    wanted = min(LEAST_HELD_OUT, math.ceil(len(keys) / 4))
    held |= set([key for key in fresh if key not in held][: max(0, wanted - len(held))])
    return set(sorted(held)[: len(keys) // 2])


def _are_neighbours(items: list[Item]) -> bool:
    """Whether each is much like the next, as the slices of a stack or the frames of a film are."""
    if len(items) < _LEAST_SEQUENCE:
        return False

    def thinned(values: Values) -> Values:
        step = max(1, values.size // _COMPARED_VALUES) | 1
        return np.resize(np.nan_to_num(np.abs(values.ravel()[::step] * 1.0)), _COMPARED_VALUES)

    rows = np.stack([thinned(item.values) for item in items])
    near, far = (
        np.median(np.square(rows[lag:] - rows[:-lag]).mean(1)) for lag in (1, len(rows) // 2)
    )
    return bool(near < _NEIGHBOUR_DISTANCE * far)
