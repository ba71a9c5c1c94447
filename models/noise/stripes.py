"""Detector cells with a wrong gain. After the logarithm, each adds a constant to all its views.

A view's second differences across the cells, its bends, are those of the constants plus those of
the sample. Both have heavy tails, so each is given a variance of its own by turns. A feature off
the axis moves, so the views differ there. One that is centred on it shows on both sides of it.
"""

import numpy as np
from scipy import ndimage
from scipy.linalg import solveh_banded

from models.common.shapes import Values
from models.noise.nuisance import Nuisance
from models.noise.robust import robust_variance

_RUNS, _LEAST_VIEWS, _LEAST_CELLS = 6, 12, 16
_SIGNIFICANT, _LIKELY = (
    5.0,
    3.0,
)  # In stds. A detector with one clear stripe is likely to have more.
_DENSE_EXCESS = 3.0  # The mean view's finest detail, over what noise and the sample would leave.
_FAINT = 0.004  # Of the mean view's range.
_AGREEMENT = 0.4
_UNUSUAL = 2.5  # In stds of the bends that the gains of all cells give.
_ROUNDS, _PASSES = 8, 3
_DOF = 2  # Of the offsets' Student's t.
_BEND_POWER = 6  # Of white noise with variance 1.


def find_stripes(data: Values, stds: Values, angles: Values, axis_cell: float) -> Nuisance | None:
    """The data's first axis is the view, and their last the cell."""
    views, cells = len(data), data.shape[-1]
    if views < _LEAST_VIEWS or cells < _LEAST_CELLS:
        return None
    order = np.argsort(angles)
    rows = data[order].reshape(views, -1, cells)
    noise = np.sqrt(np.mean(np.broadcast_to(stds, data.shape) ** 2, axis=0) / views)
    found = [
        _of_one_row(rows[:, row], own, axis_cell)
        for row, own in enumerate(noise.reshape(-1, cells))
    ]
    offsets, errors = np.array(found).swapaxes(0, 1).reshape(2, 1, *data.shape[1:])
    return (
        Nuisance("stripes", offsets, errors[None], (0,))
        if np.abs(offsets).max() > 1e-9 * np.nanmax(np.abs(data))
        else None
    )


def _of_one_row(sinogram: Values, noise: Values, axis: float) -> tuple[Values, Values]:
    """Each cell's offset, and the std of that. `noise` is the std of the mean view."""
    nothing, known = np.zeros(len(noise)), np.isfinite(sinogram)
    alive = known.mean(axis=0) > 0.5
    if alive.sum() < _LEAST_CELLS:
        return nothing, nothing
    views, cells, filled = np.arange(len(sinogram)), np.arange(len(noise)), np.nan_to_num(sinogram)
    for cell in np.flatnonzero(alive & ~known.all(axis=0)):
        filled[:, cell] = np.interp(views, views[known[:, cell]], filled[known[:, cell], cell])
    if not alive.all():
        filled = np.array([np.interp(cells, cells[alive], view[alive]) for view in filled])
    if (span := float(np.ptp(filled.mean(axis=0)))) < 1e-100:  # Nothing seen, and no noise.
        return nothing, nothing
    noise = noise / span + 1e-6
    bends, runs = _lasting_bends(
        np.diff(filled / span, 2), _BEND_POWER * len(views) * noise[1:-1] ** 2
    )
    # The runs' own scatter in their finest detail bounds a noise level that was guessed too high.
    noise_power = robust_variance(np.diff(runs, 2) / np.sqrt(70)) / (_RUNS - 1)
    noise = noise * min(1.0, np.sqrt(noise_power) / np.median(noise)) + 1e-6
    moving = ndimage.uniform_filter1d(np.mean(runs**2, axis=0), 3) / (_RUNS - 1)
    rest, lone, profile = bends, np.zeros(len(cells), bool), filled.mean(axis=0) / span
    doubted, common = np.zeros(len(cells)), 0.0
    for _ in range(_PASSES):
        # Lone stripes may pass for uneven gains. But the tails of real ones are part of them.
        left = _common_variance(rest, noise_power, axis)
        common = max(common, left) * (left > (_FAINT / 8) ** 2)
        base = common + np.where(alive, 1, 1e12) * noise**2
        large = rest * (rest**2 > _UNUSUAL**2 * _BEND_POWER * common)
        own = 2 * moving + _on_both_sides(large, axis - 1, 1) ** 2 / 2 + 1e-12
        offsets, errors = _fitted(bends, own, base + doubted, free=True, width=3)
        threshold = _LIKELY if lone.any() else _SIGNIFICANT
        lone = alive & (np.abs(offsets) > np.maximum(threshold * np.sqrt(base + errors**2), _FAINT))
        # An end has one neighbour, and may be where the sample ends.
        lone[[0, -1]] &= np.abs(offsets[[0, -1]]) > 5 * _FAINT
        lone &= _on_both_sides(offsets, axis, 2) < np.abs(offsets)
        for _ in range(2):
            lone &= _stands_out(profile, offsets, ~lone)
        if not lone.any():
            break
        # The prior shrinks an offset, and what that leaves of its bends would count against it.
        doubted = offsets**2 * (offsets**2 > _LIKELY * (base + errors**2))
        rest = bends - np.diff(offsets * lone, 2)
    if not (common or lone.any()):
        return nothing, nothing
    # A roughness that changes from cell to cell would leave sharp rings.
    offsets, errors = _fitted(bends, own, base + lone * (not common), free=bool(common), width=5)
    offsets = offsets * np.where(lone, 1, alive * common / (common + noise**2))
    return span * offsets, span * np.where(lone, np.sqrt(base + errors**2), np.sqrt(common / 2))


