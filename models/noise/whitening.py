"""A sparse matrix that makes correlated noise white (Vecchia 1988).

Each sample is predicted from the nearest measured ones before it, and only what is new in it is
kept. Edges and gaps just leave fewer samples to predict from.
"""

import itertools

import numpy as np
from scipy.sparse import csr_array

from models.common.shapes import Values

_NEIGHBOURS, _NEIGHBOURS_IF_SMALL, _SMALL_SIZE = 12, 40, 4096
"""Twelve reach two samples far in a picture. Small data can afford to be nearly exact."""
_LEAST_NEW_VARIANCE = 1e-4  # No sample is ever wholly known from the others.


def whitening_matrix(correlation: Values, measured: Values) -> csr_array:
    """L, such that L R L' is near I on the measured samples. It is zero elsewhere."""
    count = _NEIGHBOURS_IF_SMALL if measured.size <= _SMALL_SIZE else _NEIGHBOURS
    lags = _earlier_lags(measured.shape, count)
    reach = np.abs(lags).max(axis=0)
    padded, patterns = np.pad(measured, np.c_[reach, reach]), np.zeros(measured.shape, np.int64)
    for bit, start in enumerate(lags + reach):
        there = padded[tuple(map(slice, start, start + measured.shape))]
        patterns |= there.astype(np.int64) << bit
    kinds, kind = np.unique(patterns[measured], return_inverse=True)
    known = (kinds[:, None] >> np.arange(len(lags))) & 1 > 0
    entries = _stencils(correlation, lags, known)[kind]
    steps = np.cumprod([1, *measured.shape[:0:-1]])[::-1]
    places, used = np.flatnonzero(measured), entries != 0
    starts = np.zeros(measured.size + 1, np.int64)
    starts[places + 1] = used.sum(axis=1)
    columns = (places[:, None] + lags @ steps)[used]
    return csr_array((entries[used], columns, starts.cumsum()), shape=(measured.size,) * 2)


def _earlier_lags(shape: tuple[int, ...], count: int) -> Values:
    """The nearest that come before a sample, in storage order, and then the sample itself."""
    reach = count if sum(n > 1 for n in shape) == 1 else 5
    spans = (range(-min(reach, n - 1), min(reach, n - 1) + 1) for n in shape)
    earlier = [lag for lag in itertools.product(*spans) if lag < (0,) * len(shape)]
    nearest = sorted(earlier, key=lambda lag: sum(n * n for n in lag))[:count]
    return np.array([*sorted(nearest), (0,) * len(shape)])


def _stencils(correlation: Values, lags: Values, known: Values) -> Values:
    """For each pattern of known neighbours, the row of L."""
    index = lags[:, None] - lags + np.array(correlation.shape) // 2
    inside = ((index >= 0) & (index < correlation.shape)).all(axis=-1)
    matrix = np.zeros(inside.shape)
    matrix[inside] = correlation[tuple(index[inside].T)]
    identity = np.eye(len(lags))
    matrix += max(0.0, _LEAST_NEW_VARIANCE - np.linalg.eigvalsh(matrix)[0]) * identity
    systems = np.where(known[:, :, None] & known[:, None], matrix, identity)
    precisions = np.linalg.solve(systems, identity[None, :, -1:])[..., 0]
    return np.asarray(precisions / np.sqrt(precisions[:, -1:]))
