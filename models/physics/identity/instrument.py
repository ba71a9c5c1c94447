"""The unknown itself is measured: denoising."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.common.shapes import Shape, Values, is_vector
from models.physics.camera_faults import camera_faults
from models.physics.fault import Fault
from models.physics.instrument import Instrument
from models.physics.kinds import Kind, register_kind


@dataclass(frozen=True, eq=False)
class IdentityInstrument(Instrument):
    dimensions: int | None

    @property
    def data_ndim(self) -> int:
        return self.dimensions or 2

    @property
    def kernel(self) -> Values:
        return np.ones((1,) * self.data_ndim)

    @property
    def halo(self) -> tuple[float, ...]:
        return (0,) * self.data_ndim

    def faults(self, data: Values, origin: Shape) -> list[Fault]:
        return camera_faults(data, origin)

    def for_array(self, shape: Shape) -> Self:
        return replace(self, dimensions=self.dimensions or (1 if is_vector(shape) else 2))


register_kind("identity", Kind(IdentityInstrument, ".operator:IdentityOperator"))
