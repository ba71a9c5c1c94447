"""Answer many curves of one instrument at once, each as a sum of a few peaks on its axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import nnls

from models.common.shapes import Values
from models.solvers.mixtures import Mixtures, sample_mixtures

_CHAINS, _STATES_PER_CHAIN = 4, 35
STATES = _CHAINS * _STATES_PER_CHAIN
_WIDEST_STEP = 0.3
"""In the logarithm. Positions that lie further apart are a list of lines, and not a grid."""
_WIDTHS = (0.2, 0.45)
"""Of the peaks that are no lines: the std of the logarithm of their position."""
_LINE_SHARE = 0.6  # Of the prior.
_LEAST_SINGULAR_VALUE = 1e-6  # Over the greatest. No curve is quiet enough to show less.
_LEAST_NOISE = 1e-5  # Over a curve's norm. It keeps the sampler's pivots positive.


@dataclass(frozen=True, eq=False)
class CurvePosteriors:
    """Each array has a row for each curve."""

    peaks: Values
    """(peak, position). Each sums to 1."""
    atoms: Values
    shares: Values
    """Both (curve, state, slot), with the states in the order of their centroids."""
    sizes: Values
    """The unit of the shares."""
    mean: Values
    std: Values
    centroid_std: Values
    baseline: Values

    def scenes(self, curves: Values | int, states: Values) -> Values:
        """Draws, on a new last axis. The two indices broadcast."""
        return (
            _scenes(self.peaks, self.atoms[curves, states], self.shares[curves, states])
            * (self.sizes[curves, None])
        )


class CurveEstimator:
    def __init__(self, table: Values, positions: Values, *, has_baseline: bool) -> None:
        """`table` has a column for each of the positions, which are above zero."""
        self.table, self._positions, self._has_baseline = table, positions, has_baseline
        self._peaks, shapes, self._shares = _peaks(table, positions)
        columns = np.column_stack([table, np.ones((len(table), 2)) * [1, -1]])
        columns = columns if has_baseline else table
        self._columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
        left, singular, _ = np.linalg.svd(self._columns, full_matrices=False)
        self.basis = left[:, singular > _LEAST_SINGULAR_VALUE * singular[0]]
        """It spans every curve that the instrument can give."""
        self._atoms = self.basis.T @ shapes

    def least_squares(self, curves: Values, variances: Values) -> tuple[Values, Values]:
        """The non-negative fits to the curves, and how many terms each has."""
        root, data, _ = self._reduced(curves, variances)
        columns, steps = self.basis.T @ self._columns, 30 * self._columns.shape[1]
        pairs = zip(root @ columns, data, strict=True)
        amounts = np.array([nnls(design, one, maxiter=steps)[0] for design, one in pairs])
        return amounts @ self._columns.T, np.count_nonzero(amounts, axis=1)

    def __call__(
        self,
        curves: Values,
        variances: Values,
        random: np.random.Generator,
        tick: Callable[[], None],
    ) -> CurvePosteriors:
        """NaN is a gap."""
        root, data, energy = self._reduced(curves, variances)
        quieter = np.maximum(_LEAST_NOISE * np.sqrt(energy), 1)[:, None]
        root, data = root / quieter[..., None], data / quieter
        atoms, constant = root @ self._atoms, root @ self.basis.sum(0)
        if self._has_baseline:
            unit = constant / np.linalg.norm(constant, axis=1, keepdims=True)
            atoms = atoms - unit[..., None] * (unit[:, None] @ atoms)
            data = data - unit * (unit * data).sum(1, keepdims=True)
        scale = _typical_amount(atoms, data)
        found = self._sampled(atoms * scale[:, None, None], data, random, tick)
        centroids = np.average(
            (self._peaks @ self._positions)[found.atoms], 2, found.amounts + 1e-300
        )
        order = np.argsort(centroids)[..., None]
        held, shares = (np.take_along_axis(part, order, 1) for part in found)
        scenes = (_scenes(self._peaks, *one) for one in zip(held, shares, strict=True))
        mean, std = np.stack([(s.mean(0), s.std(0, ddof=1)) for s in scenes], 1) * scale[:, None]
        weights = np.isfinite(curves) / variances
        level = np.nansum((curves - mean @ self.table.T) * weights, axis=1) / weights.sum(1)
        return CurvePosteriors(
            self._peaks,
            held.astype(np.int32),
            shares.astype(np.float32),
            scale,
            mean,
            # Where no state has put anything, the next one still might.
            np.maximum(std, std.max(1, keepdims=True) / STATES),
            centroids.std(1, ddof=1),
            level * self._has_baseline,
        )

    def _sampled(
        self, atoms: Values, data: Values, random: np.random.Generator, tick: Callable[[], None]
    ) -> Mixtures:
        """With the states of a curve's chains in one row."""
        count, size = len(data), len(self._shares)
        own = np.concatenate(np.split(atoms, _CHAINS, axis=2))
        held, amounts = sample_mixtures(
            own, np.tile(data, (_CHAINS, 1)), self._shares, _STATES_PER_CHAIN, random, tick
        )
        held = held + size * np.repeat(np.arange(_CHAINS), count)[:, None, None]
        return Mixtures(*(np.hstack(np.split(part, _CHAINS)) for part in (held, amounts)))

    def _reduced(self, curves: Values, variances: Values) -> tuple[Values, Values, Values]:
        """The same likelihood from few samples: data = root · basis' · curve + white noise."""
        weights, known = np.isfinite(curves) / variances, np.nan_to_num(curves)
        powers, vectors = np.linalg.eigh((self.basis.T * weights[:, None]) @ self.basis)
        sizes = np.sqrt(powers.clip(1e-14 * powers[:, -1:]))
        data = (((known * weights) @ self.basis)[:, None] @ vectors)[:, 0] / sizes
        return sizes[..., None] * vectors.mT, data, (known**2 * weights).sum(1)


