"""Which column of a table is the axis, and which is the signal."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from store.formats.base import Values

_AXIS_NAME = re.compile(
    r"(x|t|tau|time|zeit|temps|delay|wave ?(length|number)s?|lambda|λ|(raman|chemical) shift"
    r"|freq(uency)?|(binding |kinetic )?energy|2 ?-?theta|2θ|angle|position|distance|depth|ppm"
    r"|m/z|q)(?![^\W_])|.*[\[(](nm|[mµμunp]?s|cm\^?-1|1/cm|k?ev|[kmg]?hz|ppm)[\])]$",
    re.IGNORECASE,
)
_SIGNAL_NAME = re.compile(
    r"(y|signal|intensity|counts?|cps|amplitude|absorbance|transmittance|flux|values?)(?![^\W\d_])",
    re.IGNORECASE,
)
_ERROR_NAME = re.compile(r"(.*[\W_])?(err(or)?|std(ev)?|sd|sigma|σ|unc\w*)(?![^\W_])", re.I)
_LEAST_ROWS = 8
"""Fewer measured values may be evenly spaced by chance."""
_MOST_UNNAMED = 4
"""A wider table with no headings is a picture or a matrix."""
_ROUNDING = 0.25

# What speaks for a column that rises or falls being the axis. They add up.
_EVEN, _NAMED, _LOGARITHMIC, _NO_AXIS = 3, 2, 1, -1


class Roles(NamedTuple):
    axis: int
    signal: int


def find_roles(table: Values, headings: Sequence[str]) -> Roles | None:
    """The first two columns, unless headings or even steps say otherwise. None with no axis."""
    usual = Roles(0, 1) if _is_ordered(table[:, 0]) else None
    if len(headings) > _MOST_UNNAMED and not any(headings):
        return usual
    scores = [_score(table[:, c], heading, first=c == 0) for c, heading in enumerate(headings)]
    columns = list(range(len(headings)))
    if len(columns) > 2 and scores[1] >= _NAMED and _counts_rows(table[:, 0], headings[0]):
        columns.pop(0)
    axis, second = columns[:2]
    if scores[axis] == _NO_AXIS:
        axis = max(columns, key=scores.__getitem__)
        only_ordered = scores[axis] == 0 and (len(columns) > 2 or len(table) < _LEAST_ROWS)
        if scores[axis] == _NO_AXIS or only_ordered or _AXIS_NAME.match(headings[0]):
            return usual
    elif scores[second] > scores[axis] and not _AXIS_NAME.match(headings[axis]):
        axis = second
    columns.remove(axis)
    # A spectrum may list its axis twice, as wavelength and as wavenumber.
    least = _NAMED if any(_SIGNAL_NAME.match(headings[c]) for c in columns) else _EVEN
    return Roles(axis, next((c for c in columns if scores[c] < least), columns[0]))


def lacks_signal(table: Values, headings: Sequence[str], left_out: Sequence[str]) -> bool:
    """Whether only axes and error bars remain, now that columns with no numbers are left out."""
    if not left_out:
        return False
    roles = find_roles(table, headings) if len(headings) > 1 else Roles(0, 0)
    if roles is None:
        return False
    heading = headings[roles.signal]
    score = _score(table[:, roles.signal], heading, first=False)
    signal_left_out = any(map(_SIGNAL_NAME.match, left_out))
    if len(headings) == 1:
        return score >= _NAMED or (score >= 0 and signal_left_out)
    return any(left_out) and (score >= _EVEN or bool(_ERROR_NAME.match(heading)))


def is_even(values: Values) -> bool:
    """A few gaps do not spoil it."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < max(_LEAST_ROWS, len(values) / 2):
        return False
    known = values[rows]
    step = (known[-1] - known[0]) / (rows[-1] - rows[0])
    return bool(np.abs(known - known[0] - step * (rows - rows[0])).max() < _ROUNDING * abs(step))


def _score(column: Values, heading: str, *, first: bool) -> int:
    if not _is_ordered(column):
        return _NO_AXIS
    even = is_even(column)
    if _SIGNAL_NAME.match(heading) and not (even and first):
        return _NO_AXIS
    logarithmic = not even and not (column <= 0).any() and is_even(np.log(column))
    return _EVEN * even + _NAMED * bool(_AXIS_NAME.match(heading)) + _LOGARITHMIC * int(logarithmic)


def _counts_rows(column: Values, heading: str) -> bool:
    counts = column[0] in (0, 1) and bool((np.diff(column) == 1).all())
    return counts and not _AXIS_NAME.match(heading)


def _is_ordered(column: Values) -> bool:
    return _rises(column) or _falls(column)


def _rises(column: Values) -> bool:
    """A gap, or times that were rounded to the same value, do not spoil an axis."""
    steps = np.diff(column[np.isfinite(column)])
    return bool((steps >= 0).all() and np.count_nonzero(steps) * 2 > len(column) - 1)


def _falls(column: Values) -> bool:
    """Wavenumbers and binding energies are listed from the top."""
    steps = np.diff(column[np.isfinite(column)])
    return len(steps) * 2 > max(2, len(column) - 1) and bool((steps < 0).all())
