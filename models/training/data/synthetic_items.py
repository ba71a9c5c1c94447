"""The items of a training that has no data."""

from collections.abc import Callable

import numpy as np
import torch

from models.common.shapes import Values
from models.operators.domain import Placement
from models.physics.operator import build_operator
from models.specs.noise import PoissonNoise
from models.specs.plans.examples import Example
from models.specs.plans.training import TrainingPlan
from models.synthetic import make_scene
from models.training.data.items import Item, item_key
from models.training.data.noise_distributions import LEVELS, AnyLevel, NoiseDistribution

_COUNT_RANGE = (24, 4000)
_PER_SECOND, _PER_STEP = 0.8, 0.1  # Scenes, so that a long run does not learn them by heart.
_FULL_PIXELS = 20_000
_SURVEYED = 8


def synthetic_items(plan: TrainingPlan, keep_alive: Callable[[], None]) -> list[Item]:
    """More for a longer training. The same request makes the same ones."""
    assert plan.synthetic
    request, kind, shape = plan.request, plan.synthetic.kind, plan.synthetic.shape
    steps = request.steps
    wanted = request.budget_seconds * _PER_SECOND if steps is None else steps * _PER_STEP
    count = int(np.clip(wanted * min(8, _FULL_PIXELS / np.prod(shape)), *_COUNT_RANGE))
    scenes = []
    for index in range(count):
        keep_alive()
        random = np.random.default_rng([request.seed, index])
        scenes.append(make_scene(kind, shape, plan.instruments[0].is_complex, random))
    distribution = _noise(plan, scenes[:_SURVEYED])
    return [Item(item_key(Example(kind, scene)), shape, distribution, scene) for scene in scenes]


def _noise(plan: TrainingPlan, scenes: list[Values]) -> NoiseDistribution | AnyLevel:
    """The scenes have no units. A level that makes no sense for them is in the user's."""
    assert plan.synthetic
    noise, std = plan.request.noise, plan.synthetic.noise_std
    if isinstance(noise, PoissonNoise):
        return AnyLevel(True, (noise.read_std or 0.0) / noise.gain if noise.gain else None)
    if std is None:
        return AnyLevel()
    instrument = plan.blocks[0]
    data_shape = instrument.simulated_shape(plan.synthetic.shape, "dataset.synthetic")
    operator = build_operator(instrument, data_shape, Placement(torch.float64))
    corner = tuple(slice(n) for n in operator.domain.shape)
    contrasts = [
        np.std(
            operator.forward(
                operator.placement.tensor(scene[corner][None]).to(operator.domain.dtype)
            ).numpy()
        )
        for scene in scenes
    ]
    fits = LEVELS[0] / 2 <= std / np.median(contrasts) <= 2 * LEVELS[1]
    return NoiseDistribution(std) if fits else AnyLevel()
