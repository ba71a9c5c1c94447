"""Samples that are sharper than anything the instrument can give: hot pixels, cosmic rays.

Each test is first run on the instrument's own picture of a point. What that scores, with a
margin, is the threshold. So a star, a bead or a narrow line passes, however bright it is.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from models.common.shapes import Values
from models.noise.poisson import local_mean
from models.noise.robust import thinned

Responses = Callable[[Values], list[Values]]
"""The measurements of the points that these samples, given by their indices, see best."""

SIGNIFICANT = 6.0  # In stds. Gaussian noise passes it once in 500 million samples.
MARGIN = 2.0
_SIDES = {1: 9, 2: 5, 3: 3}
_CLUSTERS = {1: 3, 2: 5, 3: 5}
"""The most samples that one ray may hit within a window."""
_LEAST_THRESHOLDS = np.array([1.0, 2.0])
"""On a sample's excess over its neighbours, in units of their range: one for a single sample, and
one for a cluster. These allow for a PSF that is stated a little too wide."""
_EDGE_THRESHOLD = 10.0  # At an edge or a gap, the tail of a source beyond it rises steeply.
_UNRESOLVED = 3.0  # The score of a Gaussian spot of 0.6 samples. Sharper ones are single samples.
_THRESHOLDS_WITHOUT_BLUR, _THRESHOLDS_IF_EXPECTED = np.array([20.0, 50.0]), np.array([2.0, 15.0])
_WINGS = 0.1  # Of its height, on the next samples: a Gaussian spot of 0.47 samples has that.
_BEYOND = 0.1  # Of the scene's range.
_ROUNDS = 4  # Each removes the highest samples of a cluster.
_LEAST_STUCK = 8  # So many spikes do not read the same by chance.


def spike_heights(
    data: Values, std: float, responses: Responses, stuck_at: list[float], *, expected: bool
) -> tuple[Values, Values]:
    """By how much each sample exceeds its threshold, or 0; and the data with those replaced.

    `stuck_at` are the readings of a broken cell, and `expected` is the user's word that there are
    outliers. Both matter only where the instrument does not blur.
    """
    heights, mended, has_hot_pixels = np.zeros(data.shape), data, False

    @cache
    def blur_thresholds() -> Values | None:
        scores = np.max([_scores_of(one) for one in responses(places)], axis=0)
        return None if scores[0] > _UNRESOLVED else np.maximum(MARGIN * scores, _LEAST_THRESHOLDS)

    for _ in range(_ROUNDS):
        places = _extremes(mended, SIGNIFICANT * std / 2)
        around = _Neighbours(mended, places)
        places = places[around.clearance(_LEAST_THRESHOLDS) > SIGNIFICANT * std]
        if not len(places):
            break
        around = _Neighbours(mended, places)
        if (thresholds := blur_thresholds()) is not None:
            found = around.clearance(thresholds, 2 * std)
        else:
            found = around.clearance(_THRESHOLDS_IF_EXPECTED)
            wings = around.wings(std)
            has_hot_pixels = has_hot_pixels or _are_hot_pixels(around, found, wings, std)
            if not expected:
                beyond = _beyond_the_scene(around, std)
                found = np.where(np.isin(around.values, stuck_at), found, beyond)
            if has_hot_pixels:
                lacks_wings = wings.shares < _WINGS + wings.stds.clip(None, _WINGS)
                found = np.maximum(found, around.clearance(_LEAST_THRESHOLDS) * lacks_wings)
        if not (hit := found > SIGNIFICANT * std).any():
            break
        at, mended = tuple(places[hit].T), mended.copy()
        heights[at], mended[at] = found[hit], around.medians[hit]
    return heights, mended


def with_stuck_samples(data: Values, heights: Values, std: float) -> Values:
    """The heights, with those of other samples that have a reading which many spikes share."""
    readings, counts = np.unique(data[heights > 0], return_counts=True)
    stuck = np.zeros(data.shape, bool)
    for reading, count in zip(readings, counts, strict=True):
        # Not if the scene itself often takes that value.
        if count >= _LEAST_STUCK and 2 * count > (same := data == reading).sum():
            stuck |= same
    if not (stuck := stuck & (heights == 0)).any():
        return heights
    around = _Neighbours(np.where(stuck | (heights > 0), np.nan, data), np.argwhere(stuck))
    away, heights = np.nan_to_num(np.abs(data[stuck] - around.medians)), heights.copy()
    heights[stuck] = away * (away > SIGNIFICANT * std)
    return heights


class _Wings(NamedTuple):
    """The share of each sample's height that the adjacent samples have, and the std of that."""

    shares: Values
    stds: Values


