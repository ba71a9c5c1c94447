"""Scenes and their measurements, made without the service's operators."""

import numpy as np

from benchmarks.timing import Array

_SUBSAMPLES = 3


def _fine(count: int) -> Array:
    """Places within each of that many samples, from their middle."""
    return (np.arange(_SUBSAMPLES * count) - (_SUBSAMPLES * count - 1) / 2) / _SUBSAMPLES


def _averaged(fine: Array) -> Array:
    blocks = fine.reshape([n for size in fine.shape for n in (size // _SUBSAMPLES, _SUBSAMPLES)])
    return np.asarray(blocks.mean(axis=tuple(range(1, blocks.ndim, 2))))


def spheres_in_a_cone(
    size: int, angles_deg: Array, to_axis: float, to_detector: float
) -> tuple[Array, Array]:
    """A volume, and the chords through it onto cells that are one voxel wide at the axis."""
    random = np.random.default_rng(0)
    spheres = [(0.0, 0.0, 0.0, 0.42 * size, 0.5)]
    for _ in range(14):
        x, y, z = random.uniform(-0.19, 0.19, 3) * size
        spheres.append((x, y, z, random.uniform(0.03, 0.1) * size, random.uniform(-0.2, 0.6)))
    up, down, right = np.ix_(*[_fine(size)] * 3)
    volume = np.zeros((_SUBSAMPLES * size,) * 3, np.float32)
    for x, y, z, radius, density in spheres:
        volume += density * ((right - x) ** 2 + (down + y) ** 2 + (up - z) ** 2 < radius**2)
    row, cell = np.ix_(*[_fine(size) * to_detector / to_axis] * 2)
    length = np.sqrt(cell**2 + to_detector**2 + row**2)
    frames = np.zeros((len(angles_deg), size, size))
    for frame, t in zip(frames, np.radians(angles_deg), strict=True):
        for x, y, z, radius, density in spheres:
            across, depth = x * np.cos(t) + y * np.sin(t), to_axis - x * np.sin(t) + y * np.cos(t)
            along = (across * cell + depth * to_detector + z * row) / length
            missed = across**2 + depth**2 + z**2 - along**2
            frame += _averaged(2 * density * np.sqrt((radius**2 - missed).clip(0)))
    return _averaged(volume), frames


def radial(spokes: int, samples: int) -> Array:
    angles, radii = np.arange(spokes) * np.pi / spokes, np.arange(samples) / samples - 0.5
    return np.asarray(radii[:, None] * np.stack([np.sin(angles), np.cos(angles)], -1)[:, None])


def fourier_sum(picture: Array, trajectory: Array) -> Array:
    down, right = (
        np.exp(-2j * np.pi * np.outer(trajectory[..., axis], np.arange(n) - n // 2))
        for axis, n in enumerate(picture.shape)
    )
    samples = ((down @ picture) * right).sum(axis=1) / np.sqrt(picture.size)
    return np.asarray(samples.reshape(trajectory.shape[:-1]))


def symmetric_scene(name: str, size: int) -> tuple[Array, Array]:
    """A section and its projection, by summing along the line of sight."""

    def density(y: Array, r: Array) -> Array:
        y, r = 2 * y / size, 2 * r / size
        if name == "flame":
            front = 0.5 * np.sqrt((0.8 + y).clip(0)) * (0.9 - y).clip(0) ** 0.3
            sheet = np.exp(-(((r - front) / 0.06) ** 2)) * np.exp(-((y / 0.7) ** 6))
            return np.asarray(sheet + 0.6 * np.exp(-((r / 0.15) ** 2) - ((y - 0.3) / 0.3) ** 2))
        distance = np.maximum(np.hypot(y, r), 1e-9)
        legendre = 1.5 * (y / distance) ** 2 - 0.5
        shells = ((0.25, 1.0, 2), (0.5, 0.6, -1), (0.7, 0.4, 0.5), (0.8, 0.3, 0))
        rings = [
            height * (1 + beta * legendre) * np.exp(-(((distance - at) / 0.03) ** 2))
            for at, height, beta in shells
        ]
        return np.asarray(np.sum(rings, axis=0))

    pixels = np.arange(size) - (size - 1) / 2
    radii = np.hypot(pixels[:, None], _fine(size))
    projection = np.array([density(y, radii).sum(axis=1) / _SUBSAMPLES for y in pixels])
    return density(pixels[:, None], np.abs(pixels)), projection
