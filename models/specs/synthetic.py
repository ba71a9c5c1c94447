"""The kinds of made-up training set, and the size of their scenes."""

from typing import Literal

from models.specs.base import InputError, Shape
from models.specs.operators.convolution import Blur
from models.specs.operators.fourier import KSpace
from models.specs.operators.instrument import Instrument
from models.specs.operators.mask import Sampling
from models.specs.operators.matrix import Tabulated
from models.specs.operators.tomography import Scan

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
    side = FREE_SIDES[ndim]
    match instrument:
        case Blur(psf=psf, downsample=stride):
            return tuple(-(-max(side, k + side * 2 // 3) // stride) * stride for k in psf.shape)
        case Sampling(mask=mask):
            return mask.shape
        case Tabulated(shape=shape):
            return shape
        case Scan(size=size, cells=cells):
            if known := size or cells:
                return known, known
            raise _size_needed("size")
        case KSpace(mask=mask, coils=coils):
            if coils is not None:
                return coils.shape[1:]
            if mask is None or mask.ndim != ndim or 1 in mask.shape:
                raise _size_needed("mask")
            return mask.shape
    return (side,) * ndim


def _size_needed(field: str) -> InputError:
    return InputError(
        "size_needed",
        f"operator.{field}: a synthetic training has no data to tell the size of a scene. "
        f"Give the whole {field}.",
    )
