"""Whether a training's scenes are ones of counts, light or density, which cannot be negative."""

import numpy as np

from models.estimators.problem import DataTerm
from models.estimators.sign import is_additive, looks_nonnegative
from models.noise.model import NoiseModel
from models.operators.domain import Placement
from models.training.data.batches import Batches
from models.training.data.items import Item
from models.training.data.noise_distributions import NoiseDistribution


def are_nonnegative(items: list[Item], batches: Batches) -> bool:
    """By the test that an inversion makes, so that the network trains as it will answer."""
    batch = batches.for_comparison(1).evaluation(items[0])
    return is_additive(batch.instrument, batch.observation.operator) and all(map(_is_so, items))


def _is_so(item: Item) -> bool:
    if item.truth is not None:
        return bool(item.truth.min() >= 0)
    assert item.instrument
    assert item.measurement is not None
    assert isinstance(item.noise, NoiseDistribution)
    read = item.noise.read(item.measurement * np.float64(1))
    term = DataTerm(item.instrument, read.data, NoiseModel(np.asarray(read.stds)))
    return looks_nonnegative(term, Placement())
