"""The curves of a stack with their noise. What they share is found once, from some of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls

from models.calibration.calibrator import Calibrator
from models.calibration.known import known_from, known_values
from models.calibration.report import Calibration
from models.calibration.trials import FaultValues, corrected
from models.common.errors import InputError, Notice
from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.curves import CurveEstimator
from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import DataTerm, Problem
from models.noise.curve_noise import curve_detector
from models.noise.model import NoiseModel
from models.noise.nuisance import Nuisance
from models.noise.poisson import Detector
from models.operators.domain import Placement
from models.pipeline.causes.residual import background
from models.pipeline.data_terms import read_data, read_term
from models.specs.noise import PoissonNoise
from models.specs.plans.inversion import InversionPlan

_SURVEYED = 64  # Curves, spread over the stack.
_SPIKE = 6.0  # In stds.
_CHANCE_STDS = 5.0
_MOST_FRUITLESS = 3
"""Searches for bad samples in a block. If many curves fit badly, the cause is another."""


class Curves(NamedTuple):
    """A row for each, with variance = gain · signal + floor."""

    data: Values
    """With NaN for gaps."""
    gain: float
    floor: Values

    def variances(self, signal: Values) -> Values:
        return np.asarray(Detector(self.gain, 0, 0).variance(signal) + self.floor)

    def fitted(self, estimator: CurveEstimator) -> tuple[Values, Values]:
        """By least squares. Weights from the counts themselves would favour the low ones."""
        signal = uniform_filter1d(np.nan_to_num(self.data), 5)
        for _ in range(2):
            signal, degrees = estimator.least_squares(self.data, self.variances(signal))
        return signal, degrees

    def scores(self, signal: Values) -> Values:
        """Squared residuals that are 1 on average. In the dark, one photon is many stds."""
        variances = np.where(np.isnan(self.data), np.nan, self.gain * signal.clip(0) + self.floor)
        softened = variances.clip(0) + self.gain**2
        usual = np.nanmean(np.maximum(variances, self.gain**2 / 100) / softened, 1, keepdims=True)
        return np.asarray((self.data - signal) ** 2 / softened / usual)


@dataclass(frozen=True, eq=False)
class ScreenedCurves:
    curves: Curves
    signal: Values
    """A first fit."""
    degrees_of_freedom: Values
    levels: Values
    """The factor on each one's variance that its residual calls for."""
    excluded: Values
    notices: list[list[Notice]]


