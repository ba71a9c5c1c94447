"""Electrical pickup: a sinusoid that runs through a whole picture, as a nuisance term.

The scene's detail has heavy tails, so each sample is weighted by how quiet its surroundings are.
A ripple is then a line in the periodogram, with one amplitude and one phase everywhere.
"""

import numpy as np
from scipy import fft, ndimage

from models.common.errors import Notice
from models.common.shapes import Values
from models.noise.nuisance import Nuisance
from models.noise.periodogram import transfer
from models.noise.poisson import local_mean
from models.noise.robust import thinned

_LEAST_SIDE, _LEAST_CYCLES, _MOST_LINES = 32, 5, 3
_PARALLEL = 0.05  # In radians.
_ENOUGH_CYCLES = 12
_HIGH_PASS, _NEAR = 7, 9  # Sides of means: over samples, and over frequencies.
_LOG_ODDS = 14.0  # Beyond those that the number of frequencies sets.
_FAINT, _FAINT_IN_NOISE = 0.005, 0.2  # Of the range, and of the std. Many cameras have that much.
_MOST_SHARE = 0.2  # Of the scene's variance. A stronger pattern is what was photographed.
_BUSY = 1.7  # The most that the amplitude may be without the weights, over that with them.
_PARTS = ((4, 1), (1, 4), (2, 2))
_LEAST_IN_A_PART = 0.4  # Of the whole's amplitude.


def find_ripple(data: Values, std: float, kernel: Values | None) -> tuple[Nuisance, Notice] | None:
    """`std` is the noise's, and `kernel` the blur. NaN is a gap."""
    if (
        data.ndim != 2
        or min(data.shape) < _LEAST_SIDE
        or not (unit := float(np.ptp(thinned(data))))
    ):
        return None
    data, std, waves = (data - np.mean(thinned(data))) / unit, std / unit, list[_Wave]()
    while wave := _strongest(data, std):
        waves.append(wave)
        (a, b), (c, d) = waves[0].frequency, wave.frequency
        # Harmonics run the same way. Lines that cross are a lattice in the scene.
        if len(waves) > _MOST_LINES or abs(a * d - b * c) > _PARALLEL * np.hypot(a, b) * np.hypot(
            c, d
        ):
            return None
        data = data - wave.values
    waves = [wave for wave in waves if wave.amplitude > max(_FAINT_IN_NOISE * std, _FAINT)]
    passed = [1.0 if kernel is None else wave.passed_by(kernel) for wave in waves]
    # What the blur stops cannot be the scene's.
    power = sum(w.amplitude**2 / 2 for w, p in zip(waves, passed, strict=True) if w.amplitude < p)
    # A field of points has little variance, and a wide range.
    scene = max(float(np.nanvar(data)) - std**2, max(np.ptp(thinned(data)) / 10 - std, 0) ** 2)
    if not waves or power > _MOST_SHARE * scene:
        return None
    modes = unit * np.concatenate([wave.modes for wave in waves])
    described = "; ".join(wave.describe(unit) for wave in waves)
    message = (
        f"A ripple runs evenly through the whole picture, as from electrical pickup: {described}. "
        'It was taken off. If it is part of the scene, give `noise` the field "outliers": false.'
    )
    estimate = unit * np.sum([wave.values for wave in waves], axis=0)
    return Nuisance("ripple", estimate, modes, (0, 1)), Notice("ripple", message)


