"""Which samples under a known blur are bad, given the noise: the E-step of the likelihood.

A window of the data is a smooth trend, a blurred texture, a blurred point and noise, each of
unknown strength, and a few of its samples may be anything at all. Gaps and clipped samples are
integrated out. So a star is explained as a star, however bright, and a hot pixel is seen on an
edge, beside a clipped spot, or after resampling has spread it over its neighbours.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from models.common.shapes import Values
from models.noise.kriging import prediction_stencil, scene_covariance
from models.noise.model import NoiseModel
from models.noise.poisson import local_mean
from models.noise.robust import robust_variance
from models.noise.spikes import SIGNIFICANT

_WINDOWS = {1: (15,), 2: (7, 7), 3: (3, 5, 5)}
_TEXTURES, _POINTS = 10.0 ** np.arange(5), np.array([0, 1e2, 3e3, 1e5])
"""Variances over the noise's. Beyond them a PSF's own errors would count, so the noise is raised."""
_POINT_WIDTHS = (0.7, 0.85, 1.0)  # Over the PSF's, which may be stated too wide.
_LOG_ODDS, _LOG_ODDS_PER_SAMPLE = 13.0, 3.0  # Against a flaw, and against each of its samples.
_ANNEALING = (-0.5, 0.0, 0.5, 1.0)  # Of those odds. Flaws in one window hide each other at first.
_WIDEST = 3  # Samples of one flaw along an axis. A wider one is found in parts.
_LEAST_SPREAD = 0.1  # Of what white noise would give.
_BATCH = 256


class _Verdicts(NamedTuple):
    """Of the likeliest flaw in the middle of each window."""

    evidence: Values
    """Its log-likelihood ratio."""
    members: Values
    """Which of the middle samples it covers."""
    is_high: Values
    """Whether the very middle reads more than the others predict."""


def bad_samples(
    data: Values, clipped: Values, noise: NoiseModel, least_stds: Values, kernel: Values
) -> Values:
    """`data` have NaN for gaps. A `clipped` sample is bad only if it should have read far less."""
    stds = np.broadcast_to(np.fmax(noise.stds / noise.white_factor, least_stds), data.shape)
    windows, bad = _Windows(data, stds, kernel, noise.correlation), np.zeros(data.shape, bool)
    unknown = np.isnan(data) | clipped
    places = _suspects(windows, data, unknown, stds, kernel)
    for share in _ANNEALING:
        if not len(places):
            break
        found = windows.judge(places, unknown, bad)
        bad = windows.marked(places, found.members & (found.evidence > share * _LOG_ODDS)[:, None])
        near = ndimage.maximum_filter(bad, windows.shape) if bad.any() else bad
        places = places[near[tuple(places.T)]]
    if bad.any():
        places = np.argwhere(bad)
        found = windows.judge(places, unknown, bad, alone=True)
        bad[tuple(places.T)] = found.evidence > -_LOG_ODDS_PER_SAMPLE
    if clipped.any():
        # Light that clips a sample is bright around it too, so a broad patch is no flaw.
        broad = ndimage.binary_opening(clipped, np.ones([min(3, n) for n in windows.middle_shape]))
        places = np.argwhere(clipped & ~broad)[: _most_suspects(data)]
        found = windows.judge(places, np.isnan(data) | bad, clipped, alone=True)
        bad[tuple(places.T)] = (found.evidence > _LOG_ODDS) & found.is_high
    return bad


def _most_suspects(data: Values) -> int:
    """It bounds the time."""
    return 2000 + data.size // 500


def _suspects(windows: "_Windows", data: Values, unknown: Values, stds: Values, kernel: Values) -> Values:
    """The few places that are worth a window's algebra, by the filters that match a flaw."""
    filled = np.where(np.isnan(data), local_mean(data), data) if np.isnan(data).any() else data
    stencil = prediction_stencil(kernel, data, float(np.median(stds.flat[:: stds.size // 4096 | 1])))
    errors, found = ndimage.correlate(filled, stencil, mode="nearest"), []
    for block in ((1,) * data.ndim, (1, 2, 2)[-data.ndim :]):
        matched = ndimage.uniform_filter(errors, block)
        scores = np.abs(matched) * ~unknown / stds
        own = ndimage.uniform_filter(np.pad(stencil, 1), block)
        # A correlation that is only estimated may be far off at the finest detail.
        least = float(np.linalg.norm(own)) * (1 if windows.correlation is None else _LEAST_SPREAD)
        large = scores > (SIGNIFICANT - 1) * max(robust_variance(scores) ** 0.5, least)
        if not large.any():
            continue
        places = np.argwhere(large & (scores >= ndimage.maximum_filter(scores, 3)))
        of_flaw = np.abs(ndimage.uniform_filter(own, block)).max() * np.prod(block)
        of_point = 1.5 * np.abs(signal.convolve(kernel, own)).max() / np.abs(kernel).max()
        spans, is_inside = windows.spans(places)
        # Beyond the edge the stencil sees a level that the scene does not keep.
        of_scene = np.where(is_inside, of_point, max(of_point, of_flaw / 5)) * spans
        found.append(places[np.abs(matched[tuple(places.T)]) > of_scene])
    places = np.unique(np.concatenate([np.empty((0, data.ndim), int), *found]), axis=0)
    strongest = np.argsort(-np.abs(errors / stds)[tuple(places.T)])
    return np.asarray(places[strongest[: _most_suspects(data)]])


class _Windows:
    def __init__(
        self, data: Values, stds: Values, kernel: Values, correlation: Values | None
    ) -> None:
        self._data, self._stds, self._kernel, self.correlation = data, stds, kernel, correlation
        self.shape = _WINDOWS[data.ndim]
        self.middle_shape = (5,) if data.ndim == 1 else (1, 3, 3)[-data.ndim :]
        offsets = np.indices(self.shape).reshape(data.ndim, -1).T - np.array(self.shape) // 2
        self._offsets = offsets
        self._middle = np.flatnonzero((np.abs(offsets) <= np.array(self.middle_shape) // 2).all(1))

    def marked(self, places: Values, members: Values) -> Values:
        found = np.zeros(self._data.shape, bool)
        found[tuple((places[:, None] + self._offsets[self._middle])[members].T)] = True
        return found

    def spans(self, places: Values) -> tuple[Values, Values]:
        """The range of the data in each window, and whether it is clear of the edge."""
        spots, limits = places[:, None] + self._offsets, np.array(self._data.shape) - 1
        values = self._data[tuple(np.moveaxis(spots.clip(0, limits), -1, 0))]
        spans = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        return spans, ((spots >= 0) & (spots <= limits)).all(axis=(1, 2))

    def judge(self, places: Values, unknown: Values, doubted: Values, *, alone: bool = False) -> _Verdicts:
        """The `doubted` samples are gaps too, except in the middle. With `alone`, that is one sample."""
        blocks = self._blocks
        if alone:
            blocks = np.eye(len(self._middle), dtype=bool)[[len(self._middle) // 2]]
        spots, limits = places[:, None] + self._offsets, np.array(self._data.shape) - 1
        at = tuple(np.moveaxis(spots.clip(0, limits), -1, 0))
        around = doubted[at]
        around[:, self._middle[blocks.any(axis=0)]] = False
        gaps = unknown[at] | around | ((spots < 0) | (spots > limits)).any(axis=-1)
        values = np.where(gaps, 0, self._data[at])
        values -= values.sum(axis=1, keepdims=True) / (~gaps).sum(axis=1, keepdims=True).clip(1)
        values *= ~gaps / self._stds[at][:, self._middle].max(axis=1, keepdims=True)
        count, counts = len(places), gaps.sum(axis=1)
        found = _Verdicts(
            np.zeros(count), np.zeros((count, len(self._middle)), bool), np.zeros(count, bool)
        )
        for missing in np.unique(counts[counts < 0.8 * len(self._offsets)]):
            alike = np.flatnonzero(counts == missing)
            for some in np.array_split(alike, 1 + len(alike) * (1 + missing // 4) // _BATCH):
                if len(some):
                    for whole, part in zip(found, self._judge(values[some], gaps[some], blocks), strict=True):
                        whole[some] = part
        return found

    def _judge(self, values: Values, gaps: Values, blocks: Values) -> _Verdicts:
        """Windows with equally many gaps. The arrays' last axes are (model, window)."""
        precisions, log_determinants = self._models
        missing, size = np.nonzero(gaps)[1].reshape(len(gaps), -1), len(self._middle)
        used = np.c_[missing, np.broadcast_to(self._middle, (len(gaps), size))].T
        pulls = values @ precisions
        system = np.empty((len(used) + 1, len(used) + 1, *pulls.shape[:2]))
        system[:-1, :-1] = np.moveaxis(precisions[:, used[:, None], used], 0, 2)
        system[-1, :-1] = system[:-1, -1] = pulls[:, np.arange(len(gaps)), used].swapaxes(0, 1)
        system[-1, -1] = (pulls * values).sum(axis=-1)
        system, logs = _integrated(system, missing.shape[1])
        logs, known = logs + log_determinants[:, None], gaps.shape[1] - missing.shape[1]
        is_there = ~gaps[:, self._middle].T
        keep = np.r_[is_there, np.ones((1, len(gaps)), bool)][:, None]
        system *= keep[:, None] * keep
        system[range(size), range(size)] += ~is_there[:, None]
        sound = _log_likelihood(system[-1, -1], logs, np.array(known))
        cost = np.log(np.abs(values).max(axis=1).clip(1)) + _LOG_ODDS_PER_SAMPLE
        evidences, highs = [], []
        for block in blocks:
            rows, count = np.r_[np.flatnonzero(block), size], is_there[block].sum(axis=0)
            rest, more = _integrated(system[np.ix_(rows, rows)], len(rows) - 1)
            each = _log_likelihood(rest[0, 0], logs + more, known - count)
            evidences.append(each.max(axis=0) - sound.max(axis=0) - count * cost)
            pull = system[rows[:-1], -1].sum(axis=0)
            highs.append(pull[each.argmax(axis=0), np.arange(len(gaps))] > 0)
        best = np.argmax(evidences, axis=0)
        is_high = np.array(highs)[best, np.arange(len(gaps))]
        return _Verdicts(np.max(evidences, axis=0), blocks[best] & is_there.T, is_high)

    @cached_property
    def _blocks(self) -> Values:
        """The sets of middle samples that one flaw may cover."""
        spans = [
            [slice(a, b) for a in range(n) for b in range(a + 1, n + 1) if b - a <= _WIDEST]
            for n in self.middle_shape
        ]
        blocks = []
        for span in itertools.product(*spans):
            blocks.append(np.zeros(self.middle_shape, bool))
            blocks[-1][span] = True
        return np.reshape(blocks, (len(blocks), -1))

    @cached_property
    def _models(self) -> tuple[Values, Values]:
        """A window's precision for each strength of texture and point, and log det of its inverse."""
        offsets, noise = self._offsets, np.eye(len(self._offsets))
        if (correlation := self.correlation) is not None:
            lags = (offsets[:, None] - offsets + np.array(correlation.shape) // 2).T
            noise = 0.02 * noise + ndimage.map_coordinates(correlation, lags, order=0)
            noise += max(0.0, 0.02 - np.linalg.eigvalsh(noise)[0]) * np.eye(len(noise))
        trend = np.linalg.qr(np.c_[np.ones(len(offsets)), offsets, offsets**2]).Q
        fixed = noise + 1e6 * trend @ trend.T
        texture, point = scene_covariance(self._kernel, offsets), self._point_covariance()
        covariances = np.array([fixed + t * texture + p * point for t in _TEXTURES for p in _POINTS])
        return np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]

    def _point_covariance(self) -> Values:
        """Of the picture of a point that lies anywhere near the middle."""
        kernel = self._kernel / np.abs(self._kernel).max()
        peak = np.array(np.unravel_index(np.abs(kernel).argmax(), kernel.shape))
        near = tuple(slice(max(0, at - n), at + n + 1) for at, n in zip(peak, self.shape, strict=True))
        kernel, peak = kernel[near], np.minimum(peak, self.shape)
        steps = (np.linspace(-1, 1, 5 if n > 1 else 3) / (1 if n > 1 else 2) for n in self.middle_shape)
        shifts = np.array([*itertools.product(*steps)])
        places = [peak + (self._offsets - shifts[:, None]) / width for width in _POINT_WIDTHS]
        pictures = ndimage.map_coordinates(kernel, np.concatenate(places).T, mode="grid-constant")
        return np.asarray(pictures @ pictures.T / pictures.shape[1])


def _integrated(system: Values, count: int) -> tuple[Values, Values]:
    """A precision, bordered by the data, without its first samples; and what that adds to log det."""
    logs = np.zeros(system.shape[2:])
    for _ in range(count):
        pivot = system[0, 0].clip(1e-12)
        system = system[1:, 1:] - system[1:, :1] * (system[:1, 1:] / pivot)
        logs += np.log(pivot)
    return system, logs


def _log_likelihood(squares: Values, log_determinant: Values, count: Values) -> Values:
    """With the whole covariance raised, where that serves: the tails are heavy."""
    scale = np.maximum(squares / count.clip(1), 1)
    return np.asarray(-(squares / scale + count * np.log(scale) + log_determinant) / 2)
