"""Samples of k-space along any trajectory, such as spokes or spirals."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.common.errors import InputError
from models.common.layout import Layout
from models.common.shapes import Shape, Values, shape_text
from models.physics.fault import Alternative, Fault
from models.physics.fourier.coil_maps import CALIBRATION_SIDES, estimate_coils
from models.physics.fourier.faults import readout_phases
from models.physics.fourier.kspace import KSpaceInstrument
from models.physics.kinds import Kind, register_kind
from models.physics.non_cartesian.faults import delay_fault, misreadings
from models.physics.non_cartesian.recording import TrajectoryRecording
from models.physics.non_cartesian.sample_neighbours import central_grid


@dataclass(frozen=True, eq=False)
class NonCartesianInstrument(KSpaceInstrument):
    trajectory: Values
    """(..., axis), in cycles per pixel."""
    size: Shape

    @property
    def data_ndim(self) -> int:
        return self.trajectory.ndim - 1 + self.has_coils

    @property
    def result_ndim(self) -> int:
        return len(self.size)

    @property
    def recording(self) -> TrajectoryRecording:
        return TrajectoryRecording(self.trajectory, self.size)

    def resembles(self, other: Self) -> bool:
        """With about as many samples at each distance from the centre."""
        own, others = (
            np.histogram(np.linalg.norm(one.trajectory, axis=-1), 8, (0, 0.9))[0]
            for one in (self, other)
        )
        alike = np.abs(own - others).sum() <= 0.2 * others.sum()
        return bool(alike and (self.size, self.has_coils) == (other.size, other.has_coils))

    def data_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        samples = self.trajectory.shape[:-1]
        # MATLAB saves a list as a column.
        end = len(shape) - (len(samples) == 1 < len(shape) and shape[-1] == 1 != samples[0])
        layout = Layout(shape, tuple(range(max(0, end - self.data_ndim), end)))
        found = layout.slice_shape
        coils = found[:1] if self.coils is None else self.coils.shape[:1]
        if found != (wanted := coils * self.has_coils + samples):
            order = "the coil, and then the" if self.has_coils else "the"
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(shape)}, but should end in {shape_text(wanted)}: "
                f"{order} leading axes of operator.trajectory.",
            )
        return layout

    def truth_layout(self, shape: Shape, axes: str | None, field: str) -> Layout:
        self._require_maps()
        if shape[-len(self.size) :] != self.size:
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(shape)}, but operator.size is "
                f"{shape_text(self.size)}.",
            )
        return Layout(shape, tuple(range(len(shape) - len(self.size), len(shape))))

    def result_shape(self, data_shape: Shape) -> Shape:
        return self.size

    def simulated_shape(self, truth_shape: Shape, field: str) -> Shape:
        return (() if self.coils is None else self.coils.shape[:1]) + self.trajectory.shape[:-1]

    def synthetic_shape(self, side: int) -> Shape:
        return self.size

    def faults(self, data: Values, origin: Shape) -> list[Fault]:
        faults = [delay_fault(self.trajectory)] if self.trajectory.shape[-2] > 1 else []
        return [*faults, readout_phases(data)] if self.trajectory.ndim == 3 else faults

    def misreadings(self, data: Values) -> Iterable[Alternative]:
        return misreadings(self, data)

    def for_data(self, data: Values) -> Self:
        if not self.find_coils:
            return self
        centre = central_grid(*self.recording.measured(data), self.size, CALIBRATION_SIDES[0])
        return replace(self, coils=estimate_coils(centre))


register_kind(
    "non_cartesian", Kind(NonCartesianInstrument, ".operator:NonCartesianOperator", "fourier")
)
