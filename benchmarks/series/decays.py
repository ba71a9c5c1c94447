"""Stacks of decays: their speed against SciPy's fits, their coverage, and a real series."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import curve_fit, least_squares
from scipy.signal import lfilter

import bpinn
from benchmarks.harness import report
from benchmarks.timing import Array

TIMES = np.arange(256) * 0.08
RESPONSE = np.exp(-(((TIMES - 1.5) / 0.12) ** 2) / 2)
OPERATOR = {"kind": "decay", "times": TIMES, "response": RESPONSE}


def curve(lifetimes: Any, amounts: Any, step: float = 0.08, response: Array = RESPONSE) -> Array:
    kept = np.exp(-step / np.asarray(lifetimes))
    pairs = zip(amounts, kept, strict=True)
    return np.asarray(sum(a * lfilter([1], [1, -k], response / response.sum()) for a, k in pairs))


def two_exponentials(counts: Array, step: float, response: Array, used: slice) -> Array:
    """Weighted least squares with a constant, as the mean lifetime of each curve."""

    def residuals(x: Array, data: Array) -> Array:
        model = curve(x[:2], x[2:4], step, response)[used] + x[4]
        return np.asarray((model - data) / np.sqrt(np.maximum(data, 1)))

    fits = (
        least_squares(
            residuals, [1, 4, g.max() / 2, g.max() / 2, 0.5], bounds=(1e-3, np.inf), args=(g,)
        ).x
        for g in counts[:, used]
    )
    return np.array([x[:2] @ x[2:4] / x[2:4].sum() for x in fits])


def _timed(run: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return run(), time.process_time() - started


def _mixture(kind: str, random: np.random.Generator) -> tuple[Array, Array]:
    if kind == "one lifetime":
        return random.uniform(0.8, 4, 1), np.ones(1)
    if kind == "two lifetimes":
        share = random.uniform(0.2, 0.8)
        return random.uniform([0.4, 2], [1.2, 4.5]), np.array([share, 1 - share])
    places = np.linspace(-3, 3, 21)
    return random.uniform(1, 3) * np.exp(places * random.uniform(0.2, 0.5)), np.exp(
        -(places**2) / 2
    )


def coverage() -> Iterator[bool]:
    random = np.random.default_rng(1)
    for kind in ("one lifetime", "two lifetimes", "a broad peak"):
        for photons in (300, 10_000, 300_000):
            mixtures = [_mixture(kind, random) for _ in range(200)]
            clean = np.array([curve(*one) for one in mixtures])
            counts = random.poisson(clean * photons / clean.sum(1, keepdims=True))
            result = bpinn.invert(counts, OPERATOR)
            errors = result["mean_lifetime"] - [np.average(t, weights=a) for t, a in mixtures]
            stds, rms = result["mean_lifetime_std"], np.sqrt(np.mean(errors**2))
            name = (
                f"{kind}, {photons} photons (error {rms:.3f} ns, std {stds.mean() / rms:.1f} of it)"
            )
            yield report(name, np.mean(np.abs(errors) < 1.645 * stds), 0.82, 0.97)


def picture(side: int, out: Path) -> Iterator[bool]:
    """Two lifetimes, whose shares run smoothly over the field and jump at the edge of a disc."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    share = np.where(np.hypot(y - 0.2, x) < 0.4, 0.8, 0.35 + 0.2 * x)[..., None]
    clean = share * curve([0.8], [1]) + (1 - share) * curve([3.0], [1])
    photons = 1000 * (1 + 0.6 * np.sin(9 * y) * np.cos(7 * x))[..., None]
    counts = np.random.default_rng(2).poisson(clean * photons / clean.sum(-1, keepdims=True))
    truth, some = (3.0 - 2.2 * share)[..., 0], counts.reshape(-1, len(TIMES))[:: side**2 // 200]
    _, peer = _timed(partial(two_exponentials, some, 0.08, RESPONSE, slice(None)))
    figure = Figure((13, 3), layout="constrained")
    panels = iter(figure.subplots(1, 4))
    for across in (None, "YX"):
        result, seconds = _timed(partial(bpinn.invert, counts, OPERATOR, across=across))
        errors, stds = result["mean_lifetime"] - truth, result["mean_lifetime_std"]
        name = f"{side}x{side} decays, across {across}"
        yield report(f"{name}: seconds", seconds, 0, 180 * (side / 128) ** 2)
        yield report(f"{name}: over SciPy's", seconds / side**2 / (peer / len(some)), 0, 1)
        held, rms = np.mean(np.abs(errors) < 1.645 * stds), np.sqrt(np.mean(errors**2))
        yield report(f"{name}: coverage (error {rms:.3f} ns)", held, 0.82, 0.97)
        figure.colorbar(next(panels).imshow(result["mean_lifetime"], vmin=1, vmax=3))
        figure.colorbar(next(panels).imshow(stds, "magma", vmin=0))
    figure.savefig(out / "picture of decays.png")


def stopped_flow(data: Path, out: Path) -> Iterator[bool]:
    folder = data / "signals" / "stopped_flow"
    table, response = np.loadtxt(folder / "measurement_split.dat"), np.loadtxt(folder / "irf.dat")
    moments, times, counts = table[0, 1:], table[1:513, 0], table[1:513, 1:].T
    operator = {"kind": "decay", "times": times, "response": response[:512]}
    # SciPy is given the response without its dark counts and stray peak, and the live channels.
    cleaned = (response[:512] - np.median(response[200:300])).clip(0) * (np.arange(512) < 200)
    peer, peer_seconds = _timed(
        partial(two_exponentials, counts, times[1], cleaned, slice(64, 490))
    )
    figure = Figure((9, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(moments, peer, "k.", markersize=3, label="SciPy")

    def relaxation(t: Array, end: float, drop: float, constant: float) -> Array:
        return np.asarray(end - drop * np.exp(-t / constant))

    late = moments > 100
    for across in (None, "T"):
        result, seconds = _timed(partial(bpinn.invert, counts, operator, across=across))
        name, mean, std = (
            f"stopped flow, across {across}",
            *(result[key] for key in ("mean_lifetime", "mean_lifetime_std")),
        )
        yield report(
            f"{name}: time over SciPy's {peer_seconds:.1f} s", seconds / peer_seconds, 0, 1
        )
        fit, fit_of_peer = (
            curve_fit(relaxation, moments[late], one[late], (3, 2, 300))[0] for one in (mean, peer)
        )
        scatter = np.abs(mean - relaxation(moments, *fit))[late] < 1.645 * std[late]
        said = f"time constant {fit[2]:.0f}, SciPy's {fit_of_peer[2]:.0f}"
        yield report(f"{name}: bands that hold the relaxation ({said})", scatter.mean(), 0.75)
        axes.fill_between(moments, mean - 1.645 * std, mean + 1.645 * std, alpha=0.5, label=name)
    axes.set(xlabel="time since mixing", ylabel="mean lifetime [ns]")
    axes.legend()
    figure.savefig(out / "stopped flow.png")