def _scenes(peaks: Values, atoms: Values, amounts: Values) -> Values:
    return np.asarray((amounts[..., None, :] @ peaks[atoms])[..., 0, :])


def _typical_amount(atoms: Values, data: Values) -> Values:
    """That of the one peak that fits best, or what the noise would hide of it."""
    norms = np.linalg.norm(atoms, axis=1)
    norms = norms.clip(1e-6 * norms.max(1, keepdims=True))
    scores, curve = (data[:, None] @ atoms)[:, 0] / norms, np.arange(len(data))
    best = scores.argmax(1)
    hidden = 1 / np.median(norms, axis=1)
    return np.asarray(np.where(scores[curve, best] > 3, (scores / norms)[curve, best], hidden))


def _peaks(table: Values, positions: Values) -> tuple[Values, Values, Values]:
    """Lines and wider peaks, chain after chain; their curves; and one chain's prior on them.

    Each chain has its lines at another offset from the grid, so that none is favoured. Such a line
    is shared between the two nearest positions, which keeps its amount and its centroid.
    Two lines that stand for one between them are wider than it, by a variance of step² / 6 on
    average. That is taken off each line's curve, or it would bias the centroid of a bright one.
    """
    order, lines = np.argsort(positions), np.eye(len(positions))
    logs = np.log(positions[order])
    steps = np.diff(logs)
    if len(steps) < 3 or not 0 < steps.min() <= steps.max() < _WIDEST_STEP:
        return np.tile(lines, (_CHAINS, 1)), np.tile(table, _CHAINS), lines.mean(0)
    families = []
    for width in _WIDTHS:
        centres = logs[:: max(1, round(width / steps.mean()))]
        bells = np.exp(-(((np.log(positions) - centres[:, None]) / width) ** 2) / 2)
        families.append(bells / bells.sum(1, keepdims=True))
    wide, curve_at = np.concatenate(families), CubicSpline(logs, table[:, order], axis=1)
    peaks, shapes = [], []
    for offset in (np.arange(_CHAINS) + 0.5) / _CHAINS:
        places = logs[:-1] + offset * steps
        upper = (np.expm1(offset * steps) / np.expm1(steps))[:, None]
        peaks += [(1 - upper) * lines[order[:-1]] + upper * lines[order[1:]], wide]
        bend = curve_at(places, 2) - curve_at(places, 1)
        shapes += [curve_at(places) - steps**2 / 12 * bend, table @ wide.T]
    shares = [np.full(len(steps), _LINE_SHARE / len(steps))]
    shares += [np.full(len(one), (1 - _LINE_SHARE) / len(_WIDTHS) / len(one)) for one in families]
    return np.concatenate(peaks), np.hstack(shapes), np.concatenate(shares)
