"""Decays that `across` joins. Neighbours lend a curve their shape, and it keeps its own amount."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtr

from models.common.outcome import Progress, part_of
from models.common.shapes import Values
from models.estimators.curves import STATES
from models.pipeline.series.curve_reading import CurveReader, Curves, ScreenedCurves
from models.pipeline.series.curve_stacks import BLOCK, SolvedCurves, curve_estimates
from models.pipeline.series.joint_results import Series
from models.series.links import correlated, summed
from models.series.shapes import shape_links
from models.specs.plans.inversion import InversionPlan

_READING_SHARE = 0.2  # Of the time.


def joined_curves(
    plan: InversionPlan, reader: CurveReader, slices: Sequence[int], progress: Progress
) -> Series:
    assert plan.across
    shape, starts, blocks = plan.across.shape, range(0, len(slices), BLOCK), []
    for start in starts:
        progress(_READING_SHARE * start / len(slices), "Comparing neighbours")
        blocks.append(reader.screened(slices[start : start + BLOCK]))

    def whole(parts: list[Values]) -> Values:
        return np.concatenate(parts).reshape(*shape, -1)

    gain = blocks[0].curves.gain
    filled = whole([np.where(np.isnan(b.curves.data), b.signal, b.curves.data) for b in blocks])
    # A count more, spread evenly: to see none does not prove that none was to be expected.
    least = gain**2 / filled.shape[-1]
    noises = [
        (gain * b.signal.clip(0) + b.curves.floor + least) * b.levels[:, None] for b in blocks
    ]
    links = shape_links(
        filled, whole(noises), len(shape), reader.estimator.basis, has_baseline=reader.has_baseline
    )
    del noises
    totals, sums, floors, levels = (
        summed(values, links).reshape(len(slices), -1)
        for values in (
            np.ones((*shape, 1)),
            filled,
            whole([block.curves.floor for block in blocks]),
            whole([block.levels for block in blocks]),
        )
    )
    solved, rest = [], part_of(progress, _READING_SHARE, 1, 1 - _READING_SHARE)
    for start, block in zip(starts, blocks, strict=True):
        rows, tick = slice(start, start + BLOCK), partial(rest, start / len(slices), "Inverting")
        pool = Curves(np.where(np.isnan(block.curves.data), np.nan, sums[rows]), gain, floors[rows])
        level = levels[rows] / totals[rows] if plan.calibration.widens else 1.0
        variances = pool.variances(pool.fitted(reader.estimator)[0]) * level
        random = np.random.default_rng([plan.request.seed, slices[start]])
        found = reader.estimator(pool.data, variances, random, tick)
        signal = found.mean @ reader.estimator.table.T
        own = _own_amounts(block, signal, variances, totals[rows, 0], reader.has_baseline)
        solved.append(SolvedCurves(found, *own))

    def draw(count: int, random: np.random.Generator) -> Values:
        """Each curve's states are in order, so a copula makes their centroids go together."""
        ranks = ndtr(correlated(random.standard_normal((*shape, count)), links))
        states = (ranks * STATES).astype(int).clip(max=STATES - 1).reshape(len(slices), count).T
        parts = (
            one.draws(np.arange(len(one.factors)), states[:, start : start + BLOCK], random)
            for start, one in zip(starts, solved, strict=True)
        )
        return np.concatenate(list(parts), axis=1)

    pairs = zip(blocks, solved, strict=True)
    estimates = [one for pair in pairs for one in curve_estimates(plan, reader, *pair)]
    return Series(estimates, totals[:, 0], draw)


def _own_amounts(
    own: ScreenedCurves, signal: Values, variances: Values, totals: Values, has_baseline: bool
) -> tuple[Values, Values, Values]:
    """Each curve over its pool's signal, the std that this adds, and its baseline."""
    data, weights = np.nan_to_num(own.curves.data), np.isfinite(own.curves.data) / variances
    flat = weights / weights.sum(1, keepdims=True) * has_baseline
    varying = signal - (signal * flat).sum(1, keepdims=True)
    reading = weights * varying / (weights * varying**2).sum(1, keepdims=True).clip(1e-300)
    noises = own.curves.variances(own.signal) * own.levels[:, None]
    stds = np.sqrt((reading**2 * noises).sum(1))
    # A curve that is alone in its pool has the error of its amount in the pool's posterior.
    borrowed = 1 - 1 / totals
    factors = np.maximum((reading * data).sum(1), stds / 2).clip(1e-6 / totals, 1)
    factors = np.where(borrowed > 0, factors, 1)
    stds = np.maximum(np.minimum(stds, 1) * np.sqrt(borrowed), 1e-9 * factors)
    return factors, stds, ((data - factors[:, None] * signal) * flat).sum(1)
