"""Answer a problem, and again with its instrument calibrated if the answer shows a fault."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import torch

from models.calibration.fitting import Fitted
from models.calibration.model_error import with_model_error
from models.calibration.report import Calibration, needed, pooled, report
from models.calibration.score import Score, prior_stds
from models.calibration.search import searched, suspected
from models.calibration.trials import FaultValues, Trial, Trials, corrected
from models.common.calibration import CalibrationSettings
from models.common.errors import InputError, Notice
from models.common.outcome import Progress
from models.estimators.further_errors import widened
from models.estimators.posterior import Posterior, Probe
from models.estimators.problem import DataTerm, Problem
from models.estimators.sign import looks_nonnegative
from models.noise.model import noise_model
from models.operators.domain import Placement
from models.physics.fault import Fault
from models.physics.instrument import Instrument
from models.specs.priors import Bounds

Solve = Callable[[list[Problem], Progress], list[Posterior]]
_FAR_BETTER = 0.1  # Of the misfit.


class Solved(NamedTuple):
    problem: Problem
    """As it was calibrated."""
    posterior: Posterior
    calibration: Calibration


class Calibrator:
    """It calibrates the first measurement's instrument, on each slice or tile by itself."""

    def __init__(
        self, settings: CalibrationSettings, instrument: Instrument, device: torch.device
    ) -> None:
        self.settings, self._blocks = settings, instrument.blocks
        self._placement = Placement(device=device)
        self._notices: list[Notice] = []

    def __call__(self, solve: Solve, problems: list[Problem], progress: Progress) -> list[Solved]:
        faults = [self._faults(problem.terms[0]) for problem in problems]
        known = list(map(self._known, faults))
        first = solve(list(map(_with_values, problems, known)), progress)
        each = zip(problems, faults, known, first, strict=True)
        return [self._calibrated(solve, *one, progress) for one in each]

    def for_tiles(
        self, solve: Solve, samples: list[Problem], progress: Progress
    ) -> tuple[Self, list[Problem]]:
        """One that starts from what the samples show, and the samples as calibrated."""
        if not (self.settings.fits_all or self.settings.names or self.settings.known):
            return self, samples
        found, other = self(solve, samples, progress), copy(self)
        rows = pooled([one.calibration.rows for one in found])
        known = {row.name: (row.estimate, row.std) for row in rows}
        other.settings = replace(self.settings, known=known)
        other._notices = [n for one in found for n in one.calibration.notices if n.level == "note"]
        return other, [one.problem for one in found]

    def _faults(self, term: DataTerm) -> list[Fault]:
        def of(instrument: Instrument) -> list[Fault]:
            return [*instrument.declared, *instrument.faults(term.data, term.origin)]

        if not (self.settings.names or self.settings.known):
            return of(term.instrument)
        every = [fault for block in (term.instrument, *self._blocks) for fault in of(block)]
        rows = dict.fromkeys(one.name for fault in every for one in fault.parameters)
        listed = f"It has {', '.join(rows)}." if rows else "It has none."
        for field, names, valid in (
            ("calibrate", self.settings.names, {*rows, *(fault.name for fault in every)}),
            ("operator.calibration", self.settings.known, rows),
        ):
            for name in sorted(set(names) - set(valid)):
                message = f"{field}: the instrument has no parameter {name!r} for these data."
                raise InputError("unknown_parameter", f"{message} {listed}")
        return of(term.instrument)

    def _known(self, faults: list[Fault]) -> FaultValues:
        rows = self.settings.known
        return {
            fault: np.array([rows.get(one.name, [one.stated])[0] for one in fault.parameters])
            for fault in faults
            if fault.along is None and any(one.name in rows for one in fault.parameters)
        }

    def _calibrated(
        self,
        solve: Solve,
        stated: Problem,
        faults: list[Fault],
        known: FaultValues,
        first: Posterior,
        progress: Progress,
    ) -> Solved:
        term, problem, settings = stated.terms[0], _with_values(stated, known), self.settings
        calibration = report(known, None, settings.known)
        calibration.notices += self._notices[:1]
        if first.std is None or term.instrument.result_ndim > 3:
            return Solved(problem, first, calibration)
        is_small = first.labels.get("prior") == "smooth"
        trials = Trials(first.bounds, self._placement, is_small, lambda: progress(1, "Calibrating"))
        answer = _trial_of(problem.terms[0], first, trials)
        wanted = [f for f in faults if any(map(settings.fits, _names(f)))]
        chosen = [f for f in wanted if f.is_declared or settings.names & _names(f)]
        if not chosen and (shown := self._suspect(term, known, faults, answer, first.probe)):
            if shown in wanted:
                chosen = [shown]
            elif not settings.is_declined:
                calibration.notices.append(needed(shown, settings.names))
        if any(fault.makes_negative for fault in chosen):
            trials = replace(trials, bounds=Bounds(0.0))
        misfit = answer.misfit_in(term.noise)
        posterior = first
        if found := searched(term, known, wanted, chosen, trials, misfit):
            problem = _with_values(stated, found.values)
            (posterior,) = solve([problem], lambda _, text: progress(1, text))
            posterior = self._widened(problem, posterior, found)
            calibration = report(found.values, found, settings.known, misfit)
            answer = _trial_of(problem.terms[0], posterior, trials)
        posterior, notices = with_model_error(problem, posterior, widens=settings.fits_all)
        if notices:
            calibration.notices += [*_misreadings(problem.terms[0], answer, trials), *notices]
        return Solved(problem, posterior, calibration)

    def _suspect(
        self,
        term: DataTerm,
        known: FaultValues,
        faults: list[Fault],
        answer: Trial,
        probe: Probe | None,
    ) -> Fault | None:
        place = self._placement
        for fault in (one for one in faults if one.makes_negative):
            # A scene of both signs explains it, so its score says nothing.
            large = {**known, fault: 3 * prior_stds(fault)}
            if not looks_nonnegative(answer.term, place) and looks_nonnegative(
                corrected(term, large), place
            ):
                return fault
        return suspected(
            [Score(f, term, known, answer, probe, place) for f in faults if not f.makes_negative]
        )

    def _widened(self, problem: Problem, posterior: Posterior, found: Fitted) -> Posterior:
        window = problem.terms[0].operator(self._placement).domain.frame_window
        errors = found.errors[(slice(None), *window)]
        errors = errors if np.iscomplexobj(posterior.mean) else errors.real
        return widened(posterior, errors, np.random.default_rng([problem.seed, 3]))


def _names(fault: Fault) -> set[str]:
    return {fault.name, *(parameter.name for parameter in fault.parameters)}


def _with_values(problem: Problem, values: FaultValues) -> Problem:
    if not values:
        return problem
    return replace(problem, terms=[corrected(problem.terms[0], values), *problem.terms[1:]])


def _trial_of(term: DataTerm, posterior: Posterior, trials: Trials) -> Trial:
    fit = posterior.fits[0]
    return Trial(
        replace(term, noise=fit.noise), trials.extended(term, posterior.mean), fit.residual
    )


def _misreadings(term: DataTerm, answer: Trial, trials: Trials) -> Iterator[Notice]:
    """The best, if it explains a measurement that nothing else has."""
    least, named = _FAR_BETTER * answer.misfit_in(term.noise), None
    for notice, instrument, data in term.instrument.misreadings(term.data) if least > 0.5 else ():
        noise = term.noise if data is term.data else noise_model(data, None, instrument)
        (trial,) = trials([replace(term, instrument=instrument, data=data, noise=noise)])
        if trial.misfit < least:
            least, named = trial.misfit, notice
    if named:
        yield named
