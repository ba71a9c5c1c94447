"""The calibration of one slice or tile, from its first answer on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from models.calibration.fitting import Fitted
from models.calibration.model_error import with_model_error
from models.calibration.report import Calibration, Known, known_stds, needed, open_width, report
from models.calibration.score import Scored
from models.calibration.search import misreading, searched, strongest_evidence, suspected_in
from models.calibration.spectrum import Spectrum
from models.calibration.trials import FaultValues, Trial, Trials, corrected, predicted
from models.calibration.width import WidthTest
from models.common.calibration import CalibrationSettings
from models.common.errors import Notice
from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.further_errors import scene_errors, widened
from models.estimators.posterior import Posterior
from models.estimators.problem import Problem
from models.operators.domain import Placement
from models.physics.convolution.faults import WIDTH
from models.physics.fault import Fault

Solve = Callable[[list[Problem], Progress], list[Posterior]]
_MOST_UNASKED_UNKNOWNS = 1 << 22
"""In one piece. A fit takes several inversions, which for a large cone is most of an hour."""


class Solved(NamedTuple):
    problem: Problem
    """As it was calibrated."""
    posterior: Posterior
    calibration: Calibration


@dataclass
class Calibrating:
    settings: CalibrationSettings
    known: Known
    placement: Placement
    solve: Solve
    progress: Progress
    stated: Problem
    faults: list[Fault]
    values: FaultValues
    problem: Problem
    """With those values, and `posterior` is its answer."""
    posterior: Posterior
    stds: dict[Fault, Values] = field(default_factory=dict)
    """Of the values that were found here."""
    errors: dict[Fault, Values] = field(default_factory=dict)
    """Of the scene, from a value that is too uncertain for a linear estimate."""
    notices: list[Notice] = field(default_factory=list)

    def finished(self, keeps_psf: bool) -> Solved:
        term, first = self.stated.terms[0], replace(self, stds={}, errors={}, notices=[])
        if self.posterior.std is None or term.instrument.result_ndim > 3:
            return self._solved()
        found = self._search([fault for fault in self.faults if not fault.is_of_psf])
        if not keeps_psf:
            self._calibrate_psf([fault for fault in self.faults if fault.is_of_psf])
        if notice := misreading(term, self._answer().misfit_in(term.noise), self._trials):
            first.notices.append(notice)  # Whatever was fitted has only mimicked it.
            return first._widened(None)
        return self._widened(found)

    @property
    def _trials(self) -> Trials:
        is_small = self.posterior.labels.get("prior") == "smooth"
        return Trials(
            self.posterior.bounds, self.placement, is_small, lambda: self.progress(1, "Calibrating")
        )

    def _answer(self) -> Trial:
        return self._trials.of_posterior(self.problem.terms[0], self.posterior)

    def _is_wanted(self, fault: Fault) -> bool:
        return any(map(self.settings.fits, fault.names))

    def _scored(self, faults: list[Fault]) -> Scored:
        """Faults of the PSF need a probe, which another answer may have."""
        term, (problem, posterior) = self.stated.terms[0], (self.problem, self.posterior)
        if posterior.probed and all(fault.is_of_psf for fault in faults):
            problem, posterior = posterior.probed
        if (part := problem.terms[0]).data.shape != term.data.shape:
            term = replace(part, instrument=term.instrument.for_crop(part.origin))
        values = {f: own for f, own in self.values.items() if f.is_of_psf or problem is self.problem}
        return Scored(self._trials.of_posterior(part, posterior), posterior.probe, term, values)

    def _search(self, faults: list[Fault]) -> Fitted | None:
        if not faults:
            return None
        trials, scored = self._trials, self._scored(faults)
        answer, _, term, values = scored
        is_quick = self.settings.is_asked or answer.unknown.size <= _MOST_UNASKED_UNKNOWNS
        wanted = [f for f in faults if self._is_wanted(f) and (is_quick or f.is_declared)]
        misfit, found = answer.misfit_in(term.noise), None
        if declared := [fault for fault in wanted if fault.is_declared]:
            found = searched(term, values, wanted, declared, trials, misfit)
        else:
            for shown in suspected_in(*scored, faults, trials):
                if shown not in wanted:
                    self.notices += needed(shown, self.settings)
                    break
                if found := searched(term, values, wanted, [shown], trials, misfit):
                    break
        if found:
            self._move_to(found.values, found.stds)
        return found

    def _calibrate_psf(self, faults: list[Fault]) -> None:
        """Its width comes from the spectrum where that can be read, and all else from the score."""
        width = next((fault for fault in faults if fault.name == WIDTH), None)
        others = [fault for fault in faults if fault is not width]
        if not (width and self._is_wanted(width)):  # The diagnoses then name a wrong width.
            self._search(others)
            return
        if not (test := self._width_test(width)):
            self._search(faults)
            return
        found = test.fixed()
        # Each mimics the other, so the one with more evidence goes first.
        is_first = not found or found.lead < strongest_evidence(test.scored, others, self.placement)
        if is_first and self._search(others):
            test = self._width_test(width)
            found = test.fixed() if test else None
        now = self.values.get(width, np.ones(len(width.parameters)))
        if found:
            self._move_to({width: now * found.estimate}, {width: now * found.std})
            self._search([] if is_first else others)
        elif test and (factor := test.other_factor()):
            self._leave_open(width, now, factor)

    def _width_test(self, width: Fault) -> WidthTest | None:
        spectrum = Spectrum.of(self.problem.terms[0], width.parameters[0].std)
        return WidthTest(width, spectrum, self._scored([width]), self._trials) if spectrum else None

    def _leave_open(self, width: Fault, now: Values, factor: float) -> None:
        """Either the PSF is that much wider, or the scene looks so. The odds are about even."""
        self.values = self._in_order({**self.values, width: now})
        rows = zip(width.parameters, now, now * abs(factor - 1) / math.sqrt(2), strict=True)
        self.known = {**self.known, **{one.name: (value, std) for one, value, std in rows}}
        self.notices.append(open_width(factor, self.settings))
        other = self._solution(with_values(self.stated, {**self.values, width: now * factor}))
        self.errors[width] = (other.mean - self.posterior.mean) / math.sqrt(2)

    def _solution(self, problem: Problem) -> Posterior:
        return self.solve([problem], lambda _, text: self.progress(1, text))[0]

    def _in_order(self, values: FaultValues) -> FaultValues:
        return {fault: values[fault] for fault in self.faults if fault in values}

    def _move_to(self, values: FaultValues, stds: dict[Fault, Values]) -> None:
        self.values, self.stds = self._in_order({**self.values, **values}), self.stds | stds
        self.problem = with_values(self.stated, self.values)
        self.posterior = self._solution(self.problem)

    def _widened(self, found: Fitted | None) -> Solved:
        term, posterior = self.problem.terms[0], self.posterior
        moves = [self._one_std_off(f) for f in self.values if f.is_of_psf and f not in self.errors]
        moves += list(found.hidden) if found else []
        errors = [scene_errors(term, posterior, np.array(moves))] if moves else []
        errors += [one[None] for one in self.errors.values()]
        if found:
            errors.insert(0, found.errors[:, *found.trial.term.operator(self.placement).domain.frame_window])
        if errors:
            joined = np.concatenate(errors)
            joined = joined if np.iscomplexobj(posterior.mean) else joined.real
            posterior = widened(posterior, joined, np.random.default_rng([self.problem.seed, 3]))
        self.posterior, notices = with_model_error(self.problem, posterior, self.settings.widens)
        self.notices += notices
        return self._solved()

    def _one_std_off(self, fault: Fault) -> Values:
        """How the fitted data then change. A PSF's fit may have seen only a part of them."""
        answer, stds = self._answer(), self.stds.get(fault, known_stds(fault, self.known))
        off = corrected(self.stated.terms[0], {**self.values, fault: self.values[fault] + stds})
        now, then = (predicted(one, answer.unknown, self.placement) for one in (answer.term, off))
        return np.asarray(then - now)

    def _solved(self) -> Solved:
        calibration = report(self.values, self.stds, self.known)
        calibration.notices += self.notices
        return Solved(self.problem, self.posterior, calibration)


def with_values(problem: Problem, values: FaultValues) -> Problem:
    if not values:
        return problem
    term = problem.terms[0]
    if term.screened_for and any(fault.is_of_psf for fault in values):
        # What passes for noise, or for a bad sample, depends on the PSF.
        blur = corrected(term, {f: own for f, own in values.items() if f.is_of_psf}).instrument
        term = replace(term.screened_for(blur), instrument=term.instrument, origin=term.origin)
    return replace(problem, terms=[corrected(term, values), *problem.terms[1:]])
