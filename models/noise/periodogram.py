"""A measurement's power spectrum, fitted as a power law through the PSF, plus noise.

Models are compared by Whittle's likelihood (Whittle 1953), under which each frequency's power is
independent and exponential.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
import scipy

from models.common.shapes import Shape, Values
from models.noise.poisson import local_mean
from models.noise.variogram import centred

_SIDES, _FREQUENCIES = {1: 2048, 2: 192, 3: 48}, {1: 512, 2: 48, 3: 14}
_LEAST_SIDE = 32
_SLOPES = (0.0, 4.0)  # From a field of points to one with no edges.
_LEAKAGE = 1e-8  # Of the peak power. The taper lets about that much reach every frequency.
_ROUNDS = 14
_BROAD = 4  # Samples.
_FILL_ORDER, _FILL_STEPS = 3, 30  # The power of the Laplacian, and the steps that minimise it.


class Fits(NamedTuple):
    """A row for each model."""

    costs: Values
    """Negative log-likelihoods."""
    signals: Values
    noises: Values
    """The variance of each part of the noise, over the square of the data's range."""


class Trend(NamedTuple):
    """A term of the scene's log power, with the range of its factor."""

    values: Values
    least: float = -np.inf
    most: float = np.inf


class Periodogram(NamedTuple):
    """Of the middle of the data, at some frequencies."""

    powers: Values
    frequencies: list[Values]
    radii: Values
    used: Values
    unit: float
    shape: Shape
    """Of the part that was read."""

    @classmethod
    def of(cls, data: Values) -> Self | None:
        if data.ndim > 3 or max(data.shape) < _LEAST_SIDE or np.iscomplexobj(data):
            return None
        data = centred(data, tuple(min(n, _SIDES[data.ndim]) for n in data.shape))
        known = np.isfinite(data)
        # Filled gaps have edges of their own.
        if known.mean() < 0.97 or not (unit := float(np.ptp(data[known]))):
            return None
        data = (data if known.all() else _filled(data)) / unit
        taper = reduce(np.multiply.outer, map(_taper, data.shape))
        powers = np.abs(np.fft.rfftn((data - data.mean()) * taper)) ** 2 / np.sum(taper**2)
        every = [*map(np.fft.fftfreq, data.shape[:-1]), np.fft.rfftfreq(data.shape[-1])]
        # Under the taper, neighbours are not independent.
        chosen = [slice(None, None, max(2, n // _FREQUENCIES[data.ndim])) for n in data.shape]
        frequencies = [own[some] for own, some in zip(every, chosen, strict=True)]
        radii = np.sqrt(reduce(np.add.outer, [own**2 for own in frequencies]))
        used = radii > 2 / max(data.shape)
        powers = powers[tuple(chosen)][used]
        powers += 1e-16 * powers.max() + 1e-300
        return cls(powers, frequencies, radii[used], used, unit, data.shape)

    def transfer(self, kernel: Values) -> Values:
        return np.asarray(transfer(kernel, self.frequencies)[self.used])

    def passing(self, kernel: Values) -> Callable[[Iterable[float | Values]], Values]:
        """From factors on the kernel's width, or widths, to a row each of the power that it passes.

        That is seen through the taper, which fills gaps such as a widefield lens's missing cone.
        """
        products = scipy.signal.correlate(kernel, kernel) / np.abs(kernel).sum() ** 2
        overlaps = [np.correlate(_taper(n), _taper(n), "full")[n - 1 :] for n in self.shape]

        def passed(scale: float | Values) -> Values:
            power, factors = products, np.broadcast_to(scale, kernel.ndim)
            for own, overlap, factor in zip(self.frequencies, overlaps, factors, strict=True):
                lags = (np.arange(len(power)) - len(power) // 2) * factor
                weights = np.interp(np.abs(lags), range(len(overlap)), overlap, right=0)
                waves = weights[:, None] * np.exp(2j * np.pi * np.outer(lags, own)) / overlap[0]
                waves *= np.abs(own) * factor <= 0.5
                seen = slice(*(np.flatnonzero(weights)[[0, -1]] + [0, 1]))
                power = np.tensordot(power[seen], waves[seen], (0, 0))
            return np.asarray(power.real[self.used].clip(0) + _LEAKAGE)

        return lambda scales: np.array(list(map(passed, scales)))

    @property
    def components(self) -> Values:
        """(axis, frequency), in cycles per sample."""
        return np.array([one[self.used] for one in np.meshgrid(*self.frequencies, indexing="ij")])

    def fit(self, passed: Values, noises: Values, trends: Sequence[Trend] = ()) -> Fits:
        """By Fisher scoring. `passed` is (model, frequency), `noises` (model, part, frequency)."""
        powers, logs = self.powers, np.log(self.radii / self.radii.min())
        models, outer = max(len(passed), len(noises)), logs >= np.median(logs)
        terms = [Trend(np.ones_like(logs)), Trend(-logs, *_SLOPES), *trends]
        design, least, most = map(np.array, zip(*terms, strict=True))
        n = len(terms)
        numbers = np.zeros((models, n + noises.shape[1]))
        numbers[:, :2] = np.log(np.mean(powers[logs <= 0.7])), 2.0
        numbers[:, n:] = np.log(np.quantile(powers[outer] / noises[..., outer], 0.3, axis=-1))
        for _ in range(_ROUNDS + _ROUNDS // 2 * bool(trends)):
            signal = passed * np.exp(numbers[:, :n] @ design)
            levels = np.exp(numbers[:, n:])
            floors = noises * levels[..., None]
            expected = signal + floors.sum(axis=1)
            ratios = powers / expected
            slopes = np.concatenate([signal[:, None] * design, floors], 1) / expected[:, None]
            information = slopes @ slopes.swapaxes(1, 2) + 1e-2 * np.eye(numbers.shape[1])
            score = slopes @ (ratios - 1)[..., None]
            # A factor at the end of its range stays there, if the step would take it beyond.
            wanted = numbers[:, :n] + np.linalg.solve(information, score)[:, :n, 0]
            is_at_end = (numbers[:, :n] == least) | (numbers[:, :n] == most)
            held = is_at_end & (wanted != wanted.clip(least, most))
            information[:, range(n), range(n)] += 1e12 * held
            step = np.linalg.solve(information, score)[..., 0]
            if np.abs(step[..., None, :] @ score).max() < 0.5:
                break
            step[:, n:] = step[:, n:].clip(-2, 2)
            step[:, :n] /= np.abs(step[:, :n] / 2).max(axis=1, keepdims=True).clip(1)
            numbers += step
            numbers[:, 1:n] = numbers[:, 1:n].clip(least[1:], most[1:]).round(6)
        # Minus what a perfect model would cost on average.
        costs = np.sum(ratios - 1 - np.log(ratios) - np.euler_gamma, axis=1)
        return Fits(costs, signal, levels)


def transfer(kernel: Values, frequencies: Iterable[Values]) -> Values:
    """The magnitude of the kernel's transfer function, on a grid of frequencies."""
    response = kernel + 0j
    for own in frequencies:
        waves = np.exp(2j * np.pi * np.outer(range(len(response)), own))
        response = np.tensordot(response, waves, (0, 0))
    return np.asarray(np.abs(response))


def _taper(side: int) -> Values:
    return np.hanning(side + 2)[1:-1]


def _filled(data: Values) -> Values:
    """As smoothly as can be, since any detail that the gaps add is taken for noise."""
    gaps = np.isnan(data)
    filled = np.where(gaps, local_mean(data), data)
    # Across a broad gap, a smooth curve would magnify the noise at its rim.
    broad = scipy.ndimage.binary_opening(gaps, np.ones(np.minimum(data.shape, _BROAD), bool))
    if not (gaps := gaps & ~scipy.ndimage.binary_propagation(broad, mask=gaps)).any():
        return filled

    def pull(values: Values) -> Values:
        for _ in range(_FILL_ORDER):
            values = -scipy.ndimage.laplace(values)
        return np.asarray(values[gaps])

    def of_change(change: Values) -> Values:
        values = np.zeros(data.shape)
        values[gaps] = change
        return pull(values)

    system = scipy.sparse.linalg.LinearOperator((int(gaps.sum()),) * 2, of_change, dtype=float)
    filled[gaps] -= scipy.sparse.linalg.cg(system, pull(filled), rtol=1e-3, maxiter=_FILL_STEPS)[0]
    return filled
