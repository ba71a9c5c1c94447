"""Answer a problem, and again with its instrument calibrated if the answer shows a fault."""

from copy import copy
from dataclasses import replace
from typing import Self

import torch

from models.calibration.calibrating import Calibrating, Solve, Solved, with_values
from models.calibration.known import check_names, known_from, known_values
from models.calibration.report import Known
from models.calibration.trials import Quick
from models.common.calibration import CalibrationSettings
from models.common.errors import Notice
from models.common.outcome import Progress
from models.estimators.problem import DataTerm, Problem
from models.operators.domain import Placement
from models.physics.fault import Fault
from models.physics.instrument import Instrument

_OF_THE_INSTRUMENT = ("calibrated", "psf_width_uncertain", "psf_too_wide", "psf_too_narrow")
"""What the pilots found holds for the other parts too."""


class Calibrator:
    """It calibrates the first measurement's instrument, on each slice or tile."""

    def __init__(
        self, settings: CalibrationSettings, instrument: Instrument, device: torch.device
    ) -> None:
        self._settings, self._blocks = settings, instrument.blocks
        self._placement = Placement(device=device)
        self._known: Known = dict(settings.known)
        self._notices: list[Notice] = []
        self._has_pilots = False

    @property
    def fits(self) -> bool:
        return self._settings.fits_all or bool(self._settings.names)

    def __call__(
        self, solve: Solve, problems: list[Problem], progress: Progress, quick: Quick | None = None
    ) -> list[Solved]:
        """`quick` is the caller's own way to answer a trial of a small problem."""
        faults = [self._faults(problem.terms[0]) for problem in problems]
        values = [known_values(self._known, own) for own in faults]
        started = list(map(with_values, problems, values))
        each = zip(problems, faults, values, started, solve(started, progress), strict=True)
        settings = self._settings, self._known, self._placement, solve, progress, quick
        solved = [Calibrating(*settings, *one).finished(self._has_pilots) for one in each]
        for one in solved:
            one.calibration.notices.extend(self._notices)
        return solved

    def after(
        self, solve: Solve, pilots: list[Problem], progress: Progress
    ) -> tuple[Self, list[Problem]]:
        """One that starts from what some parts of a job show, and those parts as calibrated.

        The others then need a fit only where they differ. Their PSF is taken to be the same.
        """
        if not ((self.fits or self._known) and self._faults(pilots[0].terms[0])):
            return self, pilots
        found, other = self(solve, pilots, progress), copy(self)
        other._known = known_from([one.calibration for one in found])
        said = {n.code: n for one in found[::-1] for n in one.calibration.notices}
        other._notices = [said[code] for code in _OF_THE_INSTRUMENT if code in said]
        other._has_pilots = True
        return other, [one.problem for one in found]

    def _faults(self, term: DataTerm) -> list[Fault]:
        def of(instrument: Instrument) -> list[Fault]:
            return [*instrument.declared, *instrument.faults(term.data, term.origin)]

        faults, named = of(term.instrument), self._settings.names
        if named or self._settings.known:
            check_names(self._settings, [*faults, *(f for one in self._blocks for f in of(one))])
        elif self._settings.trusts_psf:
            faults = [fault for fault in faults if not fault.of_psf]
        return [replace(f, is_declared=True) if named & f.names else f for f in faults]
