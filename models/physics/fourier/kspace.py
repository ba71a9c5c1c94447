"""What every sampling of k-space shares: a complex scene, seen by one coil or several."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.common.errors import InputError
from models.common.shapes import Shape, Values
from models.physics.cost import Cost
from models.physics.fourier.coil_maps import espirit_cost
from models.physics.instrument import Instrument
from models.physics.result_grid import ResultGrid

OUTER_SHARE = 0.1
"""Of the samples. That far from the centre of k-space, little but noise is left."""


@dataclass(frozen=True, eq=False, kw_only=True)
class KSpaceInstrument(Instrument):
    coils: Values | None = None
    find_coils: bool = False

    @property
    def has_coils(self) -> bool:
        return self.find_coils or self.coils is not None

    @property
    def is_complex(self) -> bool:
        return True

    @property
    def grid(self) -> ResultGrid:
        return ResultGrid(aligned=False)

    @property
    def recording_field(self) -> str | None:
        return "coils" if self.find_coils else None

    def _normalized(self) -> tuple[Self, float]:
        if self.coils is None:
            return self, 1.0
        gain = float(np.linalg.norm(self.coils, axis=0).max())
        return replace(self, coils=self.coils / gain), gain

    def costs(self, data_shape: Shape) -> list[Cost]:
        """Each coil has a picture of its own, and ESPIRiT a matrix of coils at each pixel."""
        coils = data_shape[0] if self.has_coils else 1
        values = coils * math.prod(self.result_shape(data_shape))
        pictures = Cost(
            "coils and size", max(0, values - math.prod(data_shape)), memory=16 * values
        )
        if not self.find_coils:
            return [pictures]
        return [pictures, espirit_cost(self.result_shape(data_shape), coils)]

    def _require_maps(self) -> None:
        if self.find_coils:
            raise InputError(
                "conflicting_fields",
                'operator.coils: "auto" needs a measurement to find them in. Give the maps.',
            )
