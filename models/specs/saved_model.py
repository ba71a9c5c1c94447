"""A trained model on disk: `model.json` and `tensors.safetensors`. Reading it needs no torch."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from safetensors.numpy import load_file, save_file

from models.specs.arrays import Values
from models.specs.base import InputError, Spec
from models.specs.operators.instrument import Instrument
from models.specs.operators.storage import InstrumentCard, pack, unpack

FORMAT_VERSION = 1
_CARD, _TENSORS = "model.json", "tensors.safetensors"


class Architecture(Spec):
    ndim: int
    stages: int
    channels: int
    is_complex: bool = False


class Calibration(Spec):
    """Measured on items that training never saw."""

    std_scale: float
    levels: list[float]
    half_widths: list[float]
    """The half-width of the interval at each level, in units of the scaled std."""


class ModelCard(Spec):
    format_version: Literal[1] = 1
    architecture: Architecture
    instruments: list[InstrumentCard]
    noise_std: float | None
    """None if it was trained for several levels, and so estimates that of each measurement."""
    relative_noise: tuple[float, float]
    """The least and greatest noise that it saw, over the spread of the measurement."""
    calibration: Calibration
    held_out: list[str]
    trained_on: list[str]
    """Hashes of items, so that a warm start never calibrates on what the weights have seen."""


@dataclass(frozen=True, eq=False)
class SavedModel:
    label: str
    folder: Path
    card: ModelCard

    @classmethod
    def read(cls, label: str, folder: Path) -> Self:
        document = json.loads((folder / _CARD).read_text(encoding="utf-8"))
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                "newer_model",
                f"model: {label} was saved by a later release of bpinn. Upgrade bpinn to use it.",
            )
        return cls(label, folder, ModelCard.model_validate(document))

    @cached_property
    def _tensors(self) -> dict[str, Values]:
        return load_file(self.folder / _TENSORS)

    @property
    def weights(self) -> dict[str, Values]:
        return self._group("network/")

    @property
    def instruments(self) -> list[Instrument]:
        cards = enumerate(self.card.instruments)
        return [unpack(card, self._group(f"instrument/{index}/")) for index, card in cards]

    def _group(self, prefix: str) -> dict[str, Values]:
        return {n.removeprefix(prefix): v for n, v in self._tensors.items() if n.startswith(prefix)}


def write_model(
    folder: Path, card: ModelCard, weights: dict[str, Values], instruments: list[Instrument]
) -> None:
    tensors = {f"network/{name}": values for name, values in weights.items()}
    for index, instrument in enumerate(instruments):
        tensors |= {f"instrument/{index}/{n}": v for n, v in pack(instrument)[1].items()}
    save_file({name: np.array(v, order="C") for name, v in tensors.items()}, folder / _TENSORS)
    (folder / _CARD).write_text(card.model_dump_json(indent=1), encoding="utf-8")
