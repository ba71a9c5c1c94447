"""Whether a PSF has another width than was stated, and whether the data fix it.

The spectrum tries all widths, but knows only how much power a scene has. A network also knows that
light is never negative and that edges are sharp, so its score sees sooner that a PSF is too wide.
One that is too narrow looks like a soft scene to both.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.calibration.score import Score, Scored, stated_values
from models.calibration.spectrum import DECISIVE, Spectrum, Widths
from models.calibration.trials import Trials, corrected
from models.physics.convolution.centering import peak_of
from models.physics.fault import Fault
from models.physics.peaks import half_maximum_widths

_TOLERANCE = 1.05  # No scene is so even a power law that less could be told.
_SUGGESTIVE = 2.0  # A lead in log evidence.
_TRACE_ERROR = 1.2
_WIDER = 1.3
"""An exact PSF that is widened by so much is plainly too wide for a scene with sharp details."""
_USUAL_SOFTNESS = 1.9  # In samples, at half maximum. Such details are still that wide.


@dataclass(frozen=True)
class WidthTest:
    fault: Fault
    spectrum: Spectrum
    scored: Scored
    trials: Trials

    def fixed(self) -> Widths | None:
        if self.fault.is_declared:
            return self._if_sharp
        found = self.spectrum.widths(is_sharp=False)
        if found.lead < DECISIVE and self._against_stated + self.spectrum.lead_of(1 / _WIDER) > 0:
            found = self._if_sharp
            lead = (found.lead + self._against_stated) * (found.factor < 1)
            found = found._replace(lead=lead)
        is_off = np.abs(np.log(found.estimate)).max() > np.log(_TOLERANCE)
        return found if found.lead > DECISIVE and is_off else None

    def other_factor(self) -> float | None:
        """On the width, which a scene with sharp details would need."""
        spectrum = self.spectrum
        if spectrum.lead_of(1 / _WIDER**0.5) + self._against_stated > _SUGGESTIVE:
            if (factor := self._if_sharp.factor) < 1 / _TOLERANCE:
                return min(factor, 1 / _WIDER**0.5)
        if spectrum.is_soft or max(map(spectrum.lead_of, (_WIDER**0.5, _WIDER))) < -_SUGGESTIVE / 2:
            return None
        if self._score is None:
            found = self._if_sharp
            return found.factor if found.lead > _SUGGESTIVE and found.factor > _TOLERANCE else None
        return None if self._is_wider_too_wide(self._score) else max(_WIDER, self._if_sharp.factor)

    @cached_property
    def _if_sharp(self) -> Widths:
        return self.spectrum.widths(is_sharp=True)

    @cached_property
    def _score(self) -> Score | None:
        answer, probe, stated, values = self.scored
        return Score(self.fault, stated, values, answer, probe, self.trials.placement) if probe else None

    @cached_property
    def _against_stated(self) -> float:
        """The network's log evidence that the PSF is narrower."""
        if not (score := self._score):
            return 0.0
        # The trace rests on the network's prior, and may be wrong by more than itself.
        return min(0.0, score.gradient.sum() / (_TRACE_ERROR * abs(score.trace.sum()) or np.inf)) ** 2 / 2

    def _is_wider_too_wide(self, first: Score) -> bool:
        """By one more trial. The trace hardly changes with the width."""
        answer, _, stated, values = self.scored
        now = values.get(self.fault, stated_values(self.fault, stated))
        kernel = answer.term.instrument.kernel
        assert kernel is not None
        width = max(half_maximum_widths(kernel, peak_of(kernel))[-2:])
        factor = math.hypot(_WIDER, _USUAL_SOFTNESS / width)
        wider = {**values, self.fault: now * factor}
        (trial,) = self.trials([corrected(replace(stated, noise=answer.term.noise), wider)])
        score = Score(self.fault, stated, wider, trial, None, self.trials.placement)
        trace = abs(first.trace.sum())
        return bool(score.gradient.sum() + trace / factor < -trace)
