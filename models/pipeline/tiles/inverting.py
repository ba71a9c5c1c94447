"""Invert a slice tile by tile, with one noise level and one prior for all."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from models.calibration.calibrating import Solved
from models.calibration.calibrator import Calibrator
from models.calibration.report import Calibration, pooled
from models.common.errors import Notice
from models.common.outcome import CalibratedParameter, Progress, part_of
from models.common.shapes import Window
from models.estimators.posterior import Estimator, Posterior
from models.estimators.problem import Problem
from models.pipeline.data_terms import read_data
from models.pipeline.patches import Estimate, Patch, estimate_of
from models.pipeline.problems import read_problem
from models.pipeline.regions import shares_of, touches
from models.pipeline.results import merged
from models.pipeline.solving import solve
from models.pipeline.tiles.grid import Tile
from models.pipeline.tiles.survey import survey
from models.specs.plans.inversion import InversionPlan


def tiled_patches(
    plan: InversionPlan,
    index: int,
    tiles: list[Tile],
    estimator: Estimator,
    calibrator: Calibrator,
    progress: Progress,
    regions_only: bool,
) -> Iterator[Patch]:
    """The last patch holds only the slice's figures and warnings."""
    surveying = part_of(progress, 0, len(tiles) + 1)
    windows, thinned = survey(plan, index, surveying)
    samples = [read_problem(plan, index, window) for window in windows]
    calibrator, samples = calibrator.after(partial(solve, estimator), samples, surveying)
    overview = read_problem(plan, index, thinned, noises=[p.terms[0].noise for p in samples])
    estimator, noises = estimator.for_tiles(samples, overview, surveying)
    summary, empty = _TileSummary(), []
    wanted = _tiles_for_regions(plan, index, tiles) if regions_only else tiles
    for number, tile in enumerate(tiles, 1):
        if tile not in wanted:
            continue
        report = part_of(progress, number, len(tiles) + 1, note=f", tile {number} of {len(tiles)}")
        report(0, "Inverting")
        if _is_empty(plan, index, tile):
            empty.append(tile)
            continue
        problem = read_problem(plan, index, tile.window, number, noises)
        (solved,) = calibrator(partial(solve, estimator), [problem], report)
        estimate, posterior = estimate_of(solved, plan.request), solved.posterior
        inner = tuple(
            slice(core.start - read.start, core.stop - read.start)
            for read, core in zip(tile.window, tile.core, strict=True)
        )
        kept = _cropped(estimate, plan.grid.on_result(inner), inner)
        places = (plan.grid.on_result(tile.core), plan.grid.on_result(tile.window))
        kept.regions = shares_of(plan.regions, index, posterior, *places)
        summary.add(number, estimate, kept, problem.terms[0].count)
        yield Patch(index, kept, plan.grid.on_result(tile.core), tile.core)
    for tile in empty:
        window = plan.grid.on_result(tile.core)
        yield Patch(index, summary.guess(plan, index, window), window, tile.core)
    yield Patch(index, summary.of_slice())


def _is_empty(plan: InversionPlan, index: int, tile: Tile) -> bool:
    return not np.isfinite(read_data(plan.measurements[0], index, tile.window)[1]).any()


def _tiles_for_regions(plan: InversionPlan, index: int, tiles: list[Tile]) -> list[Tile]:
    """A tile with no data is guessed from all the others."""
    touched = [
        tile for tile in tiles if touches(plan.regions, index, plan.grid.on_result(tile.core))
    ]
    return tiles if any(_is_empty(plan, index, tile) for tile in touched) else touched


def _cropped(estimate: Estimate, in_result: Window, in_data: Window) -> Estimate:
    return Estimate(
        {name: values[in_result] for name, values in estimate.on_result.items()},
        {name: values[in_data] for name, values in estimate.on_data.items()},
        samples=None if estimate.samples is None else estimate.samples[(slice(None), *in_result)],
    )


class _TileSummary:
    def __init__(self) -> None:
        self._figures: dict[str, list[float]] = defaultdict(list)
        self._notices: dict[str, dict[int, Notice]] = defaultdict(dict)
        self._counts: list[int] = []
        self._moments: list[tuple[float, float]] = []
        self._names: set[str] = set()
        self._labels: dict[str, str] = {}
        self._calibration: list[list[CalibratedParameter]] = []
        self._stated: dict[str, float] = {}

    def add(self, number: int, estimate: Estimate, kept: Estimate, count: int) -> None:
        for name, value in estimate.figures.items():
            self._figures[name].append(value)
        for notice in estimate.notices:
            self._notices[notice.code][number] = notice
        self._labels |= estimate.labels
        self._calibration.append(estimate.calibration)
        self._stated |= estimate.stated
        self._counts.append(count)
        self._moments.append((kept.on_result["mean"].mean(), kept.on_result["mean"].var()))
        self._names = set(kept.on_result)

    def guess(self, plan: InversionPlan, index: int, window: Window) -> Estimate:
        """Where nothing was measured, the scene is taken to be like the rest."""
        means, variances = np.transpose(self._moments)
        shape = tuple(span.stop - span.start for span in window)
        mean, std = (
            np.full(shape, means.mean()),
            np.full(shape, np.sqrt(variances.mean() + means.var())),
        )
        random = np.random.default_rng([plan.request.seed, *(span.start for span in window)])
        posterior = Posterior(mean, plan.bounds, std, std_parts={"aleatoric": std})
        posterior.draw = lambda count: random.normal(mean, std, (count, *shape))
        estimate = estimate_of(
            Solved(Problem([], plan.bounds), posterior, Calibration()), plan.request
        )
        estimate.on_result = {n: v for n, v in estimate.on_result.items() if n in self._names}
        estimate.regions = shares_of(plan.regions, index, posterior, window, window)
        return estimate

    def of_slice(self) -> Estimate:
        count = len(self._counts)
        figures = {name: float(np.median(values)) for name, values in self._figures.items()}
        if "misfit" in figures:
            figures["misfit"] = float(np.average(self._figures["misfit"], weights=self._counts))
        # Among many tiles, some always look strange.
        if 2 * len(self._notices["out_of_distribution"]) <= count:
            del self._notices["out_of_distribution"]
        notices = [merged(raised, count, "tiles") for raised in self._notices.values()]
        return Estimate(
            {},
            figures=figures | {"tiles": count},
            notices=notices,
            labels=self._labels,
            calibration=pooled(self._calibration),
            stated=self._stated,
        )
