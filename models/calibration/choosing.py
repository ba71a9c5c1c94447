"""Choose among a fault's few forms, such as the mirror images of a PSF."""

import numpy as np

from models.calibration.fitting import Fitted
from models.calibration.score import Score
from models.calibration.trials import FaultValues, Trials, corrected
from models.estimators.problem import DataTerm
from models.physics.fault import Fault


def likeliest(stated: DataTerm, known: FaultValues, fault: Fault, trials: Trials) -> Fitted | None:
    """One whose evidence still rises as its share comes to 1. None if that is the stated form."""
    forms = np.eye(len(fault.parameters) + 1)[:, 1:]
    each = [{fault: form} | {f: v for f, v in known.items() if f is not fault} for form in forms]
    answers = trials([corrected(stated, values) for values in each])
    slopes = [
        Score(fault, stated, values, answer, None, trials.placement).gradient
        for values, answer in zip(each, answers, strict=True)
    ]
    at_start, at_end = slopes[0], np.diagonal(slopes[1:])
    gains = np.where((at_start > 0) & (at_end > 0), at_start + at_end, 0) / 2
    if not gains.any():
        return None
    best = 1 + int(gains.argmax())
    trial, exact = answers[best], {fault: 0 * forms[best]}
    errors, hidden = (np.zeros((0, *one.shape)) for one in (trial.unknown, trial.residual))
    return Fitted(each[best], exact, {fault: 2 * gains.max()}, errors, hidden, trial, None)
