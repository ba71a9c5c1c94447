"""Regions, summed over the slices and tiles that they touch. Those are independent."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, eye_array, kron
from scipy.special import ndtr

from models.common.errors import DivergedError, Notice
from models.common.outcome import RegionEstimate
from models.common.shapes import Shape, Values, Window
from models.estimators.posterior import Posterior, normal_half_width
from models.pipeline.patches import Patch
from models.specs.plans.areas import Weights
from models.specs.plans.inversion import InversionPlan
from models.specs.plans.quantities import Functional
from models.specs.plans.regions import PlannedRegions, window_of
from models.uncertainty.derived import Figures, doubts, summarized
from models.uncertainty.regions import Functionals, draws_for_moments, functional_moments


def touches(regions: PlannedRegions, index: int, part: Window) -> bool:
    window = window_of(regions.layout, index, part)
    terms = (t for n in regions.by_slice.get(index, ()) for t in regions.functionals[n])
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

    Joint draws follow in each row, if a ratio, a centroid or a width needs any of them.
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
        terms = regions.functionals[number]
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
    drawn = regions.are_drawn[numbers]
    mean, variance, error, draws = functional_moments(
        posterior, functionals, _draw_count(regions), drawn
    )
    shares = np.column_stack([numbers, mean, variance, np.full(len(numbers), error)])
    return np.hstack([shares, draws]) if drawn.any() else shares


def _draw_count(regions: PlannedRegions) -> int:
    """The same in every slice and tile, so that their draws add up."""
    return draws_for_moments(math.prod(regions.layout.slice_shape), regions.layout.count)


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

    @property
    def notices(self) -> list[Notice]:
        regions = self._plan.regions
        return doubts(regions.rows, *self._totals()[::2]) if regions.are_drawn.any() else []

    def estimates(self) -> list[RegionEstimate]:
        (means, variances, draws), level = self._totals(), self._plan.request.level
        found = []
        for row in self._plan.regions.rows:
            if row.is_linear:
                number = row.quantity.parts.start
                figures = self._normal(number, means[number], variances[number])
            else:
                figures = summarized(row, means, draws, level)
            found.append(RegionEstimate(row.name, *figures, level=level, **row.caption._asdict()))
        return found

    def _totals(self) -> tuple[Values, Values, Values]:
        """Each functional's mean, variance and draws."""
        regions = self._plan.regions
        count = _draw_count(regions) if regions.are_drawn.any() else 0
        totals = np.zeros((len(regions.functionals), 3 + count))
        for shares in self._all():
            totals[shares[:, 0].astype(int), : shares.shape[1] - 1] += shares[:, 1:]
        if not np.isfinite(totals).all():
            raise DivergedError("A region's value is not finite. Check the size of its weights.")
        return totals[:, 0], totals[:, 1], totals[:, 3:]

    def _all(self) -> list[Values]:
        return [shares for index in sorted(self._shares) for _, shares in self._shares[index]]

    def _normal(self, number: int, mean: float, variance: float) -> Figures:
        mean, std = float(mean), math.sqrt(variance)
        reach = normal_half_width(self._plan.request.level) * std
        least, most = self._possible(self._plan.regions.functionals[number])
        positive = float(ndtr(mean / std)) if std else float(mean > 0)
        lower, upper = min(mean, max(mean - reach, least)), max(mean, min(mean + reach, most))
        return Figures(mean, std, lower, upper, positive)

    def _possible(self, functional: Functional) -> tuple[float, float]:
        """No value beyond these comes from a scene within the bounds."""
        totals = [f * total for f, weights in functional for total in weights.totals if total]
        ends = np.sort(np.outer(totals, self._plan.bounds), axis=1).sum(axis=0)
        return float(ends[0]), float(ends[1])


def _overlap(a: Window, b: Window) -> bool:
    """An empty window is the whole slice."""
    return all(
        one.start < other.stop and other.start < one.stop for one, other in zip(a, b, strict=False)
    )
