"""Ratios, centroids, widths, maxima and mean lifetimes: their coverage, and the time of labels."""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import peak_widths

import bpinn
from benchmarks.harness import parser, report
from benchmarks.timing import Array

_CELL, _CELLS = 32, 4  # Each object has a cell of its own.
_SHAPES: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda r: np.exp(-np.log(2) * r**2),
    "lorentzian": lambda r: 1 / (1 + r**2),
    "flat": lambda r: 1 / (1 + np.exp(np.clip(12 * (r - 1), None, 50))),
}
"""Of the distance from the middle, over the half width."""
_CASES: dict[str, dict[str, Any]] = {
    "spots": {"ndim": 2, "shape": "gaussian", "level": 0.1},
    "discs": {"ndim": 2, "shape": "flat", "level": 0.1},
    "counts": {"ndim": 2, "shape": "gaussian", "level": 0.0, "photons": 100},
    "peaks": {"ndim": 1, "shape": "gaussian", "level": 0.1},
    "lines": {"ndim": 1, "shape": "lorentzian", "level": 0.0, "photons": 1000},
}
Scores = dict[str, list[tuple[float, float, float, float, float]]]
"""For each kind of number: its truth, estimate, std and interval in each case."""


def _width(profile: Array) -> float:
    peak, ends = np.array([profile.argmax()]), np.array([[0], [len(profile) - 1]])
    return float(peak_widths(profile, peak, 0.5, (np.ptp(profile, keepdims=True), *ends))[0][0])


def _psf(ndim: int, width: float) -> Array:
    return np.asarray(gaussian_filter(np.pad(np.ones((1,) * ndim), 7), width))


def _box(middle: Array, *reach: int) -> tuple[slice, ...]:
    reaches = reach[-len(middle) :] if len(reach) > 1 else reach * len(middle)
    return tuple(slice(at - n, at + n + 1) for at, n in zip(middle.tolist(), reaches, strict=True))


def _area(window: tuple[slice, ...]) -> dict[str, Any]:
    return {"box": [[span.start, span.stop] for span in window]}


def _maxima(windows: list[tuple[slice, ...]], scene: Array) -> list[float]:
    return [scene[window].max() for window in windows]


