"""The likelihood of a small window of the data, with and without a flaw in its middle.

The window is Gaussian, with the likeliest of several covariances, and a flaw is a block of samples
that may read anything. Gaps are integrated out.
"""

import itertools
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from models.common.shapes import Shape, Values

LOG_ODDS_PER_SAMPLE = 3.0  # Against each further sample of a flaw.
_WIDEST = 3  # Samples of one flaw along an axis. A wider one is found in parts.
_TREND = 1e6  # The variance of a window's level, slopes and curvatures, over the noise's.
_BATCH = 48


class LocalScene(Protocol):
    """What an instrument's sound data can look like within a window."""

    window: Shape
    middle: Shape
    """The part of the window in which a flaw is looked for."""

    def covariances(self, offsets: Values) -> Values:
        """Between the samples at those places, with noise of variance 1. One for each model."""

    def suspects(self, data: Values, unknown: Values, stds: Values, *, thorough: bool) -> Values:
        """The places that are worth a window's algebra, the likeliest first."""


class Verdicts(NamedTuple):
    """Of the likeliest flaw in the middle of each window."""

    evidence: Values
    """Its log-likelihood ratio."""
    members: Values
    """Which of the middle samples it covers."""
    is_high: Values
    """Whether it reads more than the others predict."""


def window_offsets(window: Shape) -> Values:
    return np.asarray(np.indices(window).reshape(len(window), -1).T - np.array(window) // 2)


class Windows:
    def __init__(self, data: Values, stds: Values, scene: LocalScene) -> None:
        self._data, self._stds, self._scene = data, stds, scene
        self._offsets = window_offsets(scene.window)
        self._middle = np.flatnonzero((np.abs(self._offsets) <= np.array(scene.middle) // 2).all(1))

    def marked(self, places: Values, members: Values) -> Values:
        found = np.zeros(self._data.shape, bool)
        found[tuple((places[:, None] + self._offsets[self._middle])[members].T)] = True
        return found

    def centres(self, places: Values, members: Values) -> Values:
        steps = members @ self._offsets[self._middle] / members.sum(axis=1, keepdims=True).clip(1)
        return np.asarray(places + np.rint(steps).astype(int))

    def judge(
        self, places: Values, unknown: Values, doubted: Values, *, alone: bool = False
    ) -> Verdicts:
        """The `doubted` are gaps too, except in the middle. With `alone`, that is one sample."""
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
        found = Verdicts(
            np.zeros(count), np.zeros((count, len(self._middle)), bool), np.zeros(count, bool)
        )
        for missing in np.unique(counts[counts < 0.8 * len(self._offsets)]):
            alike = np.flatnonzero(counts == missing)
            for some in np.array_split(alike, 1 + len(alike) * (1 + missing // 4) // _BATCH):
                if len(some):
                    for whole, part in zip(
                        found, self._judge(values[some], gaps[some], blocks), strict=True
                    ):
                        whole[some] = part
        return found

    def _judge(self, values: Values, gaps: Values, blocks: Values) -> Verdicts:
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
        cost = np.log(np.abs(values).max(axis=1).clip(1)) + LOG_ODDS_PER_SAMPLE
        evidences, are_high = (
            np.empty((len(blocks), len(gaps))),
            np.empty((len(blocks), len(gaps)), bool),
        )
        for width in np.unique(blocks.sum(axis=1)):
            alike = blocks.sum(axis=1) == width
            members = np.nonzero(blocks[alike])[1].reshape(-1, width).T
            rows, count = (
                np.pad(members, ((0, 1), (0, 0)), constant_values=size),
                is_there[members].sum(axis=0),
            )
            rest, more = _integrated(system[rows[:, None], rows], width)
            each = _log_likelihood(rest[0, 0], logs + more, known - count[:, None])
            evidences[alike] = each.max(axis=1) - sound.max(axis=0) - count * cost
            pull = system[members, -1].sum(axis=0)
            are_high[alike] = np.take_along_axis(pull, each.argmax(axis=1)[:, None], 1)[:, 0] > 0
        evidences[~(blocks @ is_there)] = -np.inf
        best = evidences.argmax(axis=0)
        is_high = are_high[best, np.arange(len(gaps))]
        return Verdicts(evidences.max(axis=0), blocks[best] & is_there.T, is_high)

    @cached_property
    def _blocks(self) -> Values:
        """The sets of middle samples that one flaw may cover."""
        spans = [
            [slice(a, b) for a in range(n) for b in range(a + 1, n + 1) if b - a <= _WIDEST]
            for n in self._scene.middle
        ]
        blocks = []
        for span in itertools.product(*spans):
            blocks.append(np.zeros(self._scene.middle, bool))
            blocks[-1][span] = True
        return np.reshape(blocks, (len(blocks), -1))

    @cached_property
    def _models(self) -> tuple[Values, Values]:
        """The precision of each, and the log determinant of its covariance."""
        offsets = self._offsets[:, np.array(self._scene.window) > 1]
        trend = np.linalg.qr(np.c_[np.ones(len(offsets)), offsets, offsets**2]).Q
        covariances = self._scene.covariances(self._offsets) + _TREND * trend @ trend.T
        return np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]


def _integrated(system: Values, count: int) -> tuple[Values, Values]:
    """A precision, bordered by the data, less its first samples; and what log det gains."""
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
