"""Flawed and clean measurements with default requests: false alarms, real noise, and stripes."""

import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import torch
from scipy import ndimage
from scipy.io import loadmat
from skimage.registration import phase_cross_correlation
from skimage.transform import iradon

from benchmarks.harness import coverage, draw, parser, report
from benchmarks.timing import Array, psnr
from models.pipeline.inversion import invert
from models.pipeline.problems import read_problem
from models.synthetic import make_scene
from tests.in_process import inversion_plan

Case = Callable[[Path, Path], Iterator[bool]]
IDENTITY = {"kind": "identity"}
_CLEAN_INPUTS = 200


def inverted(measurement: Array, operator: dict[str, Any], **fields: Any) -> dict[str, Any]:
    plan = inversion_plan(measurement=measurement, operator=operator, **fields)
    outcome = invert(plan, torch.device("cpu"), lambda share, message: None)
    codes = [notice.code for notice in (*plan.notices, *outcome.notices)]
    arrays = {name: output.values for name, output in outcome.arrays.items()}
    return arrays | {"warnings": codes, "summary": outcome.summary}


def _discs(cells: int, angles: Array, random: np.random.Generator) -> Array:
    """The line integrals of a body with inclusions."""
    turn, rays = np.deg2rad(angles)[:, None], (np.arange(3 * cells) - (3 * cells - 1) / 2) / 3
    discs = [(*random.uniform(-0.03, 0.03, 2), 0.4, 2.0)]
    discs += [(*random.uniform(-0.2, 0.2, 2), random.uniform(0.01, 0.1), 1.5) for _ in range(6)]
    chords = (
        2 * mu * np.sqrt((r**2 - (rays / cells - x * np.cos(turn) - y * np.sin(turn)) ** 2).clip(0))
        for x, y, r, mu in discs
    )
    return np.asarray(np.sum(list(chords), axis=0).reshape(len(angles), cells, 3).mean(axis=2))


def _clean_input(index: int) -> tuple[Array, dict[str, Any], bool]:
    """With its operator, and whether the scene is one of points."""
    random = np.random.default_rng([14, index])
    kind = ("blur", "stars", "lines", "scan", "identity", "blur", "mask", "beads", "matrix", "k")[
        index % 10
    ]
    shape = {"lines": (300,), "matrix": (40,), "beads": (12, 28, 28)}.get(kind, (48, 56))
    scene = make_scene("dead_leaves", (48, 56), False, random).clip(0)
    scene = scene[24, :40] if kind == "matrix" else scene
    if are_points := kind in ("stars", "lines", "beads"):
        scene = np.zeros(shape)
        scene.flat[random.choice(scene.size, 8)] = 10 ** random.uniform(-2, 0, 8)
    operator: dict[str, Any] = IDENTITY
    light, peak = scene, 10 ** random.uniform(2, 4)
    if kind == "scan":
        angles = np.arange(0, 180, 4.0)
        counts = random.poisson(10 * peak * np.exp(-_discs(48, angles, random)))
        return counts, {"kind": "tomography", "angles_deg": angles, "flat": [10 * peak]}, False
    if kind == "k":
        spectrum = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(scene), norm="ortho"))
        return spectrum + random.normal(0, 0.01, (*shape, 2)) @ [1, 1j], {"kind": "fourier"}, False
    if kind == "mask":
        operator = {"kind": "mask", "mask": random.random(shape) < 0.6}
    elif kind == "matrix":
        matrix = random.random((60, 40))
        light, operator = matrix @ scene, {"kind": "matrix", "matrix": matrix}
    elif kind != "identity":
        width, point = random.uniform(0.7, 1.6), np.pad(np.ones((1,) * len(shape)), 5)
        psf = ndimage.gaussian_filter(point, width, mode="constant")
        light = ndimage.gaussian_filter(scene, width, mode="constant" if are_points else "nearest")
        operator = {"kind": "convolution", "psf": psf / psf.sum()}
    light = light * peak / (light.max() or 1)
    is_counted = random.random() < 0.5
    data = random.poisson(light) if is_counted else random.normal(light, peak**0.5 / 2)
    return data, operator, are_points


def clean(data: Path, out: Path) -> Iterator[bool]:
    alarms = lost = 0
    for index in range(_CLEAN_INPUTS):
        measurement, operator, are_points = _clean_input(index)
        result = inverted(measurement, operator)
        if result["warnings"]:
            print(f"  input {index}: {' '.join(result['warnings'])}", flush=True)
        alarms += bool(result["warnings"])
        lost += are_points and bool(result["excluded"].any())
    yield report(f"Clean: inputs of {_CLEAN_INPUTS} with any warning", alarms, high=4)
    yield report("Clean: fields of points with a sample left out", lost, high=0)


