"""From measurements in the user's units to an observation in the network's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.common.shapes import Values
from models.networks.normalization import Normalization
from models.networks.observation import Observation
from models.operators.base import LinearOperator
from models.specs.priors import Bounds

_VARIANCE_RANGE = (1e-3, 1e6)  # Beyond it, the data step's few iterations would stall.


@dataclass(frozen=True, eq=False)
class Measurement:
    data: Values
    """With NaN for gaps."""
    stds: Values | float
    correlation: Values | None = None
    grows: bool = False
    """Whether the noise grows with the signal. Its typical level is then that of the signal."""

    @cached_property
    def typical_std(self) -> float:
        if np.ndim(self.stds) == 0:
            return float(self.stds)
        stds, measured = np.broadcast_to(self.stds, self.data.shape), np.isfinite(self.data)
        if not measured.any():
            return 1.0
        if not self.grows:
            return float(np.median(stds[measured]))
        # The median would be that of the dark background, and the objects would seem far noisier
        # than anything that a network was trained on.
        variances = np.square(stds[measured] / (unit := float(stds[measured].max())))
        return unit * math.sqrt(np.average(variances, weights=variances))

    def noise(self, units: Normalization, operator: LinearOperator) -> float:
        """As the network's unknown feels it."""
        return units.noise(self.typical_std / math.sqrt(operator.strength))


def observe(
    operator: LinearOperator,
    measurements: list[Measurement],
    units: list[Normalization],
    bounds: Sequence[Bounds] = (),
) -> Observation:
    """`bounds` are those of gain · f. All the measurements have the first one's correlation."""
    tensor = operator.placement.tensor
    pairs = list(zip(measurements, units, strict=True))
    data = np.stack([(r.data - u.level * operator.response_to_level) / u.scale for r, u in pairs])
    measured, relative = np.isfinite(data), None
    if any(np.ndim(measurement.stds) for measurement in measurements):
        ratios = [np.broadcast_to(r.stds, r.data.shape) / r.typical_std for r in measurements]
        if np.ptp(ratio := np.where(measured, ratios, 1)) > 0:
            relative = tensor(np.square(ratio).clip(*_VARIANCE_RANGE))
    noises = [measurement.noise(own, operator) for measurement, own in pairs]
    limits = [np.subtract(b, u.level) / u.scale for b, u in zip(bounds, units, strict=False)]
    return Observation(
        operator,
        tensor(np.where(measured, data, 0)).to(operator.data_dtype),
        tensor(np.reshape(noises, (-1, *[1] * operator.domain.ndim))),
        relative,
        None if measured.all() else tensor(measured),
        tensor(limits) if any(one.are_set for one in bounds) else None,
        measurements[0].correlation,
    )
