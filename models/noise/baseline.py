"""A background under a scene that rises above it, from the samples that lie on it."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from models.common.shapes import Shape, Values, Window
from models.noise.nuisance import Nuisance

_MOST_DEGREES = {1: 6, 2: 3, 3: 2}
_SIDES = {1: 7, 2: 3, 3: 3}  # Of the mean that shows faint signal. A narrow line survives it.
_ABOVE = 2.0  # In stds of that mean.
_ROUNDS, _MOST_SAMPLES = 60, 1 << 15
_LEAST_GAIN_PER_DEGREE = 1.15  # In the number of samples that lie on the background.
_EVIDENT_SHARE = 0.25  # Of the samples. A slow decay or a broad peak touches a curve with fewer.
_HIDDEN_SIGNAL = 0.3
"""In noise stds: a part of the scene that is this faint is mistaken for background."""
_HIDDEN_NONLOCAL_SIGNAL = 3.0  # The same, where each element of the scene reaches all samples.
_PEAK, _SUSPECT_SHARE, _PLATEAU = 8.0, 0.4, 0.6


class Background(NamedTuple):
    """A polynomial over a slice, as weights of Legendre's."""

    degree: int
    weights: Values
    modes: Values
    """Each row is an independent error of the weights."""
    share: float
    """Of the samples, which lie on it."""

    def on(self, shape: Shape, window: Window = ()) -> Nuisance:
        terms = _polynomials(shape, self.degree, window)
        estimate, modes = (np.tensordot(one, terms, 1) for one in (self.weights, self.modes))
        return Nuisance("baseline", estimate, modes, tuple(range(len(shape))))


class Floor(NamedTuple):
    level: float
    slopes: bool


def find_baseline(data: Values, stds: Values, *, smooth: bool, local: bool) -> Background:
    """`local` says that each sample sees only the scene around its own place.

    Such an operator can make any background out of a scene, so only the floor tells them apart.
    Under any other the fit can tell more, so the background gets a wider prior.
    """
    stds = np.broadcast_to(stds, data.shape)
    floor = _floor(data, stds, 0)
    for higher in range(1, 1 + smooth * (_MOST_DEGREES[data.ndim] if local else 1)):
        other = _floor(data, stds, higher)
        if other.share > _LEAST_GAIN_PER_DEGREE ** (1 if higher > 1 else -1) * floor.share:
            floor = other
    noise = float(np.quantile(stds[np.isfinite(data)], 0.25))
    model_std = (_HIDDEN_SIGNAL if local else _HIDDEN_NONLOCAL_SIGNAL) * noise
    if floor.share < _EVIDENT_SHARE:
        # The scene never lets the background show, so this may be far too high.
        model_std += float(np.nanmean(np.abs(data - floor.on(data.shape).estimate)))
    count = len(floor.weights)
    modes = np.concatenate([floor.modes, model_std / np.sqrt(count) * np.eye(count)])
    return floor._replace(modes=np.linalg.qr(modes).R)


def background_under_peaks(signal: Values, stds: Values) -> Floor | None:
    """If a signal is peaks or a decay on a straight floor that is clearly not zero."""
    if np.isfinite(signal).sum() < 8 * _SIDES[1]:
        return None
    stds = np.broadcast_to(stds, signal.shape)
    floor = max((_floor(signal, stds, degree) for degree in (0, 1)), key=lambda one: one.share)
    line, noise = floor.on(signal.shape).estimate, np.quantile(stds[np.isfinite(signal)], 0.25)
    above = signal - line
    scores, peak = above / stds, np.nanmax(above)
    if floor.share < _SUSPECT_SHARE or np.nanmax(scores) < _PEAK or np.nanmin(scores) < -_PEAK:
        return None
    # Steps stay at their height, and peaks do not.
    if np.median(above[scores > _PEAK / 2]) > _PLATEAU * peak:
        return None
    # The tail of a decay is nearly straight too, but it runs out toward zero.
    if np.median(np.abs(line)) < max(1.5 * noise, 1e-4 * peak) or abs(line[-1]) < noise:
        return None
    return Floor(float(np.median(line)), bool(np.ptp(line) > 2 * noise))


def _floor(data: Values, stds: Values, degree: int) -> Background:
    """Fits, drops what lies above the fit, and fits again (Lieber and Mahadevan-Jansen 2003)."""
    known, side = np.isfinite(data), _SIDES[data.ndim]
    share = np.maximum(ndimage.uniform_filter(known * 1.0, side), 1e-9)
    smoothed = ndimage.uniform_filter(np.where(known, data, 0), side) / share
    terms = _polynomials(data.shape, degree)
    used = np.flatnonzero(known)[:: known.sum() // _MOST_SAMPLES | 1]
    design = terms.reshape(len(terms), -1)[:, used].T
    smoothed, stds = smoothed.flat[used], stds.flat[used]
    # One level for all: noise that grows with the signal is least on the floor.
    limit = _ABOVE * np.quantile(stds, 0.25) / np.sqrt(share.flat[used] * side**data.ndim)
    on = np.ones(len(used), bool)
    for _ in range(_ROUNDS):
        weights = np.linalg.lstsq(design[on].T @ design[on], design[on].T @ smoothed[on])[0]
        before, on = on, smoothed - design @ weights < limit
        if on.sum() < 2 * len(terms):
            on = before
        if np.array_equal(on, before):
            break
    inverse = np.linalg.pinv(design[on])
    variances, directions = np.linalg.eigh((inverse * stds[on] ** 2) @ inverse.T)
    modes = (directions * np.sqrt(variances.clip(0))).T
    lying = np.abs(smoothed - design @ weights) < 1.5 * limit
    return Background(degree, weights, modes, float(lying.mean()))


def _polynomials(shape: Shape, degree: int, window: Window = ()) -> Values:
    """Legendre's, up to that total degree."""
    spans = zip(shape, window or [slice(0, n) for n in shape], strict=True)
    places = [(n, np.arange(span.start, span.stop, span.step) % n) for n, span in spans]
    tables = [legvander(np.linspace(-1, 1, n)[at], min(degree, n - 1)).T for n, at in places]
    orders = itertools.product(*(range(len(table)) for table in tables))
    terms = []
    for order in (order for order in orders if sum(order) <= degree):
        lines = np.meshgrid(
            *(table[n] for table, n in zip(tables, order, strict=True)), indexing="ij"
        )
        terms.append(np.prod(lines, axis=0))
    return np.array(terms)
