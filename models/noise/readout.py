"""Faults that show in the exact values of a recording: wrapping, clipping, stuck cells, padding."""

import numpy as np
from scipy import ndimage

from models.common.shapes import Values
from models.noise.robust import rough_std, thinned

FULL_SCALES = [2.0**bits - 1 for bits in (8, 10, 11, 12, 14, 15, 16, 32)]
_PILE_UP = 4  # How many times more samples a clipped level holds than the levels below it.
_LEVELS_BELOW = 8
_FILL_DISTANCE = 20  # In ranges of the other samples. A value that far off was not clipped to.
_WIDEST_LINE, _SHORTEST_LINE = 4, 8


def wrapped_by(recorded: Values) -> Values | None:
    """What to add to unsigned counts that fell below zero, if any did."""
    if recorded.dtype.kind == "i" or not (top := np.nanmax(recorded)) > 0:
        return None
    period = next((2.0**bits for bits in (8, 16, 32) if 0.9 * 2**bits < top < 2**bits), 0)
    if not period or top % 1 or np.nanmin(recorded) < 0:
        return None
    high = recorded > 0.75 * period
    below, above = recorded[high] - np.float64(period), recorded[recorded <= 0.75 * period]
    # One distribution runs through zero, and none through the place where it is cut in two.
    if len(np.unique(below)) < 2 or not above.size:
        return None
    reach = float(np.median(-below))
    near_zero, near_cut = np.sum(above <= reach), np.sum(above > 0.75 * period - reach)
    if near_zero < max(len(below) / 8, _PILE_UP * int(near_cut), 1):
        return None
    change = np.where(high, -period, 0.0)
    before, after = (
        sum(np.nansum(np.abs(np.diff(one, axis=a))[np.diff(high, axis=a)]) for a in range(one.ndim))
        for one in (recorded * np.float64(1), recorded + change)
    )
    noise = rough_std(recorded + change) + 1
    # Noise scatters the values just below zero among those above. Black on white has no such mix.
    just_below = high & (recorded + change >= -noise)
    if 2 * np.sum(just_below & ndimage.binary_dilation(~high)) <= np.sum(just_below):
        return None
    crossings = sum(np.diff(high, axis=a).sum() for a in range(high.ndim))
    return change if after < min(before / 10, 10 * noise * crossings) else None


def ceiling(values: Values) -> float | None:
    """The highest value, if more samples have it than chance would give."""
    top = float(np.nanmax(values))
    count, rest = int(np.sum(values == top)), values[values < top]
    if count < (2 if top in FULL_SCALES else 3) or rest.size < _LEVELS_BELOW:
        return None
    highest = np.partition(rest, max(0, rest.size - 4096))[-4096:]
    counts = np.unique(highest, return_counts=True)[1][-_LEVELS_BELOW:]
    if (
        len(counts) < _LEVELS_BELOW
        or count < (1 if top in FULL_SCALES else _PILE_UP) * counts.mean()
    ):
        return None
    if top in FULL_SCALES and count < _PILE_UP * counts.sum() / (
        top - np.unique(highest)[-len(counts)]
    ):
        return None
    # A plateau without noise, or a peak that is sampled alike on all sides, is no clipping.
    noise = rough_std(np.where((values < top) & (values != 0), values, np.nan))
    return (
        top
        if noise > 1e-6 * np.ptp(rest) and (top in FULL_SCALES or counts.min() < count / 2)
        else None
    )


def is_fill_value(values: Values, top: float) -> bool:
    rest = values[values < top]
    return bool(rest.size and top - rest.max() > _FILL_DISTANCE * np.ptp(rest))


def stuck_lines(recorded: Values) -> Values:
    """Thin lines of one value, between lines that have noise."""
    found = np.zeros(recorded.shape, bool)
    for axis in range(recorded.ndim if recorded.ndim > 1 else 0):
        high, low = np.fmax.reduce(recorded, axis), np.fmin.reduce(recorded, axis)
        stuck = (high == low) & (np.isfinite(recorded).sum(axis) >= _SHORTEST_LINE)
        if not stuck.any():
            continue
        steps = np.diff(recorded, axis=axis)
        changing = np.sum(np.abs(steps) > 0, axis) / np.isfinite(steps).sum(axis).clip(1)
        wide = ndimage.grey_opening(stuck, (_WIDEST_LINE + 1,) * stuck.ndim)
        # Zeros at the edge are a border, or the air beside a simulated object.
        outside = ndimage.binary_propagation(
            np.zeros_like(stuck), mask=stuck & (high == 0), border_value=1
        )
        others = np.where(stuck | np.isnan(high), 1, changing)
        noisy = ndimage.minimum_filter(others, _WIDEST_LINE + 1) > 0.5
        found |= np.expand_dims(stuck & noisy & ~wide & ~outside, axis)
    return found & np.isfinite(recorded)


def padding(data: Values, step: float, *, abrupt: bool) -> Values:
    """Exact zeros that reach in from the edge, and end more sharply than darkness would.

    `step` is the data's quantum. `abrupt` says that the instrument can give a sharp edge itself.
    """
    zeros, nothing = data == 0, np.zeros(data.shape, bool)
    if zeros.sum() < _SHORTEST_LINE or zeros.sum() == np.isfinite(data).sum():
        return nothing
    labels = ndimage.label(zeros | np.isnan(data))[0]
    rim = np.unique(np.concatenate([labels.take([0, -1], a).ravel() for a in range(data.ndim)]))
    sizes = np.bincount(labels[zeros], minlength=labels.max() + 1)
    rim = rim[(rim > 0) & (sizes[rim] >= _SHORTEST_LINE)]
    region = np.isin(labels, rim) & zeros
    inside = np.isfinite(data) & ~region
    if not region.any() or not inside.any():
        return nothing
    distance = ndimage.distance_transform_cdt(~region, "taxicab")
    first, further = (
        np.abs(data[inside & ring]) for ring in (distance == 1, np.isin(distance, (3, 4)))
    )
    if not (first.size and further.size):
        return nothing
    zero_share = float(np.mean(further == 0))
    # Darkness ends in single counts, or in the foot of a blurred edge.
    if zero_share > 0.3 or np.median(first) < max(0.7 * np.median(further), 1.5 * step):
        return nothing
    if not rough_std(np.where(inside, data, np.nan)) > 1e-6 * first.max():
        return nothing
    if abrupt and data[inside].min() >= 0 and not _is_one_field(data, inside, first):
        return nothing
    if zero_share == 0:
        return np.asarray(region)
    # True zeros of the field cling to the padding.
    block = _SHORTEST_LINE if data.ndim == 1 else 3
    return np.asarray(ndimage.grey_opening(region, (block,) * data.ndim))


def _is_one_field(data: Values, inside: Values, edge: Values) -> bool:
    """Rather than bright objects in perfect darkness."""
    covered = inside | np.isnan(data)
    runs = [(np.diff(covered * 1, axis=a, prepend=0) > 0).sum(a) for a in range(data.ndim)]
    whole = covered.mean() >= 0.5 and all(np.mean(run > 1) < 0.1 for run in runs)
    return bool(whole and np.median(edge) <= 2 * np.median(thinned(np.where(inside, data, np.nan))))
