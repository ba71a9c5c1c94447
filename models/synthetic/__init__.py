"""Made-up scenes to train on. They run from 0 to about 1."""

from collections.abc import Callable

import numpy as np

from models.specs.arrays import Values
from models.specs.base import Shape
from models.specs.synthetic import Kind
from models.synthetic.fields import rough_field
from models.synthetic.microscopy import filaments, spots
from models.synthetic.objects import ellipses, textured_leaves
from models.synthetic.signals import peaks, steps

_MAKERS: dict[Kind, tuple[Callable[[Shape, np.random.Generator], Values], ...]] = {
    "dead_leaves": (textured_leaves,),
    "ellipses": (ellipses,),
    "spots": (spots,),
    "filaments": (filaments,),
    "microscopy": (spots, filaments),
    "peaks": (peaks,),
    "steps": (steps,),
    "signals": (peaks, steps),
}


def make_scene(kind: Kind, shape: Shape, is_complex: bool, random: np.random.Generator) -> Values:
    makers = _MAKERS[kind]
    scene = makers[random.integers(len(makers))](shape, random).clip(0).astype(np.float32)
    if not is_complex:
        return scene
    phase = random.uniform(0, 2 * np.pi) + random.random() * rough_field(shape, 3.0, random)
    return np.asarray(scene * np.exp(1j * phase), np.complex64)
