"""Error bars on regions: their coverage, their widths, and the finding of faint spots."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import parser, report
from benchmarks.scoring import gaussian
from benchmarks.speed_setup import CPU, ignore, inverted
from benchmarks.tasks import TASKS, Example, Scenes, simulated
from benchmarks.timing import Array
from models.common.outcome import RegionEstimate
from models.pipeline.inversion import invert
from models.runtime import keep_freed_memory
from models.specs.saved_model import REGION_SIDES, SavedModel
from models.training.job import train
from tests.in_process import inversion_plan, training_plan

_TASKS = ("blur", "noise_alone", "gaps", "chest", "fluorescence")
_SQUARES = 240  # Of each side, over a task's examples.
_SIDE = 160  # Larger pictures are cropped.
_STRENGTHS = (0, 0.01, 0.02, 0.04, 0.08)


def measured(data: Array, regions: list[Any], **request: Any) -> list[RegionEstimate]:
    return invert(inversion_plan(measurement=data, regions=regions, **request), CPU, ignore).regions


def _square(y: int, x: int, side: int) -> dict[str, Any]:
    return {"box": [[int(y), int(y + side)], [int(x), int(x + side)]]}


def _cropped(one: Example, name: str) -> Example:
    if name == "chest":
        return one
    window = tuple(slice((n - _SIDE) // 2, (n + _SIDE) // 2) for n in one.truth.shape)
    if name == "blur" and one.noise:
        return simulated(one.truth[window], one.operator, one.noise, 0)
    inside = None if one.inside is None else one.inside[window]
    return one._replace(truth=one.truth[window], measurement=one.measurement[window], inside=inside)


def squares(name: str, scenes: Scenes, model: SavedModel | None) -> Iterator[bool]:
    examples, random = [_cropped(e, name) for e in TASKS[name](scenes)], np.random.default_rng(0)
    rows: dict[int, list[tuple[bool, float]]] = {side: [] for side in REGION_SIDES}
    for one in examples:
        inside = np.ones(one.truth.shape, bool) if one.inside is None else one.inside
        places = np.argwhere(inside[8:-8, 8:-8]) + 8
        chosen = [
            (y - side // 2, x - side // 2, side)
            for side in REGION_SIDES
            for y, x in random.choice(places, _SQUARES // len(examples))
        ]
        boxes = [_square(*place) for place in chosen]
        found = measured(one.measurement, boxes, operator=one.operator, model=model)
        for (y, x, side), region in zip(chosen, found, strict=True):
            truth = one.truth[y : y + side, x : x + side].mean()
            width = (region.upper - region.lower) / one.peak
            rows[side].append((region.lower <= truth <= region.upper, width))
    for side, row in rows.items():
        held, width = np.mean(row, axis=0)
        title = f"{name}, {'model' if model else 'default'}, side {side}"
        yield report(f"{title} (width {width:.2%} of the peak)", held, 0.84, 0.96)


def trained_for(name: str, scenes: Scenes, folder: Path, steps: int) -> SavedModel:
    first = next(TASKS[name](scenes))
    request: dict[str, Any] = {"operator": first.operator, "noise": first.noise, "steps": steps}
    dataset: dict[str, Any] = {"truths": [scenes.for_training(name)]}
    if name == "fluorescence":
        dataset = {"synthetic": "microscopy"}
    if name == "gaps":
        made = [simulated(t, first.operator, gaussian(0.02), 1) for t in dataset["truths"][0]]
        data = np.stack([one.measurement for one in made])
        lost = np.random.default_rng(1).random(data.shape) < 0.7
        dataset["measurements"] = [np.where(lost, np.nan, data)]
    train(lambda: training_plan(dataset=dataset, **request), None, folder, CPU, ignore, ignore)
    return SavedModel.read("model@1", folder)


def peak_areas(**request: Any) -> Iterator[bool]:
    times, lifetimes = np.linspace(0, 20, 200), np.geomspace(0.1, 20, 60)
    peaks = np.exp(-np.square(np.log(lifetimes / np.array([[0.7], [4.0]])) / 0.2) / 2)
    truth, matrix = (
        (peaks / peaks.sum(1, keepdims=True)).sum(0),
        np.exp(-times[:, None] / lifetimes),
    )
    spans, held = ((0, 32), (32, 60)), []
    regions = [{"box": [list(span)], "statistic": "sum"} for span in spans]
    for seed in range(100):
        data = matrix @ truth + np.random.default_rng(seed).normal(0, 0.005, len(times))
        found = measured(data, regions, operator={"kind": "matrix", "matrix": matrix}, **request)
        pairs = zip(found, spans, strict=True)
        held.append([one.lower <= truth[a:b].sum() <= one.upper for one, (a, b) in pairs])
    title = f"Peak areas, {request['prior']['kind']}: the lesser coverage"
    yield report(title, float(np.mean(held, axis=0).min()), 0.8)


def spots(scenes: Scenes, out: Path) -> Iterator[bool]:
    """A spot's middle less its surround, in photographs."""
    examples = [_cropped(one, "blur") for one in TASKS["blur"](scenes)][:6]
    corners = [(y, x) for y in range(4, _SIDE - 16, 20) for x in range(4, _SIDE - 16, 20)]
    bell = np.exp(-np.square(np.indices((12, 12)) - 5.5).sum(0) / 2 / 1.5**2)
    regions = [_square(y + 4, x + 4, 4) | {"minus": _square(y, x, 12)} for y, x in corners]
    rates = []
    for strength in _STRENGTHS:
        found = []
        for seed, one in enumerate(examples):
            truth = one.truth.copy()
            for y, x in corners:
                patch = truth[y : y + 12, x : x + 12]
                # The scene's own contrast is taken out, so that only the spot's is left.
                patch -= bell * _contrast(patch) / _contrast(bell)
                patch += strength * bell
            data = simulated(truth, one.operator, gaussian(0.01), seed).measurement
            results = measured(data, regions, operator=one.operator)
            found += [region.probability_positive > 0.95 for region in results]
        rates.append(float(np.mean(found)))
        title = f"Spots of height {strength}: share that is found"
        yield report(title, rates[-1], high=np.inf if strength else 0.08)
    axes = (figure := Figure(figsize=(4.4, 3), layout="constrained")).subplots()
    axes.plot(np.divide(_STRENGTHS, 0.01), rates, "o-")
    axes.set(xlabel="Spot's height over the noise", ylabel="Share above 0.95", ylim=(0, 1))
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "spots.png", dpi=100)


