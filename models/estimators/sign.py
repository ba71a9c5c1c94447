"""Whether a scene is one of counts, light or density, which cannot be negative."""

import math

import numpy as np

from models.common.shapes import Values
from models.estimators.problem import DataTerm
from models.operators.base import LinearOperator
from models.operators.domain import Placement
from models.physics.instrument import Instrument

_BIN, _SCALES = 4, 3
_LEEWAY = 1.5  # In stds, beyond the least value that chance gives.
_AIR_ERROR = 0.03
"""Of a scan's peak. A flat field is never exact, so empty space may read that far below zero."""


def is_additive(instrument: Instrument, operator: LinearOperator) -> bool:
    """Whether H adds up light or matter. Otherwise a scene of both signs can give positive data."""
    return not instrument.is_complex and (instrument.scene_is_isolated or operator.is_local_mean)


def looks_nonnegative(term: DataTerm, placement: Placement) -> bool:
    """If H is additive, and no part of the data lies below zero by more than noise."""
    if term.is_centred or not is_additive(term.instrument, term.operator(placement)):
        return False
    if (data := term.data[term.measured]).min() >= 0:
        return True
    allowance = _AIR_ERROR * data.max() * term.instrument.scene_is_isolated
    scores = np.where(term.measured, term.data + allowance, 0) * term.inverse_stds
    for _ in range(_SCALES):
        if scores.min() < -math.sqrt(2 * math.log(scores.size)) - _LEEWAY:
            return False
        scores = _binned(scores)
    return True


def _binned(scores: Values) -> Values:
    """Independent noise keeps its std."""
    for axis, size in enumerate(scores.shape):
        scores = np.add.reduceat(scores, np.arange(0, size, _BIN), axis) / math.sqrt(
            min(size, _BIN)
        )
    return scores