class _Wave:
    """The sinusoid near that frequency, in cycles a sample, that fits the weighted detail best."""

    def __init__(self, detail: Values, weights: Values, frequency: Values) -> None:
        self._places = [np.arange(n) - (n - 1) / 2 for n in detail.shape]
        self._detail, self._weights = detail, weights
        for reach in (0.5, 0.125, 0.03, 0.008):
            tried = [
                f + np.linspace(-reach, reach, 9) / n
                for f, n in zip(frequency, detail.shape, strict=True)
            ]
            rows, columns = (
                np.exp(-2j * np.pi * np.outer(*pair))
                for pair in zip(tried, self._places, strict=True)
            )
            sums = rows @ (weights * detail) @ columns.T
            best = np.unravel_index(np.abs(sums).argmax(), sums.shape)
            frequency = np.array([own[at] for own, at in zip(tried, best, strict=True)])
        self.frequency, self.power = frequency, float(np.abs(sums[best]) ** 2)
        self._carrier = np.outer(rows[best[0]], columns[best[1]]).conj()
        # At the highest frequency a wave is its own mirror image, and has one phase only.
        self._design = np.array([self._carrier.real, self._carrier.imag])
        self._passed = np.array([_detail_of(one) for one in self._design])
        design = self._passed.reshape(2, -1)
        weighted = design * weights.ravel()
        self._fit = np.linalg.lstsq(weighted @ design.T, weighted @ detail.ravel(), 0.05)[0]
        self.values: Values = np.tensordot(self._fit, self._design, 1)
        self.amplitude = float(np.abs(self.values).max())
        self.error = 0.0

    @property
    def modes(self) -> Values:
        """The errors of its amplitude and phase, and of its frequency along each axis."""
        turned = np.tensordot(self._fit[::-1] * [1, -1], self._design, 1) / self.amplitude
        slopes = (turned * place / place.std() for place in np.ix_(*self._places))
        return np.asarray(self.error * np.array([*self._design, *slopes]))

    def is_even(self) -> bool:
        """Whether every part of the picture has it."""
        # A pattern of the scene is strongest where the scene is busy, and the weights are least.
        plain = np.sum(self._detail * (seen := np.tensordot(self._fit, self._passed, 1)))
        if plain > _BUSY * np.sum(seen**2):
            return False
        for counts in _PARTS:
            rows, columns = (np.arange(k) * n // k for k, n in zip(counts, seen.shape, strict=True))
            found, expected = (
                np.add.reduceat(np.add.reduceat(self._weights * seen * one, rows), columns, 1)
                for one in (self._detail, seen)
            )
            if np.any(found < _LEAST_IN_A_PART * expected):
                return False
        return True

    def passed_by(self, kernel: Values) -> float:
        return float(transfer(kernel, self.frequency[:, None]).item() / np.abs(kernel).sum())

    def describe(self, unit: float) -> str:
        rows, columns = self.frequency
        cycles = f"{rows:.4f} cycles a row and {columns:.4f} a column"
        return f"amplitude {unit * self.amplitude:.3g}, at {cycles}"


def _strongest(data: Values, std: float) -> _Wave | None:
    known = np.isfinite(data)
    detail = _detail_of(data if known.all() else np.where(known, data, local_mean(data)))
    activity = ndimage.uniform_filter(detail**2, _HIGH_PASS)
    weights = known / np.maximum(activity, max(float(np.median(thinned(activity))), std**2, 1e-12))
    powers = np.abs(fft.fft2((weights * detail).astype(np.float32))).astype(float) ** 2 + 1e-30
    logs = np.log(powers)
    level = np.exp(ndimage.uniform_filter(logs, _NEAR, mode="wrap") + np.euler_gamma)
    cycles = [np.abs(fft.fftfreq(n) * n) for n in data.shape]
    ratios = powers / level * (np.hypot(*np.ix_(*cycles)) >= _LEAST_CYCLES)
    least = np.log(data.size) + _LOG_ODDS
    # A line between the grid's frequencies loses up to five sixths of its power there.
    for _ in range(_MOST_LINES):
        peak = np.unravel_index(ratios.argmax(), ratios.shape)
        if ratios[peak] < 0.6 * least:
            return None
        frequency = np.array([fft.fftfreq(n)[at] for n, at in zip(data.shape, peak, strict=True)])
        wave = _Wave(detail, weights, frequency)
        background = _background(powers, frequency * data.shape)
        wave.error = wave.amplitude * float(np.sqrt(background / wave.power / 2))
        # A scene lines up by chance over a few cycles more often than Gaussian noise would.
        caution = max(1.0, _ENOUGH_CYCLES / float(np.linalg.norm(frequency * data.shape))) ** 2
        if wave.power > caution * least * background and wave.is_even():
            return wave
        for sign in (1, -1):
            ratios[
                np.ix_(
                    *(
                        (sign * at + np.arange(-2, 3)) % n
                        for at, n in zip(peak, data.shape, strict=True)
                    )
                )
            ] = 0
    return None


def _background(powers: Values, cycles: Values) -> float:
    """The mean power around a frequency, or along its ray, where a straight edge has a ridge."""
    offsets = np.r_[-5:-1, 2:6][:, None] * cycles / np.linalg.norm(cycles)
    near = ndimage.map_coordinates(powers, (cycles + offsets).T, order=1, mode="grid-wrap")
    steps = np.indices((_NEAR, _NEAR)).reshape(2, -1).T - _NEAR // 2
    ring = np.rint(cycles).astype(int) + steps[np.abs(steps).max(axis=1) > 1]
    return float(max(near.mean(), powers[tuple((ring % powers.shape).T)].mean()))


def _detail_of(values: Values) -> Values:
    return np.asarray(values - ndimage.uniform_filter(values, _HIGH_PASS, mode="nearest"))
