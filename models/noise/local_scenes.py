"""What sound data look like within a small window: under a known blur, and in a scan."""

import itertools
from typing import Self

import numpy as np
import scipy
from scipy import ndimage

from models.common.shapes import Shape, Values
from models.noise.kriging import prediction_stencil, scene_covariance
from models.noise.poisson import local_mean
from models.noise.robust import robust_variance
from models.noise.windows import window_offsets
from models.physics.instrument import Scan

_SUSPECT = 5.0  # In stds.
_TEXTURES, _POINTS = 10.0 ** np.arange(5), np.array([0, 1e2, 3e3, 1e5])
"""Variances over the noise's. Beyond them a PSF's own errors would count, so the noise rises."""
_POINT_WIDTHS = (0.7, 0.85, 1.0)  # Over the PSF's, which may be stated too wide.
_LEAST_WHITE = 0.02  # Of correlated noise, whose finest detail is only roughly known.
_FASTEST = 4.0  # Cells a view. A point that moves further leaves the window at once.


class BlurredScene:
    """A blurred texture and a blurred point, each of any strength. So a star is no flaw."""

    def __init__(self, kernel: Values, correlation: Values | None) -> None:
        self._kernel, self._correlation = kernel / np.abs(kernel).max(), correlation
        self.window: Shape = {1: (15,), 2: (7, 7), 3: (3, 5, 5)}[kernel.ndim]
        self.middle: Shape = (5,) if kernel.ndim == 1 else (1, 3, 3)[-kernel.ndim :]

    def covariances(self, offsets: Values) -> Values:
        noise = np.eye(len(offsets))
        if (correlation := self._correlation) is not None:
            lags = (offsets[:, None] - offsets + np.array(correlation.shape) // 2).T
            noise = ndimage.map_coordinates(correlation, lags, order=0)
            noise += (_LEAST_WHITE - min(0.0, np.linalg.eigvalsh(noise)[0])) * np.eye(len(noise))
        texture, point = scene_covariance(self._kernel, offsets), self._point(offsets)
        return np.array([noise + t * texture + p * point for t in _TEXTURES for p in _POINTS])

    def suspects(self, data: Values, unknown: Values, stds: Values, *, thorough: bool) -> Values:
        """By the filters that match a flaw of one sample, and of two along each side."""
        typical = float(np.median(stds.flat[:: stds.size // 4096 | 1]))
        stencil = prediction_stencil(self._kernel, data, typical)
        errors = ndimage.correlate(_filled(data), stencil, mode="nearest")
        found = [np.empty((0, data.ndim), int)]
        for block in ((1,) * data.ndim, (1, 2, 2)[-data.ndim :]):
            matched, own = (ndimage.uniform_filter(x, block) for x in (errors, np.pad(stencil, 1)))
            scores = np.abs(matched) * ~unknown / stds
            least = np.sum(own**2) * (1 if self._correlation is None else _LEAST_WHITE / 2)
            places = _peaks(scores, _SUSPECT * max(robust_variance(scores), least) ** 0.5)
            if not len(places):
                continue
            of_flaw = np.abs(ndimage.uniform_filter(own, block)).max() * np.prod(block)
            of_point = (0.5 if thorough else 1.5) * np.abs(
                scipy.signal.convolve(self._kernel, own)
            ).max()
            spans, is_inside = _spans(data, places, self.window)
            # Beyond the edge the stencil sees a level that the scene does not keep.
            of_scene = np.where(is_inside | thorough, of_point, max(of_point, of_flaw / 5)) * spans
            found.append(places[np.abs(matched[tuple(places.T)]) > of_scene])
        places = np.unique(np.concatenate(found), axis=0)
        at = tuple(places.T)
        return np.asarray(places[np.argsort(-np.abs(errors[at] / stds[at]))])

    def _point(self, offsets: Values) -> Values:
        """The covariance of the picture of a point that lies anywhere near the middle."""
        peak = np.unravel_index(np.abs(self._kernel).argmax(), self._kernel.shape)
        pairs = zip(peak, self.window, strict=True)
        near = self._kernel[tuple(slice(max(0, int(at) - n), at + n + 1) for at, n in pairs)]
        steps = (np.arange(-2, 3) / 2 if n > 1 else np.arange(-1, 2) / 2 for n in self.middle)
        moved = offsets - np.array([*itertools.product(*steps)])[:, None]
        places = np.minimum(peak, self.window) + np.concatenate([moved / w for w in _POINT_WIDTHS])
        pictures = ndimage.map_coordinates(near, places.T, mode="grid-constant")
        return np.asarray(pictures @ pictures.T / pictures.shape[1])


class ScannedScene:
    """Rough profiles that move across the cells at any speed, one of which may be far stronger.

    Stripes are among them, at no speed, so they hide no zinger.
    """

    def __init__(self, ndim: int, cell_axis: int, speed: float) -> None:
        self._cell_axis, self._speed = cell_axis % ndim, speed
        self.middle: Shape = tuple(3 if a == self._cell_axis else 1 for a in range(ndim))
        self.window: Shape = (5, *(11 if n > 1 else 1 for n in self.middle[1:]))

    @classmethod
    def of(cls, scan: Scan, shape: Shape) -> Self | None:
        """None unless the views are in order, and close enough to follow a point."""
        steps, cells = np.diff(scan.angles), shape[scan.cell_axis]
        if len(steps) < 5 or max(np.mean(steps > 0), np.mean(steps < 0)) < 0.95:
            return None
        speed = max(scan.axis_cell, cells - scan.axis_cell) * float(np.median(np.abs(steps)))
        return cls(len(shape), scan.cell_axis, speed) if speed <= _FASTEST else None

    def covariances(self, offsets: Values) -> Values:
        views, cells = (np.subtract.outer(x, x) for x in offsets.T[[0, self._cell_axis]])
        speeds = np.linspace(-1, 1, 2 * int(2 * self._speed) + 3) * self._speed
        # A cell's own width rounds the cusp of the exponential.
        moving = np.array([np.exp(-np.hypot(cells - s * views, 0.5) / 3) for s in speeds])
        noise, every = np.eye(len(offsets)), moving.mean(axis=0)
        weak = (noise + t * every for t in _TEXTURES[1:4])
        return np.array([one + p * own for one in weak for p in _POINTS[2:] for own in moving])

    def suspects(self, data: Values, unknown: Values, stds: Values, *, thorough: bool) -> Values:
        """Those that stand out of both their view and their cell."""
        filled = _filled(data)
        across, along = (
            filled - ndimage.median_filter(filled, 5, mode="mirror", axes=(axis,))
            for axis in (self._cell_axis, 0)
        )
        scores = np.minimum(np.abs(across), np.abs(along)) * (across * along > 0) * ~unknown / stds
        places = _peaks(scores, _SUSPECT, self.middle)
        return np.asarray(places[np.argsort(-scores[tuple(places.T)])])


def _filled(data: Values) -> Values:
    return np.where(gaps, local_mean(data), data) if (gaps := np.isnan(data)).any() else data


def _peaks(scores: Values, least: float, size: int | Shape = 3) -> Values:
    if not (large := scores > least).any():
        return np.empty((0, scores.ndim), int)
    return np.argwhere(large & (scores >= ndimage.maximum_filter(scores, size)))


def _spans(data: Values, places: Values, window: Shape) -> tuple[Values, Values]:
    """The range of the data in each window, and whether it is clear of the edge."""
    spots, limits = places[:, None] + window_offsets(window), np.array(data.shape) - 1
    values = data[tuple(np.moveaxis(spots.clip(0, limits), -1, 0))]
    spans = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    return spans, ((spots >= 0) & (spots <= limits)).all(axis=(1, 2))
