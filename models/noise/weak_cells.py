"""Cells of a scan that hardly follow the beam. No constant offset can stand in for them."""

import numpy as np

from models.common.shapes import Values

_LEAST_VIEWS, _MOST_VIEWS, _WIDEST = 12, 256, 3
_WEAK = 0.75  # Of the response of the cells on both sides.
_FAINT = 0.002  # Of the largest value. Less variation is within any detector's own errors.
_SIGNIFICANT = 5.0
_ALIKE = 0.9  # The correlation of two cells between which the sample changes little.


def weak_cells(data: Values, cell_axis: int) -> Values:
    """Runs of cells that vary far less from view to view than the two that enclose them."""
    rows = data[:: 1 + len(data) // _MOST_VIEWS].swapaxes(cell_axis, -1)
    found, cells = np.zeros(rows.shape[1:], bool), rows.shape[-1]
    if len(rows) < _LEAST_VIEWS or cells < 4 * _WIDEST:
        return np.zeros(data.shape, bool)
    known = np.isfinite(rows)
    rows, counts = np.where(known, rows, 0), known.sum(axis=0)
    rows /= np.abs(rows).max() or 1
    means = rows.sum(axis=0) / counts.clip(1)
    # A zinger, or an edge that passes in a few views, must not count as a response.
    rows = np.where(known, rows, means)
    rows = rows.clip(*np.sort(rows, axis=0)[[len(rows) // 10, -1 - len(rows) // 10]])
    rows -= (means := rows.mean(axis=0))
    variances = np.where(counts > 0.8 * len(rows), _products(rows, rows) / len(rows), np.nan)
    for width in range(1, _WIDEST + 1):
        left, *inner, right = (np.s_[..., n : n + cells - width - 1] for n in range(width + 2))
        least = np.minimum(variances[left], variances[right])
        spread = np.sqrt(variances[left] * variances[right])
        agreement = _products(rows[left], rows[right]) / len(rows) / (spread + 1e-300)
        # The std of the logarithm of a ratio of two variances, of variables that correlate so.
        error = 2 * np.sqrt((1 - agreement**2).clip(0) / len(rows))
        limit = least * np.minimum(_WEAK**2, np.exp(-_SIGNIFICANT * error))
        # A centred feature that wobbles is still at its peak, but its flanks then move oppositely.
        is_weak, between = (agreement > 0) & (least > _FAINT**2), (means[left] + means[right]) / 2
        for own in inner:
            is_offset = (means[own] - between) ** 2 > _SIGNIFICANT * spread
            is_weak &= variances[own] < limit * np.where(is_offset, 1, (agreement > _ALIKE) / 3)
        for own in inner:
            found[own] |= is_weak
    return np.asarray(np.isfinite(data) & found[None].swapaxes(cell_axis, -1))


def _products(first: Values, second: Values) -> Values:
    return np.asarray(np.einsum("v...,v...->...", first, second))
