"""The samples and regions of a joined series, whose slices have errors that go together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.common.errors import Notice
from models.common.shapes import Values
from models.estimators.posterior import Posterior
from models.pipeline.patches import Estimate, Patch
from models.pipeline.regions import shares_of
from models.specs.plans.inversion import InversionPlan

_NOT_JOINED = Notice(
    "slices_not_joined",
    "Neighbouring slices are too unlike to tell anything of each other, so each stands alone.",
)


class Series(NamedTuple):
    estimates: list[Estimate]
    """Of its slices, with no samples and no regions."""
    pooled: Values
    """For each: how many slices' worth of data its answer rests on."""
    draw: Callable[[int, np.random.Generator], Values]
    """As (draw, slice, *scene), within the bounds."""


def series_patches(plan: InversionPlan, number: int, series: Series) -> Iterator[Patch]:
    """To the regions, a series is one slice with more axes."""
    across, samples, regions = plan.across, None, None
    assert across
    unfolded = plan.measurement.instrument.folding.unfolded
    if plan.request.samples:
        random = np.random.default_rng([plan.request.seed, number, 5])
        samples = unfolded(series.draw(plan.request.samples, random))
    if plan.request.regions:
        joined = replace(plan.regions, layout=across.joined(plan.regions.layout))
        regions = shares_of(joined, number, _posterior(plan, number, series), unfolded=unfolded)
    notices = [_NOT_JOINED] * bool(np.all(series.pooled == 1))
    for row, index in enumerate(across.series[number].tolist()):
        own = series.estimates[row]
        estimate = replace(
            own,
            on_result={name: unfolded(one) for name, one in own.on_result.items()},
            figures=own.figures | {"slices_pooled": float(series.pooled[row])},
            notices=[*own.notices, *notices],
            samples=None if samples is None else samples[:, row],
            regions=None if row else regions,
        )
        yield Patch(index, estimate)


def _posterior(plan: InversionPlan, number: int, series: Series) -> Posterior:
    assert plan.across
    mean, std = (_stacked(series.estimates, name, plan.across.shape) for name in ("mean", "std"))
    random = np.random.default_rng([plan.request.seed, number, 6])

    def draw(count: int) -> Values:
        return series.draw(count, random).reshape(count, *mean.shape)

    return Posterior(mean, plan.bounds, std, draw, draws_are_gaussian=False)


def _stacked(estimates: Sequence[Estimate], name: str, shape: tuple[int, ...]) -> Values:
    values = np.array([one.on_result[name] for one in estimates])
    return values.reshape(*shape, *values.shape[1:])