def confocal(data: Path, out: Path) -> Iterator[bool]:
    for name in "BGR":
        frame, average = (
            tifffile.imread(data / f"microscopy/confocal_noise/BPAE_{name}_{kind}.tif")
            for kind in ("frame", "average")
        )
        result, truth = inverted(frame, IDENTITY), average.astype(float)
        found, offset = result["summary"], result["summary"]["offset"]
        others = [
            inverted(
                frame,
                IDENTITY,
                noise={
                    "kind": "poisson",
                    "offset": offset,
                    "read_std": 0.0,
                    "gain": found["gain"] * factor,
                },
            )["mean"]
            + offset
            for factor in (0.7, 1.4, 2.0)
        ]
        quality = psnr(result["mean"], truth, 255)
        best = max(quality, *(psnr(other, truth, 255) for other in others))
        yield report(f"Confocal {name}: PSNR, dB", quality, round(best - 0.5, 2))
        lag = phase_cross_correlation(frame, truth, upsample_factor=20, normalization=None)[0]
        yield report(f"Confocal {name}: offset of the average, pixels", float(np.hypot(*lag)))
        aligned = ndimage.shift(truth, lag, mode="nearest")
        for label, reference in (("", truth), (", aligned", aligned)):
            order = np.argsort(ndimage.uniform_filter(reference, 3), axis=None)
            for third, part in zip(("dim", "bright"), np.array_split(order, 3)[::2], strict=True):
                held = coverage(
                    *(a.flat[part] for a in (result["lower"], result["upper"], reference))
                )
                yield report(f"Confocal {name}: coverage, {third} third{label}", held, 0.85, 0.95)


def _by_algotom(sinogram: Array) -> list[Array]:
    from algotom.prep import removal

    sorted_ones = [removal.remove_stripe_based_sorting(sinogram, size) for size in (3, 5, 11)]
    return [*sorted_ones, removal.remove_stripe_based_normalization(sinogram, 3)]


def stripes(data: Path, out: Path) -> Iterator[bool]:
    angles, rows = np.arange(120) * 1.5, []
    operator = {"kind": "tomography", "angles_deg": angles}
    for index in range(16):
        random, cells = np.random.default_rng([15, index]), (96, 192)[index % 2]
        plain = -np.log(random.poisson(2e4 * np.exp(-_discs(cells, angles, random))) / 2e4)
        offsets = random.normal(0, 0.01, cells) * (index % 4 > 1)
        offsets[random.choice(cells, 5)] += random.choice([-1, 1], 5) * random.uniform(0.03, 0.1, 5)
        ours = read_problem(inversion_plan(measurement=plain + offsets, operator=operator), 0)
        each = (plain + offsets, ours.terms[0].data, *_by_algotom(plain + offsets))
        raw, own, *theirs = (iradon(np.nan_to_num(one - plain).T, angles).std() for one in each)
        rows.append((own / raw, min(theirs) / raw))
    own, theirs = np.mean(rows, axis=0)
    yield report("Stripes: share of the rings left by algotom's best", theirs)
    yield report("Stripes: share of the rings left", own, high=round(theirs, 3))


def real_scans(data: Path, out: Path) -> Iterator[bool]:
    """They have no truth, so they are only drawn."""
    scan = loadmat(data / "ct/dendrite/RealDataDend.mat")
    sinograms = {"dendrite": (scan["sinoRD"].T, np.degrees(scan["anglesRad"].ravel()), 6)}
    folder = data / "ct/bright_flat"
    with zipfile.ZipFile(folder / "projections.zip") as archive:
        names = sorted(name for name in archive.namelist() if name.endswith(("tif", "tiff")))
        counts = np.array([tifffile.imread(BytesIO(archive.read(n)))[100] for n in names], float)
    flat, dark = (tifffile.imread(folder / f"{n}_00001.tiff")[100] * 1.0 for n in ("flat", "dark"))
    sinograms["bright_flat"] = (
        -np.log((counts - dark) / (flat - dark)),
        -88.2 + 2 * np.arange(91),
        1,
    )
    for name, (sinogram, angles, factor) in sinograms.items():
        operator = {"kind": "tomography", "angles_deg": angles, "center": "auto", "bin": factor}
        result, as_it_is = inverted(sinogram, operator), operator | {"clean": False}
        panels = {
            title: inverted(one, given, estimator="analytic")["mean"]
            for title, one, given in (
                ("back-projection", sinogram, as_it_is),
                ("after_algotom", _by_algotom(sinogram)[2], as_it_is),
                ("analytic", sinogram, operator),
            )
        }
        draw(out / f"{name}.png", **panels, default=result["mean"])
        print(f"  {name}: {' '.join(result['warnings'])}", flush=True)
    yield True


CASES: dict[str, Case] = {case.__name__: case for case in (clean, confocal, stripes, real_scans)}


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=list(CASES), default=list(CASES))
    arguments, met = options.parse_args(), list[bool]()
    for name in arguments.only:
        started = time.process_time()
        met += CASES[name](arguments.data, arguments.out)
        print(f"({name} took {time.process_time() - started:.0f} s)", flush=True)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
