"""What is known of one slice, or of a tile of one, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.common.errors import Notice
from models.common.shapes import Shape, Values
from models.noise.model import NoiseModel, rms
from models.noise.nuisance import Nuisance
from models.operators.base import LinearOperator
from models.operators.domain import Placement
from models.physics.instrument import Instrument
from models.physics.operator import cached_operator
from models.specs.priors import Bounds

_NEGLIGIBLE = 4e-3  # Of the peak.


@dataclass(frozen=True, eq=False)
class DataTerm:
    """One measurement: data = gain · operator(f) + nuisances + noise.

    An estimator may read `data` and `noise.stds` alone. The pipeline then allows for the rest.
    """

    instrument: Instrument
    data: Values
    """In double precision, less the detector's offset and the nuisances' estimates.

    NaN where nothing was measured, or the sample was left out.
    """
    noise: NoiseModel
    nuisances: tuple[Nuisance, ...] = ()
    excluded: Values | None = None
    """Where a sample was measured, but left out."""
    saturated: Values | None = None
    """The value at which a sample was clipped, in the terms of `data`. NaN for the others."""
    notices: tuple[Notice, ...] = ()
    """What was found in the measurement, and done about it."""
    is_centred: bool = False
    """Whether a large level was subtracted from `data`, whose sign then says nothing."""
    origin: Shape = ()
    """Where it starts in its slice, if it is a part of one."""
    screened_for: Callable[[Instrument], "DataTerm"] | None = None
    """Reads it again, with the noise and the bad samples that another instrument would show."""

    def operator(self, placement: Placement) -> LinearOperator:
        """It is made on demand, since each estimator chooses its own precision."""
        return cached_operator(self.instrument.normal_form[0], self.data.shape, placement)

    @property
    def gain(self) -> float:
        return self.instrument.normal_form[1]

    @cached_property
    def measured(self) -> Values:
        return np.isfinite(self.data)

    @cached_property
    def inverse_stds(self) -> Values:
        """Zero where nothing was measured."""
        return np.asarray(self.measured / np.where(self.measured, self.noise.stds, 1))

    @property
    def rms_std(self) -> float:
        """Of the noise, over the measured samples."""
        return rms(np.broadcast_to(self.noise.stds, self.data.shape)[self.measured])

    @cached_property
    def negligible(self) -> float:
        """An error that says nothing of the operator, though dark counts have even less noise."""
        return _NEGLIGIBLE * float(np.nanmax(np.abs(self.data))) if self.noise.detector else 0.0

    def without_nuisances(self, residual: Values) -> tuple[Values, dict[str, Values]]:
        """What is left of it once each has taken its share, and their values then."""
        values = {}
        for nuisance in self.nuisances:
            share = nuisance.share_of(residual, self.inverse_stds)
            residual = residual - share * self.measured
            values[nuisance.name] = np.broadcast_to(nuisance.estimate + share, residual.shape)
        return residual, values

    @property
    def has_independent_errors(self) -> bool:
        return self.noise.correlation is None and not self.nuisances

    @property
    def count(self) -> int:
        """How many real numbers were measured."""
        return int(self.measured.sum()) * (1 + self.instrument.data_is_complex)


@dataclass(frozen=True, eq=False)
class Problem:
    terms: list[DataTerm]
    bounds: Bounds
    prior_mean: Values | None = None
    reference: Values | None = None
    seed: int = 0