def _lasting_bends(bends: Values, noise_power: Values) -> tuple[Values, Values]:
    """Each cell's mean, which a passing edge hardly moves; and how runs of views depart from it."""
    mean = np.median(bends[:: 1 + len(bends) // 128], axis=0)
    for _ in range(3):
        weights = 1 / np.maximum(ndimage.uniform_filter((bends - mean) ** 2, 3), 2 * noise_power)
        weights /= weights.sum(axis=0)
        mean = (weights * bends).sum(axis=0)
    runs = np.array_split(weights * (bends - mean), _RUNS)
    return mean, _RUNS * np.array([run.sum(axis=0) for run in runs])


def _fitted(
    bends: Values, own: Values, base: Values, *, free: bool, width: int
) -> tuple[Values, Values]:
    """The offsets, and what the sample's bends leave of doubt in each.

    `own` is the least variance of the sample's bends, and `base` that of the offsets. With
    `free` a few may be far larger. `width` cells share the variance of their bends.
    """
    variances = base + free * _likely_squares(bends)
    roughness = own + bends**2 / 8
    for _ in range(_ROUNDS):
        weights, bands = 1 / roughness, np.zeros((3, len(base)))
        bands[0] = 1 / variances + np.convolve(weights, [1, 4, 1])
        bands[1, :-1] = np.convolve(weights, [-2, -2])
        bands[2, :-2] = weights
        offsets = solveh_banded(bands, np.convolve(weights * bends, [1, -2, 1]), lower=True)
        rest = bends - np.diff(offsets, 2)
        variances = base + free * offsets**2 / (_DOF + 1)
        roughness = own + ndimage.uniform_filter1d(rest**2, width)
    doubt = ndimage.maximum_filter1d(own, 3) + ndimage.maximum_filter1d(rest**2, 3)
    return offsets, np.sqrt(np.pad(doubt, 1, "edge") / (4 * _BEND_POWER))


def _likely_squares(bends: Values) -> Values:
    """A start for the offsets. A lone one bends its cell by twice itself, and a pair by once."""
    bends = np.pad(bends, 2)
    before, own, after = bends[:-2], bends[1:-1], bends[2:]
    paired = np.maximum(own * before, own * after).clip(0)
    return np.asarray(np.minimum(own**2, own**2 / 4 + paired))


def _stands_out(profile: Values, offsets: Values, good: Values) -> Values:
    """Whether each cell departs from the trend on both its sides. An edge follows one of them."""
    cells, found = np.flatnonzero(good), np.ones(len(profile), bool)
    if len(cells) < 4:
        return ~found
    places = np.arange(len(profile))
    after = np.searchsorted(cells, places)
    for near, far in ((after - 1, after - 2), (after, after + 1)):
        exists = (near >= 0) & (near < len(cells))
        near, far = (cells[one.clip(0, len(cells) - 1)] for one in (near, far))
        slope = (profile[near] - profile[far]) / np.where(near != far, near - far, 1)
        departure = profile - profile[near] - slope * (places - near)
        found &= ~exists | (departure * offsets > _AGREEMENT * offsets**2)
    return found


def _common_variance(bends: Values, noise_power: float, axis: float) -> float:
    """That of the gains of all cells, or 0 if they show none."""
    finest = np.pad(np.diff(bends, 2) / np.sqrt(70), 2)
    if np.mean(np.abs(finest[2:-2]) < 1e-9) > 0.02:
        return 0.0
    mirrored = np.interp(
        2 * axis - np.arange(len(finest)), range(len(finest)), finest, np.nan, np.nan
    )
    own = robust_variance(finest)
    # What is the same on both sides of the axis belongs to the sample.
    if np.isfinite(mirrored).sum() >= _LEAST_CELLS:
        own = min(own, robust_variance(finest - mirrored))
    # A cell or two with a large error spoil five differences each, so most cells must agree.
    typical = np.quantile(finest[2:-2] ** 2, 0.25) / 0.1015
    excess = _DENSE_EXCESS * (1 + 24 / len(finest) ** 0.75)
    return own - noise_power if min(own, 2 * typical) > excess * noise_power else 0.0


def _on_both_sides(bends: Values, axis: float, leeway: float) -> Values:
    """The size of each value, as far as the cells opposite have one of the same sign."""
    place, sizes = 2 * axis - np.arange(len(bends)), np.zeros(len(bends))
    for opposite in (np.floor(place - 0.25).astype(int) + n for n in range(2)):
        near = (np.abs(opposite - place) < 1) & (opposite >= 0) & (opposite < len(bends))
        other = bends[opposite.clip(0, len(bends) - 1)] * near * np.sign(bends)
        sizes = np.maximum(sizes, np.minimum(np.abs(bends), leeway * other))
    return sizes
