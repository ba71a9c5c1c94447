"""Data far larger than a tile, through the service, with the worker's peak memory."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

from benchmarks.harness import connected, draw, grey_levels, parser, report, service_usage
from benchmarks.scoring import gaussian
from benchmarks.timing import Array, psnr
from bpinn import Client, Job
from models.synthetic import make_scene

_NOISE = 0.01
_GOAL_GB = 4
_VIEWS, _CELLS = 1500, 2048
CASES = ("stack_default", "picture_model", "picture_tv", "stack_model", "stack_tv", "sinogram")


class _EnoughError(Exception):
    pass


def _run(
    client: Client, name: str, file: str, patience: float, **request: Any
) -> tuple[Job | None, bool]:
    """None for a job that was stopped."""
    started, job, last = time.monotonic(), None, ""

    def follow(now: Job) -> None:
        nonlocal last
        last = now["message"]
        if time.monotonic() - started > patience:
            raise _EnoughError

    with service_usage() as usage, suppress(_EnoughError):
        job = client.invert(file, on_progress=follow, **request)
    print(name, (job["summary"], job["warnings"]) if job else f"was stopped at: {last}")
    report(f"{name}: seconds", time.monotonic() - started)
    return job, report(f"{name}: peak memory, GB", usage.bytes / 1e9, high=_GOAL_GB)


def _repeated(scene: Array, psf: Array, shape: tuple[int, ...]) -> Array:
    """The blurred scene again and again, with fresh noise."""
    wrapped = np.pad(scene, [(k // 2, k // 2) for k in psf.shape], "wrap")
    clean = fftconvolve(wrapped, psf, "valid").astype(np.float32)
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    return np.asarray(np.tile(clean, np.array(shape) // scene.shape) + _NOISE * noise)


def _blurred(client: Client, name: str, data: Path, out: Path, patience: float) -> bool:
    shape: tuple[int, ...]
    if name.startswith("picture"):
        scene, kind = grey_levels(data / "natural/set12/08.png") / 255, "dead_leaves"
        psf, shape = np.load(data / "natural/levin_kernels/k2.npy"), (8192, 8192)
    else:
        scene, kind = (
            make_scene("microscopy", (64, 128, 128), False, np.random.default_rng(99)),
            "microscopy",
        )
        psf, shape = gaussian_filter(np.pad([[[1.0]]], 3), (1.3, 0.9, 0.9)), (64, 1024, 1024)
    request: dict[str, Any] = {"operator": {"kind": "convolution", "psf": psf}}
    if name.endswith("tv"):
        request["prior"] = {"kind": "tv"}
    if name.endswith("model"):
        dataset, noise = {"synthetic": kind}, gaussian(_NOISE)
        client.train(name, dataset=dataset, noise=noise, steps=150, pretrained=False, **request)
        request = {"model": name}
    measurement = _repeated(scene, psf, shape)
    job, met = _run(client, name, client.upload(measurement), patience, **request)
    if job:
        truth, mean = np.tile(scene, np.array(shape) // scene.shape), client.result(job)
        report(f"{name}: PSNR of the measurement, dB", psnr(measurement, truth, 1))
        report(f"{name}: PSNR, dB", psnr(mean, truth, 1))
        part = (..., slice(1024), slice(1024)) if scene.ndim == 2 else (32,)
        std, error = client.result(job, "std")[part], np.abs(mean[part] - truth[part])
        draw(out / f"{name}.png", mean=mean[part], std=std, error=error)
    return met


def _sinogram(client: Client, out: Path, patience: float) -> bool:
    """Of discs, whose projections have a closed form."""
    random, angles = np.random.default_rng(0), np.arange(_VIEWS)[:, None] * np.pi / _VIEWS
    cells, data = np.arange(_CELLS) - (_CELLS - 1) / 2, random.normal(0, 2, (_VIEWS, _CELLS))
    for x, y, radius in zip(*random.uniform(-500, 500, (2, 12)), range(20, 260, 20), strict=True):
        distance = x * np.cos(angles) + y * np.sin(angles) - cells
        data += 2 * np.sqrt((radius**2 - distance**2).clip(0))
    scan, file = {"kind": "tomography", "angles_rad": angles.ravel()}, client.upload(data)
    job, met = _run(client, "analytic", file, np.inf, operator=scan, estimator="analytic")
    assert job
    draw(out / "sinogram.png", mean=client.result(job))
    return _run(client, "default", file, patience, operator=scan)[1] and met


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    options.add_argument("--seconds", type=float, default=600, help="For the sinogram.")
    arguments, met = options.parse_args(), []
    for name in arguments.only:
        with connected() as client:
            if name == "sinogram":
                met.append(_sinogram(client, arguments.out, arguments.seconds))
            else:
                met.append(_blurred(client, name, arguments.data, arguments.out, np.inf))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
