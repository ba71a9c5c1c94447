"""Regions, summed over the slices and tiles that they touch. Those are independent."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, eye_array, kron
from scipy.special import ndtr

from models.common.errors import DivergedError
from models.common.outcome import RegionEstimate
from models.common.shapes import Shape, Values, Window
from models.estimators.posterior import Posterior, normal_half_width
from models.pipeline.patches import Patch
from models.specs.plans.areas import Weights
from models.specs.plans.inversion import InversionPlan
from models.specs.plans.regions import Functional, PlannedRegions, window_of
from models.uncertainty.regions import Functionals, functional_moments


def touches(regions: PlannedRegions, index: int, part: Window) -> bool:
    window = window_of(regions.layout, index, part)
    terms = (t for n in regions.by_slice.get(index, ()) for t in regions.functionals[n].terms)
    return any(not weights.cut(window).is_empty for _, weights in terms)


def shares_of(
    regions: PlannedRegions,
    index: int,
    posterior: Posterior,
    part: Window = (),
    frame: Window = (),
    unfolded: Callable[[Values], Values] = np.asarray,
) -> Values | None:
    """What that part of a slice adds: rows of (functional, mean, variance, Monte Carlo error).

    `frame` is where the posterior lies in the slice, if it is not all of it. `unfolded` takes a
    symmetric scene to the result, along its last axis.
    """
    if index not in regions.by_slice:
        return None
    window = window_of(regions.layout, index, part)
    corner = [span.start for span in frame] or [0] * posterior.mean.ndim
    shape = unfolded(posterior.mean).shape
    columns: dict[Weights, int] = {}
    areas: list[tuple[Values, Values]] = []
    numbers, factors = [], []
    for number in regions.by_slice[index]:
        terms = regions.functionals[number].terms
        for _, weights in terms:
            if weights not in columns:
                columns[weights] = len(areas)
                cut = weights.cut(window)
                areas.append(_entries(cut, regions.layout.core, corner, shape))
        if any(len(areas[columns[weights]][0]) for _, weights in terms):
            numbers.append(number)
            factors.append(
                (np.array([columns[w] for _, w in terms]), np.array([f for f, _ in terms]))
            )
    if not numbers:
        return None
    on_scene = _matrix(areas, math.prod(shape))
    if shape != posterior.mean.shape:
        of_row = csr_array(unfolded(np.eye(posterior.mean.shape[-1], dtype=np.float32)).T)
        on_scene = csr_array(on_scene @ kron(eye_array(math.prod(shape[:-1])), of_row))
    functionals = Functionals(on_scene, _matrix(factors, len(areas)))
    mean, variance, error = functional_moments(posterior, functionals)
    return np.column_stack([numbers, mean, variance, np.full(len(numbers), error)])


def _entries(
    weights: Weights, core: tuple[int, ...], corner: list[int], shape: Shape
) -> tuple[Values, Values]:
    """The flat indices in a scene of that shape, and the weights there."""
    values = np.broadcast_to(weights.numbers(), weights.values.shape)
    found = np.nonzero(values)
    places = [found[a] + weights.window[a].start - n for a, n in zip(core, corner, strict=True)]
    return np.asarray(np.ravel_multi_index(places, shape)), values[found].astype(float)


def _matrix(rows: list[tuple[Values, Values]], width: int) -> csr_array:
    indices, values = (np.concatenate(column) for column in zip(*rows, strict=True))
    starts = np.cumsum([0, *(len(row) for row, _ in rows)])
    return csr_array((values, indices, starts), shape=(len(rows), width))


class RegionTotals:
    def __init__(self, plan: InversionPlan) -> None:
        self._plan = plan
        self._shares: dict[int, list[tuple[Window, Values]]] = defaultdict(list)

    def put(self, patch: Patch) -> None:
        """Like an array's, it replaces what it overlaps: a slice may start again in other tiles."""
        kept = self._shares[patch.slice_index]
        if patch.estimate.on_result:
            kept[:] = [one for one in kept if not _overlap(one[0], patch.on_result)]
        if patch.estimate.regions is not None:
            kept.append((patch.on_result, patch.estimate.regions))

    @property
    def figures(self) -> dict[str, float]:
        errors = [float(shares[:, 3].max()) for shares in self._all()]
        return {"region_std_monte_carlo_error": max(errors)} if errors else {}

    def estimates(self) -> list[RegionEstimate]:
        moments = np.zeros((len(self._plan.regions.functionals), 2))
        for shares in self._all():
            moments[shares[:, 0].astype(int)] += shares[:, 1:3]
        if not np.isfinite(moments).all():
            raise DivergedError("A region's value is not finite. Check the size of its weights.")
        pairs = zip(self._plan.regions.functionals, moments.tolist(), strict=True)
        return [self._estimate(one, mean, math.sqrt(variance)) for one, (mean, variance) in pairs]

    def _all(self) -> list[Values]:
        return [shares for index in sorted(self._shares) for _, shares in self._shares[index]]

    def _estimate(self, functional: Functional, mean: float, std: float) -> RegionEstimate:
        reach = normal_half_width(self._plan.request.level) * std
        least, most = self._possible(functional)
        positive = float(ndtr(mean / std)) if std else float(mean > 0)
        lower, upper = min(mean, max(mean - reach, least)), max(mean, min(mean + reach, most))
        return RegionEstimate(functional.name, mean, std, lower, upper, positive)

    def _possible(self, functional: Functional) -> tuple[float, float]:
        """No value beyond these comes from a scene within the bounds."""
        totals = [f * total for f, weights in functional.terms for total in weights.totals if total]
        ends = np.sort(np.outer(totals, self._plan.bounds), axis=1).sum(axis=0)
        return float(ends[0]), float(ends[1])


def _overlap(a: Window, b: Window) -> bool:
    """An empty window is the whole slice."""
    return all(
        one.start < other.stop and other.start < one.stop for one, other in zip(a, b, strict=False)
    )
