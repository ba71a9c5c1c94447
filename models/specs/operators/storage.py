"""Instruments inside a saved model. The names here are part of that format."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from models.specs.arrays import Values
from models.specs.base import Spec
from models.specs.operators.convolution import ConvolutionInstrument
from models.specs.operators.fourier import FourierInstrument
from models.specs.operators.identity import IdentityInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.mask import MaskInstrument
from models.specs.operators.matrix import MatrixInstrument
from models.specs.operators.tomography import TomographyInstrument


class InstrumentCard(Spec):
    kind: str
    settings: dict[str, Any]


class _Form(NamedTuple):
    type: type[Instrument]
    settings: tuple[str, ...]
    arrays: tuple[str, ...]


_FORMS = {
    "identity": _Form(IdentityInstrument, ("dimensions",), ()),
    "convolution": _Form(ConvolutionInstrument, ("center", "boundary", "downsample"), ("psf",)),
    "mask": _Form(MaskInstrument, (), ("mask",)),
    "tomography": _Form(
        TomographyInstrument,
        ("size", "cells", "pixel_size", "detector_spacing", "center", "fan"),
        ("angles",),
    ),
    "fourier": _Form(FourierInstrument, ("dimensions", "find_coils"), ("mask", "coils")),
    "matrix": _Form(MatrixInstrument, ("shape",), ("matrix",)),
}


def kind_of(instrument: Instrument) -> str:
    return next(kind for kind, form in _FORMS.items() if isinstance(instrument, form.type))


def family(instrument: Instrument) -> str:
    """One model serves one family."""
    values = "complex " if instrument.is_complex else ""
    return f"{kind_of(instrument)} in {instrument.result_ndim} {values}dimensions"


def pack(instrument: Instrument) -> tuple[InstrumentCard, dict[str, Values]]:
    kind = kind_of(instrument)
    tensors: dict[str, Values] = {}
    for name in _FORMS[kind].arrays:
        values = getattr(instrument, name)
        if isinstance(values, csr_array):
            sparse = {
                "indices": values.indices,
                "indptr": values.indptr,
                "shape": np.array(values.shape),
            }
            tensors |= {f"{name}.{part}": array for part, array in sparse.items()}
            values = values.data
        if values is not None:
            tensors[name] = values.real
            if np.iscomplexobj(values):
                tensors[f"{name}.imag"] = values.imag
    settings = {name: getattr(instrument, name) for name in _FORMS[kind].settings}
    return InstrumentCard(kind=kind, settings=settings), tensors


def fingerprint(instrument: Instrument) -> str:
    """The same for instruments whose operators are the same."""
    card, tensors = pack(instrument)
    digest = hashlib.sha256(card.model_dump_json().encode())
    for name, values in tensors.items():
        digest.update(f"{name}{values.shape}{values.dtype}".encode() + values.tobytes())
    return digest.hexdigest()


def unpack(card: InstrumentCard, tensors: dict[str, Values]) -> Instrument:
    form = _FORMS[card.kind]
    fields = {name: tuple(v) if isinstance(v, list) else v for name, v in card.settings.items()}
    for name in form.arrays:
        values = fields[name] = tensors.get(name)
        if f"{name}.imag" in tensors:
            values = fields[name] = tensors[name] + 1j * tensors[f"{name}.imag"]
        if values is not None and f"{name}.indptr" in tensors:
            indices, indptr, (rows, columns) = (
                tensors[f"{name}.{p}"] for p in ("indices", "indptr", "shape")
            )
            fields[name] = csr_array((values, indices, indptr), shape=(rows, columns))
    return form.type(**fields)
