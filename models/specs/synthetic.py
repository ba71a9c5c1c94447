"""The kinds of made-up training set, and the size of their scenes."""

from typing import Literal

from models.common.errors import InputError
from models.common.shapes import Shape
from models.physics.instrument import Instrument

Kind = Literal[
    "dead_leaves", "ellipses", "spots", "filaments", "microscopy", "peaks", "steps", "signals"
]
SIGNAL_KINDS = ("peaks", "steps", "signals")
FREE_SIDES = {1: 1024, 2: 144, 3: 36}
"""Of a scene, by number of dimensions, where the operator takes any size."""


def scene_shape(kind: Kind, instrument: Instrument) -> Shape:
    ndim = instrument.result_ndim
    if (kind in SIGNAL_KINDS) != (ndim == 1):
        fitting = "peaks, steps or signals" if ndim == 1 else "dead_leaves, ellipses or microscopy"
        raise InputError(
            "shape_mismatch",
            f"dataset.synthetic: {kind} does not suit a {ndim}-D unknown. Use {fitting}.",
        )
    return max((block.synthetic_shape(FREE_SIDES[ndim]) for block in instrument.blocks), key=sum)
