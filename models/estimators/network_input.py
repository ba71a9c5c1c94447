"""A problem as a network reads it."""

import math
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Values
from models.estimators.problem import Problem
from models.networks.measurements import Measurement, observe
from models.networks.normalization import Normalization, normalization_of
from models.networks.observation import Observation
from models.operators.base import LinearOperator
from models.operators.domain import Placement
from models.specs.plans.inversion import InversionPlan
from models.specs.priors import Bounds

_BATCH_PIXELS, _GPU_BATCH_FACTOR, _MOST_SLICES = 1 << 16, 16, 256
_ROUNDING = 2e-7  # Of single precision.


class NetworkInput(NamedTuple):
    """Of the first data term."""

    problem: Problem
    measurement: Measurement
    units: Normalization
    operator: LinearOperator

    @classmethod
    def of(
        cls, problem: Problem, placement: Placement, units: Normalization | None, by_signal: bool
    ) -> Self:
        """`by_signal` says how the network was told of noise that grows, in its training."""
        term = problem.terms[0]
        is_scan = term.instrument.recording.open_beam is not None
        grows = by_signal and bool(term.noise.detector) and not is_scan
        measurement = Measurement(term.data, term.noise.stds, term.noise.correlation, grows)
        operator = term.operator(placement)
        units = units or normalization_of(term.data, operator, measurement.typical_std)
        return cls(problem, measurement, units, operator)

    @property
    def bounds(self) -> Bounds:
        """Of gain · f. A complex network has none, even if a further measurement makes f real."""
        if self.operator.domain.is_complex:
            return Bounds()
        return Bounds(*(bound * self.problem.terms[0].gain for bound in self.problem.bounds))

    def restored(self, unknown: Tensor) -> Values:
        """In the user's units. What the network held at a bound lies exactly on it."""
        level, scale = self.units
        values = unknown.cpu().numpy() * np.float64(scale) + level
        for bound in filter(math.isfinite, self.bounds):
            values[np.abs(values - bound) <= _ROUNDING * abs(bound - level)] = bound
        return np.asarray(values / self.problem.terms[0].gain)


def batched(inputs: list[NetworkInput]) -> list[tuple[list[NetworkInput], Observation]]:
    """Gaps and uneven noise change the solver's steps, so only like slices share a batch."""
    groups: dict[object, list[NetworkInput]] = {}
    for one in inputs:
        uneven, whole = np.ptp(one.measurement.stds) != 0, one.problem.terms[0].measured.all()
        key = (
            one.operator,
            bool(uneven),
            bool(whole),
            id(one.measurement.correlation),
        )
        groups.setdefault(key, []).append(one)
    return [(group, _observation(group)) for group in groups.values()]


def _observation(group: list[NetworkInput]) -> Observation:
    measurements, units = [one.measurement for one in group], [one.units for one in group]
    return observe(group[0].operator, measurements, units, [one.bounds for one in group])


def slices_at_once(plan: InversionPlan, device: torch.device) -> int:
    pixels = _BATCH_PIXELS * (1 if device.type == "cpu" else _GPU_BATCH_FACTOR)
    shapes = (plan.result_layout.slice_shape, plan.measurement.layout.slice_shape)
    return min(_MOST_SLICES, max(1, pixels // max(map(math.prod, shapes))))
