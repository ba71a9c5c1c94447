"""The scene passes through several operators in turn."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from models.common.errors import InputError, Notice
from models.physics.chain.instrument import ChainInstrument
from models.physics.channels.instrument import ChannelsInstrument
from models.physics.instrument import Instrument
from models.specs.arrays import Arrays
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.composite import CompositeSpec
from models.specs.operators.registry import register_spec

_MOST_PARTS = 16
_A_VECTOR = (2,)


@register_spec
class ChainSpec(CompositeSpec):
    """The scene passes through the operators in their order."""

    kind: Literal["chain"]

    def completed(self, file: MeasurementFile, field: str) -> Self:
        files = [file]
        for later in self.operators[:0:-1]:
            on_grid = files[0].on_its_grid and not isinstance(later, str) and later.keeps_grid
            files.insert(0, replace(file, on_its_grid=on_grid))
        return self.completed_parts(files, field)

    def resolve(self, arrays: Arrays, field: str) -> Instrument:
        parts, notices = self.resolve_parts(arrays, field)
        counts = {len(part.parts) for part in parts if isinstance(part, ChannelsInstrument)}
        if len(counts) > 1:
            raise InputError("shape_mismatch", f"{field}: its parts differ in their channels.")
        # A chain with channels in it is one chain for each channel.
        chains = [
            _chained([part.blocks[channel % len(part.blocks)] for part in parts], field)
            for channel in range(max(counts, default=1))
        ]
        notices += dict.fromkeys(notice for chain in chains for notice in chain.notices)
        whole = ChannelsInstrument.of(chains, field) if counts else chains[0]
        return replace(whole, notices=tuple(notices))


def _chained(given: Sequence[Instrument], field: str) -> Instrument:
    parts = [p for one in given for p in (one.parts if isinstance(one, ChainInstrument) else [one])]
    if len(parts) > _MOST_PARTS:
        raise InputError("too_much_work", f"{field}: a chain has at most {_MOST_PARTS} operators.")
    # Beside one that works on signals, an operator that leaves its axes open does so too.
    for index in (*range(len(parts) - 1), *reversed(range(len(parts) - 1))):
        if 1 in (parts[index].data_ndim, parts[index + 1].result_ndim):
            first, second = parts[index : index + 2]
            parts[index] = first.for_array(_A_VECTOR) if second.result_ndim == 1 else first
            parts[index + 1] = second.for_array(_A_VECTOR) if first.data_ndim == 1 else second
    notices = []
    for index, (first, second) in enumerate(pairwise(parts)):
        this, following = f"{field}.operators[{index}]", f"operators[{index + 1}]"
        if first.recording_field:
            raise InputError(
                "conflicting_fields",
                f"{this}.{first.recording_field}: it works on the recording itself, so only the "
                "last operator of a chain may have it. Give its numbers, or leave it out.",
            )
        if second.folding.is_folded:
            raise InputError(
                "conflicting_fields",
                f"{field}.{following}: it assumes a symmetric scene, so it must come first.",
            )
        if first.data_ndim != second.result_ndim:
            raise InputError(
                "shape_mismatch",
                f"{this}: it gives {first.data_ndim} axes, but {following} takes "
                f"{second.result_ndim}. Give a matrix its `shape`, an identity its `dimensions`, "
                "and a PSF as many axes as what it blurs.",
            )
        if not first.grid.aligned and np.any(ChainInstrument(tuple(parts[index + 1 :])).margins):
            message = (
                f"{this}: the open boundary after it takes samples from beyond the measurement's "
                "edges, and its own sizes and indices count those too. If there are none, use "
                '"boundary": "zero".'
            )
            notices.append(Notice("chain_has_margins", message))
    if len(parts) == 1:
        return replace(parts[0], notices=())
    return ChainInstrument(tuple(parts), notices=tuple(notices))
