"""Shapes of every size that hide each other, as objects do in a photograph (dead leaves)."""

import numpy as np
from scipy.ndimage import gaussian_filter

from models.common.shapes import Shape, Values
from models.synthetic.fields import (
    Random,
    coordinates,
    fine_texture,
    log_uniform,
    rotation,
    rough_field,
    texture,
)
from models.synthetic.solids import Solid, solid

_TEXTURES = 4
_PROFILE_SAMPLES, _SAMPLES_A_PIXEL = 512, 4


def textured_leaves(shape: Shape, random: Random) -> Values:
    canvas, ndim = _Canvas(shape, random), len(shape)
    count = int(log_uniform(8, 200, random))
    # A density of r^−ndim gives every octave of sizes some of the area.
    sizes = log_uniform(1.3, 5, random) * (1 - random.random(count)) ** (-1 / (ndim - 1))
    sizes[:5] = max(shape) * random.uniform(0.12, 0.5, 5)
    clusters, scatter = random.random((3, ndim)), random.uniform(0.08, 0.3)
    # Large ones mostly lie behind, or they would hide all the rest.
    for radius in sizes[np.argsort(-sizes * random.lognormal(0, 1, count))]:
        place = clusters[random.integers(3)] + scatter * random.standard_normal(ndim)
        canvas.add(place % 1 * shape, min(radius, max(shape) / 2))
    return _photographed(canvas.values, random)


class _Canvas:
    def __init__(self, shape: Shape, random: Random) -> None:
        self._random = random
        self._textures = [texture(shape, random) for _ in range(_TEXTURES)]
        self._roughness = log_uniform(0.02, 0.15, random)
        if random.random() < 0.4:
            # Strong, fine texture, as of foliage, fur or gravel.
            self._textures[0] = self._textures[1] = 2 * fine_texture(shape, random)
        self._contrast = random.uniform(0.1, 0.35)
        self._softness = log_uniform(0.35, 0.85, random)
        self._manufactured = random.random() ** 2
        self._grid = coordinates(shape, 0, random)
        self._bent = [
            coordinates(shape, log_uniform(2, 7, random), random, random.uniform(*slopes))
            for slopes in ((1.9, 2.5), (2.8, 3.8))
        ]
        upright = np.eye(len(shape), dtype=np.float32)
        tilted = upright + random.normal(0, 0.04, upright.shape).astype(np.float32)
        self._upright = tilted if random.random() < 0.6 else rotation(len(shape), random)
        backdrop = random.uniform(0.2, 0.8) + 0.1 * random.random() ** 2 * rough_field(
            shape, 3.2, random
        )
        self.values = backdrop + self._roughness * random.random() ** 3 * self._textures[0]

    def add(self, centre: Values, radius: float) -> None:
        random, ndim = self._random, len(centre)
        radii = radius * np.exp(random.uniform(-0.5, 0.5, ndim))
        if random.random() < 0.4:
            radii[0], radii[1] = (
                log_uniform(0.4, 3.5, random),
                min(5 * radius, max(self.values.shape)),
            )
            radii = random.permutation(radii)
        if random.random() < self._manufactured:
            places, faces = self._grid, random.choice([0, 1, 1, 1, 3])
            axes = self._upright if random.random() < 0.65 else rotation(ndim, random)
        else:
            places, faces = self._bent[random.random() < 0.65], random.choice([0, 0, 0, 1, 4])
            axes = rotation(ndim, random)
        step = axes[np.argmin(radii)] * (2 * radii.min() + 1) * random.uniform(1.2, 2.5)
        copies = random.integers(2, 7) if radii.min() < 8 and random.random() < 0.07 else 1
        # Copies in a row look alike, as windows or the slats of a fence do.
        seed, change = random.integers(1 << 32), self._contrast * random.laplace(scale=0.8)
        near = self.values[tuple(centre.astype(int))] if random.random() < 0.6 else 0.5
        level = 0.03 + abs((near + change + 0.92) % 1.9 - 0.95)
        for copy in range(copies):
            own = np.random.default_rng(seed) if copies > 1 else random
            leaf = solid(places, centre + copy * step, radii, axes, faces, own)
            self._paint(leaf, float(level), float(radii.min()), own)

    def _paint(self, leaf: Solid, level: float, radius: float, random: Random) -> None:
        behind, depth = self.values[leaf.box], leaf.depth
        light = random.standard_normal(len(leaf.offsets), np.float32)
        side = np.tensordot(light, leaf.offsets.clip(-1.5, 1.5), 1)
        paint = level + 0.1 * random.random() ** 2 * side
        if random.random() < 0.5:
            # A rounded body turns to or from the light at its rim.
            rim = np.exp(-depth.clip(0) / (0.5 + radius * random.uniform(0.05, 0.5)))
            paint += level * random.uniform(0, 0.3) * rim * (side + random.normal(-0.4, 0.7))
        if random.random() < 0.08:
            paint += random.normal(0, 0.25) * np.exp(
                -np.square((depth - 0.7) / random.uniform(0.8, 2.5))
            )
        grain = self._textures[random.integers(_TEXTURES)][leaf.box]
        paint += 2 * self._roughness * max(0, random.uniform(-0.3, 1)) ** 2 * grain
        if radius > 3 and random.random() < 0.4:
            # Bands that follow the outline or run straight, as mouldings, folds and hair do.
            across = (
                depth
                if random.random() < 0.4
                else radius * leaf.offsets[random.integers(len(light))]
            )
            fading = (0.8 + 0.5 * side).clip(0, 1.3) * np.exp(
                -depth.clip(0) / log_uniform(5, 200, random)
            )
            paint += (
                self._contrast
                * random.uniform(0.1, 0.8)
                * fading
                * _bands(across, self._softness, random)
            )
        if random.random() < 0.2:
            shadow = (depth / random.uniform(2, 6) + 1).clip(0, 1) ** 2 * (side + 0.5).clip(0, 1)
            behind *= 1 - random.uniform(0.1, 0.6) * shadow
        softness = self._softness * (log_uniform(1, 4, random) if random.random() < 0.25 else 1)
        cover = leaf.cover(min(softness, 2.5))
        if random.random() < 0.2:
            # An edge that fades along its length, as that of a crease does.
            cover *= (0.6 + 0.7 * side).clip(0, 1)
        behind += cover * (paint - behind)


