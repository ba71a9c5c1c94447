"""Made-up scenes to train on. They run from 0 to about 1."""

from collections.abc import Callable

import numpy as np

from models.common.shapes import Shape, Values
from models.specs.synthetic import Kind
from models.synthetic.fields import (
    Random,
    level_set_distance,
    log_uniform,
    rough_field,
    smooth_field,
)
from models.synthetic.leaves import textured_leaves
from models.synthetic.microscopy import cells, filaments, spots
from models.synthetic.objects import anatomy, ellipses
from models.synthetic.signals import peaks, steps
from models.synthetic.solids import edge

SceneMaker = Callable[[Shape, Random], Values]
_MAKERS: dict[Kind, tuple[SceneMaker, ...]] = {
    "dead_leaves": (textured_leaves,),
    "ellipses": (ellipses, anatomy),
    "spots": (spots,),
    "filaments": (filaments,),
    "microscopy": (spots, filaments, cells),
    "peaks": (peaks,),
    "steps": (steps,),
    "signals": (peaks, steps),
}


def make_scene(kind: Kind, shape: Shape, is_complex: bool, random: Random) -> Values:
    makers = _MAKERS[kind]
    scene = makers[random.integers(len(makers))](shape, random).clip(0).astype(np.float32)
    return with_phase(scene, random) if is_complex else scene


def with_phase(scene: Values, random: Random) -> Values:
    """A smooth phase, as from an uneven field, and some that follows the scene's structure."""
    smooth = 1.5 * random.random() * rough_field(scene.shape, random.uniform(2.2, 3.2), random)
    local = random.normal(0, 1.5) * random.random() ** 3 * scene
    if random.random() < 0.5:
        # Fat and water precess at different rates, so the phase can jump between tissues.
        scene = scene * (
            1 + _tissue_share(scene, random) * (np.exp(1j * random.normal(0, 1.7)) - 1)
        )
    phase = random.uniform(0, 2 * np.pi) + smooth + local
    return np.asarray(scene * np.exp(1j * phase), np.complex64)


def _tissue_share(scene: Values, random: Random) -> Values:
    """Of one of two tissues, which may differ in brightness or be equally bright."""
    if random.random() < 0.5:
        field = smooth_field(scene.shape, log_uniform(4, 25, random), random)
        return edge(level_set_distance(field - random.random()), log_uniform(0.5, 3, random))
    level = np.quantile(scene[scene >= scene.mean() / 2], random.uniform(0.25, 0.75))
    softness = random.uniform(0.05, 0.4) * (scene.std() or 1)
    return np.asarray(0.5 + (scene - level) / softness).clip(0, 1)
