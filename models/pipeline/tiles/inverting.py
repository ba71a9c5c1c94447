"""Invert a slice tile by tile, with one noise level and one prior for all."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from models.pipeline.results import merged
from models.pipeline.sections import on_result_of, read_section
from models.pipeline.slices import Estimate, Estimator, Patch, Window, interval
from models.pipeline.tiles.grid import Tile
from models.pipeline.tiles.survey import survey
from models.specs.base import Notice
from models.specs.outcome import Progress, part_of
from models.specs.plans.inversion import InversionPlan


def tiled_patches(
    plan: InversionPlan, index: int, tiles: list[Tile], estimator: Estimator, progress: Progress
) -> Iterator[Patch]:
    """The last patch holds only the slice's figures and warnings."""
    surveying = part_of(progress, 0, len(tiles) + 1)
    estimator = estimator.settled(*survey(plan, index, surveying), surveying)
    findings, empty = _Findings(), []
    for number, tile in enumerate(tiles, 1):
        report = part_of(progress, number, len(tiles) + 1, note=f", tile {number} of {len(tiles)}")
        report(0, "Inverting")
        section = read_section(plan, index, tile.window, number)
        if not section.measured.any():
            empty.append(tile)
            continue
        (estimate,) = estimator([section], report)
        inner = tuple(
            slice(core.start - read.start, core.stop - read.start)
            for read, core in zip(tile.window, tile.core, strict=True)
        )
        kept = _cropped(estimate, on_result_of(plan, inner), inner)
        findings.add(number, estimate, kept, section.count)
        yield Patch(index, kept, on_result_of(plan, tile.core), tile.core)
    for tile in empty:
        window = on_result_of(plan, tile.core)
        yield Patch(index, findings.guess(plan, window), window, tile.core)
    yield Patch(index, findings.of_slice())


def _cropped(estimate: Estimate, on_result: Window, on_data: Window) -> Estimate:
    return Estimate(
        {name: values[on_result] for name, values in estimate.on_result.items()},
        {name: values[on_data] for name, values in estimate.on_data.items()},
        samples=None if estimate.samples is None else estimate.samples[(slice(None), *on_result)],
    )


class _Findings:
    def __init__(self) -> None:
        self._figures: dict[str, list[float]] = defaultdict(list)
        self._notices: dict[str, dict[int, Notice]] = defaultdict(dict)
        self._counts: list[int] = []
        self._moments: list[tuple[float, float]] = []
        self._names: set[str] = set()

    def add(self, number: int, estimate: Estimate, kept: Estimate, count: int) -> None:
        for name, value in estimate.figures.items():
            self._figures[name].append(value)
        for notice in estimate.notices:
            self._notices[notice.code][number] = notice
        self._counts.append(count)
        self._moments.append((kept.on_result["mean"].mean(), kept.on_result["mean"].var()))
        self._names = set(kept.on_result)

    def guess(self, plan: InversionPlan, window: Window) -> Estimate:
        """Where nothing was measured, the scene is taken to be like the rest."""
        means, variances = np.transpose(self._moments)
        shape, request = tuple(span.stop - span.start for span in window), plan.request
        mean = np.full(shape, means.mean())
        std = np.full(shape, np.sqrt(variances.mean() + means.var()))
        nonnegative = getattr(plan.model.card if plan.model else plan.prior, "nonnegative", False)
        lower, upper = interval(mean, ndtri((1 + request.level) / 2) * std, nonnegative=nonnegative)
        arrays = {"mean": mean, "std": std, "std_aleatoric": std, "lower": lower, "upper": upper}
        estimate = Estimate({name: v for name, v in arrays.items() if name in self._names})
        if request.samples:
            random = np.random.default_rng([request.seed, *(span.start for span in window)])
            draws = mean + std * random.standard_normal((request.samples, *shape))
            estimate.samples = draws.clip(0) if nonnegative else draws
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
        return Estimate({}, figures=figures | {"tiles": count}, notices=notices)