class _Neighbours:
    """The sorted values around some samples."""

    def __init__(self, data: Values, places: Values) -> None:
        self.data, self.indices = data, tuple(places.T)
        side, ndim = _SIDES[data.ndim], data.ndim
        padded = np.pad(data, side // 2, constant_values=np.nan)
        windows = sliding_window_view(padded, (side,) * ndim)[self.indices]
        windows, middle = windows.reshape(len(places), side**ndim), side**ndim // 2
        self.values = windows[:, middle]
        self._sorted = np.sort(np.delete(windows, middle, axis=1), axis=1)
        self._counts = np.isfinite(self._sorted).sum(axis=1)
        self._ranks = (1, _CLUSTERS[ndim])
        steps = side ** np.arange(ndim)
        between = np.isfinite(windows[:, middle - steps] + windows[:, middle + steps])
        self._adjacent = windows[:, [*(middle - steps), *(middle + steps)]]
        self._has_adjacent = np.isfinite(self._adjacent).any(axis=1)
        self._is_inside = between.all(axis=1)
        self._enclosed = (between.any(axis=1), between[:, :2].all(axis=1))

    @property
    def medians(self) -> Values:
        return self._at(self._counts // 2)

    def excess_and_range(self, rank: int) -> tuple[Values, Values]:
        """Leaving out all but one of that many neighbours at either end."""
        low, high = self._at(np.array(rank - 1)), self._at(self._counts - rank)
        excess = np.maximum(self.values - high, low - self.values)
        return np.where(self._counts >= 2 * rank + 2, excess, 0), np.nan_to_num(high - low).clip(0)

    def wings(self, std: float) -> _Wings:
        heights = np.nan_to_num(self.values - self.medians)
        heights = np.where(heights == 0, std, heights)
        adjacent = np.nanmedian(np.where(self._has_adjacent[:, None], self._adjacent, np.inf), 1)
        scatter = np.hypot(self.excess_and_range(self._ranks[1])[1] / 2, std)
        shares = np.where(self._has_adjacent, (adjacent - self.medians) / heights, 1)
        return _Wings(shares, scatter / np.abs(heights))

    @property
    def is_spot(self) -> Values:
        """Whether each sample has wings on all its sides."""
        least = np.fmin.reduce(self._adjacent, axis=1)
        return np.asarray(least - self.medians > _WINGS / 2 * np.abs(self.values - self.medians))

    def clearance(self, thresholds: Values, allowance: float = 0.0) -> Values:
        """Each sample's excess beyond the threshold. Noise may narrow a range by `allowance`."""
        each = []
        for rank, threshold, enclosed in zip(self._ranks, thresholds, self._enclosed, strict=True):
            excess, span = self.excess_and_range(rank)
            inner = threshold * np.where(self._is_inside, 1, MARGIN)
            factor = np.where(enclosed, inner, max(threshold, _EDGE_THRESHOLD))
            each.append(excess - factor * (span + allowance))
        return np.asarray(np.max(each, axis=0))

    def _at(self, ranks: Values) -> Values:
        return np.asarray(self._sorted[np.arange(len(self._sorted)), ranks.clip(0)])


def _extremes(data: Values, least: float) -> Values:
    """The indices of the peaks and pits that are that far from their surroundings."""
    known, away = np.isfinite(data), data - local_mean(data)
    peaks = (away > least) & (data >= ndimage.maximum_filter(np.where(known, data, -np.inf), 3))
    pits = (away < -least) & (data <= ndimage.minimum_filter(np.where(known, data, np.inf), 3))
    return np.argwhere(peaks | pits)


def _scores_of(response: Values) -> Values:
    """The highest of each test, for a point on a sample or between samples."""
    scores = np.zeros(2)
    for one in with_shifted(np.pad(np.nan_to_num(response), _SIDES[response.ndim])):
        around = _Neighbours(one, _extremes(one, 0.05 * np.abs(one - local_mean(one)).max()))
        for index, rank in enumerate((1, _CLUSTERS[one.ndim])):
            excess, span = around.excess_and_range(rank)
            scores[index] = np.max(
                excess / (span + 1e-6 * np.abs(one).max() + 1e-300), initial=scores[index]
            )
    return scores


def with_shifted(response: Values) -> list[Values]:
    """It, and that of a point half a sample further along every axis."""
    return [response, ndimage.uniform_filter(response, 2, mode="constant")]


def _beyond_the_scene(around: _Neighbours, std: float) -> Values:
    """The clearance of samples that lie far outside the scene's range."""
    found = around.clearance(_THRESHOLDS_WITHOUT_BLUR) * ~around.is_spot
    return np.where(_outside(around, found > 0, std) > 0.5, found, 0)


def _are_hot_pixels(around: _Neighbours, clearance: Values, wings: _Wings, std: float) -> bool:
    """Whether the sharp samples, taken together, lack the wings that any optics would give them."""
    if not (sharp := clearance > SIGNIFICANT * std).any():
        return False
    if np.median(wings.shares[sharp]) + 2 / np.linalg.norm(1 / wings.stds[sharp]) > _WINGS:
        return False
    return bool(_outside(around, wings.shares < 2 * _WINGS, std)[sharp].max() > _BEYOND)


def _outside(around: _Neighbours, suspect: Values, std: float) -> Values:
    """By how many ranges of the scene without the suspects each lies outside it, if it is resolved.

    With no blur nothing tells a point source from a hot pixel, so a field of points is left alone.
    """
    if not suspect.any():
        return np.zeros(len(suspect))
    rest = around.data.copy()
    rest[around.indices] = np.where(suspect, around.medians, around.values)
    low, high = np.nanmin(rest), np.nanmax(rest)
    filled = np.nan_to_num(rest, nan=np.median(thinned(rest)))
    if np.ptp(ndimage.grey_opening(filled, (3,) * rest.ndim)) < 2 * SIGNIFICANT * std:
        return np.zeros(len(suspect))
    return np.asarray(np.maximum(around.values - high, low - around.values) / (high - low))
