"""Answer a problem, and again with its instrument calibrated if the answer shows a fault."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import torch

from models.calibration.fitting import Fitted
from models.calibration.known import check_names, known_from, known_values
from models.calibration.model_error import with_model_error
from models.calibration.report import Calibration, Known, needed, report
from models.calibration.search import misreading, searched, suspected_in
from models.calibration.trials import FaultValues, Trials, corrected
from models.common.calibration import CalibrationSettings
from models.common.errors import Notice
from models.common.outcome import Progress
from models.estimators.further_errors import scene_errors, widened
from models.estimators.posterior import Posterior
from models.estimators.problem import DataTerm, Problem
from models.operators.domain import Placement
from models.physics.fault import Fault
from models.physics.instrument import Instrument

Solve = Callable[[list[Problem], Progress], list[Posterior]]
_MOST_UNASKED_UNKNOWNS = 1 << 22
"""In one piece. A fit takes several inversions, which for a large cone is most of an hour."""


class Solved(NamedTuple):
    problem: Problem
    """As it was calibrated."""
    posterior: Posterior
    calibration: Calibration


class Calibrator:
    """It calibrates the first measurement's instrument, on each slice or tile."""

    def __init__(
        self, settings: CalibrationSettings, instrument: Instrument, device: torch.device
    ) -> None:
        self._settings, self._blocks = settings, instrument.blocks
        self._placement = Placement(device=device)
        self._known: Known = dict(settings.known)
        self._notes: list[Notice] = []
        self.quick: Callable[[Problem], Posterior] | None = None
        """A caller's own way to answer a trial of a small problem."""

    @property
    def fits(self) -> bool:
        return self._settings.fits_all or bool(self._settings.names)

    def __call__(self, solve: Solve, problems: list[Problem], progress: Progress) -> list[Solved]:
        faults = [self._faults(problem.terms[0]) for problem in problems]
        known = [known_values(self._known, own) for own in faults]
        first = solve(list(map(_with_values, problems, known)), progress)
        each = zip(problems, faults, known, first, strict=True)
        return [self._calibrated(solve, *one, progress) for one in each]

    def after(
        self, solve: Solve, pilots: list[Problem], progress: Progress
    ) -> tuple[Self, list[Problem]]:
        """One that starts from what some parts of a job show, and those parts as calibrated.

        The others then need a fit only where they differ.
        """
        if not ((self.fits or self._known) and self._faults(pilots[0].terms[0])):
            return self, pilots
        found, other = self(solve, pilots, progress), copy(self)
        other._known = known_from([one.calibration for one in found])
        other._notes = [n for one in found for n in one.calibration.notices if n.level == "note"]
        return other, [one.problem for one in found]

    def _faults(self, term: DataTerm) -> list[Fault]:
        def of(instrument: Instrument) -> list[Fault]:
            return [*instrument.declared, *instrument.faults(term.data, term.origin)]

        faults, named = of(term.instrument), self._settings.names
        if named or self._settings.known:
            check_names(self._settings, [*faults, *(f for one in self._blocks for f in of(one))])
        return [replace(f, is_declared=True) if named & f.names else f for f in faults]

    def _calibrated(
        self,
        solve: Solve,
        stated: Problem,
        faults: list[Fault],
        known: FaultValues,
        first: Posterior,
        progress: Progress,
    ) -> Solved:
        term, settings = stated.terms[0], self._settings
        best = plain = Solved(_with_values(stated, known), first, report(known, None, self._known))
        plain.calibration.notices.extend(self._notes[:1])
        if first.std is None or term.instrument.result_ndim > 3:
            return plain
        is_small = first.labels.get("prior") == "smooth" or self.quick is not None
        trials = Trials(first.bounds, self._placement, is_small, lambda: progress(1, "Calibrating"))
        trials = replace(trials, quick=self.quick)
        answer = trials.of_posterior(plain.problem.terms[0], first)
        is_quick = settings.is_asked or answer.unknown.size <= _MOST_UNASKED_UNKNOWNS
        wanted = [
            f for f in faults if any(map(settings.fits, f.names)) and (is_quick or f.is_declared)
        ]
        misfit, found = answer.misfit_in(term.noise), None
        if declared := [fault for fault in wanted if fault.is_declared]:
            found = searched(term, known, wanted, declared, trials, misfit)
        else:
            for shown in suspected_in(answer, first.probe, term, known, faults, trials):
                if shown not in wanted:
                    plain.calibration.notices.extend(needed(shown, settings))
                    break
                if found := searched(term, known, wanted, [shown], trials, misfit):
                    break
        if found:
            problem = _with_values(stated, found.values)
            (posterior,) = solve([problem], lambda _, text: progress(1, text))
            fitted = report(found.values, found, self._known)
            best = Solved(problem, self._widened(problem, posterior, found), fitted)
            misfit = trials.of_posterior(problem.terms[0], posterior).misfit_in(term.noise)
        if notice := misreading(term, misfit, trials):
            best = plain  # Whatever was fitted has only mimicked it.
            best.calibration.notices.append(notice)
        posterior, notices = with_model_error(best.problem, best.posterior, settings.widens)
        best.calibration.notices.extend(notices)
        return best._replace(posterior=posterior)

    def _widened(self, problem: Problem, posterior: Posterior, found: Fitted) -> Posterior:
        window = problem.terms[0].operator(self._placement).domain.frame_window
        errors = found.errors[(slice(None), *window)]
        if len(found.hidden):
            errors = np.concatenate(
                [errors, scene_errors(problem.terms[0], posterior, found.hidden)]
            )
        errors = errors if np.iscomplexobj(posterior.mean) else errors.real
        return widened(posterior, errors, np.random.default_rng([problem.seed, 3]))


def _with_values(problem: Problem, values: FaultValues) -> Problem:
    if not values:
        return problem
    return replace(problem, terms=[corrected(problem.terms[0], values), *problem.terms[1:]])