class CurveReader:
    def __init__(self, plan: InversionPlan, calibrator: Calibrator, progress: Progress) -> None:
        self._plan, self._planned = plan, plan.measurements[0]
        noise, count = self._planned.noise, plan.measurement.layout.count
        self.offset = (noise.offset or 0.0) if isinstance(noise, PoissonNoise) else 0.0
        self.has_baseline = plan.request.baseline == "constant"
        self._term = DataTerm(plan.measurement.instrument, np.zeros(0), NoiseModel(np.ones(())))
        self._faults: FaultValues = {}
        self.calibration, self.detector = Calibration(), Detector(0.0, 0.0, 0.0)
        self.estimator = self._estimator()
        some = np.unique(np.linspace(0, count - 1, _SURVEYED).round().astype(int)).tolist()
        if self._planned.noise_stds is None:
            data = self._read(some).data
            self.detector = curve_detector(data, noise, self.estimator.least_squares)
        self._calibrate(self.screened(some), calibrator, progress)

    def screened(self, slices: Sequence[int]) -> ScreenedCurves:
        curves = self._read(slices)
        excluded, notices = np.zeros(curves.data.shape, bool), [list[Notice]() for _ in slices]
        signal, degrees = curves.fitted(self.estimator)
        worst, fruitless = np.nanmax(curves.scores(signal), axis=1), 0
        for row in np.argsort(-worst):
            if worst[row] < _SPIKE**2 or fruitless == _MOST_FRUITLESS:
                break
            term = read_term(self._plan, 0, slices[row], (), ())
            notices[row] += term.notices
            if term.excluded is None:
                fruitless += 1
            else:
                excluded[row] = term.excluded
        if excluded.any():
            curves = curves._replace(data=np.where(excluded, np.nan, curves.data))
            signal, degrees = curves.fitted(self.estimator)
        free = (np.isfinite(curves.data).sum(1) - degrees).clip(1)
        misfits = np.nansum(curves.scores(signal), axis=1) / free
        is_beyond_chance = misfits > (1 + _CHANCE_STDS * np.sqrt(2 / free) / 3) ** 3
        return ScreenedCurves(
            curves, signal, degrees, np.where(is_beyond_chance, misfits, 1), excluded, notices
        )

    def _read(self, slices: Sequence[int]) -> Curves:
        readings = [read_data(self._planned, index, ()) for index in slices]
        read = np.array([one.data for one in readings])
        if (saturation := self._planned.search.saturation) is not None:
            read[read >= saturation] = np.nan
        if (empty := np.isnan(read).all(1)).any():
            where = slices[int(empty.argmax())] + 1
            raise InputError(
                "nothing_measured", f"measurement: slice {where} holds no measured sample."
            )
        read -= self.offset
        data = corrected(replace(self._term, data=read), self._faults).data
        gain, _, read_std = self.detector
        # Counts that a correction has taken off leave their noise.
        floor = read_std**2 + gain * np.nan_to_num(read - data).clip(0)
        if self._planned.noise_stds is not None:
            stds = [np.broadcast_to(np.asarray(one.stds), one.data.shape) for one in readings]
            floor = np.where(np.isnan(data), 1, stds) ** 2
        return Curves(data, gain, floor)

    def _estimator(self) -> CurveEstimator:
        shape, axis = self._plan.measurement.layout.slice_shape, self._plan.grid.axis
        assert axis
        table = _table(replace(self._term, data=np.zeros(shape)))
        return CurveEstimator(table, axis.positions, has_baseline=self.has_baseline)

    def _calibrate(self, some: ScreenedCurves, calibrator: Calibrator, progress: Progress) -> None:
        """On their mean, which shows a fault that is lost in the noise of each."""
        curves = some.curves
        measured = np.isfinite(curves.data)
        # A gap is filled from its curve's fit, or the mean would jump there.
        mean = np.where(measured, curves.data, some.signal).mean(0)
        noises = (curves.gain * some.signal.clip(0) + curves.floor).mean(0) / len(measured)
        stds = np.sqrt(noises + (curves.gain / len(measured)) ** 2)
        term = replace(
            self._term, data=np.where(measured.any(0), mean, np.nan), noise=NoiseModel(stds)
        )
        if self.has_baseline:
            modes = np.full((1, len(mean)), np.abs(mean).max())
            term = replace(term, nuisances=(Nuisance("baseline", np.zeros(1), modes, (0,)),))
        problem = Problem([term], self._plan.bounds, seed=self._plan.request.seed)
        ((problem, _, found),) = calibrator(
            lambda problems, _: list(map(_least_squares, problems)),
            [problem],
            progress,
            _least_squares,
        )
        self._faults = known_values(known_from([found]), term.instrument.faults(term.data, ()))
        # Each curve is judged by its own residual.
        said = [n for n in found.notices if n.code in ("calibrated", "calibration_needed")]
        self.calibration, removed = replace(found, notices=said), term.data - problem.terms[0].data
        term = problem.terms[0]
        if self._faults:
            # A level that their mean shows need not be the same in each.
            is_level = np.nanmin(removed) > np.nanmax(removed) / 2 > 0
            self.has_baseline |= bool(is_level) and self._plan.request.baseline is None
            self._term = replace(self._term, instrument=term.instrument)
            self.estimator = self._estimator()
        if not (self.has_baseline or self._plan.request.baseline) and (notice := background(term)):
            self.calibration.notices.append(notice)


def _table(term: DataTerm) -> Values:
    operator = term.operator(Placement(torch.float64))
    lines = torch.eye(operator.domain.size, dtype=torch.float64)
    return np.asarray(term.gain * operator.forward(lines).numpy().T)


def _least_squares(problem: Problem) -> Posterior:
    """All that a calibration needs of an answer. A nuisance is a free constant."""
    (term,) = problem.terms
    table, data = _table(term), np.nan_to_num(term.data)
    constants = [np.full(len(data), sign) for sign in (1, -1) if term.nuisances]
    columns = np.column_stack([table, *constants])
    weighted = columns * term.inverse_stds[:, None]
    amounts = nnls(weighted, data * term.inverse_stds, maxiter=30 * columns.shape[1])[0]
    scene, residual = amounts[: table.shape[1]], (data - columns @ amounts) * term.measured
    return Posterior(scene, problem.bounds, np.zeros_like(scene), fits=[Fit(residual, term.noise)])