def _bands(across: Values, softness: float, random: Random) -> Values:
    """A random profile of steps and lines, read at those distances in pixels."""
    changes = random.random(_PROFILE_SAMPLES) < 1 / (
        _SAMPLES_A_PIXEL * log_uniform(1.5, 15, random)
    )
    levels = random.laplace(0, 0.7, _PROFILE_SAMPLES + 1)[np.cumsum(changes)]
    profile = gaussian_filter(
        levels, _SAMPLES_A_PIXEL * softness * log_uniform(1, 2.5, random), mode="wrap"
    )
    places = np.arange(_PROFILE_SAMPLES) / _SAMPLES_A_PIXEL
    return np.asarray(np.interp(across % places[-1], places, profile), np.float32)


def _photographed(scene: Values, random: Random) -> Values:
    """With uneven light, a tone curve, a lens, some sharpening, and grain."""
    shape = scene.shape
    scene = scene * np.exp(
        0.18 * random.random() ** 2 * rough_field(shape, random.uniform(2, 3.5), random)
    )
    scene = np.tanh(np.hypot(scene.clip(0), 0.03)) ** log_uniform(0.75, 1.4, random) * 1.2
    if random.random() < 0.45:
        scene = gaussian_filter(scene, random.uniform(0.3, 0.8))
    if random.random() < 0.35:
        scene = scene + random.uniform(0.2, 1) * (
            scene - gaussian_filter(scene, random.uniform(0.7, 1.5))
        )
    grain = rough_field(shape, random.uniform(0, 0.6), random)
    return np.asarray(scene + log_uniform(0.0015, 0.014, random) * grain)
