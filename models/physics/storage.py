"""Instruments inside a saved model. The names of their fields are part of that format."""

import hashlib
from dataclasses import MISSING, fields
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.sparse import csr_array

from models.common.shapes import Values
from models.physics.instrument import NOT_STORED, Instrument
from models.physics.kinds import KINDS, kind_of


class InstrumentCard(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: str
    settings: dict[str, Any]


def family(instrument: Instrument) -> str:
    """One model serves one family."""
    if instrument.blocks != (instrument,):
        return " and ".join(sorted(set(map(family, instrument.blocks))))
    kinds = " then ".join(map(kind_of, getattr(instrument, "parts", [instrument])))
    return f"{kinds} in {instrument.result_ndim} {'complex ' * instrument.is_complex}dimensions"


def pack(instrument: Instrument) -> tuple[InstrumentCard, dict[str, Values]]:
    settings: dict[str, Any] = {}
    tensors: dict[str, Values] = {}
    for field in fields(instrument):
        name, value = field.name, getattr(instrument, field.name)
        if field.metadata == NOT_STORED or value is field.default is None:
            continue
        if isinstance(value, csr_array):
            layout = {"indices": value.indices, "indptr": value.indptr, "shape": value.shape}
            tensors |= {f"{name}.{part}": np.asarray(array) for part, array in layout.items()}
            value = value.data
        if isinstance(value, np.ndarray):
            tensors[name] = value.real
            if np.iscomplexobj(value):
                tensors[f"{name}.imag"] = value.imag
        elif name == "parts":
            packed = list(map(pack, value))
            settings[name] = [card.model_dump() for card, _ in packed]
            for index, (_, arrays) in enumerate(packed):
                tensors |= {f"{index}/{key}": array for key, array in arrays.items()}
        else:
            settings[name] = value
    return InstrumentCard(kind=kind_of(instrument), settings=settings), tensors


def unpack(card: InstrumentCard, tensors: dict[str, Values], prefix: str = "") -> Instrument:
    kind = KINDS[card.kind].read_as or KINDS[card.kind].instrument
    given = {name: tuple(v) if isinstance(v, list) else v for name, v in card.settings.items()}
    if "parts" in given:
        cards = enumerate(map(InstrumentCard.model_validate, given["parts"]))
        given["parts"] = tuple(unpack(part, tensors, f"{prefix}{index}/") for index, part in cards)
    for name in (field.name for field in fields(kind) if prefix + field.name in tensors):
        values = given[name] = tensors[key := prefix + name]
        if f"{key}.imag" in tensors:
            values = given[name] = values + 1j * tensors[f"{key}.imag"]
        if f"{key}.indptr" in tensors:
            indices, indptr, size = (tensors[f"{key}.{p}"] for p in ("indices", "indptr", "shape"))
            given[name] = csr_array((values, indices, indptr), shape=(size[0], size[1]))
    for field in fields(kind):
        if field.default is field.default_factory is MISSING and field.name not in given:
            raise ValueError(f"the operator's {field.name} is missing")
    return kind(**given)


def fingerprint(instrument: Instrument) -> str:
    """The same for instruments whose operators are the same."""
    if (known := vars(instrument).get("_fingerprint")) is None:
        card, tensors = pack(instrument)
        digest = hashlib.sha256(card.model_dump_json().encode())
        for name, values in tensors.items():
            digest.update(f"{name}{values.shape}{values.dtype}".encode())
            digest.update(np.ascontiguousarray(values).data)
        # An instrument never changes, and hashing a large matrix for each slice would be slow.
        known = vars(instrument)["_fingerprint"] = digest.hexdigest()
    return str(known)
