"""Measurements of known scenes, with requests that give no noise level and no prior."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter

from benchmarks.harness import INSIDE, captures, grey_levels
from benchmarks.scoring import gaussian
from benchmarks.speed_setup import CPU, ignore
from benchmarks.timing import Array
from models.pipeline.simulation import simulate
from tests.in_process import simulation_plan

CHEST_SCAN = {
    "kind": "tomography",
    "angles_deg": np.arange(0.0, 180, 6).tolist(),
    "size": 128,
    "cells": 183,
}
IDENTITY = {"kind": "identity"}


class Example(NamedTuple):
    truth: Array
    measurement: Array
    operator: dict[str, Any]
    peak: float = 1.0
    inside: Array | None = None
    """The object, where coverage is counted, if it does not fill the picture."""
    window: tuple[slice, ...] = ()
    """What is scored."""
    noise: dict[str, Any] | None = None
    """The right one, where it is known, for the priors that are compared."""
    truth_std: float = 0.0
    """Of a reference that is noisy itself. Intervals are widened by it."""
    squared_error: Callable[[Array], float] | None = None
    """Of an estimate, where the plain difference from the reference would favour noise."""


class Scenes(NamedTuple):
    data: Path
    development: bool = False
    """Other scenes than the published figures rest on, where there are any. Tune on these."""

    def photographs(self) -> list[Array]:
        if self.development:
            paths = sorted(self.data.glob("natural/train400/*.png"))[3::10][:8]
        else:
            paths = sorted(self.data.glob("natural/set12/*.png"))
        return [grey_levels(path) / 255 for path in paths]

    def chest(self) -> Array:
        return self._slices(slice(4, 96, 16) if self.development else slice(106, None, 3))

    def for_training(self, task: str) -> Array:
        if task == "chest":
            return self._slices(slice(96))
        paths = sorted(self.data.glob("natural/train400/*.png"))
        return np.stack([grey_levels(path) / 255 for n, path in enumerate(paths) if n % 10 != 3])

    def _slices(self, chosen: slice) -> Array:
        paths = sorted(self.data.glob("slices/ct_chest/*.png"))[chosen]
        slices = np.stack([grey_levels(path) / 1000 for path in paths])
        return np.asarray(slices.reshape(-1, 128, 2, 128, 2).mean(axis=(2, 4)))

    def cells(self, kind: str) -> list[Array]:
        folder = self.data / "microscopy/confocal_noise"
        return [tifffile.imread(folder / f"BPAE_{c}_{kind}.tif").astype(float) for c in "BGR"]


def simulated(
    truth: Array, operator: dict[str, Any], noise: dict[str, Any], seed: int, **more: Any
) -> Example:
    plan = simulation_plan(truth=truth, operator=operator, noise=noise, seed=seed)
    data = simulate(plan, CPU, ignore).arrays["measurement"].values
    return Example(truth, data, operator, noise=noise, **more)


def blur(scenes: Scenes) -> Iterator[Example]:
    psf = np.load(scenes.data / "natural/levin_kernels/k2.npy")
    operator = {"kind": "convolution", "psf": psf, "boundary": "periodic"}
    for seed, truth in enumerate(scenes.photographs()):
        yield simulated(truth, operator, gaussian(0.01), seed)


def noise_alone(scenes: Scenes) -> Iterator[Example]:
    for seed, truth in enumerate(scenes.photographs()):
        yield simulated(truth, IDENTITY, gaussian(25 / 255), seed)


def gaps(scenes: Scenes) -> Iterator[Example]:
    for seed, truth in enumerate(scenes.photographs()):
        whole = simulated(truth, IDENTITY, gaussian(0.02), seed)
        lost = np.random.default_rng([seed, 1]).random(truth.shape) < 0.7
        yield whole._replace(measurement=np.where(lost, np.nan, whole.measurement))


def chest(scenes: Scenes) -> Iterator[Example]:
    for seed, truth in enumerate(scenes.chest()):
        yield simulated(truth, CHEST_SCAN, gaussian(0.5), seed, peak=2, inside=truth > 0.5)


def fluorescence(scenes: Scenes) -> Iterator[Example]:
    """Real cells, binned to lose their own noise, then blurred and counted."""
    operator = {"kind": "convolution", "psf": gaussian_filter(np.pad([[1.0]], 6), 1.5)}
    for seed, cells in enumerate(scenes.cells("average")):
        truth = cells.reshape(256, 2, 256, 2).mean((1, 3))
        seen = simulated(truth, operator, {"kind": "poisson", "gain": 1.0, "offset": 0.0}, seed)
        framed = truth[6:-6, 6:-6]
        yield seen._replace(truth=framed, peak=framed.max(), inside=_brighter(framed))


def camera_shake(scenes: Scenes) -> Iterator[Example]:
    for capture in captures(scenes.data)[:: 5 if scenes.development else 1]:
        operator = {"kind": "convolution", "psf": np.load(capture.psf)}
        yield Example(capture.reference, grey_levels(capture.path), operator, 255, window=INSIDE)


def knee(scenes: Scenes) -> Iterator[Example]:
    """A quarter of the lines: the middle 20, and others at random."""
    kspace = loadmat(scenes.data / "mri/knee/rawkneedata.mat")["dat"]
    truth = np.abs(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace), norm="ortho")))
    noise = gaussian(float(kspace[:12, :12].real.std()))
    away = np.abs(np.arange(256) - 127.5)
    chances = (away > 10) / (away + 20)
    for seed in range(2):
        random, kept = np.random.default_rng([seed, scenes.development]), away < 10
        kept[random.choice(256, 44, replace=False, p=chances / chances.sum())] = True
        data = kspace * (kept if seed else kept[:, None])
        error = partial(_left_out_error, kspace, data == 0, noise["std"])
        known = {"noise": noise, "truth_std": noise["std"], "squared_error": error}
        yield Example(truth, data, {"kind": "fourier"}, truth.max(), _brighter(truth), **known)


def _left_out_error(kspace: Array, left_out: Array, std: float, picture: Array) -> float:
    """For each pixel, in the lines that were left out, less their own noise."""
    predicted = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(picture), norm="ortho"))
    return float(np.sum(np.abs(predicted - kspace)[left_out] ** 2 - 2 * std**2) / kspace.size)


def bars(scenes: Scenes) -> Iterator[Example]:
    folder = scenes.data / "microscopy/bars_synthetic"
    data, truth, psf = (tifffile.imread(folder / f"{n}.tif") for n in ("data", "actual", "kernel"))
    operator = {"kind": "convolution", "psf": psf, "boundary": "periodic", "center": "centroid"}
    truth = truth * (data.mean() / truth.mean())
    yield Example(truth, data, operator, truth.max(), truth > 0, noise={"kind": "poisson"})


def confocal_noise(scenes: Scenes) -> Iterator[Example]:
    for truth, frame in zip(scenes.cells("average"), scenes.cells("frame"), strict=True):
        # The reference is an average of 50 such frames.
        std = float(np.std((frame - truth)[inside := _brighter(truth)])) / 7
        yield Example(truth, frame, IDENTITY, 255, inside, truth_std=std)


def _brighter(truth: Array) -> Array:
    return np.asarray(gaussian_filter(truth, 2) > 0.7 * truth.mean())


Task = Callable[[Scenes], Iterator[Example]]
_ALL = (blur, noise_alone, gaps, chest, fluorescence, camera_shake, knee, bars, confocal_noise)
TASKS: dict[str, Task] = {task.__name__: task for task in _ALL}
