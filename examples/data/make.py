"""Writes the made-up measurements in this folder, and the truths behind them.

It uses SciPy and closed forms, and none of the service's own operators.
"""

import json
from pathlib import Path
from typing import Any
from uuid import UUID

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy.signal import fftconvolve
from scipy.special import j1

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


def write_counts(name: str, values: Array) -> None:
    tifffile.imwrite(HERE / name, values.astype(np.uint16), compression="zlib")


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
    write_instrument("decay.json", kind="matrix", matrix="kernel.npy", axis="lifetimes.csv")


def write_microscope(truth: Array) -> None:
    """A dry lens of low aperture, whose PSF is the Airy pattern."""
    na, emission_um, pixel_um = 0.3, 0.52, 0.25

    def airy(y: Array, x: Array) -> Array:
        v = np.maximum(2 * np.pi * na / emission_um * pixel_um * np.hypot(y, x), 1e-9)
        return np.asarray((2 * j1(v) / v) ** 2)

    psf = airy(*np.mgrid[-40:41, -40:41])
    picture = noisy(fftconvolve(truth, psf / psf.sum(), "same"), 0.005).astype(np.float32)
    stated = {"axes": "YX", "PhysicalSizeY": pixel_um, "PhysicalSizeX": pixel_um}
    channel = {"EmissionWavelength": 1000 * emission_um, "AcquisitionMode": "WideField"}
    metadata = stated | {"Channel": channel, "UUID": f"urn:uuid:{UUID(int=0)}"}
    tifffile.imwrite(HERE / "cells.ome.tif", picture, compression="zlib", metadata=metadata)
    y, x = np.mgrid[:128, :128]
    places = random.uniform(-2, 2, (4, 2)) + np.array([[32, 32], [32, 96], [96, 32], [96, 96]])
    light = np.sum([20_000 * airy(y - row, x - column) for row, column in places], axis=0)
    write_counts("beads.tif", 100 + random.poisson(5 + light))


def write_cone_scan() -> None:
    """Raw counts, with no flat. Each disc is a sphere, and a voxel is two pixels or 0.2 mm."""
    degrees, to_axis, to_detector = np.arange(0, 360, 10), 20.0, 30.0
    t, cell = np.radians(degrees)[:, None, None], 0.3 * (np.arange(32) - 15.5)
    row, cell = cell[:, None], cell - 0.3  # The axis lies one cell off the middle.
    length, chords = np.sqrt(row**2 + cell**2 + to_detector**2), []
    for *in_pixels, density in DISCS:
        a, b, r = 0.1 * np.array(in_pixels)
        across, depth = a * np.cos(t) + b * np.sin(t), to_axis - a * np.sin(t) + b * np.cos(t)
        missed = across**2 + depth**2 - ((across * cell + depth * to_detector) / length) ** 2
        chords.append(2 * density * np.sqrt(np.maximum(r**2 - missed, 0)))
    write_counts("cone.tif", random.poisson(4000 * np.exp(-np.sum(chords, axis=0))))
    lengths = {"source_to_axis": to_axis, "source_to_detector": to_detector}
    lengths |= {"detector_spacing": 0.3, "pixel_size": 0.2}
    write_table("turn.csv", "degrees", degrees)
    write_instrument(
        "cone.json", kind="tomography", beam="cone", angles_deg="turn.csv", unit="mm", **lengths
    )


def write_spokes(truth: Array) -> None:
    angles, radii = np.arange(25) * np.pi / 25, np.arange(2 * SIZE) / (2 * SIZE) - 0.5
    trajectory = radii[:, None] * np.stack([np.sin(angles), np.cos(angles)], -1)[:, None]
    waves = np.exp(-2j * np.pi * trajectory[..., None] * (np.arange(SIZE) - SIZE // 2))
    exact = np.einsum("sky,yx,skx->sk", waves[:, :, 0], truth, waves[:, :, 1]) / SIZE
    samples = noisy(exact.real, 0.01) + 1j * noisy(exact.imag, 0.01)
    np.save(HERE / "spokes.npy", samples.astype(np.complex64))
    np.save(HERE / "trajectory.npy", trajectory.astype(np.float32))
    write_instrument("radial.json", kind="fourier", trajectory="trajectory.npy", size=SIZE)


def write_shell() -> None:
    """A ball of radius 24 with a hollow of radius 14, whose axis is column 30."""
    y, x = np.mgrid[:SIZE, :SIZE]
    squared = (y - 31.5) ** 2 + (x - 30) ** 2
    outer, inner = (2 * np.sqrt(np.maximum(r**2 - squared, 0)) for r in (24, 14))
    write_picture("shell.tif", noisy(outer - inner, 0.4))


def write_wells() -> None:
    """Photon counts of three dyes, whose lifetimes are 1, 2 and 4 ns."""
    time = np.arange(250) / 10
    pulse = np.exp(-((time - 2) ** 2) / 0.08)
    curves = [np.convolve(pulse, np.exp(-time / lifetime))[: len(time)] for lifetime in (1, 2, 4)]
    write_table("pulse.csv", "time (ns),counts", time, random.poisson(20_000 * pulse))
    write_table("wells.csv", "time (ns),A1,A2,A3", time, *random.poisson(2000 * np.array(curves)))


if __name__ == "__main__":
    scene = phantom()
    write_picture("truth.tif", scene)
    write_picture("noisy.tif", noisy(scene, 0.1))
    write_blur(scene)
    write_gaps(scene)
    write_scan()
    write_kspace(scene)
    write_decay()
    write_microscope(scene)
    write_cone_scan()
    write_spokes(scene)
    write_shell()
    write_wells()
