"""The gradient of the log evidence with respect to a fault's parameters, from one answer.

With r the residual, W the noise's precision and J = ∂r/∂θ at a fixed scene, Fisher's identity gives
−J'W r. A fault that is not rigid also changes how much noise the answer follows. That term is
n'W ΔJ (Stein 1981), where ΔJ is the change of J when noise n is added to the data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from models.calibration.trials import FaultValues, Trial, corrected, predicted
from models.common.shapes import Values
from models.estimators.posterior import Probe
from models.estimators.problem import DataTerm
from models.operators.domain import Placement
from models.physics.fault import Fault
from models.physics.shifting import on_axis

_STEP = 0.02  # Of a prior's std, for a difference quotient.


def stated_values(fault: Fault, term: DataTerm) -> Values:
    stated = np.array([parameter.stated for parameter in fault.parameters])
    return stated if fault.along is None else stated.repeat(term.data.shape[fault.along])


def prior_stds(fault: Fault) -> Values:
    return np.array([parameter.std for parameter in fault.parameters])


def least_values(fault: Fault) -> Values:
    return np.array([parameter.least for parameter in fault.parameters])


def bounded_step(curvature: Values, gradient: Values, least: Values) -> Values:
    """The Newton step, with no entry below `least`."""
    root = np.linalg.cholesky(curvature)
    return np.asarray(
        lsq_linear(root.T, np.linalg.solve(root, gradient), (least, np.inf), "bvls").x
    )


def without_unseen(fault: Fault, change: Values) -> Values:
    if fault.unseen is None:
        return change
    return np.asarray(change - np.linalg.lstsq(fault.unseen.T, change)[0] @ fault.unseen)


@dataclass(frozen=True, eq=False)
class Score:
    """Of one fault, at `values`. `trial` answers `stated` with them."""

    fault: Fault
    stated: DataTerm
    values: FaultValues
    trial: Trial
    probe: Probe | None
    placement: Placement

    @cached_property
    def slopes(self) -> Values:
        """J, in noise stds. Where each index has a value, one array holds the slopes of all."""
        return self._slopes_at(self.trial.unknown, 0.0)

    @cached_property
    def gradient(self) -> Values:
        products = self.slopes.conj() * self.trial.residual * self.trial.term.inverse_stds
        return self.trace - self.summed(products.real)

    @cached_property
    def trace(self) -> Values:
        if self.fault.is_rigid or not self.probe:
            return np.zeros_like(self.curvatures)
        noise, change, variance = self.probe
        moved = self._slopes_at(self.trial.unknown + change, change) - self.slopes
        return self.summed((moved.conj() * noise * self.trial.term.inverse_stds).real) / variance

    @cached_property
    def curvatures(self) -> Values:
        """The diagonal of J'WJ."""
        return self.summed(np.abs(self.slopes) ** 2)

    @cached_property
    def explained(self) -> float:
        """Rao's statistic: how far the squared residual would fall with the scene held fixed."""
        stds = prior_stds(self.fault)
        if self.fault.along is not None:
            change = without_unseen(self.fault, self.gradient / (self.curvatures + stds**-2.0))
            curvature = self.curvatures @ change**2
            return float((change @ self.gradient) ** 2 / curvature) if curvature else 0.0
        rows = self.slopes.reshape(len(stds), -1) * stds[:, None]
        gradient = self.gradient * stds
        curvature = (rows.conj() @ rows.T).real + np.eye(len(stds))
        now = self.values.get(self.fault, stated_values(self.fault, self.stated))
        step = bounded_step(curvature, gradient, (least_values(self.fault) - now) / stds)
        return float(step @ (2 * gradient - curvature @ step))

    def along(self, direction: Values) -> Values:
        """J times a change of the values."""
        if (axis := self.fault.along) is None:
            return np.tensordot(direction, self.slopes, 1)
        return np.asarray(self.slopes[0] * on_axis(direction, axis, self.slopes.ndim - 1))

    def summed(self, terms: Values) -> Values:
        """For each value, over the samples that it bears on."""
        rows = terms if self.fault.along is None else np.moveaxis(terms[0], self.fault.along, 0)
        return np.asarray(rows.reshape(len(rows), -1).sum(1))

    def _slopes_at(self, unknown: Values, change: Values | float) -> Values:
        fault, term, start = self.fault, self.trial.term, stated_values(self.fault, self.stated)
        sizes = _STEP * prior_stds(fault)
        steps = np.diag(sizes) if fault.along is None else sizes * np.ones((1, len(start)))
        changes: list[Values] = [np.zeros(()) for _ in steps]
        if correction := fault.corrected or fault.imitated:
            # On the fitted data, which have no noise for the fault to change.
            fitted = term.data - self.trial.residual
            if np.ndim(change):
                fitted = fitted + predicted(term, np.asarray(change), self.placement)
            changes = [correction(fitted, start + step) - fitted for step in steps]
        if fault.applied and not fault.imitated:
            now, own = predicted(term, unknown, self.placement), self.values.get(fault, start)
            for n, step in enumerate(steps):
                other = corrected(self.stated, {**self.values, fault: own + step})
                changes[n] = changes[n] + now - predicted(other, unknown, self.placement)
        slopes = [np.nan_to_num(one / size) for one, size in zip(changes, sizes, strict=True)]
        return np.asarray(np.stack(slopes) * term.inverse_stds)
