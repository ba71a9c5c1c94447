"""The calibration of one slice or tile, from its first answer on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from models.calibration.fitting import Fitted
from models.calibration.model_error import with_model_error
from models.calibration.psf.fit import PsfFit
from models.calibration.psf.width import Widths
from models.calibration.report import (
    Calibration,
    Known,
    implausible_width,
    known_stds,
    needed,
    open_width,
    report,
)
from models.calibration.residuals import unexplained
from models.calibration.search import misreading, searched, suspected_in
from models.calibration.trials import FaultValues, Quick, Trial, Trials, corrected, predicted
from models.common.calibration import CalibrationSettings
from models.common.errors import Notice
from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.further_errors import scene_errors, widened
from models.estimators.posterior import Posterior
from models.estimators.problem import Problem
from models.operators.domain import Placement
from models.physics.fault import Fault

Solve = Callable[[list[Problem], Progress], list[Posterior]]
_PATCH = 5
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
    quick: Quick | None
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
        others, known = [f for f in self.faults if not f.of_psf], self._values_of(psf=False)
        found = self._search(others)
        if not (keeps_psf or self.settings.trusts_psf) and (psf := self._fitted_psf()):
            if psf.stds:
                if found:  # Those faults may only have mimicked the PSF's, so they are sought anew.
                    self.values, self.stds, self.notices = known, {}, []
                self._move_to(psf.values, psf.stds)
                found = self._search(others) if found else None
            for width in (fault for fault in psf.stds if fault.of_psf == "width"):
                self.notices += implausible_width(width, psf.values[width])
            if psf.open_width:
                self._leave_open(*psf.open_width)
        if notice := misreading(term, self._answer().misfit_in(term.noise), self._trials):
            first.notices.append(notice)  # Whatever was fitted has only mimicked it.
            return first._widened(None)
        return self._widened(found)

    @property
    def _trials(self) -> Trials:
        is_small = self.posterior.labels.get("prior") == "smooth" or self.quick is not None
        tick = partial(self.progress, 1, "Calibrating")
        return Trials(self.posterior.bounds, self.placement, is_small, tick, self.quick)

    def _answer(self) -> Trial:
        return self._trials.of_posterior(self.problem.terms[0], self.posterior)

    def _is_wanted(self, fault: Fault) -> bool:
        return any(map(self.settings.fits, fault.names))

    def _search(self, faults: list[Fault]) -> Fitted | None:
        if not faults:
            return None
        trials, answer = self._trials, self._answer()
        term = corrected(self.stated.terms[0], self._values_of(psf=True))
        values = self._values_of(psf=False)
        is_quick = self.settings.is_asked or answer.unknown.size <= _MOST_UNASKED_UNKNOWNS
        wanted = [f for f in faults if self._is_wanted(f) and (is_quick or f.is_declared)]
        misfit, found = answer.misfit_in(term.noise), None
        if declared := [fault for fault in wanted if fault.is_declared]:
            found = searched(term, values, wanted, declared, trials, misfit)
        else:
            for shown in suspected_in(answer, self.posterior.probe, term, values, faults, trials):
                if shown not in wanted:
                    self.notices += needed(shown, self.settings)
                    break
                if found := searched(term, values, wanted, [shown], trials, misfit):
                    break
        if found:
            self._move_to(found.values, found.stds)
        return found

    def _values_of(self, *, psf: bool) -> FaultValues:
        return {fault: own for fault, own in self.values.items() if bool(fault.of_psf) == psf}

    def _fitted_psf(self) -> PsfFit | None:
        faults = [fault for fault in self.faults if fault.of_psf]
        wanted, data = list(filter(self._is_wanted, faults)), self.stated.terms[0].data
        # The network judges a PSF, and a problem that is too small for it has too few samples.
        is_judged = self.settings.is_asked or not self._trials.is_small
        if not (wanted and is_judged) or np.nanmax(data) == np.nanmin(data):
            return None  # The diagnoses then name a wrong width.
        term = corrected(self.stated.terms[0], self._values_of(psf=False))
        now, fit, left = self.problem.terms[0], self.posterior.fits[0], None
        if unexplained(now, fit):
            left = uniform_filter(fit.residual.real * now.inverse_stds, _PATCH)
        elif data.ndim == 1 and not self.settings.is_asked:
            return None  # One curve has too few edges to overrule a response that explains it.
        found = PsfFit(term, faults, self._trials, self._values_of(psf=True), left)
        found.fit(wanted)
        return found

    def _leave_open(self, width: Fault, other: Widths) -> None:
        """Either the PSF has those widths, or the scene looks so."""
        now = self.values.get(width, np.ones(len(width.parameters)))
        far = now * (other.estimate + np.sign(other.estimate - 1) * other.std)
        self.values = self._in_order({**self.values, width: now})
        rows = zip(width.parameters, now, np.abs(far - now), strict=True)
        self.known = {**self.known, **{one.name: (value, std) for one, value, std in rows}}
        self.notices.append(open_width(other.factor, self.settings))
        answer = self._solution(with_values(self.stated, {**self.values, width: far}))
        self.errors[width] = answer.mean - self.posterior.mean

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
        moves = [self._one_std_off(f) for f in self.values if f.of_psf and f not in self.errors]
        moves += list(found.hidden) if found else []
        errors = [scene_errors(term, posterior, np.array(moves))] if moves else []
        errors += [one[None] for one in self.errors.values()]
        if found:
            frame = found.trial.term.operator(self.placement).domain.frame_window
            errors.insert(0, found.errors[:, *frame])
        if errors:
            joined = np.concatenate(errors)
            joined = joined if np.iscomplexobj(posterior.mean) else joined.real
            posterior = widened(posterior, joined, np.random.default_rng([self.problem.seed, 3]))
        has_wrong_psf = any(
            f.of_psf in ("width", "shape", "haze") for f in self.values.keys() - self.errors
        )
        self.posterior, notices = with_model_error(
            self.problem, posterior, self.settings.widens, has_wrong_psf
        )
        self.notices += notices
        return self._solved()

    def _one_std_off(self, fault: Fault) -> Values:
        """How the fitted data then change. A PSF's fit may have seen only a part of them."""
        answer, stds = self._answer(), self.stds.get(fault, known_stds(fault, self.known))
        off = corrected(self.stated.terms[0], {**self.values, fault: self.values[fault] + stds})
        # Each PSF passes the scene's level alike, and a large one would cost the digits.
        varying = answer.unknown - answer.unknown.mean()
        now, then = (predicted(one, varying, self.placement) for one in (answer.term, off))
        return np.asarray(then - now)

    def _solved(self) -> Solved:
        calibration = report(self.values, self.stds, self.known)
        calibration.notices += self.notices
        blur, fitted = self.problem.terms[0].instrument, {row.name for row in calibration.rows}
        if blur.kernel is not None and any(f.of_psf and f.names & fitted for f in self.values):
            calibration.arrays["psf"] = blur.kernel
        return Solved(self.problem, self.posterior, calibration)


def with_values(problem: Problem, values: FaultValues) -> Problem:
    if not values:
        return problem
    term = problem.terms[0]
    if term.screened_for and any(fault.of_psf for fault in values):
        # What passes for noise, or for a bad sample, depends on the PSF.
        blur = corrected(term, {f: own for f, own in values.items() if f.of_psf}).instrument
        term = replace(term.screened_for(blur), instrument=term.instrument, origin=term.origin)
    return replace(problem, terms=[corrected(term, values), *problem.terms[1:]])