def _contrast(patch: Array) -> float:
    return float(patch[4:8, 4:8].mean() - patch.mean())


def unfamiliar_peaks(folder: Path, steps: int) -> Iterator[bool]:
    """A model that knows broad peaks meets ones of a quarter to a half of its least width."""
    x, random = np.arange(256), np.random.default_rng(0)

    def peaks(count: int, each: int, widths: tuple[float, float]) -> tuple[Array, Array]:
        low, high = (0.3, 20, widths[0]), (1, 236, widths[1])
        height, place, width = np.moveaxis(random.uniform(low, high, (count, each, 1, 3)), -1, 0)
        return (height * np.exp(-np.square((x - place) / width) / 2)).sum(1), place[:, 0, 0]

    psf = np.exp(-np.square(np.arange(-10, 11) / 3) / 2)
    operator = {"kind": "convolution", "psf": psf / psf.sum(), "boundary": "periodic"}
    request = {"operator": operator, "noise": gaussian(0.02), "steps": steps}
    dataset = {"truths": [0.1 + peaks(200, 4, (5, 10))[0]]}
    train(lambda: training_plan(dataset=dataset, **request), None, folder, CPU, ignore, ignore)
    model = SavedModel.read("model@1", folder)

    def tried(truth: Array, seed: int) -> tuple[bool, Array]:
        data = simulated(truth, operator, gaussian(0.02), seed).measurement
        outcome = invert(inversion_plan(model, measurement=data), CPU, ignore)
        lower, upper = (outcome.arrays[name].values for name in ("lower", "upper"))
        return bool(outcome.notices), (lower <= truth) & (truth <= upper)

    ordinary, (narrow, places) = 0.1 + peaks(200, 4, (5, 10))[0], peaks(40, 1, (1.25, 2.5))
    warned = [tried(truth, seed)[0] for seed, truth in enumerate(ordinary)]
    yield report("Ordinary signals: share that is warned of", float(np.mean(warned)), high=0.03)
    odd = (tried(truth, seed) for seed, truth in enumerate(ordinary[:40] + narrow))
    caught = [flag or held[round(at)] for (flag, held), at in zip(odd, places, strict=True)]
    yield report("Unfamiliar peaks: share that is flagged or covered", float(np.mean(caught)), 0.8)


def speed(scenes: Scenes) -> Iterator[bool]:
    one = max(TASKS["blur"](scenes), key=lambda example: example.truth.size)
    corners = np.random.default_rng(0).integers(len(one.truth) - 16, size=(100, 2))
    inverted(one.measurement, operator=one.operator)
    started = time.perf_counter()
    inverted(one.measurement, operator=one.operator)
    between = time.perf_counter()
    measured(one.measurement, [_square(y, x, 16) for y, x in corners], operator=one.operator)
    ratio = (time.perf_counter() - between) / (between - started)
    yield report("100 regions: time over the inversion's", ratio, high=5)


def main() -> int:
    options, names = parser(__doc__), [*_TASKS, "peak_areas", "spots", "unfamiliar_peaks", "speed"]
    options.add_argument("--only", nargs="+", choices=names, default=names)
    options.add_argument("--steps", type=int, default=150, help="Of each model. 0: train none.")
    options.add_argument("--development", action="store_true", help="On the scenes for tuning.")
    given, met = options.parse_args(), list[bool]()
    scenes = Scenes(given.data, given.development)
    keep_freed_memory()
    for name in given.only:
        if name in _TASKS:
            met += squares(name, scenes, None)
            with tempfile.TemporaryDirectory() as folder:
                if given.steps:
                    model = trained_for(name, scenes, Path(folder), given.steps)
                    met += squares(name, scenes, model)
        elif name == "unfamiliar_peaks":
            with tempfile.TemporaryDirectory() as folder:
                met += unfamiliar_peaks(Path(folder), 3 * given.steps)
        elif name == "peak_areas":
            for kind in ("auto", "tv"):
                met += peak_areas(prior={"kind": kind, "nonnegative": True})
        else:
            met += spots(scenes, given.out) if name == "spots" else speed(scenes)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