def objects(
    scores: Scores,
    random: np.random.Generator,
    request: dict[str, Any],
    *,
    ndim: int,
    shape: str,
    level: float,
    photons: float = 0,
) -> None:
    """Sixteen blurred objects, from 5 to 10 samples wide."""
    cells = (_CELLS,) * 2 if ndim == 2 else (_CELLS**2,)
    middles = (np.argwhere(np.ones(cells)) * _CELL + _CELL // 2).astype(int)
    places, truth = np.indices([n * _CELL for n in cells]).T, np.array(level)
    for middle in middles:
        radii = np.linalg.norm(places - middle - random.uniform(-1.5, 1.5, ndim), axis=-1).T
        truth = truth + random.uniform(0.4, 1) * _SHAPES[shape](radii / random.uniform(2.5, 5))
    scene = np.asarray(truth * (photons or 1))
    blurred = gaussian_filter(scene, 1.5, mode="wrap")
    data = random.poisson(blurred) if photons else random.normal(blurred, 0.02)
    operator = {"kind": "convolution", "psf": _psf(ndim, 1.5), "boundary": "periodic"}
    result = bpinn.invert(data, operator, **request)
    asked: list[tuple[str, dict[str, Any], float]] = []
    for middle, other in zip(middles, np.roll(middles, 1, 0), strict=True):
        own, divisor, line = _box(middle, 4), _box(other, 4), _box(middle, 1, 14)
        ratio = scene[own].mean() / scene[divisor].mean()
        asked.append(("ratio", _area(own) | {"over": _area(divisor)}, ratio))
        around = _box(middle, 8)
        centroid = np.average(places.T[-1][around], weights=scene[around])
        asked.append(("centroid", _area(around) | {"statistic": "centroid"}, centroid))
        profile = np.atleast_2d(scene[line]).mean(0)
        asked.append(("width", _area(line) | {"statistic": "fwhm"}, _width(profile)))
    for (kind, _, true), row in zip(asked, result.regions([a[1] for a in asked]), strict=True):
        scores[kind].append((true, row.estimate, row.std, row.lower, row.upper))
    maxima = partial(_maxima, [_box(middle, 8) for middle in middles])
    found = result.measure(maxima, samples=64)
    columns = (maxima(scene), found.estimate, found.std, found.lower, found.upper)
    scores["maximum"] += zip(*columns, strict=True)


def decays(scores: Scores, random: np.random.Generator, request: dict[str, Any]) -> None:
    """Sixteen of two lifetimes each, with 10,000 to 1,000,000 photons, behind a response."""
    times = np.arange(256) * 0.1
    response = np.exp(-np.square((times - 1.5) / 0.15) / 2)
    lifetimes = random.uniform((0.5, 2), (1.5, 5), (16, 2))
    shares = random.dirichlet((2, 2), 16)
    curves = np.einsum("ck,ckt->ct", shares, np.exp(-times / lifetimes[..., None]))
    curves = np.array([np.convolve(curve, response)[:256] for curve in curves])
    counts = random.poisson(curves / curves.sum(1)[:, None] * 10 ** random.uniform(4, 6, (16, 1)))
    region = {"box": [[None, None]] * 2, "statistic": "centroid", "per_slice": True}
    operator = {"kind": "decay", "times": times, "response": response}
    result = bpinn.invert(counts, operator, noise={"kind": "poisson"}, regions=[region], **request)
    for true, row in zip((shares * lifetimes).sum(1), result.regions(), strict=True):
        scores["mean lifetime"].append((true, row.estimate, row.std, row.lower, row.upper))


def coverage(name: str, scenes: int, seed: int, request: dict[str, Any]) -> Iterator[bool]:
    scores: Scores = defaultdict(list)
    random = np.random.default_rng(seed)
    for _ in range(scenes):
        if name == "decays":
            decays(scores, random, request)
        else:
            objects(scores, random, request, **_CASES[name])
    for kind, rows in scores.items():
        truth, estimate, std, lower, upper = np.transpose(rows)
        title, error = f"{name}, {len(rows)} of {kind}", np.sqrt(np.mean((estimate - truth) ** 2))
        held = float(np.mean((lower <= truth) & (truth <= upper)))
        yield report(f"{title}: coverage", held, 0.82, 0.97)
        yield report(f"{title}: std over error", float(np.sqrt(np.mean(std**2)) / error), high=2)


def labels(request: dict[str, Any]) -> Iterator[bool]:
    """Both sets cover the picture. The few are cut from the many, to compare their stds."""
    random, places = np.random.default_rng(0), np.indices((128, 128))
    scene = (gaussian_filter(random.normal(size=(128, 128)), 4) > 0) + 0.2
    data = random.normal(gaussian_filter(scene, 1.5), 0.02)
    blur = {"kind": "convolution", "psf": _psf(2, 1.5)}
    bpinn.invert(data, blur, **request)

    def timed(image: Array) -> tuple[float, Array]:
        started = time.process_time()
        rows = bpinn.invert(data, blur, regions=[{"labels": image}], **request).regions()
        return time.process_time() - started, np.array([row.std for row in rows])

    few, many = (1 + np.tensordot([n, 1], places * n // 128, 1) for n in (4, 40))
    (short, _), (long, stds) = timed(few), timed(many)
    yield report("1,600 labels: the job's time over that with 16", long / short, high=3)
    alone = timed(many * (many % 101 == 1))[1]
    change = np.sqrt(np.mean((stds[::101] / alone - 1) ** 2))
    yield report("1,600 labels: RMS change of a std, from that among 16", float(change))


def main() -> int:
    options, names = parser(__doc__), [*_CASES, "decays", "labels"]
    options.add_argument("--only", nargs="+", choices=names, default=names)
    options.add_argument("--scenes", type=int, default=13, help="Each has 16 cases.")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--prior", default="auto")
    given, met = options.parse_args(), list[bool]()
    warnings.simplefilter("ignore", bpinn.ResultWarning)
    request = {"prior": {"kind": given.prior}}
    for name in given.only:
        is_timing = name == "labels"
        met += labels(request) if is_timing else coverage(name, given.scenes, given.seed, request)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
