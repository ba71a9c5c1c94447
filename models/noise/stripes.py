"""Detector cells with a wrong gain. After the logarithm, each adds a constant to all its views.

The mean view is the sample's, which is smooth, plus those constants. Where the sample's is not
smooth, two things show it. A feature off the axis moves, so runs of views differ there. One that
is centred on the axis shows on both sides of it.
"""

import numpy as np
from scipy import ndimage
from scipy.linalg import solveh_banded

from models.common.shapes import Values
from models.noise.nuisance import Nuisance
from models.noise.robust import robust_variance

_RUNS, _LEAST_VIEWS, _LEAST_CELLS = 6, 12, 16
_SIGNIFICANT, _LIKELY, _PASSES = 5.0, 3.0, 3
_DENSE_EXCESS = 3.0  # The mean view's finest detail, over what noise and the sample would leave.
_WINDOW, _FAINT = 21, 0.004
_CLIP = 3.5  # In median deviations.
_ROUNDS, _AGREEMENT = 12, 0.4
_TAIL = 3.0  # In stds. Beyond it a cell or a bend gets a variance of its own, as under Student's t.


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
    runs = np.array([run.mean(axis=0) for run in np.array_split(_without_edges(filled), _RUNS)])
    profile = runs.mean(axis=0)
    if np.ptp(profile) < 1e-100:  # A row that saw nothing, in data with no noise.
        return nothing, nothing
    # The runs' own scatter in their finest detail bounds a noise level that was guessed too high.
    finest = np.diff(runs, 4, axis=1) / np.sqrt(70)
    noise_power = robust_variance(finest - finest.mean(axis=0)) / (_RUNS - 1)
    noise = noise * min(1.0, np.sqrt(noise_power) / np.median(noise)) + 1e-6 * np.ptp(profile)
    bends = np.pad(np.diff(runs, 2, axis=1), ((0, 0), (1, 1)))
    moving = ndimage.uniform_filter1d(bends.var(axis=0, ddof=1), 3)
    moving = np.maximum(moving - _RUNS * 6 * noise**2, moving / _RUNS**2) / _RUNS
    # First the cells that stand out alone, and then the small errors of all the others.
    rest, lone, own = profile, np.zeros(len(cells), bool), np.where(alive, 1, 1e12) * noise**2
    for _ in range(_PASSES):
        base = _common_variance(rest, noise_power, axis) + own
        # A detector with one clear stripe is likely to have more.
        threshold = _LIKELY if lone.any() else _SIGNIFICANT
        offsets, lone = _lone_stripes(profile, rest, base, moving, axis, threshold)
        rest = profile - offsets * (lone := lone & alive)
        if not lone.any():
            break
    common = _common_variance(rest, noise_power, axis)
    base = common + np.where(alive, 1, 1e12) * noise**2
    centred = _on_both_sides(np.pad(np.diff(rest, 2), 1), axis)
    centred = np.where(centred**2 > _TAIL**2 * 6 * base, centred, 0)
    offsets, roughness = _split(
        profile, np.where(lone, 1e6 * base, base), moving + centred**2, free=False
    )
    offsets = np.where(lone, offsets, alive * offsets * common / (common + noise**2))
    return offsets, np.where(lone, np.sqrt(base + roughness), np.sqrt(common / 2))


def _lone_stripes(
    profile: Values, rest: Values, base: Values, moving: Values, axis: float, threshold: float
) -> tuple[Values, Values]:
    """The offsets, and which of them are sure. `rest` is the profile minus those found so far."""
    centred = _on_both_sides(np.pad(np.diff(rest, 2), 1), axis, 1)
    offsets, span = _split(profile, base, moving + centred**2 / 2)[0], np.ptp(profile)
    # The sample's own mean view is not quite smooth either.
    detail = ndimage.percentile_filter(np.pad(np.diff(rest, 4), 2, "edge") ** 2 / 70, 30, _WINDOW)
    variances = np.maximum(base, 2 * detail) + ndimage.maximum_filter1d(moving, 3) / 2
    lone = (offsets**2 > threshold**2 * variances) & (np.abs(offsets) > _FAINT * span)
    # An end has one neighbour, and may be where the sample ends.
    lone[[0, -1]] &= np.abs(offsets[[0, -1]]) > 5 * _FAINT * span
    lone &= _on_both_sides(offsets, axis, 2) < np.abs(offsets)
    for _ in range(2):
        lone &= _stands_out(profile, offsets, ~lone)
    return offsets, lone


def _split(
    profile: Values, base: Values, least: Values, *, free: bool = True
) -> tuple[Values, Values]:
    """The offsets, and the variance of the bends of what is left.

    `base` is the variance of each offset, and with `free` a few may be far larger.
    """
    least = least + 1e-3 * np.median(base)
    bend = np.pad(np.diff(profile, 2), 1)
    variances = base + free * ndimage.maximum_filter1d(bend**2, 3)
    roughness = least + np.median(base)
    for _ in range(_ROUNDS):
        smooth = _smoothed(profile, variances, roughness)
        offsets, bend = profile - smooth, np.pad(np.diff(smooth, 2), 1)
        variances = np.maximum(base, free * offsets**2 * (offsets**2 > _TAIL**2 * base / 4))
        roughness = least + ndimage.uniform_filter1d(bend**2, 3)
    return offsets, roughness


def _without_edges(sinogram: Values) -> Values:
    """With the bends clipped that a cell sees in only a few views, as when an edge passes it."""
    bends = np.diff(sinogram, 2, axis=1)
    away = bends - np.median(bends[:: 1 + len(bends) // 128], axis=0)
    limit = _CLIP * np.median(np.abs(away[:: 1 + len(bends) // 128]), axis=0)
    excess = np.pad(away - away.clip(-limit, limit), ((0, 0), (2, 0)))
    return np.asarray(sinogram - excess.cumsum(axis=1).cumsum(axis=1))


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


def _common_variance(profile: Values, noise_power: float, axis: float) -> float:
    """That of the gains of all cells, or 0 if they show none."""
    finest = np.pad(np.diff(profile, 4) / np.sqrt(70), 2)
    if np.mean(np.abs(finest[2:-2]) < 1e-9 * np.ptp(profile)) > 0.02:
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


def _on_both_sides(bends: Values, axis: float, leeway: float = 3) -> Values:
    """The size of each value, as far as the cells opposite have one of the same sign."""
    place, sizes = 2 * axis - np.arange(len(bends)), np.zeros(len(bends))
    for opposite in (np.floor(place - 0.25).astype(int) + n for n in range(2)):
        near = (np.abs(opposite - place) < 1) & (opposite >= 0) & (opposite < len(bends))
        other = bends[opposite.clip(0, len(bends) - 1)] * near * np.sign(bends)
        sizes = np.maximum(sizes, np.minimum(np.abs(bends), leeway * other))
    return sizes


def _smoothed(profile: Values, variances: Values, roughness: Values) -> Values:
    """Minimises Σ (profile − s)² / variances + Σ (second differences of s)² / roughness."""
    weights, bands = 1 / roughness[1:-1], np.zeros((3, len(profile)))
    bands[0] = 1 / variances + np.convolve(weights, [1, 4, 1])
    bands[1, :-1] = np.convolve(weights, [-2, -2])
    bands[2, :-2] = weights
    level = profile.mean()
    return np.asarray(level + solveh_banded(bands, (profile - level) / variances, lower=True))
