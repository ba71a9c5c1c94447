"""The kinds of made-up training set, and the size of their scenes."""

from typing import Literal

from models.specs.base import InputError, Shape
from models.specs.operators.convolution import ConvolutionInstrument
from models.specs.operators.fourier import FourierInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.mask import MaskInstrument
from models.specs.operators.matrix import MatrixInstrument
from models.specs.operators.tomography import TomographyInstrument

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
        case ConvolutionInstrument(psf=psf, downsample=stride):
            return tuple(-(-max(side, k + side * 2 // 3) // stride) * stride for k in psf.shape)
        case MaskInstrument(mask=mask):
            return mask.shape
        case MatrixInstrument(shape=shape):
            return shape
        case TomographyInstrument(size=size, cells=cells):
            if known := size or cells:
                return known, known
            raise _size_needed("size")
        case FourierInstrument(mask=mask, coils=coils):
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
