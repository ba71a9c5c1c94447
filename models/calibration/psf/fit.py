"""Fit the faults of a PSF. Another scene mimics most of each, so the score cannot judge them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from models.calibration.psf.cross_validation import (
    SIDES,
    CrossValidation,
    Minimum,
    lead_of,
    minimum_along,
)
from models.calibration.psf.spectrum import Spectrum
from models.calibration.psf.width import DECISIVE, WIDTH_STEP, WidthPosterior, Widths
from models.calibration.score import stated_values
from models.calibration.trials import FaultValues, Trials, corrected
from models.common.shapes import Values
from models.estimators.excerpt import typical_part
from models.estimators.problem import DataTerm
from models.physics.fault import Fault

_STEP = 0.7  # In a prior's stds.
_TOLERANCE = 1.11  # No scene fits either prior so well that less could be told.
_SUGGESTIVE, _LIKELY = 1.0, 2.0  # Leads in log evidence.
_PLAINLY_BETTER, _BETTER = 20.0, 1.01  # Ratios of losses.
_STACK_FACTORS, _STACK_LEAD, _FLAT = (0.84, 0.7, 0.58), 3.3, 0.1
_PLAUSIBLE_STDS = 1.75  # Of its prior, for a width that is left open.
_SIGNIFICANT = 2.5  # Standard errors of a lead in cross-validation.


@dataclass
class PsfFit:
    stated: DataTerm
    """With all else corrected."""
    faults: list[Fault]
    trials: Trials
    values: FaultValues
    unexplained: Values | None = None
    """What the first answer left, smoothed, if that is no noise. It says where to look."""
    stds: dict[Fault, Values] = field(default_factory=dict)
    """Of those that were fitted."""
    open_width: tuple[Fault, Widths] | None = None
    """What a scene with sharp details would need, though a soft one would not."""
    _known_losses: dict[tuple[float, ...], Values] = field(default_factory=dict)

    def fit(self, wanted: list[Fault]) -> None:
        width = next((fault for fault in wanted if fault.of_psf == "width"), None)
        for fault in wanted:
            if fault.of_psf == "choice":
                self._choose(fault)
            elif fault is not width and (fault.is_declared or self._is_suspected(fault)):
                self._fit_shape(fault, width)
        if not width or (self._is_reshaped and not width.is_declared):
            return
        if len(width.parameters) < 3 or not self._narrow_in_stack(width):
            self._fit_width(width)

    def _is_suspected(self, fault: Fault) -> bool:
        """A field that varies looks like a scene whose edges are out of focus, so it never is."""
        if fault.of_psf != "haze":
            return fault.of_psf == "shape"
        # With no haze to undo, any data fit better. So the stated PSF must plainly fail.
        return self.unexplained is not None and bool(
            self._losses({fault: np.ones(1)}).sum() < self._losses({}).sum() / _PLAINLY_BETTER
        )

    @property
    def _is_reshaped(self) -> bool:
        return any(fault.of_psf == "field" for fault in self.stds)

    @cached_property
    def _part(self) -> DataTerm:
        needs_all = any(fault.of_psf == "field" and fault.is_declared for fault in self.faults)
        if needs_all or self.stated.instrument.kernel is None:
            return self.stated
        power = None if self.unexplained is None else self.unexplained**2
        return typical_part(self.stated, SIDES[self.stated.data.ndim], power)

    @cached_property
    def _validation(self) -> CrossValidation:
        return CrossValidation(self._part, self.trials)

    def _now(self, fault: Fault) -> Values:
        return self.values.get(fault, stated_values(fault, self.stated))

    def _with(self, changed: FaultValues) -> FaultValues:
        values = {**self.values, **changed}
        pairs = ((fault, values[fault]) for fault in self.faults if fault in values)
        return {f: own for f, own in pairs if (own != stated_values(f, self.stated)).any()}

    def _losses(self, changed: FaultValues) -> Values:
        values = self._with(changed)
        key = tuple(np.hstack([values.get(fault, np.inf) for fault in self.faults]).tolist())
        if key not in self._known_losses:
            instrument = corrected(self._part, values).instrument
            self._known_losses[key] = self._validation.losses(instrument)
        return self._known_losses[key]

    def _keep(self, fault: Fault, values: Values, stds: Values) -> None:
        self.values, self.stds[fault] = {**self.values, fault: values}, stds

    def _choose(self, fault: Fault) -> None:
        forms = np.eye(len(fault.parameters) + 1)[:, 1:]
        best = min(forms, key=lambda form: self._losses({fault: form}).sum())
        losses, stated = self._losses({fault: best}), self._losses({})
        if lead_of(losses, stated) > _SIGNIFICANT and _BETTER * losses.sum() < stated.sum():
            self._keep(fault, best, 0 * best)

    def _fit_shape(self, fault: Fault, width: Fault | None) -> None:
        """Unasked, it must do better than a plain change of width, which a soft scene mimics."""
        values, stds = self._now(fault), np.zeros(len(fault.parameters))
        for index, parameter in enumerate(fault.parameters):
            step = _STEP * parameter.std * np.eye(len(values))[index]
            room = (np.array([parameter.least, parameter.most]) - values[index]) / step[index]
            found = minimum_along(self._along(fault, values, step), *room)
            values, stds = values + found.steps * step, stds + found.std * step
        if not fault.is_declared:
            if found.lead < _SIGNIFICANT:
                return
            plain = {width: self._widened(width, self._best_width(width).steps)} if width else {}
            if lead_of(self._losses({fault: values}), self._losses(plain)) < 1:
                return
        self._keep(fault, values, stds)

    def _along(self, fault: Fault, start: Values, step: Values) -> Callable[[float], Values]:
        return lambda steps: self._losses({fault: start + steps * step})

    def _widened(self, width: Fault, steps: float) -> Values:
        """Across alone. In a thin stack, the network is biased to a PSF that is short in depth."""
        widths = self._now(width).copy()
        widths[-2:] *= math.exp(WIDTH_STEP * steps)
        return widths

    def _best_width(self, width: Fault) -> Minimum:
        return minimum_along(lambda steps: self._losses({width: self._widened(width, steps)}))

    def _narrow_in_stack(self, width: Fault) -> bool:
        """There the loss falls until the true width, and is flat below it. Says whether it fell."""
        now, stated = self._now(width), self._losses({})

        def narrower(factor: float) -> Values:
            return self._losses({width: now * factor})

        if max(lead_of(narrower(factor), stated) for factor in _STACK_FACTORS[:2]) < _STACK_LEAD:
            return False
        least = min(map(narrower, (*_STACK_FACTORS, _STACK_FACTORS[1] / 2)), key=np.sum)
        enough = _FLAT * (stated - least).sum()
        factor = next((f for f in _STACK_FACTORS if (narrower(f) - least).sum() < enough), None)
        # It also falls where the network is poor, so the data must lack light that the PSF gives.
        lacks_light = self.unexplained is not None and np.sum(self.unexplained**3) < 0
        if factor and (width.is_declared or lacks_light):
            self._keep(width, now * factor, now * factor * WIDTH_STEP / 2)
        else:
            factors = np.full(len(now), factor or _STACK_FACTORS[-1])
            self.open_width = width, Widths(factors, 0 * factors, 0.0)
        return True

    def _fit_width(self, width: Fault) -> None:
        term, best = corrected(self.stated, self._with({})), self._best_width(width)
        kernel = term.instrument.kernel
        shape = (2,) * len(width.parameters) if kernel is None else kernel.shape
        validated = (WIDTH_STEP * best.steps, WIDTH_STEP * best.std)
        # Noise whose correlation is itself a guess can pass for the scene's finest detail.
        is_white = term.noise.correlation is None or not term.noise.is_guess
        if not (spectrum := Spectrum.of(term) if is_white else None):
            validated = (validated[0], 2 * validated[1])  # Nothing outweighs the network's bias.
        posterior = WidthPosterior(shape, width.parameters[0].std, spectrum, validated)
        sharp, now = posterior.widths(is_sharp=True), self._now(width)
        found = posterior.widths(is_sharp=False)

        def is_borne_out(widths: Widths) -> bool:
            """The spectrum of a real stack is too far from a power law to prove anything."""
            if len(shape) == 3:
                return False
            return lead_of(self._losses({width: now * widths.estimate}), self._losses({})) > -1

        # No scene mimics a narrower PSF, so that needs less evidence.
        is_narrower = sharp.estimate.max() < _TOLERANCE and sharp.lead > _LIKELY
        is_wider = found.estimate.max() > _TOLERANCE and found.lead > DECISIVE
        if width.is_declared or (is_narrower and _is_off(sharp.estimate) and is_borne_out(sharp)):
            stds = np.hypot(np.maximum(sharp.std, found.std), sharp.estimate - found.estimate)
            self._keep(width, now * sharp.estimate, now * stds)
        elif is_wider and is_borne_out(found):
            self._keep(width, now * found.estimate, now * found.std)
        elif sharp.lead > _SUGGESTIVE and _is_off(sharp.factor):
            # A spectrum's lines are soft, and so is a scene that needs an implausible width.
            most = math.exp(_PLAUSIBLE_STDS * width.parameters[0].std) if len(shape) > 1 else 1.0
            self.open_width = (width, sharp) if sharp.factor < most else None


def _is_off(factors: Values | float) -> bool:
    return bool(np.abs(np.log(factors)).max() > math.log(_TOLERANCE))
