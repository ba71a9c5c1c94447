"""Writes the made-up measurements in this folder, and the truths behind them.

It uses SciPy and closed forms, and none of the service's own operators.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy.signal import fftconvolve

Array = NDArray[Any]
HERE = Path(__file__).parent
SIZE = 64
# x to the right, y up and the radius, in pixels; then the density that the disc adds.
DISCS = [(0, 0, 27, 0.4), (-10, 9, 8, 0.5), (11, 7, 5, -0.3), (3, -13, 6, 0.3), (-13, -9, 3, 0.6)]
random = np.random.default_rng(0)


def noisy(values: Array, std: float) -> Array:
    return values + random.normal(0, std, values.shape)


def write_picture(name: str, values: Array) -> None:
    tifffile.imwrite(HERE / name, values.astype(np.float32), compression="zlib")


def write_table(name: str, heading: str, *columns: Array) -> None:
    np.savetxt(HERE / name, np.column_stack(columns), "%.5g", ",", header=heading, comments="")


def write_instrument(name: str, **operator: object) -> None:
    (HERE / name).write_text(json.dumps(operator, indent=2) + "\n")


def phantom() -> Array:
    fine = (np.arange(4 * SIZE) - (4 * SIZE - 1) / 2) / 4
    x, y = np.meshgrid(fine, -fine)
    density = np.sum([d * (np.hypot(x - a, y - b) < r) for a, b, r, d in DISCS], axis=0)
    return np.asarray(density.reshape(SIZE, 4, SIZE, 4).mean(axis=(1, 3)))


def write_blur(truth: Array) -> None:
    y, x = np.mgrid[-7:8, -7:8]
    psf = np.exp(-((x + y) ** 2) / 24 - (x - y) ** 2 / 8)
    psf /= psf.sum()
    write_picture("psf.tif", psf)
    write_picture("blurred.tif", noisy(fftconvolve(truth, psf, "same"), 0.01))


def write_gaps(truth: Array) -> None:
    mask = random.random(truth.shape) < 0.5
    write_picture("mask.tif", mask)
    write_picture("gaps.tif", mask * noisy(truth, 0.01))
    write_instrument("mask.json", kind="mask", mask="mask.tif")


def write_scan() -> None:
    degrees = np.arange(0, 180, 6)
    t, cell = np.radians(degrees)[:, None], np.arange(SIZE) - (SIZE - 1) / 2
    chords = [
        2 * d * np.sqrt(np.maximum(r**2 - (cell - a * np.cos(t) - b * np.sin(t)) ** 2, 0))
        for a, b, r, d in DISCS
    ]
    write_picture("sinogram.tif", noisy(np.sum(chords, axis=0), 0.3))
    write_table("angles.csv", "degrees", degrees)
    write_instrument("scanner.json", kind="tomography", angles_deg="angles.csv")


def write_kspace(truth: Array) -> None:
    full = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(truth), norm="ortho"))
    lines = (abs(np.arange(SIZE) - SIZE // 2) < 6) | (random.random(SIZE) < 0.35)
    samples = noisy(full.real, 0.01) + 1j * noisy(full.imag, 0.01)
    np.save(HERE / "kspace.npy", (samples * lines[:, None]).astype(np.complex64))


def write_decay() -> None:
    time, lifetime = np.linspace(0, 20, 80), np.geomspace(0.2, 20, 40)
    amounts = np.exp(-(np.log(lifetime / 2) ** 2) / 0.5)
    kernel = np.exp(-time[:, None] / lifetime)
    np.save(HERE / "kernel.npy", kernel.astype(np.float32))
    write_table("decay.csv", "time (ms),signal", time, noisy(kernel @ amounts, 0.01))
    write_table("lifetimes.csv", "lifetime (ms),amount", lifetime, amounts)
    write_instrument("decay.json", kind="matrix", matrix="kernel.npy")


if __name__ == "__main__":
    scene = phantom()
    write_picture("truth.tif", scene)
    write_picture("noisy.tif", noisy(scene, 0.1))
    write_blur(scene)
    write_gaps(scene)
    write_scan()
    write_kspace(scene)
    write_decay()
